"""Chooses from a field's survey how R_B is estimated on it: how many noises, and how they are solved."""

from dataclasses import replace
from math import ceil, e, floor, log10, sqrt

import numpy as np

from parlqcd.dirac.quark import Quarks
from parlqcd.lattice.geometry import TIME, Lattice
from parlqcd.sampling.parameters import ProjectionParameters
from parlqcd.sampling.weights.survey import MOST_SOLVED, Survey, mode_residual
from parlqcd.sampling.weights.work import Costs, slice_norm
from parlqcd.trlog.bilinears import Quadrature
from parlqcd.trlog.estimator import Recipe, Solve

#: What the higher harmonics together may add to the variance of ln R̂_B, over what the first one may. In dense
#: matter on 4⁴, work times variance changes by less than 20% between 0.15 and 1.
_HIGHER_VARIANCE = 0.4
#: About the most that one of the rare, reweighted pieces of work may change ln R̂_B. Twice this saves 9%.
_JUMP = 0.25
#: With fewer terms, the series' second order would be left to chance. Further noises are averaged within
#: them.
_TERMS = 2, 16
#: That of a fine solve lies between rounding and the default accuracy.
_TOLERANCE = 1e-13, 1e-3
#: A solve's true error over its tolerance, which is a bound. It was 0.001 to 0.022 on 4⁴, 4³×8 and 8³×4.
_TRUE_ERROR = 0.02
#: What that error may be in ln R̂_B for a coarse solve. An estimate then has an eighth of a fine solve.
#: Halving it would save half of that, and cost every coarse solve a tenth more.
_COARSE_ERROR = 0.03
#: Relative to |η|²: the loosest coarse tolerance, whose error is still far below one noise's, and the
#: tightest in single precision, which was seen to meet a third of it.
_LOOSEST, _SINGLE = 1e-3, 3e-6
#: The rounding error of a Padé-Z₂ harmonic for each spatial site.
_ROUNDING = 6e-15
#: What an Arnoldi run still lacks of its last harmonic, and the fastest that the chance to go on may fall.
_UNRESOLVED, _FALL = 0.3, 0.2


def total_power(quarks: Quarks) -> float:
    """The sum of the powers of det A. Every numerical error enters x this many times."""
    return sum(power for _, power in quarks)


def _least_lambda(quarks: Quarks, lattice: Lattice) -> float:
    """|λ| of static quarks, which others exceed. It falls fast with the mass and N_t, as errors must."""
    return sum(power * quark.static_mode(lattice.size[TIME]) for quark, power in quarks) / total_power(quarks)


def pilot_solve(spectrum: tuple[float, float], quarks: Quarks, lattice: Lattice, single: bool) -> Quadrature:
    """The loosest kind of solve."""
    norm = slice_norm(quarks, lattice)
    resolving = norm * _least_lambda(quarks, lattice) / sqrt(lattice.spatial_volume)
    tolerance = max(_TOLERANCE[0], min(_LOOSEST * norm, resolving))
    return Quadrature(*spectrum, tolerance, None, single and tolerance >= _SINGLE * norm)


def boundary_tolerance(quarks: Quarks, lattice: Lattice, accuracy: float) -> float:
    """The relative residual of the boundary matrix's solves, which is about its absolute error."""
    return max(1e-14, accuracy / total_power(quarks) * min(0.01, 2 * _least_lambda(quarks, lattice)))


def choose_recipe(
    survey: Survey, given: ProjectionParameters, variance: float, costs: Costs
) -> Recipe | None:
    """The user's settings, or else those that the field needs for this `variance` of ln R̂_B.

    None if the harmonics do not converge.
    """
    lattice, loosest = costs.lattice, costs.pilot
    sensitivity = survey.sensitivity
    misses = survey.misses(len(sensitivity.error))
    # What is lost if the harmonics end before each.
    lost = np.cumsum((misses * sensitivity.error)[::-1])[::-1]
    if not lost[-1] < given.accuracy / 100:
        return None
    last = max(3, int(np.argmax(lost < given.accuracy / 10)))

    power = total_power(quarks := survey.estimator.trace.quarks)
    # An error in S changes each harmonic by about that much of the one before it.
    inexact = costs.residual / 3 * np.append(power, misses[: last - 1])
    spreads = np.append(misses[0] * sqrt(sensitivity.variances[0]), (misses * sensitivity.noise)[1:last])

    def recipe(kept: int) -> Recipe:
        """With this many harmonics from Padé-Z₂ solves."""
        # The paper's estimator has its own number of angles, and tolerances for the first harmonic.
        counted = 1 if given.harmonics else max(1, kept)
        fine, error = _fine_solve(survey, given.harmonics or counted, counted, loosest, given, lattice)
        size = power * sensitivity.noise[:counted].max()
        coarse, correction = _coarse_solve(size, loosest, fine, slice_norm(quarks, lattice))
        visits = _boundary_visits(spreads, kept, variance)
        terms, noises = _terms(bool(kept) * survey.log_variance(counted) / variance, visits[0], given)
        used = (e - 1) * terms if given.flavours else terms
        each, share = max(1, ceil(visits[0] / used)), given.fine_share or min(1.0, correction / _JUMP / used)
        errors = np.pad(np.append(inexact, misses[last]), (0, max(0, kept - last - 1)))
        errors[:kept] = error
        errors[0] += bool(survey.modes) * mode_residual(given.accuracy, sensitivity.fugacity)
        reach = np.minimum(1.0, visits / (used * each))
        solves = each * reach.sum() * max(modes.steps for _, modes in survey.estimator.flavours)
        found = bool(kept) * survey.log_variance(counted) / used / max(1, noises)
        found += float(np.sum((spreads**2 / (reach * used * each))[kept:]))
        return Recipe(
            terms, bool(given.flavours), fine, coarse, noises, share, kept, each, reach, errors, solves, found
        )

    def work(one: Recipe) -> float:
        """With that of solving the pilots again, for more harmonics."""
        again = one.kept > survey.pilot_harmonics and not given.harmonics
        return costs.estimate(one) + again * costs.pilots(survey.pilots, one.kept)

    return min(map(recipe, _choices(survey, given)), key=work)


