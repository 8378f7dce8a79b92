"""From stored runs to a real chemical potential. Needs neither MPI nor numba."""

import io
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import isclose, isnan, prod
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.grand.canonical import Canonical, CanonicalRun
from parlqcd.analysis.grand.fugacity import Fugacity
from parlqcd.analysis.grand.imaginary import Imaginary
from parlqcd.analysis.grand.multi import Multi
from parlqcd.analysis.grand.plots import reweighting_figure
from parlqcd.analysis.grand.point import FEW_SAMPLES, Method
from parlqcd.analysis.grand.pool import Pool
from parlqcd.analysis.grand.report import Reweighted
from parlqcd.analysis.grand.taylor import Taylor
from parlqcd.driver.chemical_potentials import chemical_potentials
from parlqcd.driver.sources import Source, read_sources
from parlqcd.driver.values import choice, home_path
from parlqcd.errors import InputError
from parlqcd.io.atomic import atomic_write
from parlqcd.lattice.geometry import spell
from parlqcd.parallel.communicator import Communicator

METHODS: Mapping[str, Callable[[Pool], Method]] = MappingProxyType(
    {"fugacity": Fugacity, "multi": Multi, "taylor": Taylor, "imaginary": Imaginary}
)
#: A plot of one μ shows the way there in this many points.
_CURVE = 13

PathLike = str | os.PathLike[str]


def reweight(
    *folders: PathLike, method: str, mu: Any, beta: float | None = None, plot: PathLike | None = None
) -> dict[str, Any]:
    """What `parlqcd reweight --json` gives. `mu` is μ_B/T: a number, a list, or a range such as "0:3:0.5"."""
    paths = [home_path(folder) for folder in folders]
    return reweighted(
        paths, method, chemical_potentials(mu), beta, None if plot is None else home_path(plot)
    ).as_json()


def reweighted(
    paths: Sequence[Path],
    name: str,
    mus: Sequence[float],
    beta: float | None = None,
    plot: Path | None = None,
) -> Reweighted:
    """The work of `reweight`."""
    name, notes = choice("method", name, tuple(METHODS)), list[str]()
    sources, beta = _selected(read_sources(paths, notes), name, beta)
    with np.errstate(all="ignore"):  # What overflows has no signal, and is withheld.
        method, samples = _method(sources, name, beta, notes)
        notes += [f"{source.name}: {text}" for source in sources for text in source.warnings]
        points, tables = [method.at(mu) for mu in mus], method.tables()
        title, notes = _title(sources[0], beta), [*method.warnings, *notes]
        found = Reweighted(title, name, beta, samples, method.z_ratio, points, tables, notes)
        if plot:
            way = np.linspace(0, mus[0], _CURVE if len(mus) == 1 and mus[0] else 1)[:-1]
            _draw(replace(found, points=[*map(method.at, way), *points]), plot)
    return found


def _selected(sources: list[Source], name: str, beta: float | None) -> tuple[list[Source], float]:
    """The chains to use, and the β of the results."""
    if not sources:
        raise InputError("there is no run to reweight")
    betas = list(dict.fromkeys(source.beta for source in sources))
    listed = ", ".join(f"{known:g}" for known in sorted(betas))
    if any(map(isnan, betas)):
        if name == "multi" or len(sources) > 1 or beta is not None:
            raise InputError("the gauge files were measured without their beta: measure them with --beta")
        return sources, betas[0]
    if name == "multi":
        central = min(betas, key=lambda known: round(abs(known - np.mean(betas)), 9))
        return sources, central if beta is None else beta
    if beta is None and len(betas) > 1:
        raise InputError(f"the runs have beta = {listed}: choose one with --beta, or use the method multi")
    if not (
        chosen := [source for source in sources if isclose(source.beta, betas[0] if beta is None else beta)]
    ):
        raise InputError(f"the runs have beta = {listed}, and only the method multi can go to {beta:g}")
    return chosen, chosen[0].beta


def _method(sources: list[Source], name: str, beta: float, notes: list[str]) -> tuple[Method, int]:
    """The method, and the number of its samples."""
    if name == "fugacity" and all(source.baryon_number is not None for source in sources):
        _require_one_theory(sources)
        runs = [_canonical(source) for source in sources]
        return Canonical(runs), sum(len(run.steps) for run in runs)
    ensembles = [source.ensemble(name) for source in sources]
    _require_one_theory(sources)
    turned = [source for source in sources if source.theta != 0]
    if turned and name in ("fugacity", "taylor"):
        raise InputError(f"{turned[0].name} has action.theta = {turned[0].theta:g}: use the method imaginary")
    if name == "imaginary" and not turned:
        raise InputError(
            "the method imaginary needs a run with action.theta other than 0: use the method fugacity"
        )
    pool = Pool(
        ensembles, prod(sources[0].physics["lattice.size"]), ensembles[0].beta if isnan(beta) else beta
    )
    if (samples := len(pool.state)) < health.FEWEST_STEPS:
        notes.append(f"too short: reliable errors need {health.FEWEST_STEPS} measurements, not {samples}")
    if pool.normalization.bridge < FEW_SAMPLES / 4:
        notes.append(
            "poor overlap between the ensembles: they cannot be joined reliably, so add some in between"
        )
    return METHODS[name](pool), samples


def _canonical(source: Source) -> CanonicalRun:
    history = {name: column[source.thermalization :] for name, column in source.history.items()}
    if not (steps := len(history.get("plaquette", ()))):
        raise InputError(f"{source.name} has no measured steps yet")
    assert source.baryon_number is not None
    numbers = source.thermalization + np.arange(steps)
    return CanonicalRun(source.baryon_number, source.sectors, source.seed, numbers, history)


def _require_one_theory(sources: list[Source]) -> None:
    first, *others = sources
    for other in others:
        for key in sorted({*first.physics, *other.physics} - {"action.beta", "action.theta"}):
            ours, theirs = first.physics.get(key), other.physics.get(key)
            if key.startswith(("lattice.", "action.")) and ours != theirs:
                raise InputError(
                    f"{first.name} has {key} = {ours} and {other.name} has {theirs}: they must agree"
                )


def _title(source: Source, beta: float) -> str:
    coupling = "" if isnan(beta) else f", beta = {beta:g}"
    return f"{spell(source.physics['lattice.size'])}{coupling}, kappa = {source.physics['action.kappa']:g}"


def _draw(found: Reweighted, path: Path) -> None:
    picture = io.BytesIO()
    try:
        reweighting_figure(found).savefig(picture, format=path.suffix[1:] or "png", dpi=120)
    except ValueError as error:
        raise InputError(f"cannot write the plot {path}: {error}") from error
    with atomic_write(Communicator(), path) as temporary:
        temporary.write_bytes(picture.getvalue())
