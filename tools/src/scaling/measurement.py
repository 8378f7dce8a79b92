"""What a finished run says about its work and its time."""

from dataclasses import dataclass
from pathlib import Path

from parlqcd import InputError, analyze
from parlqcd.io.store import read_run
from tools.src.scaling.study import Point
from tools.src.scaling.work import Work


@dataclass(frozen=True)
class Measurement:
    """Means over the measured steps of one run."""

    point: Point
    work: Work
    #: Seconds a step in each part, on rank 0.
    parts: dict[str, float]

    @property
    def seconds(self) -> float:
        return sum(self.parts.values())


def measure(folder: Path, point: Point) -> Measurement | None:
    """The measurement of a study's run, or None if it has no measured step yet."""
    try:
        run, summary = read_run(folder / point.name), analyze(folder / point.name)
    except InputError:
        return None
    if not summary["steps"]:
        return None

    def mean(column: str) -> float:
        return float(run.history[column][-summary["steps"] :].mean())

    tuned, acceptance = run.tuned, summary["acceptance"]
    lanczos = mean("estimator_iterations") * max(1, point.groups - 1) if point.algorithm == "hnmc" else 0.0
    outer = tuned["hmc.steps"] * tuned["hmc.trajectories"]
    work = Work(
        point.size,
        point.grid,
        outer,
        mean("iterations"),
        lanczos,
        tuned.get("estimator.batch", 1),
        point.groups,
        1 - acceptance.get("gauge", 1.0),
    )
    return Measurement(point, work, summary["time_by_part"])
