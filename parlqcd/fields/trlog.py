"""Tr ln M on one configuration, its dependence on θ and its projection on B, with the arguments checked."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from threadpoolctl import threadpool_limits

from parlqcd.errors import InputError
from parlqcd.inputs.improvements import in_words
from parlqcd.inputs.memory_check import require_memory
from parlqcd.inputs.schema import rules_of
from parlqcd.inputs.typed_values import SEED, convert, home_path
from parlqcd.io.formats import GaugeFile
from parlqcd.keys import Key
from parlqcd.lattice.geometry import Lattice, spell
from parlqcd.report.drawing import require_plottable
from parlqcd.report.trlog_plots import plot_convergence, plot_difference
from parlqcd.sampling.memory_estimate import bytes_per_rank
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.weights.mean_projection import Projection, project_field
from parlqcd.trlog.absolute.precise_estimate import Absolute, default_powers, noisy_bytes, noisy_trlog
from parlqcd.trlog.angle_scan import Difference, measure_difference
from parlqcd.trlog.exact.dense import dense_bytes, dense_trlog
from parlqcd.trlog.exact.reduced import exact_bytes


def trlog_difference(
    configuration: GaugeFile,
    kappa: float,
    angles: int,
    *,
    csw: float = 0.0,
    flavours: int = 2,
    method: str = "noisy",
    noises: int = 32,
    seed: int = 1,
    plot: str | os.PathLike[str] | None = None,
) -> Difference:
    """x(θ) = flavours · ln |det M[θ] / det M[0]| at θ = 2πk / angles: `theta`, `difference`, `error`."""
    lattice, links, action = configuration.lattice, configuration.links, _action(kappa, csw, flavours)
    method, noises, seed, figure = request = _checked(lattice, method, noises, seed, plot)
    angles = convert("angles", angles, int, Key(minimum=1, maximum=100_000))
    if method == "exact":
        _require_on_root(lattice, exact_bytes(lattice.size))
    with threadpool_limits(1):
        x = measure_difference(lattice, links, action.quark, angles, method=method, noises=noises, seed=seed)
    power = action.flavours / 2  # of M†M
    x = replace(x, difference=power * x.difference, error=power * x.error)
    if figure:
        title = request.title(lattice, action)
        lattice.comm.on_root(plot_difference, x.difference, x.error, figure, title, action.flavours)
    return x


def trlog_absolute(
    configuration: GaugeFile,
    kappa: float,
    *,
    csw: float = 0.0,
    flavours: int = 2,
    method: str = "noisy",
    noises: int = 32,
    powers: int | None = None,
    seed: int = 1,
    plot: str | os.PathLike[str] | None = None,
) -> Absolute:
    """Re Tr ln M[0] as `trlog`, with `error` and `error_unsubtracted`. K, ..., K^powers are subtracted.

    It is that of one matrix M, for any number of `flavours`.
    """
    lattice, links, action = configuration.lattice, configuration.links, _action(kappa, csw, flavours)
    method, noises, seed, figure = request = _checked(lattice, method, noises, seed, plot)
    powers = convert("powers", powers, int | None, Key(minimum=0, maximum=12))
    if method == "exact":
        if figure or powers is not None:
            name = "plot" if figure else "powers"
            raise InputError(
                f"{name} is for the noisy method: the exact Tr ln M is one number, with no noise"
            )
        _require_on_root(lattice, dense_bytes(lattice.size))
        with threadpool_limits(1):
            return Absolute(dense_trlog(lattice, links, action.quark))

    powers = default_powers(lattice.size) if powers is None else powers
    work = f"Tr ln M on {spell(lattice.size)} with {powers} subtracted powers"
    require_memory(lattice.comm, noisy_bytes(lattice, powers), work, "use fewer powers, or more nodes")
    with threadpool_limits(1):
        found = noisy_trlog(lattice, links, action.quark, noises, powers, seed)
    if figure:
        samples = found.samples, found.samples_unsubtracted
        title = request.title(lattice, replace(action, flavours=2))  # which a title does not name
        lattice.comm.on_root(plot_convergence, *samples, figure, title)
    return found


def trlog_baryons(
    configuration: GaugeFile,
    kappa: float,
    baryons: int,
    *,
    csw: float = 0.0,
    flavours: int = 2,
    method: str = "noisy",
    samples: int = 32,
    seed: int = 1,
) -> Projection:
    """R_B of so many `flavours`, as the mean of `samples` estimates of the kind that a chain makes."""
    lattice, action = configuration.lattice, _action(kappa, csw, flavours)
    samples = convert("samples", samples, int, Key(minimum=1, maximum=10**6))
    request, most = (
        _checked(lattice, method, samples, seed, None),
        2 * action.flavours * lattice.spatial_volume,
    )
    baryons = convert("baryons", baryons, int, Key(minimum=-most, maximum=most))
    given = ProjectionParameters(baryons, estimator=request.method)
    chain = ChainParameters(action, given, seed=request.seed)
    each, on_root = bytes_per_rank(lattice, chain)
    work, advice = f"R_B on {spell(lattice.size)}", "use the noisy method" if on_root else "use more nodes"
    require_memory(lattice.comm, each + on_root * (lattice.comm.rank == 0), work, advice)
    with threadpool_limits(1):
        return project_field(lattice, configuration.links, chain, samples)


def _action(kappa: float, csw: float, flavours: int) -> ActionParameters:
    """The quarks, checked as in an input. Nothing here depends on β."""
    return ActionParameters(
        0.0,
        convert("kappa", kappa, float, rules_of(ActionParameters, "kappa")),
        csw=convert("csw", csw, float, rules_of(ActionParameters, "csw")),
        flavours=convert("flavours", flavours, int, rules_of(ActionParameters, "flavours")),
    )


class _Request(NamedTuple):
    """The other arguments that all measurements take."""

    method: Literal["noisy", "exact"]
    noises: int
    seed: int
    figure: Path | None

    def title(self, lattice: Lattice, action: ActionParameters) -> str:
        how = "exact" if self.method == "exact" else f"{self.noises} noise{'s' * (self.noises > 1)}"
        return ", ".join([spell(lattice.size), f"κ = {action.kappa:g}", *in_words(vars(action)), how])


def _checked(
    lattice: Lattice, method: str, noises: int, seed: int, plot: str | os.PathLike[str] | None
) -> _Request:
    request = _Request(
        convert("method", method, Literal["noisy", "exact"], Key()),
        convert("noises", noises, int, Key(minimum=1, maximum=10**6)),
        convert("seed", seed, int, SEED),
        None if plot is None else home_path(plot),
    )
    if request.figure:
        lattice.comm.on_root(require_plottable, request.figure)
    return request


def _require_on_root(lattice: Lattice, needed: int) -> None:
    work = f"the exact determinant on {spell(lattice.size)}"
    require_memory(lattice.comm, needed * (lattice.comm.rank == 0), work, "use the noisy method")
