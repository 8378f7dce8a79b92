"""The runs that make up a study, and their inputs."""

import json
from dataclasses import asdict, dataclass, field
from math import prod
from pathlib import Path

from parlqcd.errors import InputError
from parlqcd.io.atomic import write_file
from parlqcd.lattice.geometry import TIME, Extents, choose_grid, spell

#: At the fixed density, there is one baryon for so many spatial sites.
SITES_A_BARYON = 4**3


@dataclass(frozen=True)
class Point:
    """One run."""

    algorithm: str
    size: Extents
    ranks: int
    groups: int = 1
    #: B, under HNMC.
    baryons: int = 1

    @property
    def name(self) -> str:
        physics = f"{self.algorithm}-{spell(self.size)}" + f"-B{self.baryons}" * (self.baryons > 1)
        return f"{physics}-{self.ranks}" + "-groups" * (self.groups > 1)

    @property
    def grid(self) -> Extents:
        return choose_grid(self.size, self.ranks // self.groups)


@dataclass(frozen=True)
class Series:
    """Runs on more and more ranks, of one `kind`.

    "strong" divides the lattice `size` among them, "weak" gives each rank that volume, and "groups" makes
    each rank a group with the whole lattice. These have B = 1. "density" is "weak" at a fixed density.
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
    density: list[Extents] = field(default_factory=list)

    def series(self) -> list[Series]:
        ranks = sorted(set(self.ranks))
        return [
            Series(kind, algorithm, size, [_point(kind, algorithm, size, n) for n in ranks])
            for kind in ("strong", "weak", "groups", "density")
            for algorithm in self.algorithms
            for size in map(tuple, getattr(self, kind))
            if kind in ("strong", "weak") or algorithm == "hnmc"
        ]

    def points(self) -> list[Point]:
        """Each run once, though it may lie in two series."""
        return list(dict.fromkeys(point for series in self.series() for point in series.points))

    def input(self, point: Point) -> str:
        """The text of a run's input file. All that a run can tune is left to it."""
        tables: dict[str, dict[str, object]] = {
            "lattice": {"size": point.size, "grid": point.grid},
            "action": {"beta": 5.2, "kappa": 0.158},
            "parallel": {"groups": point.groups},
            "run": {"algorithm": point.algorithm, "thermalization": self.thermalization, "steps": self.steps},
        }
        if point.algorithm == "hnmc":
            tables["projection"] = {"baryon_number": point.baryons}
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
    whole = _grown(size, ranks) if kind in ("weak", "density") else size
    baryons = max(1, round(prod(whole[:TIME]) / SITES_A_BARYON)) if kind == "density" else 1
    return Point(algorithm, whole, ranks, ranks if kind == "groups" else 1, baryons)


def _grown(size: Extents, ranks: int) -> Extents:
    """`ranks` times the volume, as near a cube as can be. N_t stays, since it sets the temperature."""
    space, factor = list(size[:TIME]), 2
    while (left := ranks * prod(size[:TIME]) // prod(space)) > 1:
        if left % factor:
            factor += 1
        else:
            space[space.index(min(space))] *= factor
    return (*space, size[TIME])
