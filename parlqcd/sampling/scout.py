"""Trajectories that another group of ranks makes while the leader weighs the earlier ones.

A proposal depends only on its start, its step and the settings. So the scout goes on from each of its own
proposals as if the weight had accepted it, which it mostly does. Otherwise the leader sends it back. The
chain is the same, bit for bit, as that of the leader alone.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import count
from typing import NamedTuple

from parlqcd.gauge.field import cold_links
from parlqcd.lattice.layout import Layout
from parlqcd.parallel.abort import all_ranks_failed
from parlqcd.parallel.communicator import portable
from parlqcd.parallel.groups import Line
from parlqcd.parallel.waiting import wait_until
from parlqcd.sampling.metropolis import Metropolis
from parlqcd.sampling.parameters import ChainParameters
from parlqcd.sampling.proposals import HmcProposal, Proposed
from parlqcd.sampling.snapshot import Snapshot
from parlqcd.sampling.tuned import Tuned

#: The most proposals that wait for the leader. Steps go far and near in turn, and these even that out.
_AHEAD = 3


class _Order(NamedTuple):
    number: int
    parameters: ChainParameters
    step: int
    start: Snapshot
    tuned: Tuned


class Scouted:
    """The leader's end: it gives what the chain's own proposal would."""

    def __init__(self, line: Line, parameters: ChainParameters) -> None:
        self._line, self._parameters = line, parameters
        self._next: tuple[int, Snapshot, Tuned] | None = None

    def expect(self, step: int, start: Snapshot, tuned: Tuned) -> None:
        """Have the scout make this proposal next, unless it does so anyway."""
        if self._next and self._next[1] is start and self._next[::2] == (step, tuned):
            return
        self._line.orders += 1
        self._line.deliver(_Order(self._line.orders, self._parameters, step, start, tuned))
        self._next = step, start, tuned

    def __call__(self, current: Snapshot, tuned: Tuned, metropolis: Metropolis) -> Proposed:
        self.expect(metropolis.step, current, tuned)
        self._next = number = None
        while number != self._line.orders:
            number, answer = self._line.receive()
        if isinstance(answer, Exception):
            raise answer
        (proposal, columns), log_ratios = answer
        metropolis.log_ratios.update(log_ratios)
        self._next = metropolis.step + 1, proposal or current, tuned
        return proposal, columns


class _RecalledError(Exception):
    """The leader has a new order."""


def scout(layout: Layout, line: Line) -> None:
    """The scout's end, until the leader sends None."""

    def listen() -> None:
        if layout.lattice.comm.broadcast(line.has_letter()):
            raise _RecalledError

    proposal = parameters = None
    while order := line.receive():
        if proposal is None or order.parameters != parameters:
            proposal, parameters = (
                HmcProposal(layout, cold_links(layout.lattice), order.parameters),
                order.parameters,
            )
            proposal.hmc.between_forces = listen
        with suppress(_RecalledError):
            _run_ahead(proposal, order, line, listen)
    line.deliver(None)


def _run_ahead(proposal: HmcProposal, order: _Order, line: Line, listen: Callable[[], None]) -> None:
    comm, start = proposal.hmc.field.layout.lattice.comm, order.start
    unread: list[Callable[[], bool]] = []

    def has_room() -> bool:
        listen()
        unread[:] = [received for received in unread if not received()]
        return comm.broadcast(len(unread) < _AHEAD)

    for step in count(order.step):
        wait_until(has_room)
        metropolis = Metropolis(comm, order.parameters.seed, step)
        try:
            proposed = proposal(start, order.tuned, metropolis)
        except _RecalledError:
            raise
        except Exception as error:  # It counts only if the chain comes this way.
            if not all_ranks_failed(comm):
                raise
            line.send((order.number, portable(error)))
            return
        unread.append(line.send((order.number, (proposed, metropolis.log_ratios))))
        start = proposed[0] or start
