"""The runs that make up a study, and their inputs."""

import json
from dataclasses import asdict, dataclass
from math import prod
from pathlib import Path

from parlqcd.errors import InputError
from parlqcd.io.atomic import write_file
from parlqcd.lattice.geometry import TIME, Extents, choose_grid, spell

# Nothing is tuned, so that every run does the same work at each site.
FLAVOURS, PILOTS, HARMONICS = 4, 2, 4
#: The spatial volume for which these counts of noises are about right.
NOISE_VOLUME = 4**3


@dataclass(frozen=True)
class Point:
    """One run."""

    algorithm: str
    size: Extents
    ranks: int
    groups: int = 1

    @property
    def name(self) -> str:
        return f"{self.algorithm}-{spell(self.size)}-{self.ranks}" + "-groups" * (self.groups > 1)

    @property
    def grid(self) -> Extents:
        return choose_grid(self.size, self.ranks // self.groups)


@dataclass(frozen=True)
class Series:
    """Runs on more and more ranks, of one `kind`.

    "strong" divides the lattice `size` among them, "weak" gives each rank that volume, and "groups" makes
    each rank a group with the whole lattice.
    """

    kind: str
    algorithm: str
    size: Extents
    points: list[Point]

    @property
    def label(self) -> str:
        return f"{self.algorithm} {spell(self.size)}"


@dataclass(frozen=True)
class Study:
    """What was asked for. It is kept in the study's folder, for the report."""

    algorithms: list[str]
    strong: list[Extents]
    weak: list[Extents]
    groups: list[Extents]
    ranks: list[int]
    thermalization: int
    steps: int

    def series(self) -> list[Series]:
        ranks = sorted(set(self.ranks))
        return [
            Series(kind, algorithm, size, [_point(kind, algorithm, size, n) for n in ranks])
            for kind, sizes in (("strong", self.strong), ("weak", self.weak), ("groups", self.groups))
            for algorithm in self.algorithms
            for size in map(tuple, sizes)
            if kind != "groups" or algorithm == "hnmc"
        ]

    def points(self) -> list[Point]:
        """Each run once, though it may lie in two series."""
        return list(dict.fromkeys(point for series in self.series() for point in series.points))

    def input(self, point: Point) -> str:
        """The text of a run's input file."""
        tables: dict[str, dict[str, object]] = {
            "lattice": {"size": point.size, "grid": point.grid},
            "action": {"beta": 5.2, "kappa": 0.158},
            "hmc": {"length": 1, "steps": 10, "trajectories": 1, "integrator": "omelyan2"},
            "solver": {"precision": "mixed"},
            "parallel": {"groups": point.groups},
            "run": {"algorithm": point.algorithm, "thermalization": self.thermalization, "steps": self.steps},
        }
        if point.algorithm == "hnmc":
            noises = {"flavours": FLAVOURS, "pilots": PILOTS, "harmonics": HARMONICS}
            tables["projection"] = {"baryon_number": 1, "tolerance": 1e-8, **noises}
        return "\n".join(
            f"[{section}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
            for section, keys in tables.items()
        )

    def write(self, folder: Path) -> None:
        """Store the study and the input of each run."""
        inputs = {point: self.input(point) for point in self.points()}  # A bad grid leaves no folder.
        folder.mkdir(parents=True, exist_ok=True)
        write_file(folder / "study.json", json.dumps(asdict(self)).encode())
        for point, text in inputs.items():
            write_file(folder / f"{point.name}.toml", text.encode())

    @classmethod
    def read(cls, folder: Path) -> "Study":
        try:
            return cls(**json.loads((folder / "study.json").read_text()))
        except FileNotFoundError:
            raise InputError(f"{folder} holds no study: begin with `run` or `submit`") from None


def _point(kind: str, algorithm: str, size: Extents, ranks: int) -> Point:
    whole = _grown(size, ranks) if kind == "weak" else size
    return Point(algorithm, whole, ranks, ranks if kind == "groups" else 1)


def _grown(size: Extents, ranks: int) -> Extents:
    """`ranks` times the volume, as near a cube as can be. N_t stays, since it sets the temperature."""
    space, factor = list(size[:TIME]), 2
    while (left := ranks * prod(size[:TIME]) // prod(space)) > 1:
        if left % factor:
            factor += 1
        else:
            space[space.index(min(space))] *= factor
    return (*space, size[TIME])
