"""A run from its input to its summary: check everything, then start or resume the chain."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from parlqcd.configurations.own import Function, checked_observables
from parlqcd.configurations.saving import Ensemble
from parlqcd.errors import NumericalError
from parlqcd.inputs.improvements import in_words
from parlqcd.inputs.input_file import Source, input_and_output, read_settings
from parlqcd.inputs.memory_check import require_memory
from parlqcd.inputs.settings import Settings
from parlqcd.inputs.typed_values import PathLike
from parlqcd.io.folders import hidden_runs, require_run_folder
from parlqcd.io.scan_file import write_scan
from parlqcd.io.store import RunStore
from parlqcd.lattice.geometry import Lattice, spell
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.abort import attempt, settle
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.cores import crowded_hosts
from parlqcd.parallel.groups import Place, Role, divide
from parlqcd.parallel.world import collective, world
from parlqcd.report.progress import Progress, make_progress
from parlqcd.results.analyze import Results, results_of
from parlqcd.runs.arrangement import arrange, waste
from parlqcd.runs.first_field import read_start
from parlqcd.runs.other_replicas import tuner_states
from parlqcd.runs.resuming import after_failure, after_warnings, continued, with_given_trajectory
from parlqcd.runs.step_loop import Simulation
from parlqcd.runs.stopping import StopRequests
from parlqcd.sampling.chain import Chain
from parlqcd.sampling.memory_estimate import bytes_per_rank
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.retuning import Retuning
from parlqcd.sampling.scout import scout
from parlqcd.sampling.tuning.window_rule import Replicas
from parlqcd.sampling.weights.noisy.projection import NoisyProjection
from parlqcd.version import provenance, signature

_RETUNING = (
    "note: the weight's estimator and its tuning have changed since this run was saved. It is tuned again "
    "first, in {} steps that are not recorded. Its earlier steps stay; with noisy weights at μ_B/T above 4 "
    "they can be biased, and a new run is safer"
)


@dataclass(frozen=True)
class Outcome:
    """The results so far, and whether all steps are done."""

    results: Results
    finished: bool

    def as_json(self) -> dict[str, Any]:
        return self.results.fields | {"finished": self.finished}


@collective
def run(
    input: Source,
    output: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: str = "auto",
    observables: Mapping[str, Function] | None = None,
) -> dict[str, Any]:
    """Run or resume a simulation. It returns what `analyze` does, with "finished" added.

    Args:
        input: An input file, a dict of its sections, or the folder of a run.
        output: The run's folder. If `input` is that folder already, it can be left out.
        overrides: Values that replace those of the input, by names such as "run.steps".
        progress: "auto", "bar", "lines" or "none".
        observables: Functions by name. Each gets the configuration of every measured step, in the form
            that `read_configuration` gives, and returns a number, an array or a dict of them, which is
            the same on all ranks. That goes into the history, and its average into the results.

    Example:
        parlqcd.run("in.toml", "b1", {"run.steps": 500}, observables={"p2": lambda u: abs(u.polyakov) ** 2})
    """
    with StopRequests() as stop:
        source, folder = world().on_root(input_and_output, input, output)
        own = checked_observables(observables)
        for text in crowded_hosts(world()):
            make_progress(progress, world().rank).note(f"warning: {text}")
        outcome = conduct(source, folder, overrides or {}, progress, stop, observables=own)
        return outcome.as_json() | world().on_root(provenance)


def conduct(
    source: Source,
    folder: Path,
    overrides: Mapping[str, Any],
    style: str,
    stop: StopRequests,
    team: Communicator | None = None,
    observables: Mapping[str, Function] | None = None,
    temporary: bool = False,
) -> Outcome:
    """The work of `run`, on all ranks or on one `team` of them. Collective.

    A `temporary` folder may lie anywhere, because nobody will look for it.
    """
    comm = team or world()
    if not temporary:
        comm.on_root(require_run_folder, folder)
    progress = make_progress(style, comm.rank, folder.name * (comm is not world()))
    settings = replace(comm.on_root(read_settings, source, overrides), observables=observables or {})
    checked_observables(observables, settings.measure.marks)
    arrangement = arrange(settings, comm.size)
    size = (comm.size - arrangement.spare) // arrangement.groups
    place = divide(comm, arrangement.groups, size, settings.chain.molecular_dynamics)
    with comm.together():
        lattice = (
            None
            if place.role is Role.SPARE
            else Lattice(settings.lattice.size, place.group, arrangement.grid)
        )
    require_run_memory(comm, lattice, settings)
    for note in settings.notes:
        progress.note(f"note: {note}")
    if comm.size == world().size and (wasted := waste(settings, arrangement)):
        progress.note(f"note: {wasted}")
    if hidden := comm.on_root(hidden_runs, folder):
        progress.note(f"warning: {hidden}")

    def lead() -> Outcome:
        assert lattice
        return _simulate(lattice, place, str(arrangement), settings, folder, progress, stop, temporary)

    with threadpool_limits(1):
        if place.group is comm:
            return lead()
        with stop.relayed(comm, [0]):
            outcome = _play(place, lattice, settings.chain, lead)
            comm.barrier()  # Idle ranks too pass on their signals until the end.
    return settle(comm, outcome)


def _play(place: Place, lattice: Lattice | None, chain: ChainParameters, lead: Callable[[], Outcome]) -> Any:
    """A rank's role among several groups. The leader returns its outcome, or its error."""
    if place.role is Role.LEADER:
        outcome = attempt(place.group, lead)
        place.release()
        return outcome
    if lattice and place.line:
        scout(Layout(lattice), place.line)
    elif lattice:
        NoisyProjection(Layout(lattice), chain, place.peers).follow()
    return None


