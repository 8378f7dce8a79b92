"""The grand-canonical methods on 2³×4, against independent values, each other and the canonical runs."""

from collections.abc import Iterator, Mapping
from math import pi, sinh
from pathlib import Path

import numpy as np

from parlqcd.analysis import gamma
from parlqcd.analysis.estimate import Estimate
from parlqcd.io.store import read_run
from parlqcd.report.tables.reweight import Reweighted
from parlqcd.results.analyze import summarize_folder
from parlqcd.results.output_files import Files
from parlqcd.results.reweight import reweighted
from parlqcd.trlog.harmonics import difference_from
from tools.src.validate.chains import SMALL, Keys
from tools.src.validate.reference import REWEIGHTED
from tools.src.validate.rows import Row, agreement, at_most

MU = 1.0
ZERO, ONE = Estimate(0.0, 0.0), Estimate(1.0, 0.0)


def _measured(seed: int, steps: int, **action: float) -> Keys:
    keys = {"measure.fugacity": True, "run.steps": steps, "run.seed": seed}
    return {**SMALL, **keys, **{f"action.{name}": value for name, value in action.items()}}


def _canonical(seed: int, baryon_number: int) -> Keys:
    projection = {"projection.baryon_number": baryon_number, "projection.estimator": "exact"}
    return {**SMALL, **projection, "run.steps": 4000, "run.seed": seed}


CHAINS: Mapping[str, Keys] = {
    "small-zero": _measured(1, 8000),
    "small-zero-noisy": {**_measured(2, 3000), "measure.estimator": "noisy", "measure.every": 3},
    "small-beta-4.8": _measured(3, 3000, beta=4.8),
    "small-beta-5.2": _measured(4, 3000, beta=5.2),
    "small-theta-1": _measured(5, 3000, theta=pi / 9),
    "small-theta-2": _measured(6, 3000, theta=2 * pi / 9),
    "small-theta-3": _measured(7, 3000, theta=3 * pi / 9),
    "small-theta-7": _measured(8, 3000, theta=7 * pi / 9),
    "small-B+0": _canonical(9, 0),
    "small-B+1": _canonical(10, 1),
    "small-B-1": _canonical(11, -1),
}
#: Each route's method and chains. Only `taylor` shares its chain with another.
ROUTES = {
    "fugacity": ("fugacity", "zero"),
    "fugacity, noisy": ("fugacity", "zero-noisy"),
    "taylor, noisy": ("taylor", "zero-noisy"),
    "multi, from β = 4.8 and 5.2": ("multi", "beta-4.8", "beta-5.2"),
    "imaginary": ("imaginary", "theta-1", "theta-2", "theta-3"),
}


def _found(output: Path, method: str, *chains: str) -> Reweighted:
    folders = [output / f"small-{chain}" for chain in chains]
    return reweighted(folders, method, [MU], SMALL["action.beta"], Files(), 0)


def methods(output: Path) -> Iterator[Row]:
    canonical, (first, second) = _found(output, "fugacity", "B+0", "B+1"), (z for *_, z in REWEIGHTED)
    expected = canonical.points[0].results
    # ⟨B⟩ = 2(Z₁/Z₀) sinh μ, up to terms that are a thousand times smaller.
    baryons = Estimate(2 * sinh(MU) * first.value, 2 * sinh(MU) * first.error)
    yield agreement(f"2³×4, canonical scan: ⟨B⟩ at μ_B/T = {MU:g}", expected["baryon_number"], baryons)
    routes = {label: _found(output, *route) for label, route in ROUTES.items()}
    for label, found in routes.items():
        results, label = found.points[0].results, f"2³×4, {label}"
        yield agreement(f"{label}: Z₁/Z₀", found.z_ratio, first)
        for name, words in (
            ("baryon_number", "⟨B⟩"),
            ("baryon_number_fit", "fitted ⟨B⟩"),
            ("plaquette",) * 2,
        ):
            if name in results:
                target = expected[name.removesuffix("_fit")]
                yield agreement(f"{label}: {words} against the canonical scan", results[name], target)
        if found is not routes["fugacity"]:
            phase = routes["fugacity"].points[0].results["phase"]
            yield agreement(f"{label}: phase against fugacity", results["phase"], phase)
    yield at_most(
        "2³×4, fugacity: relative error of Z₁/Z₀", routes["fugacity"].z_ratio.error / first.value, 0.05
    )
    mu = Estimate(-np.log(second.value), second.error / second.value)
    yield agreement("2³×4, fugacity: −ln(Z₂/Z₁)", routes["fugacity"].tables["sectors"][1]["mu_baryon"], mu)


def symmetries(output: Path) -> Iterator[Row]:
    here, there = (_found(output, "imaginary", f"theta-{n}").tables["angles"][0] for n in (1, 7))
    for name, words in (("density", "Im⟨B⟩"), ("plaquette", "plaquette")):
        yield agreement(f"Roberge-Weiss: {words} at θ = 7π/9 against π/9", there[name], here[name])
    # The methods build the period in by their centre images. This average uses none.
    zero = read_run(output / "small-zero")
    harmonics = zero.history["harmonics"][zero.input["run"]["thermalization"] :, 0]
    ratio = gamma.mean(np.exp(difference_from(harmonics, np.array([2 * pi / 3])))[:, 0])
    yield agreement("Roberge-Weiss: Z(θ = 2π/3)/Z(0) = ⟨e^{x(2π/3)}⟩", ratio, ONE)

    asymmetry = _found(output, *ROUTES["imaginary"]).tables["sectors"][1]["asymmetry"]
    yield agreement("Z_B = Z_{−B}: Im Z₁/Z₀ from θ > 0", asymmetry, ZERO)
    ahead, back = (summarize_folder(output / f"small-B{b}").z_ratio for b in ("+0", "-1"))
    inverse = back and Estimate(1 / back.value, back.error / back.value**2)
    yield agreement("Z_B = Z_{−B}: Z₋₁/Z₀ from a chain at B = −1, against Z₁/Z₀ at B = 0", inverse, ahead)


def checks(output: Path) -> Iterator[Row]:
    """All rows, once CHAINS are in `output`."""
    yield from methods(output)
    yield from symmetries(output)
