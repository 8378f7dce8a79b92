import numpy as np
import pytest

from parlqcd.parallel.topics import Topic


@pytest.mark.parametrize("length", [0, 225, 229, 230, 231, 233, 234, 240, 100_000])
def test_values_of_any_length_arrive_whole(comm, length):
    def value(rank):
        return bytes([rank + 1]) * (length if rank == 0 else 1)

    assert comm.broadcast(value(comm.rank)) == value(0)
    assert comm.allgather(value(comm.rank)) == [value(rank) for rank in range(comm.size)]


@pytest.mark.needs_ranks(2)
def test_letters_keep_their_order_and_their_topic(comm):
    ahead, behind = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    received = comm.send(np.full(50_000, comm.rank), ahead, Topic.PROPOSALS)
    comm.send("second", ahead, Topic.PROPOSALS)
    assert comm.pass_on(np.array([comm.rank]), ahead, behind) == behind
    assert not comm.has_letter(Topic.STOP)
    assert not received()
    comm.barrier()
    assert (comm.receive(Topic.PROPOSALS) == behind).all()
    assert comm.receive(Topic.PROPOSALS) == "second"
    comm.barrier()
