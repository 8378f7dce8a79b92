"""A second level of parallelism: groups of ranks that each hold the whole field, divided among them.

The first group leads. It runs the chain, and has the others repeat some of its calls, so that they can
share out independent solves. They keep no state of their own that could drift from the leader's.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from parlqcd.errors import InputError, ParlqcdError
from parlqcd.parallel.communicator import Communicator

T = TypeVar("T")


def divide(world: Communicator, groups: int) -> tuple[Communicator, Communicator]:
    """This rank's group, and its peers: the ranks that hold the same block in each group."""
    if world.size % groups:
        raise InputError(f"parallel.groups = {groups} does not divide the number of ranks, {world.size}")
    if groups == 1:
        return world, Communicator()
    group, place = divmod(world.rank, world.size // groups)
    return world.split(group), world.split(place)


def order(peers: Communicator, method: Callable[..., T], *args: Any) -> T:
    """Call a method here, and the one of the same name on the objects that the peers `follow` with."""
    peers.broadcast((method.__name__, args))
    return method(*args)


def lead(peers: Communicator, work: Callable[[], T]) -> T:
    """Do `work`, and then release the peers with its result or its error."""
    try:
        result = work()
    except ParlqcdError as error:
        peers.broadcast((None, error))
        raise
    peers.broadcast((None, result))
    return result


def follow(peers: Communicator, worker: object) -> Any:
    """Carry out each `order` on `worker`, and end as the leader's work does."""
    while True:
        name, content = peers.broadcast(("", ()))
        if name is None:
            if isinstance(content, ParlqcdError):
                raise content
            return content
        with suppress(ParlqcdError):  # Ordered methods fail on all peers together, so the leader knows.
            getattr(worker, name)(*content)
