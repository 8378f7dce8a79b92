"""How the ranks are shared out: between dividing the lattice and groups, and among the runs of a scan.

The choice depends only on the input and the number of ranks, so a resumed run makes it again. It rests on
a rough model of a step's time, whose figures are from docs/performance.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log2, prod

from parlqcd.errors import InputError
from parlqcd.inputs.settings import Settings
from parlqcd.lattice.geometry import Extents, can_divide, choose_grid, spell

#: Each halving of the lattice costs a rank about the time of this many sites.
_HALVING = 150
#: A step's time with a scout, over that of one group: the part that more groups leave, and that they share.
_TRAJECTORIES, _SOLVES = 0.5, 0.13
#: The baryon number at which a step takes twice as long as at B = 0.
_DOUBLING = 4


@dataclass(frozen=True)
class Arrangement:
    """`groups` of ranks that each divide the lattice by `grid`, and the `spare` ranks that find no work."""

    groups: int
    grid: Extents
    spare: int = 0

    def __str__(self) -> str:
        size = prod(self.grid)
        words = "1 rank" if size == 1 else f"{size} ranks (grid {spell(self.grid)})"
        words = f"{self.groups} groups of {words}" if self.groups > 1 else words
        return words + f" and {self.spare} idle, which the lattice has no use for" * bool(self.spare)

    def time(self, size: Extents) -> float:
        """Of a step, over that on one rank."""
        return _time(prod(size), self.groups, prod(self.grid))


def _time(volume: int, groups: int, size: int) -> float:
    shared = _TRAJECTORIES + _SOLVES / (groups - 1) if groups > 1 else 1.0
    return shared * (1 / size + _HALVING * log2(size) / volume)


def arrange(settings: Settings, ranks: int) -> Arrangement:
    """What the input gives rules. A chain that has no use for groups divides the lattice as far as it can."""
    size, grid, groups = settings.lattice.size, settings.lattice.grid, settings.parallel.groups
    if groups and ranks % groups:
        raise InputError(f"parallel.groups = {groups} does not divide the number of ranks, {ranks}")
    groups = groups or (None if settings.chain.has_noisy_projection else 1)
    if grid:  # `Lattice` refuses one that does not fit its group.
        return Arrangement(groups or (1 if ranks % prod(grid) else ranks // prod(grid)), grid)
    sizes = [n for n in range(1, ranks // (groups or 1) + 1) if can_divide(size, n)]
    best = sizes[-1] if groups else min(sizes, key=lambda n: _time(prod(size), ranks // n, n))
    groups = groups or ranks // best
    return Arrangement(groups, choose_grid(size, best), ranks - groups * best)


def work_of(settings: Settings, steps: int) -> float:
    """Roughly, of so many steps on one rank, in any unit."""
    baryons = settings.chain.projection.largest if settings.chain.projection else 0
    return steps * prod(settings.lattice.size) * (1 + baryons / _DOUBLING)


def deal(works: Sequence[float], teams: int) -> list[list[int]]:
    """The places in `works` for each team: the largest first, each to the team that has the least."""
    hands, loads = [list[int]() for _ in range(teams)], [0.0] * teams
    for place in sorted(range(len(works)), key=lambda place: -works[place]):
        team = loads.index(min(loads))
        hands[team].append(place)
        loads[team] += works[place]
    return [sorted(hand) for hand in hands]


def team_counts(lines: Sequence[Sequence[Settings]], ranks: int) -> list[int]:
    """The numbers of equal teams that can make these lines of runs side by side, the fastest first."""
    first = lines[0][0]
    works = [sum(work_of(one, one.run.thermalization + one.run.steps) for one in line) for line in lines]
    if first.lattice.grid or first.parallel.groups:  # These keys describe a run on all ranks.
        return [1]

    def time(teams: int) -> float:
        longest = max(sum(works[place] for place in hand) for hand in deal(works, teams))
        # Ranks that need not wait for each other lose less to noise and to a network than the model says.
        return (
            longest
            * arrange(first, ranks // teams).time(first.lattice.size)
            * (1.15 if ranks >= 2 * teams else 1)
        )

    sizes = {ranks // teams for teams in range(1, min(ranks, len(lines)) + 1)}
    return sorted({min(ranks // size, len(lines)) for size in sizes}, key=time)
