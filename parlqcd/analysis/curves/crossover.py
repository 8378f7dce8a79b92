"""The middle of a transition, whether it is of first order or not: where a susceptibility has its peak."""

from math import nan
from typing import NamedTuple

import numpy as np

from parlqcd.analysis.curves.maxwell import ENCLOSED, SIGMAS, resample, with_errors
from parlqcd.analysis.estimate import Estimate


class Peak(NamedTuple):
    """The B at which the susceptibility is largest, and μ_B/T there, which is NaN if no slopes enclose it."""

    baryon_number: Estimate
    mu_baryon: Estimate


def find_peak(
    at_chi: np.ndarray, at_mu: np.ndarray, values: np.ndarray, errors: np.ndarray, correlation: np.ndarray
) -> Peak | None:
    """`values` are the susceptibilities at the positions `at_chi`, and then μ_B/T at `at_mu`.

    There is a peak if a point lies above both ends by more than chance allows, and if nearly all resampled
    curves have their highest point inside. Its place is the top of a parabola through three points.
    μ_B/T is interpolated, if the place lies between two of `at_mu` in nearly all of those curves.
    """
    count = len(at_chi)
    samples = resample(values, errors, correlation)
    top, tops = int(values[:count].argmax()), samples[:, :count].argmax(axis=1)
    ends = [0, count - 1]
    heights, spreads = values[top] - values[ends], np.std(samples[:, [top]] - samples[:, ends], axis=0)
    if not (heights > SIGMAS * spreads).all() or np.mean(np.isin(tops, ends, invert=True)) < ENCLOSED:
        return None

    def locate(curve: np.ndarray) -> np.ndarray:
        near = 1 + int(curve[1 : count - 1].argmax()) + np.arange(-1, 2)
        square, linear, _ = np.polyfit(at_chi[near], curve[near], 2)
        place = np.clip(-linear / (2 * square), *at_chi[near[::2]])
        return np.array([place, np.interp(place, at_mu, curve[count:]) if len(at_mu) else 0])

    def is_enclosed(place: np.ndarray) -> np.ndarray:
        return (at_mu.min(initial=np.inf) <= place) & (place <= at_mu.max(initial=-np.inf))

    found, scatter = locate(values), np.array([locate(sample) for sample in samples])
    place, mu = with_errors(found, scatter)
    known = is_enclosed(found[0]) and is_enclosed(scatter[:, 0]).mean() >= ENCLOSED
    return Peak(place, mu if known else Estimate(nan))
