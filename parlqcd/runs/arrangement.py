"""How the ranks are shared out: between dividing the lattice and groups, and among the runs of a scan.

The choice depends only on the input and the number of ranks, so a resumed run makes it again. It rests on
a rough model of a step's time, whose figures are from docs/performance.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import log2, prod, sqrt

from parlqcd.errors import InputError
from parlqcd.inputs.settings import Settings
from parlqcd.lattice.geometry import Extents, can_divide, choose_grid, fold_block, spell, surface

#: The lanes of AVX-512 in both precisions, each for half of a step. Narrower vectors are easier to fill.
_LANES = 8, 16
#: In trajectories, a rank waits as long as so many sites take: for each halving of the lattice, and for each
#: site of its surface. So HMC on 8⁴ gains 1.35 on two ranks. The estimator's waits are left out.
_HALVING, _SURFACE = 100, 1.5
#: Ranks are wasted if a step without them would take at most so many times as long.
_HARDLY_SLOWER = 1.15
#: A step's time with a scout, over that of one group: the part that more groups leave, and that they share.
_TRAJECTORIES, _SOLVES = 0.58, 0.13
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

    def time(self, settings: Settings) -> float:
        """Of a step, over that on one rank."""
        size, chain = settings.lattice.size, settings.chain
        shared = _TRAJECTORIES + _SOLVES / (self.groups - 1) if self.groups > 1 else 1.0
        waiting = (_HALVING * log2(prod(self.grid)) + _SURFACE * surface(size, self.grid)) / prod(size)
        waiting *= _TRAJECTORIES if chain.has_noisy_projection else 1
        # Beside its arithmetic, the waiting of a staggered hop is twice as long as that of a Wilson one.
        return shared * _work(size, self.grid) + waiting * sqrt(12 / chain.action.quark.components)


@cache
def _work(size: Extents, grid: Extents) -> float:
    """The vector instructions of one rank, over those for the whole lattice."""
    shares = (fold_block(size, grid, n).work / fold_block(size, (1, 1, 1, 1), n).work for n in _LANES)
    return sum(shares) / len(_LANES)


def _grids(size: Extents, ranks: int) -> list[Extents]:
    """The grid for each number of ranks that has one, up to `ranks`."""
    return [choose_grid(size, n) for n in range(1, ranks + 1) if can_divide(size, n)]


def arrange(settings: Settings, ranks: int) -> Arrangement:
    """What the input gives rules. If the groups are fixed, their blocks get the fewest vectors of sites."""
    size, grid, groups = settings.lattice.size, settings.lattice.grid, settings.parallel.groups
    if groups and ranks % groups:
        raise InputError(f"parallel.groups = {groups} does not divide the number of ranks, {ranks}")
    groups = groups or (None if settings.chain.has_noisy_projection else 1)
    if grid:  # `Lattice` refuses one that does not fit its group.
        return Arrangement(groups or (1 if ranks % prod(grid) else ranks // prod(grid)), grid)
    if groups:
        grids = reversed(_grids(size, ranks // groups))
        grid = min(grids, key=lambda grid: sum(n * fold_block(size, grid, n).vectors for n in _LANES))
        return Arrangement(groups, grid, ranks - groups * prod(grid))
    choices = (Arrangement(ranks // prod(grid), grid, ranks % prod(grid)) for grid in _grids(size, ranks))
    return min(choices, key=lambda choice: choice.time(settings))


def waste(settings: Settings, arrangement: Arrangement) -> str | None:
    """What to tell the user if fewer ranks would do as well."""
    size, groups, grid = settings.lattice.size, arrangement.groups, arrangement.grid
    ranks, bearable = groups * prod(grid) + arrangement.spare, _HARDLY_SLOWER * arrangement.time(settings)
    smaller = (
        Arrangement(count, other)
        for other in _grids(size, ranks - 1)
        for count in range(1, 1 + (ranks - 1) // prod(other) if settings.chain.has_noisy_projection else 2)
    )
    enough = [one.groups * prod(one.grid) for one in smaller if one.time(settings) <= bearable]
    if not enough:
        return None
    block = fold_block(size, grid, lanes := max(_LANES))
    if arrangement.spare:
        cause = f"the lattice has no use for {arrangement.spare}"
    elif groups > 2:
        cause = "groups cannot share the trajectories"
    elif block.filled < lanes:
        cause = f"blocks of {spell(block.local)} fill only {block.filled} of {lanes} vector lanes"
    else:
        cause = f"blocks of {spell(block.local)} wait long for their halos"
    return (
        f"{min(enough)} of these {ranks} ranks would do about as well, since {cause}. Give the others to "
        "further chains: `parlqcd scan` runs several values of B or β, or --replicas, side by side"
    )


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
        return longest * arrange(first, ranks // teams).time(first) * (1.15 if ranks >= 2 * teams else 1)

    sizes = {ranks // teams for teams in range(1, min(ranks, len(lines)) + 1)}
    return sorted({min(ranks // size, len(lines)) for size in sizes}, key=time)
