"""What must not be averaged with the phase. The numbers themselves tell, so it holds after pandas or CSV."""

from collections.abc import Sequence

import numpy as np

from parlqcd.analysis.phase_averages import History, observables

#: Two series are the same if they agree to rounding, and clearly differ from the second of these.
_SAME, _OTHER = 1e-11, 1e-7
#: A look at so many steps rules out most combinations quickly.
_GLANCE = 300


def holds_phase(values: np.ndarray, phased: Sequence[np.ndarray], history: History) -> bool:
    """Whether `values` is made from the `phased` columns, which hold the phase already.

    This finds their sums, their real and imaginary parts, and a product of one with the plaquette or |P|. As
    long as it stays complex, it finds a product with any real series.
    """
    plain = _invariants(history)
    phased = [column for column in phased if np.isfinite(column[~np.isnan(values)]).all()]
    return _is_made_of(values, phased, plain) or any(
        _is_real_multiple(values, column)
        or _is_made_of(values, [column], plain)
        or _is_made_of(values, [column * factor for factor in plain], plain)
        for column in phased
    )


def turns_with_centre(values: np.ndarray, history: History) -> bool:
    """Whether `values` is a polynomial of the second degree in P and P* that differs between the images."""
    loop = history["polyakov"]
    return _is_made_of(values, [loop, loop.conj(), loop**2, loop.conj() ** 2], _invariants(history))


def _invariants(history: History) -> list[np.ndarray]:
    size = np.abs(history["polyakov"])
    return [np.ones(len(size)), *observables(history).values(), size**2]


def _is_real_multiple(values: np.ndarray, column: np.ndarray) -> bool:
    known = ~np.isnan(values)
    values, products = values[known], (values * column.conj())[known]
    is_complex = (np.abs(values.imag) > _OTHER * np.abs(values)).any()
    return bool(is_complex and products.any() and (np.abs(products.imag) <= _SAME * np.abs(products)).all())


def _is_made_of(values: np.ndarray, parts: Sequence[np.ndarray], plain: Sequence[np.ndarray]) -> bool:
    """Whether `values` is a linear combination of `parts` and `plain` series, but not of the latter alone."""
    if not np.iscomplexobj(values):
        parts = [component for part in parts for component in (part.real, part.imag)]
    steps = np.flatnonzero(~np.isnan(values))
    # A rejected step repeats its numbers, and too few different ones would fit anything.
    if len(np.unique(values[steps])) <= len(plain) + len(parts) + 1:
        return False
    glances = steps[:: 1 + len(steps) // _GLANCE], steps
    fits = all(_misfit(values, [*plain, *parts], chosen) < _SAME for chosen in glances)
    return fits and _misfit(values, plain, steps) > _OTHER


def _misfit(values: np.ndarray, series: Sequence[np.ndarray], steps: np.ndarray) -> float:
    """What the best linear combination of `series` leaves of `values` on these steps, over their largest."""
    table = np.transpose([column[steps] for column in (values, *series)])
    table = table / np.maximum(np.abs(table).max(axis=0), np.finfo(float).tiny)
    first, others = table[:, 0], table[:, 1:]
    return float(np.abs(first - others @ np.linalg.lstsq(others, first, rcond=1e-14)[0]).max())
