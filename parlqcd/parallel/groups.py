"""A second level of parallelism: groups of ranks that each hold the whole field, divided among them.

The first group leads, and runs the chain. The last one can be its scout, which makes the proposals ahead of
time. Those between repeat some of the leader's calls, so that they can share out independent solves. They
keep no state of their own that could drift from the leader's.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, TypeVar

from parlqcd.errors import ParlqcdError
from parlqcd.parallel.communicator import Communicator
from parlqcd.parallel.topics import Topic
from parlqcd.parallel.waiting import wait_until

T = TypeVar("T")


class Role(Enum):
    """What a rank's group does."""

    LEADER = auto()
    SOLVER = auto()
    SCOUT = auto()
    SPARE = auto()


@dataclass
class Line:
    """Letters between a rank of the leader and the scout's rank that holds the same block."""

    comm: Communicator
    other: int
    #: The leader's orders so far. Every answer says to which of them it belongs.
    orders: int = 0

    def send(self, letter: object) -> Callable[[], bool]:
        """Without waiting. The result tells whether it has been received."""
        return self.comm.send(letter, self.other, Topic.PROPOSALS)

    def deliver(self, letter: object) -> None:
        """Wait until it is received, since a long letter moves only while both ends are inside MPI."""
        wait_until(self.send(letter))

    def has_letter(self) -> bool:
        return self.comm.has_letter(Topic.PROPOSALS)

    def receive(self) -> Any:
        return self.comm.receive(Topic.PROPOSALS)


@dataclass(frozen=True)
class Place:
    """A rank's `group`, and its `peers`, which hold the same block in the groups that share the solves."""

    role: Role
    group: Communicator
    peers: Communicator
    line: Line | None = None

    def release(self) -> None:
        """On the leader: end the work of the other groups. The scout's last letter is None."""
        self.peers.broadcast((None, ()))
        if self.line:
            self.line.deliver(None)
            while self.line.receive() is not None:
                pass


def divide(world: Communicator, groups: int, size: int, scouting: bool) -> Place:
    """This rank's place among `groups` of `size` ranks. Any ranks beyond them are spare."""
    if size == world.size:
        return Place(Role.LEADER, world, Communicator())
    (number, block), solving = divmod(world.rank, size), groups - (scouting and groups > 1)
    group, peers = world.split(number), world.split(block if number < solving else size + world.rank)
    if number == 0:
        return Place(
            Role.LEADER, group, peers, Line(world, solving * size + block) if solving < groups else None
        )
    if solving <= number < groups:
        return Place(Role.SCOUT, group, peers, Line(world, block))
    return Place(Role.SOLVER if number < solving else Role.SPARE, group, peers)


def order(peers: Communicator, method: Callable[..., T], *args: Any) -> T:
    """Call a method here, and the one of the same name on the objects that the peers `follow` with."""
    peers.broadcast((method.__name__, args))
    try:
        return method(*args)
    except BaseException as error:
        if not isinstance(error, ParlqcdError):  # The peers are still inside theirs, and deaf to a release.
            peers.fall_out()
        raise


def follow(peers: Communicator, *workers: object) -> None:
    """Carry out each `order` on the worker that has its method, until the leader's release."""
    while (task := peers.broadcast(("", ())))[0]:
        name, arguments = task
        with suppress(ParlqcdError):  # Ordered methods fail on all peers together, so the leader knows.
            next(getattr(worker, name) for worker in workers if hasattr(worker, name))(*arguments)
