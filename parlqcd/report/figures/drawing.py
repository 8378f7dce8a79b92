"""What all figures share. matplotlib is loaded only when one is drawn."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from parlqcd.analysis import gamma
from parlqcd.errors import InputError
from parlqcd.io.atomic import write_file
from parlqcd.io.paths import unwritable
from parlqcd.report.figures.symbols import typeset
from parlqcd.version import signature

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: It draws into the axes that it is given.
Panel = Callable[["Axes"], object]
BLUE, ORANGE, GREEN, GREY = "#2a6fb0", "#d9701a", "#2e8b57", "#8a8a8a"
MARKERS = "osD^v<>"
_SUFFIXES = ".png", ".pdf", ".svg"
#: More points than this only cost time, and hide each other.
_MOST_POINTS = 4000
#: matplotlib's limits and ticks overflow well before a float does.
_LARGEST = 1e100
_EXIF_SOFTWARE = 0x0131


def new_figure(width: float, height: float, title: str = "") -> "Figure":
    """A bare Figure, which needs no display and leaves a notebook's pyplot alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(typeset(title.encode(errors="backslashreplace").decode()), size=11)
    return figure


def current_axes() -> "Axes":
    """Those of pyplot."""
    from matplotlib import pyplot

    return pyplot.gca()


def is_axes(candidate: object) -> bool:
    """Whether a panel can be drawn into it."""
    from matplotlib.axes import Axes

    return isinstance(candidate, Axes)


def unboxed(figure: "Figure") -> "Figure":
    """The finished figure, without the top and right lines of its axes."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def require_plottable(path: Path) -> None:
    """Refuse a path that would fail only after the work."""
    if (suffix := path.suffix.lower()) not in ("", *_SUFFIXES):
        from matplotlib.backend_bases import FigureCanvasBase

        if suffix[1:] not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(
                f"cannot write the plot {path}: its name must end in {', '.join(_SUFFIXES)}, "
                "or in another format of matplotlib"
            )
    if cause := unwritable(path):
        raise InputError(f"cannot write the plot {path}: {cause}")


def require_outputs(plot: Path | None, panel: str | None, *others: Path | None) -> None:
    """The same for all the files that a command writes."""
    if plot:
        require_plottable(plot)
    elif panel is not None:
        raise InputError("panel chooses a part of the plot, so a file for the plot is needed too")
    for path in filter(None, others):
        if cause := unwritable(path):
            raise InputError(f"cannot write {path}: {cause}")


def save_figure(figure: "Figure", path: Path) -> None:
    """Write it in the format of the path's suffix, or else as PNG. A failure spares an earlier file."""
    try:
        picture = rendered(figure, path.suffix[1:].lower() or "png", dpi=150, bbox_inches="tight")
    except (ValueError, RuntimeError) as error:  # The second if the format needs LaTeX, and there is none.
        raise InputError(f"cannot write the plot {path}: {error}") from error
    write_file(path, picture)


def rendered(figure: "Figure", kind: str, **options: Any) -> bytes:
    """The file in the format `kind`, with our version in its metadata if the format has any."""
    if kind in ("png", "pdf", "svg", "svgz", "ps", "eps"):
        options["metadata"] = {"Software" if kind == "png" else "Creator": signature()}
    elif kind in ("jpg", "jpeg", "tif", "tiff", "webp", "avif"):
        from PIL.Image import Exif  # matplotlib writes these with it.

        exif = Exif()
        exif[_EXIF_SOFTWARE] = signature()
        options["pil_kwargs"] = {"exif": exif}
    picture = io.BytesIO()
    unboxed(figure).savefig(picture, format=kind, **options)
    return picture.getvalue()


def unit_of(*numbers: ArrayLike) -> float:
    """The power of ten in whose units they can be drawn, which is 1 unless they are enormous."""
    sizes = np.abs(np.concatenate([np.ravel(part) for part in (0, *numbers)]))
    largest = sizes[np.isfinite(sizes)].max()
    return 10.0 ** int(np.log10(largest)) if largest > _LARGEST else 1.0


def in_units(values: ArrayLike, unit: float) -> np.ndarray:
    """Ready to draw. NaN leaves out what is not finite."""
    return np.where(np.isfinite(values), values, np.nan) / unit


def per(label: str, unit: float) -> str:
    """The label of an axis with this unit."""
    return label if unit == 1 else f"{label} / {unit:.0e}"


def thinned(values: np.ndarray) -> np.ndarray:
    """Few enough to draw."""
    return values[:: 1 + len(values) // _MOST_POINTS]


def draw_history(axes: "Axes", values: np.ndarray, thermalization: int, colour: str) -> None:
    """A series against the step, with thermalization in grey."""
    steps = thinned(np.flatnonzero(np.isfinite(values)))
    for part, shade in ((steps[steps < thermalization], GREY), (steps[steps >= thermalization], colour)):
        axes.plot(part + 1, values[part], color=shade, linewidth=0.7, marker="." if len(steps) < 100 else "")
    axes.set_xlim(0, max(len(values) + 1, axes.get_xlim()[1]))


def zoom(axes: "Axes", measured: np.ndarray) -> bool:
    """Show the range of these values, if they have one. A hot start lies far off, and would flatten them."""
    measured = measured[np.isfinite(measured)]
    if spread := len(measured) > 10 and np.ptp(measured) > 1e-9 * np.abs(measured).max():
        axes.set_ylim(measured.min() - np.ptp(measured) / 5, measured.max() + np.ptp(measured) / 5)
    return bool(spread)


def draw_autocorrelation(
    axes: "Axes", values: np.ndarray, tau_int: float, colour: str, label: str = ""
) -> None:
    """Γ(t)/Γ(0), well beyond `tau_int`."""
    covariance = gamma.autocovariance((values - values.mean()) / np.ptp(values))[: int(10 + 6 * tau_int)]
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.plot(covariance / covariance[0], color=colour, linewidth=1.2, label=label)


def draw_histogram(axes: "Axes", values: np.ndarray, label: str, limits: tuple[float, float] | None) -> None:
    """How many steps have each value."""
    unit = unit_of(values)
    shown = values[np.isfinite(values)] / unit
    if not limits and len(shown) and np.ptp(shown) < 1e-9 * (size := np.abs(shown).max()):
        limits = shown[0] - size / 2, shown[0] + size / 2  # Narrower bins would be lost in rounding.
    axes.hist(shown, bins=31, range=limits, color=BLUE, rwidth=0.9)
    axes.set(xlabel=per(label, unit), ylabel="steps")
