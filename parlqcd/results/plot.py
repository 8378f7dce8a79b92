"""One panel in a user's own matplotlib axes. Needs neither MPI nor numba."""

from collections.abc import Iterable
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import PathLike, home_paths
from parlqcd.report.figures.drawing import current_axes, is_axes
from parlqcd.results.analyze import Request, results_of
from parlqcd.results.output_files import Files
from parlqcd.results.reweight import reweighted


def plot(
    folder: PathLike | Iterable[PathLike],
    panel: str | None = None,
    ax: Any = None,
    *,
    axis: str | None = None,
    legend: bool = True,
    skip: int = 0,
    beta: Any = None,
    mu: Any = None,
    scale: PathLike | Iterable[PathLike] | None = None,
    w0: Any = None,
    method: str | None = None,
) -> Any:
    """Draw one panel into matplotlib axes, and return them. Their limits, labels and style are then yours.

    Args:
        folder: A run, a folder that holds runs, or a list of these.
        panel: Its name, such as "mu_baryon". By default it is the first of the figure.
        ax: The axes. By default they are pyplot's current ones. Curves take their next colours.
        axis: "density" or "B", against which curves are drawn.
        legend: Whether to add a legend, if the panel has anything to name.
        skip: As for `analyze`, like `beta`, `mu`, `scale` and `w0`.
        method: With it, the panel is one of `reweight`, for this method and these `mu`.

    Example:
        parlqcd.plot("curve", "mu_baryon", axis="B").set(ylim=(2.5, 4), title="")
    """
    if ax is not None and not is_axes(ax):
        raise InputError(f"ax must be the axes of a matplotlib figure, not {type(ax).__name__}")
    if method and (mu is None or scale is not None or axis):
        raise InputError("a panel of reweight needs mu, and takes no scale and no axis")
    folders, files = home_paths(folder), Files(panel=panel, axis=axis, axes=ax or current_axes())
    if method:
        reweighted(folders, method, mu, beta, files, skip)
    else:
        results_of(folders, files, Request.of(skip, beta, mu, scale, w0))
    if legend and files.axes.get_legend_handles_labels()[0]:
        files.axes.legend(frameon=False, fontsize="small")
    return files.axes