def _simulate(
    lattice: Lattice,
    place: Place,
    ranks: str,
    settings: Settings,
    folder: Path,
    progress: Progress,
    stop: StopRequests,
    temporary: bool,
) -> Outcome:
    comm = lattice.comm
    # A bad start file must leave no folder behind, yet a run that resumes does not need the file.
    start = None if comm.on_root(os.path.exists, folder) else read_start(lattice, settings, progress)
    with RunStore(folder, comm) as store:
        earlier = store.resume()
        if earlier and (same := settings.continuing(earlier, folder)):
            settings = continued(same, earlier, progress, comm)
            is_retuned = Retuning.is_needed(settings.chain, earlier.state)
            state = earlier.state
            if settings.changes_from(earlier.input, ["hmc"], fixed=False):
                state = with_given_trajectory(state, settings.chain.hmc, earlier, progress)
            parts = lattice, settings.chain, store.links(lattice), state, place.peers, place.line
            chain: Any = Retuning(*parts) if is_retuned else Chain(*parts, _replicas(folder, settings))
            del parts
            simulation = Simulation(chain, lattice, settings, store, folder)
            comm.on_root(simulation.ensemble.discard_after, chain.steps_done)
        else:
            comm.on_root(Ensemble(folder, lattice, settings).require_empty)
            start = start or read_start(lattice, settings, progress)
            if earlier:
                progress.note(f"note: the run in {folder} has stored no step, and this input takes its place")
            settings = start.settings
            chain = Chain(
                lattice,
                settings.chain,
                start.links,
                None,
                place.peers,
                place.line,
                _replicas(folder, settings),
            )
            simulation = Simulation(chain, lattice, settings, store, folder)
            simulation.checkpoint()
        if settings.scan:
            comm.on_root(write_scan, folder, settings.scan)
        progress.note(comm.on_root(_headline, simulation, ranks, folder))
        if isinstance(chain, Retuning) and chain.steps_done < simulation.total:
            progress.note(_RETUNING.format(chain.length))
        del start, chain, earlier
        try:
            reason = simulation.advance(stop, progress)
        except NumericalError as error:
            # The runs of a scan share their input, and others may have begun.
            advice = after_failure(str(error), begun=bool(simulation.chain.steps_done or settings.scan))
            raise NumericalError(f"{error}\n{advice}") from error
        if reason and not temporary:
            progress.note(
                f"stopped by {reason} with a checkpoint at step {simulation.chain.steps_done} of "
                f"{simulation.total}: "
                "the same command goes on from there"
            )
        results = comm.on_root(results_of, [folder])
        if not temporary and (remark := after_warnings(_warnings(results.fields))):
            progress.note(f"note: {remark}")
        return Outcome(results, finished=reason is None)


def _replicas(folder: Path, settings: Settings) -> Replicas | None:
    """Only in a scan are the folders beside a run its own business."""
    return partial(tuner_states, folder, settings) if settings.scan else None


def _warnings(fields: Mapping[str, Any]) -> Iterator[str]:
    """Those of a run, or of a window's curve and its points."""
    yield from fields.get("warnings", ())
    for part in (*fields.get("curves", ()), *fields.get("points", ())):
        yield from _warnings(part)


def require_run_memory(comm: Communicator, lattice: Lattice | None, settings: Settings) -> None:
    """Raise unless a run fits, of which this rank has a block of `lattice`, if any. Collective."""
    each, root_extra = bytes_per_rank(lattice, settings.chain) if lattice else (0, 0)
    measuring = settings.measure.bytes_needed(lattice, settings.chain) if lattice else 0
    advice = "use more nodes, or a smaller lattice"
    chain, exact = settings.chain, measuring * (settings.measure.estimator == "exact")
    if root_extra + exact > each:
        used = {
            "projection": chain.projection and not chain.has_noisy_projection,
            "determinant": chain.exact_determinant,
            "measure": exact,
        }
        how = "start a new run with" if root_extra else "use"
        keys = " and ".join(f'{section}.estimator = "noisy"' for section in used if used[section])
        advice = f"exact determinants are computed on one rank, so {how} {keys}"
    needed = each + root_extra * bool(lattice and lattice.comm.rank == 0) + measuring
    require_memory(comm, needed, f"this run on {spell(settings.lattice.size)}", advice)


def _headline(simulation: Simulation, ranks: str, folder: Path) -> str:
    lattice, done, total = simulation.lattice, simulation.chain.steps_done, simulation.total
    state = "a new chain" if done == 0 else f"resuming after step {done} of {total}"
    if done >= total:
        state = f"nothing to do, with {done} steps made and {total} asked for"
    physics = ", ".join([spell(lattice.size), *in_words(vars(simulation.settings.chain.action))])
    return f"{signature()}: {simulation.settings.run.algorithm} on {physics}, {ranks}, in {folder}: {state}"
