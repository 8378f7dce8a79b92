"""Halos and sums through the memory that the ranks of a node share.

Only one halo travels at a time, so all of them use the same two buffers of each rank in turn. A rank packs
straight into its neighbour's buffer. `kernels.shared_memory.flags` has the protocol.
"""

import platform
from functools import cache

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.vector import CACHE_LINE
from parlqcd.kernels.shared_memory import flags
from parlqcd.parallel.communicator import Communicator, Node

#: Linux's number of the futex call. Other machines use messages.
_FUTEX = {"x86_64": 202, "aarch64": 98, "riscv64": 98, "ppc64le": 221}
_NAP_NANOSECONDS = 1_000_000
_SMALLEST_BUFFER = 2**16


class Mailbox:
    """The flags and buffers of a node. Every method is collective."""

    def __init__(self, node: Node, blocks: list[int]) -> None:
        self._node, self._blocks = node, np.array(blocks, np.int64)
        self._poke = Program.call(Part.HALOS, *node.poke) if node.poke else None
        self._state = state = np.zeros(flags.STATE_WORDS, np.int64)
        state[flags.PLACE], state[flags.RANKS] = node.comm.rank, node.comm.size
        state[flags.BLOCKS], state[flags.CPUS] = self._blocks.ctypes.data, blocks[0] + flags.BLOCK
        state[flags.FUTEX], state[flags.NAP + 1] = _FUTEX[platform.machine()], _NAP_NANOSECONDS
        state[flags.POKE] = self._poke.rows.ctypes.data if self._poke else 0
        self._buffers, self._size, self._full = list[int](), 0, False

    def connect(self, routes: np.ndarray, ends: dict[int, tuple[int, int]], bounds: np.ndarray) -> bool:
        """Lead the slots of a halo into the shared buffers, as far as their ranks are on this node.

        `ends` has each slot's target and source rank, and `bounds` the bytes at which the slots start and end
        in the kernels' view. Returns False, and does nothing, if there is no room.
        """
        sizes = np.max(self._node.comm.allgather(np.diff(bounds)), axis=0)
        starts = np.cumsum([0, *(sizes + -sizes % CACHE_LINE)])
        if not self._make_room(int(starts[-1])):
            return False
        routes[flags.SWING], places = self._size, self._node.places
        routes[flags.START], routes[flags.END] = bounds[:-1], bounds[1:]
        for slot, (target, source) in ends.items():
            offset = starts[slot] - bounds[slot]
            if target in places:
                routes[flags.TARGET_FLAG, slot] = self._blocks[places[target]]
                routes[flags.EVEN_OUTGOING, slot] = self._buffers[places[target]] + offset
            if source in places:
                routes[flags.SOURCE_FLAG, slot] = self._blocks[places[source]]
                routes[flags.EVEN_INCOMING, slot] = self._buffers[self._node.comm.rank] + offset
        return True

    def exchange(self, routes: np.ndarray) -> tuple[Program, Program, Program]:
        """What comes before a halo's packing, after it, and before its reading."""
        arguments, keep = (self._state.ctypes.data, routes.ctypes.data), (self, routes)
        before, after, wait = (
            Program.call(Part.HALOS, step(), arguments, keep)
            for step in (flags.open_round, flags.announce, flags.await_halo)
        )
        return before, after, wait

    def sum(self, values: np.ndarray) -> Program:
        """Sum a float64 array over all ranks, in place. The nodes' first ranks pass it between them."""
        program = self._add_up(values, self._node.comm.size)
        if self._node.firsts is None:
            return program
        between = (Program.call(Part.SUMS, *call) for call in self._node.firsts.sum_calls(values))
        return sum(between, program) + self._add_up(values, 1)

    def _add_up(self, values: np.ndarray, terms: int) -> Program:
        program = Program()
        for start in range(0, values.size, flags.SUMMANDS):
            part = values.reshape(-1)[start : start + flags.SUMMANDS]
            arguments = self._state.ctypes.data, part.ctypes.data, part.size, terms
            program += Program.call(Part.SUMS, flags.add_up(), arguments, (self, values))
        return program

    def _make_room(self, size: int) -> bool:
        """Earlier halos keep the smaller buffers, which together are no larger than the new ones."""
        if size > self._size and not self._full:
            wanted = max(_SMALLEST_BUFFER, 1 << (size - 1).bit_length())
            if buffers := self._node.allocate(2 * wanted):
                self._buffers, self._size = buffers, wanted
            self._full = not buffers
        return size <= self._size


def mailbox_of(comm: Communicator) -> Mailbox | None:
    """None if the ranks must use messages alone. Collective, and the same on all ranks."""
    return _opened(comm) if comm.size > 1 else None


@cache
def _opened(comm: Communicator) -> Mailbox | None:
    if not all(comm.allgather(platform.machine() in _FUTEX)) or not (node := comm.node()):
        return None
    blocks = node.allocate(flags.BLOCK + 4 * node.comm.size)
    return Mailbox(node, blocks) if all(comm.allgather(bool(blocks))) else None