def _choices(survey: Survey, given: ProjectionParameters) -> list[int]:
    """The numbers of harmonics that may come from Padé-Z₂ solves."""
    if given.one_level and not survey.modes:
        # As in the paper, all that are solved for, unless this sector would magnify their errors too much.
        errors = survey.sensitivity.error[: given.harmonics or 1]
        return [int(np.sum(np.maximum.accumulate(errors) <= 30 * errors[0]))]
    if given.coarse_noises is not None or given.flavours or given.harmonics:
        return [1]
    # Light quarks have noisy higher harmonics too, whose boundary solves are slow.
    noisy = survey.misses(MOST_SOLVED) * survey.sensitivity.noise[:MOST_SOLVED] > _JUMP
    # The leading modes stay in the noise of Padé-Z₂ solves, and boundary noises are then often quieter.
    return [1, *(w + 1 for w in range(1, MOST_SOLVED) if noisy[w]), *[0] * bool(survey.modes)]


def _terms(needed: float, boundary_noises: float, given: ProjectionParameters) -> tuple[int, int]:
    """The terms of the series, or its flavours, and the coarse solves in each."""
    if given.coarse_noises is not None or given.flavours:
        noises = 1 + given.coarse_noises if given.coarse_noises else 0
        return given.flavours or max(_TERMS[0], ceil(needed / max(1, noises))), noises
    noises = max(1, ceil(needed / _TERMS[1]))
    return max(_TERMS[0], round(needed / noises), min(_TERMS[1], round(boundary_noises))), noises


def _fine_solve(
    survey: Survey,
    harmonics: int,
    counted: int,
    loosest: Quadrature,
    given: ProjectionParameters,
    lattice: Lattice,
) -> tuple[Solve, float]:
    """The solve for so many `harmonics`, with a tolerance for the first `counted`, and each one's error."""
    sensitivity = survey.sensitivity.error[:counted].sum() * total_power(survey.estimator.trace.quarks)
    tolerance = given.tolerance or _rounded(np.clip(given.accuracy / 3 / sensitivity, *_TOLERANCE))
    quadrature = replace(loosest, tolerance=tolerance, order=given.pade_order, single=False)
    error = survey.estimator.trace.error(quadrature) + _ROUNDING * lattice.spatial_volume
    return Solve(harmonics, quadrature), error


def _coarse_solve(sensitivity: float, loosest: Quadrature, fine: Solve, norm: int) -> tuple[Solve, float]:
    """The solve, and about how much a fine solve corrects in ln R̂_B."""
    wanted, tightest = _COARSE_ERROR / _TRUE_ERROR / sensitivity, fine.quadrature.tolerance
    tolerance = _rounded(np.clip(wanted, tightest, max(tightest, loosest.tolerance)))
    single = loosest.single and tolerance >= _SINGLE * norm
    solve = Solve(fine.harmonics, replace(loosest, tolerance=tolerance, single=single))
    return solve, max(_COARSE_ERROR, _TRUE_ERROR * tolerance * sensitivity)


def _boundary_visits(spreads: np.ndarray, kept: int, variance: float) -> np.ndarray:
    """How many of an estimate's boundary noises should get as far as each harmonic.

    `spreads` are what each harmonic of one noise adds to ln R̂_B. Visits in proportion to them cost least.
    """
    spreads = spreads * (np.arange(len(spreads)) >= kept)
    spreads = np.hypot(spreads, _UNRESOLVED * np.append(0, spreads[:-1]))
    allowed = variance * (_HIGHER_VARIANCE + (0 if kept else 1))
    visits = np.maximum.accumulate(spreads[::-1])[::-1] * max(1 / _JUMP, spreads.sum() / allowed)
    for w in range(1, len(visits)):
        visits[w] = max(visits[w], _FALL * visits[w - 1])
    return visits


def _rounded(tolerance: float) -> float:
    """Down to a quarter power of ten, so that rounding errors do not change it."""
    return 10 ** (floor(4 * log10(tolerance) + 1e-9) / 4)
