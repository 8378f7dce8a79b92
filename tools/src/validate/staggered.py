"""Staggered quarks against MILC, and roots against whole determinants. `tools/dense` has them at fixed B."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from parlqcd.analysis.estimate import Estimate
from parlqcd.results.analyze import summarize_folder
from tools.src.validate.chains import Keys
from tools.src.validate.reference import STAGGERED
from tools.src.validate.rows import Row, agreement

_HMC: Keys = {"action.quarks": "staggered", "run.algorithm": "hmc", "run.thermalization": 200}
_STOUT = {**_HMC, "lattice.size": [2, 2, 2, 4], "run.steps": 6000, "action.beta": 4.9, "action.mass": 0.1}
_STOUT |= {"action.stout_steps": 2, "action.stout_rho": 0.15}
CHAINS: Mapping[str, Keys] = {
    **{
        f"milc-{name}": {**_HMC, "lattice.size": known["size"], "run.steps": 4000, "measure.condensate": True}
        | {f"action.{key}": known[key] for key in ("beta", "mass", "flavours")}
        for name, known in STAGGERED.items()
    },
    "stout-whole": _STOUT,
    "stout-roots": _STOUT | {"action.flavours": 3, "action.mass_s": 0.1, "run.seed": 2},
}
_ONE = Estimate(1.0, 0.0)


def ensembles(output: Path) -> Iterator[Row]:
    for name, known in STAGGERED.items():
        summary = summarize_folder(output / f"milc-{name}")
        label = f"4⁴, β = {known['beta']}, {known['flavours']} staggered flavours, m = {known['mass']}"
        for what in ("plaquette", "condensate"):
            yield agreement(f"{label}: {what} against MILC", summary.results[what], Estimate(*known[what]))
        yield agreement("The same: ⟨e^{−ΔH}⟩", summary.exp_minus_dh, _ONE)
    whole, roots = (summarize_folder(output / name) for name in ("stout-whole", "stout-roots"))
    yield agreement(
        "2³×4, stout links, 3 + 1 flavours against 4: plaquette", roots.plaquette, whole.plaquette
    )
    yield from (agreement("The same: ⟨e^{−ΔH}⟩", one.exp_minus_dh, _ONE) for one in (roots, whole))
