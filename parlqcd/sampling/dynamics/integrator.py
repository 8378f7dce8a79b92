"""Nested Omelyan integrators (Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from parlqcd.gauge.field import GaugeField
from parlqcd.sampling.dynamics.actions import Action


@dataclass(frozen=True)
class Scheme:
    """One symmetric step: kicks[0], moves[0], kicks[1], ..., kicks[-1], as fractions of the step size h."""

    order: int
    kicks: tuple[float, ...]
    moves: tuple[float, ...]
    #: The middle kick takes its force where that force would have moved the links, times this multiple of h².
    gradient: float = 0.0


def _second_order(lam: float = 0.1931833275037836) -> Scheme:
    return Scheme(2, (lam, 1 - 2 * lam, lam), (0.5, 0.5))


def _fourth_order() -> Scheme:
    a, b, c, d = 0.08398315262876693, 0.2539785108410595, 0.6822365335719091, -0.03230286765269967
    return Scheme(4, (a, c, 0.5 - a - c, 0.5 - a - c, c, a), (b, d, 1 - 2 * (b + d), d, b))


SCHEMES = {
    "omelyan2": _second_order(),
    "omelyan4": _fourth_order(),
    # The gradient of the force is a difference of two forces (Yin and Mawhinney, arXiv:1111.5059).
    "force-gradient": Scheme(4, (1 / 6, 2 / 3, 1 / 6), (0.5, 0.5), 1 / 24),
}


def schemes(name: str | None) -> tuple[Scheme, Scheme]:
    """Those of the quarks' level and of the gauge field's, if the input gives this `name`.

    The quarks' steps are near the limit of stability, which a higher order does not raise. The gauge field's
    are not, and three forces with a gradient leave a third of the error of four at second order.
    """
    return SCHEMES[name or "omelyan2"], SCHEMES[name or "force-gradient"]


@dataclass(frozen=True, eq=False)
class Level:
    """Actions on one time scale. Each move of the level above is made of `steps` steps of this one."""

    actions: Sequence[Action]
    scheme: Scheme
    steps: int


#: For each level that acts: the length of its kick, and how far ahead along its force it takes that force.
Kicks = dict[Level, tuple[float, float]]


class Stage(NamedTuple):
    """The `kicks` at one place, and the `move` that follows. It may lie `between` two outer steps."""

    kicks: Kicks
    move: float
    between: bool


def _operations(levels: Sequence[Level], length: float) -> Iterator[tuple[Level | None, float, float]]:
    """The kicks of each level, and the moves of the links as None, with their lengths in order."""
    if not levels:
        yield None, length, 0.0
        return
    level, step, scheme = levels[0], length / levels[0].steps, levels[0].scheme
    for _ in range(level.steps):
        for place, (kick, move) in enumerate(zip(scheme.kicks, (*scheme.moves, None), strict=True)):
            yield level, kick * step, scheme.gradient * step**2 * (2 * place == len(scheme.moves))
            if move is not None:
                yield from _operations(levels[1:], move * step)


def stages(levels: Sequence[Level], length: float) -> Iterator[Stage]:
    """The way to follow Hamilton's equations for a time `length`. The first level is the outermost.

    Kicks commute, so all that a level gives between two moves is one force.
    """
    kicks: Kicks = {}
    between = False
    for level, step, ahead in chain(_operations(levels, length), [(None, 0.0, 0.0)]):
        if level:
            between |= level is levels[0] and level in kicks
            kicks[level] = kicks.get(level, (0.0,))[0] + step, ahead
        else:
            # Always in one order, or the way back would round their sum otherwise.
            yield Stage({level: kicks[level] for level in levels if level in kicks}, step, between)
            kicks, between = {}, False


def kick(field: GaugeField, kicks: Kicks) -> None:
    """Give the kicks of one stage to the field that their actions belong to."""
    for level, (step, ahead) in kicks.items():
        if ahead:
            links, momenta = field.links.copy(), field.momenta.copy()
            field.momenta.fill(0)
            kick(field, {level: (ahead, 0.0)})
            field.move(1.0)
            field.momenta[...] = momenta
        for action in level.actions:
            action.kick(step)
        if ahead:
            field.links[...] = links
