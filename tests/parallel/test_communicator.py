import time

import numpy as np
import pytest

from parlqcd.kernels.compiler.clock import Clock, Part
from parlqcd.kernels.compiler.program import Program
from parlqcd.parallel.topics import Topic
from parlqcd.parallel.waiting import wait_until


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


class UnpicklableError(Exception):
    def __init__(self, first, second):
        super().__init__(f"{first} {second}")


@pytest.mark.parametrize(
    "error", [ZeroDivisionError("the cause"), SystemExit("the cause"), UnpicklableError("the", "cause")]
)
def test_any_exception_of_the_last_rank_is_raised_on_all(comm, error):
    is_last = comm.rank == comm.size - 1

    def fail():
        raise error

    with pytest.raises(BaseException, match="the cause") as caught, comm.together():
        is_last and fail()
    assert (caught.value is error) == is_last
    assert caught.type is (RuntimeError if type(error) is UnpicklableError and not is_last else type(error))


@pytest.mark.needs_ranks(2)
def test_a_poke_moves_messages_while_a_letter_waits(comm):
    ahead, behind = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    comm.send("unread", ahead, Topic.STOP)
    wait_until(lambda: comm.has_letter(Topic.STOP))
    comm.barrier()
    sent, received = np.ones(10**5), np.zeros(10**5)
    requests = [comm.mpi.Irecv(received, behind, Topic.SHIFT), comm.mpi.Isend(sent, ahead, Topic.SHIFT)]
    poke, deadline = Program.call(Part.HALOS, *comm.poke()), time.monotonic() + 20
    wait_until(lambda: poke.run(Clock()) or received.all() or time.monotonic() > deadline)
    assert received.all()
    requests[0].Waitall(requests)
    assert comm.receive(Topic.STOP) == "unread"
    comm.barrier()
