"""From stored runs to a real chemical potential. Needs neither MPI nor numba."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import isfinite, isnan, prod
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from parlqcd.analysis import health
from parlqcd.analysis.grand.methods.canonical import Canonical
from parlqcd.analysis.grand.methods.fugacity import Fugacity
from parlqcd.analysis.grand.methods.imaginary import Imaginary
from parlqcd.analysis.grand.methods.multi import Multi
from parlqcd.analysis.grand.methods.taylor import Taylor
from parlqcd.analysis.grand.point import Method
from parlqcd.analysis.grand.pool import Pool
from parlqcd.analysis.grand.rooted import Rooted
from parlqcd.inputs.chemical_potentials import chemical_potentials
from parlqcd.inputs.improvements import quarks_in_words
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.typed_values import STEPS, PathLike, choice, convert, home_paths, optional_path
from parlqcd.io.atomic import write_file
from parlqcd.lattice.geometry import spell
from parlqcd.report.figures.reweight import reweighting_sheet
from parlqcd.report.tables.reweight import Reweighted
from parlqcd.results.find_ensembles import Source, read_sources
from parlqcd.results.output_files import Files
from parlqcd.results.usable_chains import select
from parlqcd.sampling.parameters import ActionParameters

METHODS: Mapping[str, Callable[[Pool], Method]] = MappingProxyType(
    {"fugacity": Fugacity, "multi": Multi, "taylor": Taylor, "imaginary": Imaginary}
)
#: A plot of one μ shows the way there in this many points.
_CURVE = 13
#: The fewest configurations that can join two ensembles.
_BRIDGE = 10


def reweight(
    *folders: PathLike | Iterable[PathLike],
    method: str,
    mu: Any,
    beta: float | None = None,
    plot: PathLike | None = None,
    csv: PathLike | None = None,
    panel: str | None = None,
    skip: int = 0,
) -> dict[str, Any]:
    """Results at a real chemical potential, as `parlqcd reweight --json` gives them.

    Args:
        folders: Runs, folders of runs or files of stored measurements, one by one or as a list.
        method: "fugacity", "multi", "taylor" or "imaginary".
        mu: μ_B/T: a number, a list or an array of them, or a range such as "0:3:0.5".
        beta: The β of the results, if it is not that of the runs.
        plot: A file for a figure, and `panel` the one panel of it to draw.
        csv: A file for a table with a row for each μ_B/T.
        skip: The number of measured steps to leave out at the start of each run.

    Example:
        parlqcd.reweight("zero", method="fugacity", mu=numpy.linspace(0, 2, 5))["points"]
    """
    files = Files(optional_path(plot), optional_path(csv), panel=panel)
    return reweighted(home_paths(*folders), method, mu, beta, files, skip).as_json()


def reweighted(
    paths: Sequence[Path], name: str, mu: Any, given_beta: Any, files: Files, skip: Any
) -> Reweighted:
    """The work of `reweight`."""
    beta = convert("beta", given_beta, float | None, rules_of(ActionParameters, "beta"))
    mus, skip = chemical_potentials(mu), convert("skip", skip, int, STEPS)
    name, warnings = choice("method", name, tuple(METHODS)), list[str]()
    files.require_writable()
    sources, beta = select(read_sources(paths, warnings, skip), name, beta)
    with np.errstate(all="ignore"):  # What overflows has no signal, and is withheld.
        method, samples = _method(sources, name, beta, warnings)
        warnings += [f"{source.name}: {text}" for source in sources for text in source.warnings]
        points, tables = [method.at(mu) for mu in mus], method.tables()
        title, warnings = _title(sources[0], beta), [*method.warnings, *warnings]
        rectangles = bool(sources[0].action["c1"])
        found = Reweighted(title, name, beta, samples, method.z_ratio, points, tables, warnings, rectangles)
        if files.draws:
            way = np.linspace(0, mus[0], _CURVE if len(mus) == 1 and mus[0] else 1)[:-1]
            drawn = replace(found, points=[*map(method.at, way), *points])
            files.draw(reweighting_sheet(drawn))
    if files.csv:
        write_file(files.csv, found.as_csv())
    return found


def _method(sources: list[Source], name: str, beta: float, warnings: list[str]) -> tuple[Method, int]:
    """The method, and the number of its samples."""
    if sources[0].baryon_number is not None:
        runs = [source.canonical() for source in sources]
        return Canonical(runs), sum(len(run.steps) for run in runs)
    ensembles, volume = [source.ensemble() for source in sources], prod(sources[0].physics["lattice.size"])
    pool = Pool(ensembles, volume, ensembles[0].beta if isnan(beta) else beta)
    if (samples := len(pool.state)) < health.FEWEST_STEPS:
        warnings.append(f"too short: reliable errors need {health.FEWEST_STEPS} measurements, not {samples}")
    else:
        # Runs bring their own warnings. Gauge files know nothing of the steps between them.
        for source in (source for source in sources if "gauge_accepted" not in source.history):
            warnings += [f"{source.name}: {text}" for text in health.too_short(source.history, {})]
    if pool.normalization.bridge < _BRIDGE:
        warnings.append("poor overlap between the ensembles: to join them reliably, add some in between")
    method = METHODS[name](pool)
    return Rooted(method, pool.branch_point) if isfinite(pool.branch_point) else method, samples


def _title(source: Source, beta: float) -> str:
    couplings = [] if isnan(beta) else [f"beta = {beta:g}"]
    return ", ".join([spell(source.physics["lattice.size"]), *couplings, *quarks_in_words(source.action)])
