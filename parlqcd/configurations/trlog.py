"""Tr ln M on one configuration, its dependence on θ and its projection on B, with the arguments checked."""

from dataclasses import replace
from math import floor
from pathlib import Path
from typing import Any, Literal, NamedTuple

from threadpoolctl import threadpool_limits

from parlqcd.configurations.configuration import Configuration
from parlqcd.configurations.file_action import quarks_of
from parlqcd.configurations.reading import loaded
from parlqcd.errors import InputError
from parlqcd.gauge.stout import smeared
from parlqcd.inputs.improvements import quarks_in_words
from parlqcd.inputs.memory_check import require_memory
from parlqcd.inputs.quark_keys import OPTIONS
from parlqcd.inputs.typed_values import SEED, PathLike, convert, optional_path
from parlqcd.keys import Key
from parlqcd.lattice.geometry import Lattice, spell
from parlqcd.parallel.world import collective
from parlqcd.report.figures.drawing import require_plottable
from parlqcd.report.figures.trlog import plot_convergence, plot_difference
from parlqcd.sampling.memory_estimate import bytes_per_rank
from parlqcd.sampling.parameters import ActionParameters, ChainParameters, ProjectionParameters
from parlqcd.sampling.weights.mean_projection import Projection, project_field
from parlqcd.trlog.absolute.precise_estimate import Absolute, default_powers, noisy_bytes, noisy_trlog
from parlqcd.trlog.angle_scan import Difference, measure_difference
from parlqcd.trlog.exact import dense_trlog

_MOST_SOLVES = 10_000_000


@collective
def trlog_difference(
    configuration: Configuration | PathLike,
    kappa: float | None = None,
    angles: int = 12,
    *,
    csw: float | None = None,
    flavours: int | None = None,
    quarks: str | None = None,
    mass: float | None = None,
    stout_steps: int | None = None,
    stout_rho: float | None = None,
    method: str = "noisy",
    noises: int = 32,
    seed: int = 1,
    plot: PathLike | None = None,
) -> Difference:
    """x(θ) = N_f ln |det M[θ] / det M[0]| on one field. The result has `theta`, `difference` and `error`.

    A staggered det M has four flavours, so there the factor is N_f/4.

    Args:
        configuration: What `read_configuration` gives, or the path that it would read.
        kappa: The hopping parameter κ. Like `csw` and `flavours`, it is by default the one that the file
            states. If the file is silent, there is no clover term and there are two flavours.
        mass: That of staggered quarks, of which there are four by default. It implies `quarks="staggered"`.
        stout_steps: The steps of smearing, each of the size `stout_rho`. By default those of the file, or 0.
        angles: The number N of angles θ = 2πk/N.
        method: "noisy", with so many `noises` from this `seed`, or "exact".
        plot: A file for a figure.

    Example:
        parlqcd.trlog_difference("b1", angles=6).difference
    """
    file = loaded(configuration)
    lattice, action = (
        file.lattice,
        _quarks_of(file, quarks, kappa, csw, mass, flavours, stout_steps, stout_rho),
    )
    method, noises, seed, figure = request = _checked(lattice, method, noises, seed, plot)
    angles = convert("angles", angles, int, Key(minimum=1, maximum=100_000))
    if method == "exact":
        _require_on_root(lattice, action.quark.reduced_bytes(lattice.size))
    elif angles * noises > _MOST_SOLVES:
        raise InputError(f"angles times noises must be at most {_MOST_SOLVES}, not {angles * noises}")
    with threadpool_limits(1):
        links = smeared(lattice, file.links, action.stout)
        x = measure_difference(lattice, links, action.quark, angles, method=method, noises=noises, seed=seed)
    power = action.flavours / action.quark.flavours
    x = replace(x, difference=power * x.difference, error=power * x.error)
    if figure:
        title = request.title(lattice, action)
        lattice.comm.on_root(
            plot_difference, x.difference, x.error, figure, title, power * action.quark.determinants
        )
    return x


