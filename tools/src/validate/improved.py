"""Improved actions and other numbers of flavours: against other codes, and against exact determinants."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from parlqcd.analysis.estimate import Estimate
from parlqcd.results.analyze import summarize_folder
from tools.src.validate.chains import Keys
from tools.src.validate.ensembles import NAMES
from tools.src.validate.reference import IMPROVED
from tools.src.validate.rows import Row, agreement, at_least
from tools.src.validate.same_fields import compare

#: β, κ and c_sw under Iwasaki's action, for each number of flavours.
_ACTIONS = {2: (1.8, 0.14, 1.605), 3: (1.75, 0.137, 1.7), 4: (1.6, 0.1353, 2.065)}
_PROJECTED = [(flavours, baryons) for flavours in _ACTIONS for baryons in (1, 4)]
#: Those that are also run with exact determinants.
_EXACT = (3, 4), (4, 4)
_ONE = Estimate(1.0, 0.0)


def _iwasaki(flavours: int, size: list[int], steps: int) -> Keys:
    keys = dict(zip(("action.beta", "action.kappa", "action.csw"), _ACTIONS[flavours], strict=True))
    return keys | {
        "action.gauge": "iwasaki",
        "action.flavours": flavours,
        "lattice.size": size,
        "run.steps": steps,
    }


def _ensemble(name: str) -> Keys:
    known = IMPROVED[name]
    keys = {
        f"action.{key}": known[key] for key in ("gauge", "beta", "kappa", "csw", "flavours") if known[key]
    }
    algorithm = "hmc" if known["flavours"] else "quenched"
    run = {
        "run.algorithm": algorithm,
        "run.thermalization": 200,
        "run.steps": 2000 if known["flavours"] else 10_000,
    }
    return keys | run | {"lattice.size": known["size"]}


def _projected(flavours: int, baryons: int, estimator: str) -> Keys:
    keys = {"projection.baryon_number": baryons, "projection.estimator": estimator}
    own = {"run.save_every": 12} if estimator == "noisy" else {"run.seed": 2}
    return {**_iwasaki(flavours, [4, 4, 4, 4], 300), **keys, **own}


_THREE = {**_iwasaki(3, [2, 2, 2, 4], 3000), "run.algorithm": "hmc"}
_SINGLES = {
    "action.flavours": 2,
    "action.kappa_u": _ACTIONS[3][1],
    "action.kappa_s": _ACTIONS[3][1],
    "run.seed": 2,
}
CHAINS: Mapping[str, Keys] = {
    **{f"improved-{n}-B{b}-noisy": _projected(n, b, "noisy") for n, b in _PROJECTED},
    **{f"improved-{n}-B{b}-exact": _projected(n, b, "exact") for n, b in _EXACT},
    **{name: _ensemble(name) for name in IMPROVED},
    "pair-plus-one": _THREE,
    "three-singles": _THREE | _SINGLES,
}


def ensembles(output: Path) -> Iterator[Row]:
    for name, known in IMPROVED.items():
        summary, code = (
            summarize_folder(output / name),
            "openQCD" if "openQCD" in known["source"] else "tmLQCD",
        )
        quarks = f"{known['flavours']} flavours, κ = {known['kappa']}, c_sw = {known['csw']}"
        label = f"4⁴, {known['gauge']}, β = {known['beta']}, {quarks if known['flavours'] else 'quenched'}"
        yield agreement(
            f"{label}: plaquette against {code}", summary.plaquette, Estimate(*known["plaquette"])
        )
        yield agreement("The same: ⟨e^{−ΔH}⟩", summary.exp_minus_dh, _ONE)
    pair, singles = (summarize_folder(output / name).results for name in ("pair-plus-one", "three-singles"))
    for name in ("plaquette", "polyakov_abs"):
        label = f"2³×4, three clover flavours, a pair and one against three single ones: {NAMES[name]}"
        yield agreement(label, pair[name], singles[name])


def projected(output: Path) -> Iterator[Row]:
    for flavours, baryons in _PROJECTED:
        folder = output / f"improved-{flavours}-B{baryons}-noisy"
        noisy, (beta, kappa, csw) = summarize_folder(folder), _ACTIONS[flavours]
        label = f"4⁴, iwasaki, β = {beta}, {flavours} flavours, κ = {kappa}, c_sw = {csw}, B = {baryons}"
        yield agreement(f"{label}: R_B, noisy over exact on the same fields", compare(folder, 4).here, _ONE)
        yield at_least("The same: gauge acceptance", noisy.acceptance["gauge"], 0.45)
        yield at_least("The same: noise acceptance", noisy.acceptance["noise"], 0.7)
        if (flavours, baryons) in _EXACT:
            exact = summarize_folder(output / f"improved-{flavours}-B{baryons}-exact").results
            for name, words in NAMES.items():
                yield agreement(
                    f"The same: {words}, against an exact chain", noisy.results.get(name), exact.get(name)
                )
