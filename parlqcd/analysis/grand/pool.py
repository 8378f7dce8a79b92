"""Ensembles at several β and θ as one sample of Z(β, μ), by multi-histogram reweighting.

With q_k = e^{−S_g(β_k)} |det M[θ_k]|^N_f, and N_k configurations drawn from q_k/Z_k,

    Z(β, μ) = Σ_U  q(U; β, μ) / Σ_k N_k q_k(U)/Z_k        (Ferrenberg and Swendsen).

Two things are added. Each q is averaged over the three centre images of U, which differ only by θ → θ + 2π/3.
That removes the quark numbers that are no multiple of 3, and with them most of the variance. And one cannot
divide by a noisy determinant. But the denominator only shares a field out among the ensembles and images,
and any function of U may do that. So it takes a `guide` q̃, and the term of a U from ensemble k is
multiplied by q̃_k/q_k.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from parlqcd.analysis.branch_point import branch_points
from parlqcd.analysis.grand.average import Average, Samples
from parlqcd.analysis.grand.ensemble import Ensemble
from parlqcd.analysis.grand.normalization import Normalization
from parlqcd.analysis.grand.windings import Windings, exponent
from parlqcd.analysis.phase_averages import History, observables
from parlqcd.gauge.action import GaugeAction

#: μ_B/T of the three centre images.
IMAGES = 2j * np.pi * np.arange(3)
#: Images are left out if the guide misses their x by more than this variance. They would only add noise.
_MISFIT = 1.0


class Pool:
    """The configurations of `ensembles` on a lattice of `volume` sites, weighted for the coupling `beta`."""

    def __init__(self, ensembles: Sequence[Ensemble], volume: int, beta: float, centre: bool = True) -> None:
        self.ensembles, self.volume, self.beta = ensembles, volume, beta
        self.windings = Windings(ensembles)
        #: The least |μ_B|/T at which a root of any field's determinant has one.
        self.branch_point = float(min(branch_points(ensemble.columns).min() for ensemble in ensembles))
        columns = {
            name: np.concatenate([ensemble.columns[name] for ensemble in ensembles])
            for name in ("plaquette", "rectangle", "polyakov")
            if name in ensembles[0].columns
        }
        self.observables = observables(columns)
        #: −∂S_g/∂β at fixed h₁, about its mean.
        self.action = _action(columns, volume, GaugeAction.of(1.0, ensembles[0].c1))

        #: The distinct (β_k, θ_k), and the k of each configuration.
        self.states = sorted({(ensemble.beta, ensemble.theta) for ensemble in ensembles})
        lengths = [len(ensemble.steps) for ensemble in ensembles]
        self.state = np.repeat([self.states.index((e.beta, e.theta)) for e in ensembles], lengths)
        seeds = np.repeat(np.array([ensemble.seed for ensemble in ensembles], np.uint64), lengths)
        steps = np.concatenate([ensemble.steps for ensemble in ensembles])
        self.samples = Samples(self.state, seeds, steps, columns["plaquette"])

        guide, misfit = _guide(self.windings, columns["polyakov"])
        self.images = IMAGES if centre and misfit < _MISFIT else IMAGES[:1]
        self.normalization = self._normalize(guide)
        self._log_factor = beta * self.action - self.normalization.log_denominator

    def _normalize(self, guide: np.ndarray) -> Normalization:
        """Find the Z_k. Each configuration's determinants are taken relative to its own."""
        betas, thetas = np.array(self.states).T
        log_guides, log_scales, ratios = np.empty((3, len(self.state), len(self.states)))
        for k, (beta, theta) in enumerate(self.states):
            mu = 3j * theta + self.images
            x = exponent(guide[None], thetas[self.state], mu, 0)[0, 0].real
            log_guides[:, k] = beta * self.action + logsumexp(x, axis=1, b=1 / len(mu))
            log_scales[:, k], ratios[:, k] = log_guides[:, k], 1
            if len(betas) > 1 and not self.windings.exact:
                scale = self.windings.log_ratio(mu).max(axis=1)
                ratios[:, k] = self.windings.ratio(mu, 0, -scale, modulus=True)[0].mean(axis=1)
                log_scales[:, k] = beta * self.action + scale
        return Normalization(self.state, log_guides, log_scales, ratios)

    def weights(self, mu: np.ndarray, order: int = 0, modulus: bool = False) -> np.ndarray:
        """Each configuration's term of Z(β, μ + δ) before the images are averaged: [power of δ, U, μ].

        The common factor is arbitrary, and depends on `mu` alone.
        """
        scale = np.max(self._log_factor[:, None] + self.windings.log_ratio(mu))
        return self.windings.ratio(mu, order, self._log_factor - scale, modulus)

    def expansion(self, mu: complex, order: int, modulus: bool = False) -> np.ndarray:
        """Each configuration's term of Z(β, μ + δ), as [power of δ, U]."""
        return self.weights(mu + self.images, order, modulus).mean(axis=-1)

    def total(self, terms: np.ndarray) -> Average:
        """The sum of terms that are proportional to the weights. Its error includes that of the Z_k."""
        return self.normalization.total(terms)

    def moments(self, weights: np.ndarray) -> dict[str, Average]:
        """Σ O Re w for each observable. Imaginary parts cancel between U and its conjugate."""
        return {name: self.total(series * weights.real) for name, series in self.observables.items()}


def _action(columns: History, volume: int, action: GaugeAction) -> np.ndarray:
    """−S_g about its mean. A site has 6 plaquettes and 12 rectangles."""
    loops = {"plaquette": 6 * volume * action.plaquettes, "rectangle": 12 * volume * action.rectangles}
    terms = [factor * (columns[name] - columns[name].mean()) for name, factor in loops.items() if factor]
    return np.sum(terms, axis=0)


def _guide(windings: Windings, polyakov: np.ndarray) -> tuple[np.ndarray, float]:
    """Harmonics without noise, and the variance of their error in x(2π/3). Failing exact ones, h₁ = c·P."""
    if windings.exact:
        return windings.mean, 0.0
    first = windings.mean[:, 0]
    guide = np.vdot(polyakov, first).real / np.vdot(polyakov, polyakov).real * polyakov
    return guide[:, None], 6 * float(np.mean(np.abs(first - guide) ** 2))
