"""The heatbath, Kentucky Noisy Monte Carlo, split u and d quarks and RHMC, against independent values."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from parlqcd.analysis.estimate import Estimate
from parlqcd.results.analyze import summarize_folder
from tools.src.validate.chains import FOUR, SMALL, Keys
from tools.src.validate.ensembles import NAMES
from tools.src.validate.reference import OPENQCD, REWEIGHTED, SPLIT, TWO_FLAVOURS
from tools.src.validate.rows import Row, agreement

_KNMC: Keys = {"run.algorithm": "knmc", "run.thermalization": 400}
_UD: Keys = {**SMALL, "action.kappa_u": 0.16}
_UD_FOUR: Keys = {**FOUR, "action.kappa": 0.155, "action.kappa_u": 0.16}
_UDS_B1: Keys = {
    **_UD,
    "action.kappa_s": 0.13,
    "projection.baryon_number": 1,
    "projection.estimator": "noisy",
}
_UD_B1: Keys = {**_UD, "projection.baryon_number": 1, "projection.estimator": "noisy"}

#: The longest first.
CHAINS: Mapping[str, Keys] = {
    "four-knmc": {**FOUR, **_KNMC, "run.steps": 4000},
    "sixteen-quenched": {
        "lattice.size": [16, 16, 16, 16],
        "action.beta": 6.0,
        "run.algorithm": "quenched",
        "run.start": "cold",
        "run.thermalization": 60,
        "run.steps": 300,
    },
    "four-ud-noisy": {**_UD_FOUR, "run.algorithm": "hnmc", "run.steps": 2500},
    "four-ud-rhmc": {**_UD_FOUR, "run.steps": 2500},
    "small-knmc": {**SMALL, **_KNMC, "run.steps": 10_000},
    "small-ud-B1-noisy": {**_UD_B1, "run.steps": 1000},
    "small-ud-B1-exact": {**_UD_B1, "projection.estimator": "exact", "run.steps": 1000},
    "small-uds-B1-noisy": {**_UDS_B1, "run.steps": 3000},
    "small-uds-B1-exact": {**_UDS_B1, "projection.estimator": "exact", "run.steps": 3000},
    "small-knmc-B1": {
        **SMALL,
        **_KNMC,
        "projection.baryon_number": 1,
        "projection.estimator": "noisy",
        "run.steps": 2000,
    },
    "small-ud-noisy": {**_UD, "run.algorithm": "hnmc", "run.steps": 4000},
    "small-ud-rhmc": {**_UD, "run.steps": 4000},
}

#: Boyd et al.
_QUENCHED = Estimate(0.593678, 0.000024)


def rows(output: Path) -> Iterator[Row]:
    """The checks of the finished `CHAINS` in `output`."""

    def check(label: str, chain: str, expected: tuple[Estimate | None, ...]) -> Iterator[Row]:
        results = summarize_folder(output / chain).results
        for (name, words), value in zip(NAMES.items(), expected, strict=False):
            yield agreement(f"{label}: {words}", results.get(name), value)

    def results_of(chain: str, count: int) -> tuple[Estimate | None, ...]:
        return tuple(map(summarize_folder(output / chain).results.get, NAMES))[:count]

    yield from check("Quenched, 16⁴, β = 6", "sixteen-quenched", (_QUENCHED,))
    yield from check("KNMC, 2³×4", "small-knmc", TWO_FLAVOURS)
    yield from check("KNMC against openQCD, 4⁴", "four-knmc", (OPENQCD["four"],))
    yield from check("KNMC, 2³×4, B = 1", "small-knmc-B1", REWEIGHTED[1])
    yield from check("Noisy u/d, 2³×4", "small-ud-noisy", SPLIT)
    yield from check("RHMC u/d, 2³×4", "small-ud-rhmc", SPLIT)
    yield from check("Noisy u/d against RHMC, 4⁴", "four-ud-noisy", results_of("four-ud-rhmc", 2))
    for quarks in ("ud", "uds"):
        label, exact = f"{'/'.join(quarks)}, 2³×4, B = 1, noisy against exact", f"small-{quarks}-B1-exact"
        yield from check(label, f"small-{quarks}-B1-noisy", results_of(exact, 3))
