"""Re Tr ln M itself: against exact values, and the gain of the subtraction."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parlqcd import read_configuration, trlog_absolute
from parlqcd.analysis.estimate import Estimate
from tools.src.validate.chains import run
from tools.src.validate.reference import TRLOG
from tools.src.validate.rows import Row, agreement, at_least, at_most

_NOISES = 50
_LARGEST_EXACT_VOLUME = 512
#: The paper's case, whose ensemble it does not name.
_KAPPA, _PAPER_GAIN = 0.15, 37
_ENSEMBLES = {
    "quenched": {"action.beta": 5.6, "run.thermalization": 100, "run.steps": 1},
    "hmc": {"action.beta": 5.6, "action.kappa": _KAPPA, "run.thermalization": 50, "run.steps": 150},
}


def public_files(files: Path | None) -> Iterator[Row]:
    if files is None:
        yield Row("Tr ln M on public gauge files", "the files are absent; see --files", "", None)
        return
    for name, expected in TRLOG.items():
        file, kappa = read_configuration(files / "gauge" / name), expected["kappa"]
        if file.lattice.volume <= _LARGEST_EXACT_VOLUME:
            deviation = abs(trlog_absolute(file, kappa, method="exact").trlog - expected["trlog"])
            yield at_most(f"Exact Tr ln M on {name}: deviation", deviation, expected["tolerance"])
        found = trlog_absolute(file, kappa, noises=_NOISES)
        noisy, exact = Estimate(found.trlog, found.error), Estimate(expected["trlog"], 0.0)
        yield agreement(f"Noisy Tr ln M on {name}", noisy, exact)

    name, seeds = "ildg_cl2qcd_4x4x4x4", 100
    file, expected = read_configuration(files / "gauge" / name), TRLOG[name]
    runs = [trlog_absolute(file, expected["kappa"], noises=16, seed=seed) for seed in range(seeds)]
    pulls = np.array([(found.trlog - expected["trlog"]) / found.error for found in runs])
    mean, spread = Estimate(pulls.mean(), seeds**-0.5), Estimate(pulls.std(ddof=1), (2 * seeds) ** -0.5)
    yield agreement(f"Tr ln M on {name}, {seeds} seeds: mean deviation in σ", mean, Estimate(0.0, 0.0))
    yield agreement("The spread of those deviations", spread, Estimate(1.0, 0.0))


def subtraction(output: Path) -> Iterator[Row]:
    for algorithm, keys in _ENSEMBLES.items():
        folder = output / f"absolute-{algorithm}"
        run(folder, {"lattice.size": [8, 8, 8, 12], "run.algorithm": algorithm, **keys})
        found = trlog_absolute(read_configuration(folder), _KAPPA, noises=_NOISES)
        what = f"Tr ln M on 8³×12, β = 5.6, κ = 0.150, {algorithm}: plain error over subtracted error"
        yield at_least(what, found.error_unsubtracted / found.error, _PAPER_GAIN)
