"""The weight e^x with x = Σ power·ln det A: the whole determinant, or R_ud = |det M_u / det M_d|.

x is extensive, and three tricks of Kentucky Noisy Monte Carlo (Joó, Horváth and Liu) keep its series short:

- Its part that follows the plaquette goes into the proposal, as a shift Δβ of the coupling.
- A constant is taken out, which changes no average.
- What is left, y = x − 6VΔβ·plaquette − shift, is split into N factors: e^y = Π e^{y/N}.

A constant cannot follow the field. So by default the mean ȳ of pilot noises, which are used nowhere else,
is taken out too, and e^{y − ȳ} comes from one long series. The factors would be far too large
whenever the pilots are far off.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import copysign, log, nan
from typing import Any

import numpy as np

from parlqcd.gauge.field import natural_links
from parlqcd.gauge.stout import Smearing
from parlqcd.kernels.compiler.clock import Part
from parlqcd.lattice.geometry import TIME
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import DeterminantTuning, SeriesSize, Tuned
from parlqcd.trlog.absolute.chain_estimates import WholeTrace
from parlqcd.trlog.exact import dense_trlog
from parlqcd.trlog.factored_series import FactoredSeries, signed_exponential
from parlqcd.trlog.stochastic_series import LongSeries, Series


@dataclass(frozen=True)
class Exponentiated:
    """The estimate of e^y on one configuration."""

    #: Each noise's estimate of x, or the exact value.
    samples: np.ndarray
    log_weight: float
    sign: float = 1.0
    #: The largest argument of a series, in modulus.
    exponent: float = 0.0

    def columns(self) -> dict[str, Any]:
        """For the history."""
        return {"phase": complex(self.sign), "exponent": self.exponent}


class Determinant:
    """e^y as a `Factor` of the weight."""

    def __init__(self, layout: Layout, chain: ChainParameters) -> None:
        self.layout, self.quarks, self.parameters = layout, chain.weighted_quarks, chain.determinant
        self._smearing = Smearing(layout, chain.action.stout)
        self._seed, self._theta, self._trace = chain.seed, chain.action.theta, None
        if not chain.exact_determinant:
            limits = self.parameters.tolerance, chain.solver.max_iterations
            self._trace = WholeTrace(layout, self.quarks, self._theta, *limits)
        self.noisy = bool(self._trace)

    @property
    def iterations(self) -> int:
        return self._trace.iterations if self._trace else 0

    def on(self, configuration: Snapshot, tuned: Tuned) -> Callable[[int], Exponentiated]:
        if self.noisy:
            return partial(self._estimate, configuration, tuned.determinant)
        exact = self._estimate(configuration, tuned.determinant, 0)
        return lambda _: exact

    def _estimate(self, configuration: Snapshot, tuned: DeterminantTuning, noise: int) -> Exponentiated:
        assert tuned.shift is not None
        shift = tuned.shift + 6 * self.layout.lattice.volume * tuned.beta_shift * configuration.plaquette
        uniform = Stream(self._seed, Purpose.DETERMINANT_LENGTH, noise).uniform
        if size := tuned.series:
            return self._long(configuration, noise, shift, LongSeries(size.terms).draw(uniform), size)
        if tuned.factors:
            return self._factored(configuration, noise, shift, FactoredSeries(tuned.factors).lengths(uniform))
        x = self.sample(configuration, noise, 1)
        return Exponentiated(x, float(x[0] - shift))

    def _long(
        self, configuration: Snapshot, noise: int, shift: float, series: Series, size: SeriesSize
    ) -> Exponentiated:
        each, pilots = size.each, size.pilots
        x = self.sample(configuration, noise, pilots + series.terms * each)
        centre = float(x[:pilots].mean())
        y = x[pilots:].reshape(series.terms, each).mean(axis=1) - centre
        value = float(series(y))
        return Exponentiated(x, centre - shift + log(abs(value)), copysign(1, value), float(np.abs(y).max()))

    def _factored(
        self, configuration: Snapshot, noise: int, shift: float, lengths: np.ndarray
    ) -> Exponentiated:
        pilots = self.parameters.pilots
        x = self.sample(configuration, noise, pilots + lengths.sum())
        centre = float(x[:pilots].mean()) if pilots else shift
        y = x[pilots:] - centre
        sign, logarithm = signed_exponential(y, lengths)
        return Exponentiated(x, centre - shift + logarithm, sign, float(np.abs(y).max()) / len(lengths))

    def blank_columns(self) -> dict[str, Any]:
        return {"phase": complex(nan, nan), "exponent": nan, "log_weight": nan}

    def sample(self, configuration: Snapshot, noise: int, count: int) -> np.ndarray:
        """`count` independent estimates of x from the noise ξ = `noise`, or else the one exact value."""
        lattice = self.layout.lattice
        with self.layout.clock.remainder(Part.ESTIMATOR):
            folded = self._smearing(configuration.links)
            if self._trace:
                streams = [Stream(self._seed, Purpose.DETERMINANT_NOISE, noise, i) for i in range(count)]
                return self._trace.sample(folded, streams)
            links = natural_links(self.layout, folded)
            links[..., TIME, :, :] *= np.exp(1j * self._theta / lattice.size[TIME])
            return np.array(
                [
                    sum(
                        quark.determinants * power * dense_trlog(lattice, links, quark)
                        for quark, power in self.quarks
                    )
                ]
            )
