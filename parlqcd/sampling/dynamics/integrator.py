"""Nested Omelyan integrators (Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from parlqcd.gauge.field import GaugeField
from parlqcd.sampling.dynamics.actions import Action


@dataclass(frozen=True)
class Scheme:
    """One symmetric step: kicks[0], moves[0], kicks[1], ..., kicks[-1], as fractions of the step size."""

    order: int
    kicks: tuple[float, ...]
    moves: tuple[float, ...]


def _second_order(lam: float = 0.1931833275037836) -> Scheme:
    return Scheme(2, (lam, 1 - 2 * lam, lam), (0.5, 0.5))


def _fourth_order() -> Scheme:
    a, b, c, d = 0.08398315262876693, 0.2539785108410595, 0.6822365335719091, -0.03230286765269967
    return Scheme(4, (a, c, 0.5 - a - c, 0.5 - a - c, c, a), (b, d, 1 - 2 * (b + d), d, b))


SCHEMES = {"omelyan2": _second_order(), "omelyan4": _fourth_order()}


@dataclass(frozen=True)
class Level:
    """Actions on one time scale. Each move of the level above is made of `steps` steps of this one."""

    actions: Sequence[Action]
    scheme: Scheme
    steps: int


def _operations(levels: Sequence[Level], length: float) -> Iterator[tuple[Action | None, float]]:
    """The kicks of each action, and the moves of the links as None, with their lengths in order."""
    if not levels:
        yield None, length
        return
    level, step = levels[0], length / levels[0].steps
    for _ in range(level.steps):
        for kick, move in zip(level.scheme.kicks, (*level.scheme.moves, None), strict=True):
            yield from ((action, kick * step) for action in level.actions)
            if move is not None:
                yield from _operations(levels[1:], move * step)


def integrate(field: GaugeField, levels: Sequence[Level], length: float, pause: Callable[[], None]) -> None:
    """Follow Hamilton's equations for a time `length`. The first level is the outermost.

    `pause` is called after each of its forces.
    """
    # Kicks commute, so all that an action gives between two moves cost one force.
    kicks: dict[Action, float] = {}
    for action, step in chain(_operations(levels, length), [(None, 0.0)]):
        if action is not None:
            kicks[action] = kicks.get(action, 0.0) + step
            continue
        for kicking, total in kicks.items():
            kicking.kick(total)
        if any(action in kicks for action in levels[0].actions or levels[-1].actions):
            pause()
        kicks.clear()
        if step:
            field.move(step)
