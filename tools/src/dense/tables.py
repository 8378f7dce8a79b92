"""The chains of the study beside their exact counterparts."""

from collections.abc import Iterator, Sequence
from math import hypot, prod
from pathlib import Path

import numpy as np
from scipy.stats import chi2

from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.summary import Summary
from parlqcd.io.store import read_run
from parlqcd.results.analyze import summarize_folder
from parlqcd.sampling.parameters import ActionParameters
from tools.src.dense.chains import KNMC_SEEDS, Point
from tools.src.validate.rows import Row, agreement, at_most

_NAMES = {"mu_baryon": "μ_B/T", "plaquette": "plaquette", "polyakov_abs": "⟨|P|⟩"}
#: The probability of a deviation of 4σ.
_FOUR_SIGMA = 6.3e-5


def _read(folder: Path) -> tuple[Summary, dict[str, int]]:
    """The results, and the most rejections in a row of each kind."""
    run = read_run(folder)
    thermalization = run.input["run"]["thermalization"]
    tests = {
        name: column[thermalization:] for name, column in run.history.items() if name.endswith("_accepted")
    }
    waits = {
        name: int(np.diff(np.flatnonzero(a), prepend=-1, append=len(a)).max()) - 1
        for name, a in tests.items()
    }
    return summarize_folder(folder), waits


def _seeds(what: str, results: Sequence[Estimate], expected: Estimate) -> tuple[Row, float, float]:
    """Their mean against the `expected` value, the worst single one in σ, and χ² of their scatter."""
    values, errors = np.array([(one.value, one.error) for one in results]).T
    mean = Estimate(float(np.average(values, weights=errors**-2.0)), float(np.sum(errors**-2.0) ** -0.5))
    worst = max(abs(one.value - expected.value) / hypot(one.error, expected.error) for one in results)
    return agreement(what, mean, expected), worst, float(np.sum(((values - mean.value) / errors) ** 2))


def _compare(
    label: str, folders: Sequence[Path], reference: Path, most_rejected: dict[str, int]
) -> Iterator[Row]:
    (summaries, waits), expected = zip(*map(_read, folders), strict=True), _read(reference)[0]
    steps = " + ".join(str(one.steps) for one in summaries)
    if len({one.steps for one in summaries}) == 1:
        steps = f"{len(summaries)} × {summaries[0].steps}"
    rows, worst, scatter = zip(
        *(
            _seeds(f"{label}: {words}", [one.results[name] for one in summaries], expected.results[name])
            for name, words in _NAMES.items()
            if name in expected.results
        ),
        strict=True,
    )
    yield from rows
    yield at_most(f"The worst single seed of {steps} steps, against {expected.steps}, in σ", max(worst), 4)
    if freedom := len(folders) - 1:
        what = f"The largest χ² of their scatter, for {freedom} degrees of freedom"
        yield at_most(what, max(scatter), chi2.isf(_FOUR_SIGMA, freedom).round())
    for test, limit in most_rejected.items():
        yield at_most(
            f"The most {test} rejections in a row", max(one[f"{test}_accepted"] for one in waits), limit
        )


def projected(output: Path, point: Point) -> Iterator[Row]:
    """Noisy chains against an exact one."""
    folders = [output / point.folder(seed) for seed in point.seeds]
    yield from _compare(str(point), folders, output / point.folder(), {"gauge": 19, "noise": 19})
    modes = np.concatenate([read_run(folder).history["modes"][-point.steps :] for folder in folders])
    every = ActionParameters(0, **point.quarks).quark.modes * prod(point.size[:3])
    yield at_most("The share of their steps that took an exact determinant", np.mean(modes == every), 0.5)


def kentucky(output: Path) -> Iterator[Row]:
    """KNMC against HMC."""
    yield from _compare(
        "KNMC", [output / f"knmc-{seed}" for seed in KNMC_SEEDS], output / "hmc", {"noise": 99}
    )
