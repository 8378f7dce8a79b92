"""Halos and sums must be the same through shared memory, through messages, and through both at once."""

import time

import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import fold_links
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.shared_memory import flags
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.halo import global_sum
from parlqcd.lattice.layout import Layout
from parlqcd.lattice.mailbox import mailbox_of
from parlqcd.lattice.random import Purpose, Stream
from tests import oracle

SIZE = (4, 4, 4, 4)
pytestmark = pytest.mark.needs_ranks(2)


def fresh(comm, node_size=None):
    """The same ranks without a mailbox yet, perhaps as if on several nodes."""
    copy = type(comm)(comm.mpi.Dup())
    if node_size:
        copy.neighbours = lambda: [r for r in range(comm.size) if r // node_size == comm.rank // node_size]
    return copy


@pytest.fixture(
    params=[
        "shared",
        pytest.param("mixed", marks=pytest.mark.needs_ranks(4)),
        "off",
        "no room",
        "no room for halos",
    ]
)
def ranks(request, comm, monkeypatch):
    copy = fresh(comm, 3 if request.param == "mixed" else None)
    if request.param == "off":
        monkeypatch.setenv("PARLQCD_SHARED_MEMORY", "off")
    if request.param.startswith("no room"):
        free = 2**17 if request.param == "no room for halos" else 0
        monkeypatch.setattr("parlqcd.parallel.shared_blocks.free_bytes", lambda: free)
    assert (mailbox_of(copy) is None) == (request.param in ("off", "no room"))
    copy.shares_halos = request.param in ("shared", "mixed")
    return copy


def powers_of_the_operator(lattice, delays=None):
    """|Q^n ψ|², which every halo of every round enters."""
    layout = Layout(lattice)
    operator = WilsonOperator(layout, WilsonQuark(0.12))
    operator.load(fold_links(layout, oracle.random_links(SIZE)[lattice.block()]))
    psi, out = operator.vectors(), operator.vectors()
    operator.fill_gaussian(psi, Stream(1, Purpose.START))
    there_and_back, norms = operator.schur(out, psi) + operator.schur(psi, out, gamma5=True), []
    for _ in range(10):
        operator.coefficients[:] = 1, 0
        for row in there_and_back.rows:
            if delays is not None and delays.random() < 0.1:
                time.sleep(0.001)
            Program([row]).run(layout.clock)
        norms.append(operator.run(operator.products(psi, psi))[0])
    return norms, operator.halos[0]._routes[flags.SOURCE_FLAG].any()


def test_ranks_that_fall_behind_at_random_read_the_right_halos(comm, ranks):
    expected, _ = powers_of_the_operator(Lattice(SIZE, comm.split(comm.rank)))
    for lattice in oracle.lattices(SIZE, ranks)[-2:]:
        norms, shared = powers_of_the_operator(lattice, np.random.default_rng(comm.rank))
        np.testing.assert_allclose(norms, expected, rtol=1e-12)
        assert any(comm.allgather(shared)) == ranks.shares_halos


@pytest.mark.parametrize("count", [1, 2 * flags.SUMMANDS + 3])
def test_sums_are_right_and_the_same_on_all_ranks(comm, ranks, count):
    values, layout = np.zeros(count), Layout(Lattice(SIZE, ranks))
    program = global_sum(layout, values)
    for turn in range(20):
        terms = np.random.default_rng(turn).normal(size=(comm.size, count))
        values[:] = terms[comm.rank]
        program.run(layout.clock)
        np.testing.assert_allclose(values, terms.sum(axis=0), rtol=0, atol=1e-14)
    assert len({one.tobytes() for one in comm.allgather(values)}) == 1


def test_the_counts_of_rounds_wrap_round(comm):
    layout, values = Layout(Lattice(SIZE, copy := fresh(comm))), np.zeros(1)
    program, state = global_sum(layout, values), mailbox_of(copy)._state
    for start in (2**30, 2**31 - 4, 3 * 2**30 - 8, 2**32 - 12):  # A flag must never lag by 2³¹.
        state[flags.SUM_ROUND] = start
        for turn in range(16):
            values[0] = turn
            time.sleep(0.001 * (comm.rank == turn % comm.size))
            program.run(layout.clock)
            assert values[0] == turn * comm.size


@pytest.mark.parametrize("compiled", [True, False])
def test_a_waiting_rank_leaves_its_core(comm, compiled):
    layout = Layout(Lattice(SIZE, copy := fresh(comm)))
    program = global_sum(layout, np.zeros(1))
    program.run(layout.clock)
    began = time.process_time()
    time.sleep(0.4 * (comm.rank == 0))
    program.run(layout.clock) if compiled else copy.barrier()
    assert time.process_time() - began < 0.1
