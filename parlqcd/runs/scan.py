"""The tasks of a scan, one after the other, each on all ranks."""

from parlqcd.errors import NumericalError
from parlqcd.parallel.abort import all_ranks_failed
from parlqcd.parallel.world import world
from parlqcd.report.progress import make_progress
from parlqcd.runs.scan_tasks import Task
from parlqcd.runs.start_or_resume import conduct
from parlqcd.runs.stopping import StopRequests


def conduct_scan(tasks: list[Task], style: str, stop: StopRequests) -> list[Task]:
    """Run or resume the unfinished tasks until `stop`, and return all with their new state. Collective.

    A chain that fails numerically would fail again on resuming, so it must not hold up the others.
    """
    comm, tasks = world(), list(tasks)
    failures: list[str] = []
    progress = make_progress(style, comm.rank)
    waiting = [place for place, task in enumerate(tasks) if not task.finished]
    for turn, place in enumerate(waiting):
        task = tasks[place]
        # As in a single run, run.minutes never prevents a command's first step.
        minutes = task.settings.run.minutes if turn > len(failures) else None
        if reason := next(filter(None, comm.allgather(stop.reason(minutes))), None):
            progress.note(f"stopped by {reason} before task {task.number}: the same command goes on there")
            return tasks
        progress.note(f"task {task.number}, {task.folder.name}: {len(waiting) - turn - 1} more to follow")
        try:
            stopped = not conduct(task.input, task.folder, task.overrides, style, stop).finished
        except NumericalError as error:
            if not all_ranks_failed(comm):
                raise
            stopped = False
            failures.append(f"{task.folder}: {error}")
            progress.note(f"task {task.number} failed, and the scan goes on: {error}")
        tasks[place] = comm.on_root(task.looked_up)
        if stopped:
            return tasks
    if failures:
        raise NumericalError("\n".join([f"{len(failures)} of {len(tasks)} runs failed:", *failures]))
    return tasks
