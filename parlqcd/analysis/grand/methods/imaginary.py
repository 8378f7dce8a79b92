"""From runs at imaginary μ_B/T = 3iθ.

Z(θ) is patched together from the runs, each weighing most near its own θ, and its Fourier transform is Z_B
(Alford, Kapustin and Wilczek). Σ_B e^{Bμ} Z_B is then the analytic continuation of Z(θ). As a check, ⟨B⟩ is
also continued the usual way (de Forcrand and Philipsen), by a fit to what each run finds at its own θ.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from parlqcd.analysis.grand.average import Average, linear
from parlqcd.analysis.grand.methods.fugacity import Fugacity
from parlqcd.analysis.grand.point import Point, Row
from parlqcd.analysis.grand.pool import Pool

Term = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: The k-th term of ⟨B⟩(μ): periodic below the Roberge-Weiss temperature, and a polynomial above it.
FAMILIES: dict[str, Term] = {
    "harmonics": lambda k, mu: np.sinh(k * mu),
    "powers": lambda k, mu: mu ** (2 * k - 1),
}
_MOST_TERMS = 3


@dataclass(frozen=True)
class Fit:
    """⟨B⟩(μ) = Σ_k coefficients[k − 1]·term(k, μ)."""

    family: str
    coefficients: list[Average]
    chi_squared: float

    def __call__(self, mu: complex) -> Average:
        k = np.arange(1, len(self.coefficients) + 1)
        return linear(FAMILIES[self.family](k, np.asarray(mu)), self.coefficients)


class Imaginary(Fugacity):
    """The fugacity expansion of a pool at θ ≠ 0, with the fit beside it."""

    def __init__(self, pool: Pool) -> None:
        super().__init__(pool)
        self._own = [_at_own_angle(pool, k) for k in range(len(pool.states))]
        # Im μ_B/T, brought into (−π, π] by the Roberge-Weiss period. At 0 and π, ⟨B⟩ vanishes by symmetry.
        self._phi = np.angle(np.exp(3j * np.array([theta for _, theta in pool.states])))
        errors = np.array([pool.samples.estimate(own["density"]).error for own in self._own])
        self._used = used = np.flatnonzero((np.abs(np.sin(self._phi)) > 0.01) & (errors > 0))
        fits = _fits(self._phi[used], [self._own[k]["density"] for k in used], errors[used])
        # Akaike's criterion.
        self._fit = min(fits, key=lambda fit: fit.chi_squared + 2 * len(fit.coefficients), default=None)

    def at(self, mu: float) -> Point:
        point = super().at(mu)
        fitted = {"baryon_number_fit": self.pool.samples.estimate(self._fit(mu))} if self._fit else {}
        return replace(point, results=point.results | fitted)

    def tables(self) -> dict[str, list[Row]]:
        tables, fit = super().tables() | {"angles": list[Row]()}, self._fit
        for k, averages in enumerate(self._own):
            if fit and k in self._used:
                averages = averages | {"density_fit": fit(1j * self._phi[k]).imag}
            results = {name: self.pool.samples.estimate(average) for name, average in averages.items()}
            tables["angles"].append({"theta": self.pool.states[k][1], **results})
        if fit:
            counts = {fit.family: len(fit.coefficients), "points": len(self._used)}
            tables["fit"] = [{**counts, "chi_squared": fit.chi_squared}]
        return tables


def _at_own_angle(pool: Pool, k: int) -> dict[str, Average]:
    """Im⟨B⟩ and the observables, from the runs of one θ alone."""
    state = pool.states[k]
    alone = Pool([e for e in pool.ensembles if (e.beta, e.theta) == state], pool.volume, pool.beta)
    weights, slopes = alone.expansion(3j * state[1], 1)
    z, averages = alone.total(weights.real), {}
    for name, moment in ({"density": alone.total(slopes.imag)} | alone.moments(weights)).items():
        average, shares = moment / z, np.zeros(len(pool.state))
        shares[pool.state == k] = average.shares
        averages[name] = Average(average.value, shares)
    return averages


def _fits(phi: np.ndarray, densities: list[Average], errors: np.ndarray) -> Iterator[Fit]:
    """Least squares for each family and length that leaves a degree of freedom, or has a single term."""
    distinct = len(np.unique(np.abs(phi).round(3)))
    values = np.array([density.value for density in densities]) / errors
    for family, term in FAMILIES.items():
        for length in range(1, min(distinct, max(1, len(phi) - 1), _MOST_TERMS) + 1):
            design = term(np.arange(1, length + 1), 1j * phi[:, None]).imag / errors[:, None]
            inverse = np.linalg.pinv(design)
            residual = values - design @ inverse @ values
            # Rounded, so that of two perfect fits the first is taken.
            chi_squared = round(float(residual @ residual), 9)
            yield Fit(family, [linear(row / errors, densities) for row in inverse], chi_squared)
