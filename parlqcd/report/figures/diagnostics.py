"""The figures of one point in the HTML report."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.phase_averages import History
from parlqcd.analysis.replicas import Replica, pooled
from parlqcd.columns import FAILED, OWN, PARTNERS, SETUP
from parlqcd.report.figures.drawing import (
    BLUE,
    GREY,
    draw_autocorrelation,
    draw_histogram,
    draw_history,
    in_units,
    new_figure,
    per,
    thinned,
    unit_of,
    zoom,
)
from parlqcd.report.figures.sheet import MOST_PANELS
from parlqcd.report.figures.symbols import own_symbol, symbol
from parlqcd.trlog.harmonics import difference_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BOOKKEEPING = (
    "seconds",
    "floor",
    "harmonics",
    "ratio_down",
    "log_weight",
    "static",
    "modes",
    FAILED,
    SETUP,
    PARTNERS,
)
_NAMES = {"ratio_up": "Re $R_{B+1}/|R_B|$", "polyakov": "$|P|$", "phase": r"$\cos\varphi$"}


def point_figures(replicas: Sequence[Replica]) -> Iterator[tuple[str, str, "Figure"]]:
    """The heading, caption and figure of each view that the history has the columns for."""
    measured = pooled(replicas)
    wholes = [(_series(replica.history), replica.thermalization) for replica in replicas]
    if names := list(dict.fromkeys(name for series, _ in wholes for name in series)):
        caption = "Before reweighting. Thermalization is grey, and each replica has a colour."
        if len(names) > MOST_PANELS:
            caption += f" These are the first {MOST_PANELS} of {len(names)}, and --history has all."
        figure = _histories(wholes, names[:MOST_PANELS])
        yield "Histories and autocorrelations", caption, figure
    if "phase" in measured:
        yield (
            "Phase distribution",
            "The flatter the distribution of the weight's angle φ, the worse the sign problem.",
            _phases(np.angle(measured["phase"])),
        )
    if "harmonics" in measured and np.isfinite(measured["harmonics"][..., :1]).any():
        yield (
            "x(θ)",
            "x(θ) = ln |det M[θ]| − ln |det M[0]|, summed over the flavours, on the measured steps before "
            "reweighting, and the sizes of its Fourier coefficients. With the noisy estimator, the spread "
            "includes its noise.",
            _difference(measured["harmonics"]),
        )


def _series(history: History) -> dict[str, np.ndarray]:
    """Every column of measured numbers as the chain stored it, whoever recorded it."""
    return {
        name: np.abs(column) if name == "polyakov" else column
        for name, column in sorted(
            history.items(), key=lambda item: (item[0] == "delta_h", item[0] != "plaquette")
        )
        if column.ndim == 1 and column.dtype.kind in "fc" and not name.startswith(_BOOKKEEPING)
    }


def _panels(rows: int, height: float, widths: Sequence[float]) -> tuple["Figure", np.ndarray]:
    figure = new_figure(9, rows * height + 0.4)
    return figure, figure.subplots(rows, len(widths), width_ratios=widths, squeeze=False)


def _histories(wholes: Sequence[tuple[History, int]], names: list[str]) -> "Figure":
    """`wholes` has the series of each replica, and the length of its thermalization."""
    figure, axes = _panels(len(names), 1.7, (3, 1))
    for (left, right), name in zip(axes, names, strict=True):
        drawn = [(series[name].real, thermalization) for series, thermalization in wholes if name in series]
        unit = unit_of(*(values for values, _ in drawn))
        for number, (values, thermalization) in enumerate(drawn):
            draw_history(left, values / unit, thermalization, f"C{number % 10}")
        complex_column = any(np.iscomplexobj(series.get(name, 0)) for series, _ in wholes)
        words = own_symbol(name.removeprefix(OWN)) if name.startswith(OWN) else symbol(name)
        left.set_ylabel(per(_NAMES.get(name) or "Re " * complex_column + words, unit), size=9)
        values = np.concatenate([values[thermalization:] for values, thermalization in drawn]) / unit
        values = values[np.isfinite(values)]
        if zoom(left, values):
            tau_int = gamma.mean(values).tau_int
            draw_autocorrelation(right, values, tau_int, BLUE)
            text = rf"$\tau_\mathrm{{int}}$ = {tau_int:.1f}"
            right.set_title(text, loc="right", size=9)
        else:
            right.axis("off")
    axes[-1, 0].set_xlabel("step")
    axes[-1, 1].set_xlabel("lag in measurements")
    figure.align_ylabels()
    return figure


def _phases(angles: np.ndarray) -> "Figure":
    figure, ((angle, cosine),) = _panels(1, 2.4, (1, 1))
    draw_histogram(angle, angles / np.pi, r"$\varphi/\pi$", (-1, 1))
    draw_histogram(cosine, np.cos(angles), r"$\cos\varphi$", (-1, 1))
    return figure


def _difference(harmonics: np.ndarray) -> "Figure":
    figure, ((curve, decay),) = _panels(1, 2.8, (3, 2))
    # The column is [step, w] or [step, noise, w], with NaN for the steps, noises and harmonics that it lacks.
    harmonics = harmonics.reshape(len(harmonics), -1, harmonics.shape[-1])
    unit = unit_of(harmonics.real, harmonics.imag)
    harmonics = in_units(harmonics, unit)
    noises = np.isfinite(harmonics[..., 0]).sum(axis=1)
    harmonics = np.nansum(harmonics[noises > 0], axis=1) / noises[noises > 0, None]
    theta = np.linspace(-np.pi, np.pi, 121)
    x = difference_from(thinned(harmonics), theta)
    low, median, high = np.quantile(x, [0.16, 0.5, 0.84], axis=0)
    curve.plot(theta / np.pi, median, label="median")
    curve.fill_between(theta / np.pi, low, high, alpha=0.2, linewidth=0, label="68% of the steps")
    samples = curve.plot(theta / np.pi, x[:: 1 + len(x) // 5].T, color=GREY, linewidth=0.6)
    samples[0].set_label("single steps")
    curve.set(xlabel="θ / π", ylabel=per("x(θ)", unit))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    sizes = np.sqrt(np.mean(np.abs(harmonics) ** 2, axis=0))
    decay.semilogy(np.flatnonzero(sizes) + 1, sizes[sizes > 0], "o")
    decay.xaxis.get_major_locator().set_params(integer=True)
    decay.set(xlabel="winding number w", ylabel=per("r.m.s. $|h_w|$", unit))
    return figure