@collective
def trlog_absolute(
    configuration: Configuration | PathLike,
    kappa: float | None = None,
    *,
    csw: float | None = None,
    flavours: int | None = None,
    quarks: str | None = None,
    mass: float | None = None,
    stout_steps: int | None = None,
    stout_rho: float | None = None,
    method: str = "noisy",
    noises: int = 32,
    powers: int | None = None,
    seed: int = 1,
    plot: PathLike | None = None,
) -> Absolute:
    """Re Tr ln M on one field. The result has `trlog`, `error` and `error_unsubtracted`.

    That is one flavour of Wilson quarks, or four of staggered ones.

    Args:
        configuration: As for `trlog_difference`, like all the others but the next.
        powers: Terms of the hopping expansion with up to twice so many hops are subtracted from the noise.
            For staggered quarks they are the terms of a fitted polynomial.

    Example:
        parlqcd.trlog_absolute("b1", noises=8).trlog
    """
    file = loaded(configuration)
    lattice, action = (
        file.lattice,
        _quarks_of(file, quarks, kappa, csw, mass, flavours, stout_steps, stout_rho),
    )
    method, noises, seed, figure = request = _checked(lattice, method, noises, seed, plot)
    powers = convert("powers", powers, int | None, Key(minimum=0, maximum=12))
    if method == "exact":
        if figure or powers is not None:
            name = "plot" if figure else "powers"
            raise InputError(
                f"{name} is for the noisy method: the exact Tr ln M is one number, with no noise"
            )
        _require_on_root(lattice, action.quark.determinant_bytes(lattice.size))
        with threadpool_limits(1):
            return Absolute(dense_trlog(lattice, smeared(lattice, file.links, action.stout), action.quark))

    powers = default_powers(action.quark, lattice.size) if powers is None else powers
    work = f"Tr ln M on {spell(lattice.size)} with {powers} subtracted powers"
    require_memory(
        lattice.comm, noisy_bytes(lattice, action.quark, powers), work, "use fewer powers, or more nodes"
    )
    with threadpool_limits(1):
        links = smeared(lattice, file.links, action.stout)
        found = noisy_trlog(lattice, links, action.quark, noises, powers, seed)
    if figure:
        samples = found.samples, found.samples_unsubtracted
        title = request.title(lattice, replace(action, flavours=action.quark.flavours))  # as if not given
        lattice.comm.on_root(plot_convergence, *samples, figure, title)
    return found


def trlog_baryons(
    configuration: Configuration | PathLike,
    kappa: float | None = None,
    *,
    baryons: int,
    csw: float | None = None,
    flavours: int | None = None,
    quarks: str | None = None,
    mass: float | None = None,
    stout_steps: int | None = None,
    stout_rho: float | None = None,
    method: str = "noisy",
    samples: int = 32,
    seed: int = 1,
) -> Projection:
    """R_B of so many `flavours`, as the mean of `samples` estimates of the kind that a chain makes."""
    file = loaded(configuration)
    lattice, action = (
        file.lattice,
        _quarks_of(file, quarks, kappa, csw, mass, flavours, stout_steps, stout_rho),
    )
    samples = convert("samples", samples, int, Key(minimum=1, maximum=10**6))
    request, most = (
        _checked(lattice, method, samples, seed, None),
        floor(action.baryons_per_site * lattice.spatial_volume),
    )
    baryons = convert("baryons", baryons, int, Key(minimum=-most, maximum=most))
    given = ProjectionParameters(baryons, estimator=request.method)
    chain = ChainParameters(action, given, seed=request.seed)
    each, on_root = bytes_per_rank(lattice, chain)
    work, advice = f"R_B on {spell(lattice.size)}", "use the noisy method" if on_root else "use more nodes"
    require_memory(lattice.comm, each + on_root * (lattice.comm.rank == 0), work, advice)
    with threadpool_limits(1):
        return project_field(lattice, file.links, chain, samples)


def _quarks_of(file: Configuration, *options: Any) -> ActionParameters:
    return quarks_of(file.metadata, dict(zip(OPTIONS, options, strict=True)))


class _Request(NamedTuple):
    """The other arguments that all measurements take."""

    method: Literal["noisy", "exact"]
    noises: int
    seed: int
    figure: Path | None

    def title(self, lattice: Lattice, action: ActionParameters) -> str:
        how = "exact" if self.method == "exact" else f"{self.noises} noise{'s' * (self.noises > 1)}"
        return ", ".join([spell(lattice.size), *quarks_in_words(vars(action)), how])


def _checked(lattice: Lattice, method: str, noises: int, seed: int, plot: PathLike | None) -> _Request:
    request = _Request(
        convert("method", method, Literal["noisy", "exact"], Key()),
        convert("noises", noises, int, Key(minimum=1, maximum=10**6)),
        convert("seed", seed, int, SEED),
        optional_path(plot),
    )
    if request.figure:
        lattice.comm.on_root(require_plottable, request.figure)
    return request


def _require_on_root(lattice: Lattice, needed: int) -> None:
    work = f"the exact determinant on {spell(lattice.size)}"
    require_memory(lattice.comm, needed * (lattice.comm.rank == 0), work, "use the noisy method")
