"""How the ranks of a node tell each other that data in shared memory are ready.

A flag is two int32: a count of rounds, and the number of ranks that sleep on it. A waiting rank spins for a
moment and then sleeps in the kernel, so that it keeps no other process off its core.

All functions take the address of a rank's private `state`. Its shared block has a flag for halos, and then
two slots for sums, each led by a flag.
"""

import numpy as np
from numba import njit

from parlqcd.kernels.compiler.program import ROW, call_row, nanoseconds
from parlqcd.kernels.compiler.scalar import native
from parlqcd.kernels.compiler.vector import CACHE_LINE
from parlqcd.kernels.shared_memory.atomic import (
    add,
    array_at,
    claim,
    current_cpu,
    fetch,
    load,
    swap,
    system_call,
)

#: The words of the state. They are the rounds so far, and this rank's place among the ranks of its node;
HALO_ROUND, SUM_ROUND, PLACE, RANKS = range(4)
#: the addresses of a list of their shared blocks, and of the shared int32 list of their CPUs;
BLOCKS, CPUS = 4, 5
#: the number of the futex call; the address of a program's row that lets MPI move its messages, or 0;
FUTEX, POKE = 6, 7
#: and a timespec, which is the longest sleep before the next poke.
NAP, STATE_WORDS = 8, 10

#: A halo's routes have a column for each slot. The rows are the flags of its two ranks, or 0 on other nodes;
TARGET_FLAG, SOURCE_FLAG = 0, 1
#: the buffers of even rounds, and the bytes from there to those of odd ones;
EVEN_OUTGOING, EVEN_INCOMING, SWING = 2, 3, 4
#: the buffers of this round, which the stencil kernels take;
OUTGOING, INCOMING = 5, 6
#: and the bytes at which the slot starts and ends in those.
START, END, ROUTE_ROWS = 7, 8, 9
#: The bytes of a slot to prefetch. In longer ones the processor's own prefetching does as well.
_PREFETCHED = 2**14

#: The bytes of a slot for sums, and the numbers that it holds.
SLOT = 2048
SUMMANDS = SLOT // 8 - 1
BLOCK = 3 * SLOT
#: In nanoseconds. The longer spin must outlast a wake-up, or two ranks would take turns in sleeping.
_GLANCE, _SPIN = 2_000, 200_000
_FUTEX_WAIT, _FUTEX_WAKE = 0, 1


@njit
def _state(address: int) -> np.ndarray:
    return array_at(address, STATE_WORDS, np.int64)


@njit
def _block(state: np.ndarray, place: int) -> int:
    return array_at(state[BLOCKS], state[RANKS], np.int64)[place]


@njit
def _reached(flag: int, count: int, patience: int) -> bool:
    """Whether the flag has the count, or gets it within `patience`. Counts wrap round."""
    began = 0
    while np.int32(load((flag,)) - count) < 0:
        now = nanoseconds()
        began = began or now
        if now - began >= patience:
            return False
    return True


@njit
def _shares_cpu(state: np.ndarray) -> bool:
    """Whether another rank was last seen on this CPU, and may be waiting for it."""
    cpus, own = array_at(state[CPUS], state[RANKS], np.int32), current_cpu()
    if cpus[state[PLACE]] != own:
        cpus[state[PLACE]] = own
    seen = 0
    for cpu in cpus:
        seen += cpu == own
    return seen > 1


@njit
def _wait(address: int, flag: int, count: int) -> None:
    state = _state(address)
    if _reached(flag, count, _GLANCE) or (not _shares_cpu(state) and _reached(flag, count, _SPIN)):
        return
    add((flag + 4, 1))
    while True:
        seen = load((flag,))
        if np.int32(seen - count) >= 0:
            break
        system_call((state[FUTEX], flag, _FUTEX_WAIT, seen, address + 8 * NAP))
        if state[POKE]:
            call_row(array_at(state[POKE], ROW, np.int64))
    add((flag + 4, -1))


@njit
def _raise(state: np.ndarray, flag: int, count: int) -> None:
    swap((flag, count))
    if load((flag + 4,)):
        system_call((state[FUTEX], flag, _FUTEX_WAKE, state[RANKS], 0))


@native
def open_round(address: int, routes: int) -> None:
    """Before packing: choose this round's buffers, and wait until their owners have read the last but one.

    A rank raises its flag for a round only after it has read the round before.
    """
    state, table = _state(address), array_at(routes, (ROUTE_ROWS, 8), np.int64)
    count = state[HALO_ROUND] + 1
    state[HALO_ROUND] = count
    for slot in range(8):
        route = table[:, slot]
        swing = route[SWING] * (count % 2)
        route[OUTGOING] = route[EVEN_OUTGOING] + swing * (route[TARGET_FLAG] != 0)
        route[INCOMING] = route[EVEN_INCOMING] + swing * (route[SOURCE_FLAG] != 0)
        if route[TARGET_FLAG]:
            _wait(address, route[TARGET_FLAG], count - 1)


@native
def announce(address: int) -> None:
    """After packing."""
    state = _state(address)
    _raise(state, _block(state, state[PLACE]), state[HALO_ROUND])


@native
def await_halo(address: int, routes: int) -> None:
    """Before reading. Lines that are asked for together leave another core sooner than one by one."""
    count, table = _state(address)[HALO_ROUND], array_at(routes, (ROUTE_ROWS, 8), np.int64)
    for route in table.T:
        if route[SOURCE_FLAG]:
            _wait(address, route[SOURCE_FLAG], count)
            for offset in range(route[START], min(route[END], route[START] + _PREFETCHED), CACHE_LINE):
                fetch((route[INCOMING] + offset,))
    for route in table.T:  # The next halo is mostly like this one.
        if route[TARGET_FLAG]:
            for offset in range(route[START], min(route[END], route[START] + _PREFETCHED), CACHE_LINE):
                claim((route[EVEN_OUTGOING] + route[SWING] * (1 - count % 2) + offset,))


@native
def add_up(address: int, values: int, count: int, terms: int) -> None:
    """Replace `count` doubles with their sums over the first `terms` ranks, which all ranks add in one order.

    Every rank waits for every other, so the slot of the last round but one is free again.
    """
    state, total = _state(address), array_at(values, count, np.float64)
    state[SUM_ROUND] += 1
    slot = SLOT * (1 + state[SUM_ROUND] % 2)
    own = _block(state, state[PLACE]) + slot
    for i, number in enumerate(total):
        array_at(own + 8, count, np.float64)[i], total[i] = number, 0.0
    _raise(state, own, state[SUM_ROUND])
    for place in range(state[RANKS]):
        theirs = _block(state, place) + slot
        _wait(address, theirs, state[SUM_ROUND])
        for i in range(count if place < terms else 0):
            total[i] += array_at(theirs + 8, count, np.float64)[i]
