"""A hadron's effective mass, and its mass from a fit to the plateau."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import hypot, isfinite, log, nan
from typing import Any, NamedTuple

import numpy as np

from parlqcd.analysis.derived import Averages
from parlqcd.analysis.estimate import Estimate

#: A fit is acceptable if so large a χ² has at least the first probability. Its successor needs the second.
_ACCEPTABLE, _BEARABLE = 0.1, 0.002
#: A fit ends where the correlator sinks below so many errors, and has so many measurements for each point.
_SIGNAL, _MEASUREMENTS_EACH = 4, 4
#: The mean and the width that are expected of the logarithms of an excited state's gap, in lattice units, and
#: of a partner's mass over the hadron's.
_PRIORS = np.array([[log(0.5), 0.7], [0.2, 0.5]])
_LIGHTEST, _HEAVIEST = 1e-4, 50.0


class Fit(NamedTuple):
    """A fit to the times `first` to `last`."""

    first: int
    last: int
    mass: Averages
    #: The share of the error that does not come from the `mass`'s fluctuations.
    further_error: float
    chi_squared: float
    freedom: int
    probability: float

    @property
    def estimate(self) -> Estimate:
        (found,) = self.mass.estimates
        return Estimate(found.value, hypot(found.error, self.further_error), found.tau_int)


@dataclass(frozen=True)
class Hadron:
    """A mean `correlator` C(t). With `partners`, it is one of staggered quarks."""

    name: str
    correlator: Averages
    partners: bool

    @property
    def stride(self) -> int:
        """2 if a partner of the other parity alternates in sign from one time to the next."""
        return 2 if self.partners and self.name != "pion" else 1

    def state(self, mass: float, times: np.ndarray) -> np.ndarray:
        """The correlator of one state. A Wilson nucleon that travels backward has the other parity."""
        backward = 1 if self.name != "nucleon" else -((-1) ** times) if self.partners else 0
        return np.exp(-mass * times) + backward * np.exp(-mass * (len(self.correlator.values) - times))

    @cached_property
    def effective_mass(self) -> tuple[np.ndarray, Averages]:
        """At each time t + stride/2, the mass of a state that falls as C does from t to t + stride."""
        times, values = np.arange(max(0, self._end - self.stride + 1)), self.correlator.values
        with np.errstate(all="ignore"):
            relative = self.correlator.fluctuations / values
            falls = np.log(values[times] / values[times + self.stride])
        masses, slopes = np.reshape(list(map(self._mass_for, times.tolist(), falls)), (-1, 2)).T
        changes = (relative[:, times] - relative[:, times + self.stride]) / slopes
        return times + self.stride / 2, replace(self.correlator, values=masses, fluctuations=changes)

    @cached_property
    def fit(self) -> Fit | None:
        """The ground state of a fit with an excited one, if a single state describes the last times.

        A fit passes as soon as the states that it lacks sink below the noise, where they still shift it by
        more than its error. So the fit that begins one stride later is taken, or one time later if the signal
        ends too soon for that. Its distance from the earlier one, or from the plateau if that is more, is
        added to its error.
        """
        if not (plateau := next((one for one in self._passing(excited=False) if one.freedom > 1), None)):
            return None
        for earlier in self._passing(excited=True):
            fits = (self._fitted(earlier.first + step, excited=True) for step in range(self.stride, 0, -1))
            later = next(filter(None, fits), None)
            if later and later.probability > _BEARABLE:
                change = max(abs(float(later.mass.values - one.mass.values)) for one in (earlier, plateau))
                return later._replace(further_error=hypot(later.further_error, change))
        return None

    def as_json(self) -> dict[str, Any]:
        times, masses = self.effective_mass
        fields = self.correlator.as_json() | {"effective_mass": {"time": times.tolist(), **masses.as_json()}}
        names = "first", "last", "chi_squared", "freedom", "probability"
        return fields | ({"fit": {name: getattr(self.fit, name) for name in names}} if self.fit else {})

    @property
    def _end(self) -> int:
        """The last time that says something of the state."""
        return len(self.correlator.values) // 2 - (self.name == "nucleon")

    @cached_property
    def _errors(self) -> np.ndarray:
        return np.array([one.error for one in self.correlator.estimates])

    @cached_property
    def _independent(self) -> float:
        """The number of independent measurements."""
        plain = self.correlator.fluctuations.var(axis=0)[1 : self._last + 1]
        return min(
            len(self.correlator.steps), float(np.median(plain / self._errors[1 : self._last + 1] ** 2))
        )

    @cached_property
    def _last(self) -> int:
        """The last time with a signal. Under a partner, every other time may lack it."""
        has_signal = np.abs(self.correlator.values) > _SIGNAL * self._errors
        has_signal = (has_signal | np.roll(has_signal, self.stride - 1)) & (self._errors > 0)
        return int(np.append(has_signal[1 : self._end + 1], False).argmin())

    def _mass_for(self, time: int, fall: float) -> tuple[float, float]:
        """The mass at which ln C falls by this much in a stride, and the derivative of that fall."""
        from scipy.optimize import brentq

        def excess(mass: float) -> float:
            early, late = self.state(mass, np.array([time, time + self.stride]))
            return float(np.log(early / late) - fall)

        heaviest = min(_HEAVIEST, 600 / (time + self.stride))
        if not (isfinite(fall) and excess(_LIGHTEST) < 0 < excess(heaviest)):
            return nan, nan
        mass = brentq(excess, _LIGHTEST, heaviest)
        return mass, (excess(mass + 1e-6) - excess(mass - 1e-6)) / 2e-6

    def _passing(self, excited: bool) -> Iterator[Fit]:
        fits = (self._fitted(first, excited) for first in range(1, self._end))
        return (fit for fit in fits if fit and fit.probability > _ACCEPTABLE)

    def _fitted(self, first: int, excited: bool) -> Fit | None:
        """None if the data from there on cannot test the form of the fit."""
        from scipy.optimize import least_squares
        from scipy.special import fdtrc

        if self._last - first < 2 * self.stride:
            return None
        count = self._independent
        times = np.arange(first, min(self._last + 1, first + int(count / _MEASUREMENTS_EACH)))
        guesses = self.effective_mass[1].values[first : first + len(times)]
        if (freedom := len(times) - 2 - excited - 2 * (self.stride - 1)) < 1 or np.isnan(guesses).all():
            return None
        data, guess = self.correlator[times], guesses[~np.isnan(guesses)][0]
        # Whitened, the data have independent errors of the size 1.
        strengths, axes = np.linalg.eigh(np.corrcoef(data.fluctuations.T))
        whiten = axes.T / np.sqrt(np.maximum(strengths, 1e-12))[:, None] / self._errors[times]

        further = np.flatnonzero([excited, self.stride > 1])
        means, widths = _PRIORS[further].T

        def residuals(logs: np.ndarray) -> np.ndarray:
            """For the logarithms of the mass and of what has priors, with the best amplitudes."""
            mass, *others = np.exp(logs)
            states = [self.state(mass, times)] + [
                (-1) ** times * self.state(mass * other, times) if kind else self.state(mass + other, times)
                for kind, other in zip(further, others, strict=True)
            ]
            design, target = (
                whiten @ np.transpose([one / (one[0] or 1) for one in states]),
                whiten @ data.values,
            )
            return np.append(
                design @ np.linalg.lstsq(design, target)[0] - target, (logs[1:] - means) / widths
            )

        bounds = np.transpose(
            [np.log([_LIGHTEST, _HEAVIEST]), *np.transpose([means - 5 * widths, means + 5 * widths])]
        )
        best = least_squares(residuals, [log(guess), *means], jac="3-point", bounds=bounds)
        mass = float(np.exp(best.x[0]))
        response = mass * np.linalg.pinv(best.jac)[0]
        # The weights come from the same few measurements as the data. That widens χ² (Hotelling), and the
        # scatter of the result.
        share, chi_squared = (count - freedom - 1) / (count - 1), 2 * float(best.cost)
        changes = data.fluctuations @ (response[: len(times)] @ whiten) / share
        probability = float(fdtrc(freedom, count - freedom, chi_squared * share / freedom))
        from_priors = float(np.linalg.norm(response[len(times) :]))
        found = replace(data, values=np.array(mass), fluctuations=changes)
        return Fit(first, int(times[-1]), found, from_priors, chi_squared, freedom, probability)
