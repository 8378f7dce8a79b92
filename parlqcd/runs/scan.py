"""The tasks of a scan. Teams of ranks make them side by side, and each team its own one after the other."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from itertools import groupby
from math import prod
from typing import Any

from parlqcd.configurations.own import Function, checked_observables
from parlqcd.errors import InputError, NumericalError
from parlqcd.inputs.input_file import Source, input_and_output
from parlqcd.inputs.settings import Settings
from parlqcd.inputs.typed_values import PathLike, convert
from parlqcd.keys import Key
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.abort import all_ranks_failed
from parlqcd.parallel.communicator import Communicator, portable
from parlqcd.parallel.groups import Role, divide
from parlqcd.parallel.world import collective, world
from parlqcd.report.progress import make_progress
from parlqcd.runs.arrangement import arrange, deal, team_counts, work_of
from parlqcd.runs.scan_tasks import Task, read_tasks
from parlqcd.runs.start_or_resume import conduct, require_run_memory
from parlqcd.runs.stopping import StopRequests
from parlqcd.version import provenance


@collective
def scan(
    input: Source,
    output: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    task: int | None = None,
    progress: str = "auto",
    observables: Mapping[str, Function] | None = None,
    **lists: Any,
) -> dict[str, Any]:
    """Run or resume a scan. It returns what `parlqcd scan --json` does; `analyze` gives the results.

    Args:
        input: An input file, a dict of its sections, or the folder of a scan.
        output: The folder that gets a folder for each run. If `input` is that already, it can be left out.
        overrides: As for `run`, like `progress` and `observables`.
        task: The number of the one run to make, counted from 0.
        lists: Keys of the section [scan], such as `baryon_number`, `kappa` or `replicas`.

    Example:
        parlqcd.scan("in.toml", "curve", baryon_number=range(4), beta=[5.1, 5.2])
    """
    with StopRequests() as stop:
        comm, own = world(), checked_observables(observables)
        source, folder = comm.on_root(input_and_output, input, output)
        changes = {**(overrides or {}), **{f"scan.{name}": given for name, given in lists.items()}}
        only = convert("task", task, int | None, Key(minimum=0))
        tasks = comm.on_root(read_tasks, source, changes, folder, only)
        for note in tasks[0].input.notes:
            make_progress(progress, comm.rank).note(f"note: {note}")
        return scan_fields(conduct_scan(tasks, progress, stop, own)) | comm.on_root(provenance)


def scan_fields(tasks: list[Task]) -> dict[str, Any]:
    """The state of a scan, for programs."""
    return {"tasks": [task.as_json() for task in tasks], "finished": all(task.finished for task in tasks)}


def conduct_scan(
    tasks: list[Task], style: str, stop: StopRequests, observables: Mapping[str, Function] | None = None
) -> list[Task]:
    """Run or resume the unfinished tasks until `stop`, and return all with their new state. Collective."""
    comm, waiting = world(), [task for task in tasks if not task.finished]
    if not waiting:
        return tasks
    teams = _teams(comm, [[task.settings for task in line] for line in _lines(tasks)])
    size, lines = comm.size // teams, _lines(waiting)
    works = [sum(work_of(task.settings, task.total - task.steps_done) for task in line) for line in lines]
    hands = deal(works, teams)
    if teams > 1:
        make_progress(style, comm.rank).note(f"{teams} runs at a time, on {size} rank{'s' * (size > 1)} each")
    team = comm.split(comm.rank // size) if teams > 1 else comm
    own = (
        [task for place in hands[comm.rank // size] for task in lines[place]]
        if comm.rank < teams * size
        else []
    )
    with stop.relayed(comm, range(0, teams * size, size)) if teams > 1 else nullcontext():
        reports = comm.allgather(_in_turn(own, team, style, stop, observables))[::size]
    errors = dict(sorted(item for _, own_errors in reports for item in own_errors.items()))
    for error in errors.values():
        if not isinstance(error, NumericalError):
            raise error
    updated = {task.number: task for done, _ in reports for task in done}
    tasks = [updated.get(task.number, task) for task in tasks]
    if errors and all(task.finished or task.number in errors for task in tasks):
        texts = (f"{task.folder}: {errors[task.number]}" for task in tasks if task.number in errors)
        raise NumericalError("\n".join([f"{len(errors)} of {len(tasks)} runs failed:", *texts]))
    return tasks


def _lines(tasks: list[Task]) -> list[list[Task]]:
    """Tasks that start from one another must stay with one team."""
    return [list(line) for _, line in groupby(tasks, lambda task: task.first)]


def _teams(comm: Communicator, lines: list[list[Settings]]) -> int:
    """The fastest number that fits into memory. Finished runs count, so that resuming changes no grid."""
    largest = max((run for line in lines for run in line), key=lambda run: work_of(run, 1))
    for teams in comm.on_root(team_counts, lines, comm.size):
        if teams == 1:
            break
        grid = arrange(largest, comm.size // teams).grid
        place = divide(comm, comm.size // prod(grid), prod(grid), scouting=False)
        lattice = None if place.role is Role.SPARE else Lattice(largest.lattice.size, place.group, grid)
        with suppress(InputError):
            require_run_memory(comm, lattice, largest)
            return teams
    return 1


def _in_turn(
    tasks: list[Task],
    team: Communicator,
    style: str,
    stop: StopRequests,
    observables: Mapping[str, Function] | None,
) -> tuple[list[Task], dict[int, BaseException]]:
    """The new state of those that it came to, and the errors by the number of their task.

    A chain that fails numerically would fail again on resuming, so it must not hold up the others. Any other
    error stops all teams.
    """
    progress, done, errors = make_progress(style, team.rank), list[Task](), dict[int, BaseException]()
    for turn, task in enumerate(tasks):
        # As in a single run, run.minutes never prevents a command's first step.
        minutes = task.settings.run.minutes if turn > len(errors) else None
        if reason := next(filter(None, team.allgather(stop.reason(minutes))), None):
            progress.note(f"stopped by {reason} before task {task.number}: the same command goes on there")
            break
        if task.number - 1 in errors and team.on_root(task.waits):
            errors[task.number] = NumericalError("the run that it starts from has failed")
            continue
        progress.note(f"task {task.number}, {task.folder.name}: {len(tasks) - turn - 1} more to follow")
        try:
            stopped = False
            try:
                outcome = conduct(task.input, task.folder, task.changes, style, stop, team, observables)
                stopped = not outcome.finished
            except NumericalError as error:
                if not all_ranks_failed(team):
                    raise
                errors[task.number] = error
                progress.note(f"task {task.number} failed, and the scan goes on: {error}")
            done.append(team.on_root(task.looked_up))
        except BaseException as error:
            if team is world() or not all_ranks_failed(team):
                raise
            errors[task.number], stopped = portable(error), True
            stop.request(f"the failure of task {task.number}")
        if stopped:
            break
    return done, errors
