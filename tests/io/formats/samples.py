"""Fields and files that the tests of the formats share."""

from functools import cache

import numpy as np
import pytest

from parlqcd.errors import InputError
from parlqcd.gauge.su3 import dagger, unitarize
from parlqcd.io.formats import read_gauge, write_gauge
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator

ALONE = Communicator()
NO_CHECKSUM = "the file has no checksum, so slight damage would go unnoticed"
SIZE = (2, 4, 6, 4)
METADATA = {"step": 12, "beta": 5.2, "phase": [0.6, -0.8], "label": "β = 5.2\nEND_HEADER\n", "kappa_u": None}


@cache
def field(size=SIZE, roughness=0.5, seed=0):
    """Read-only links on the whole lattice, scattered about the identity."""
    noise = np.random.default_rng(seed).normal(size=(*size[::-1], 4, 3, 6)).view(complex)
    links = unitarize(np.eye(3) + roughness * noise)
    links.flags.writeable = False
    return links


def thermal(size=SIZE):
    """Like a real field, it is smooth only round the plaquettes, which therefore tell its size."""
    turn = field(size, 100.0, seed=1)[..., 0, :, :]
    further = np.stack([np.roll(turn, -1, 3 - mu) for mu in range(4)], axis=4)
    return turn[..., None, :, :] @ field(size, 0.1) @ dagger(further)


def own_notes(format):
    """What reading says of a sound file that we have written."""
    return (NO_CHECKSUM,) if format == "openqcd" else ()


def write_alone(path, format, links=None, metadata=METADATA):
    """The bytes of the file that one process writes."""
    links = field() if links is None else links
    write_gauge(path, format, Lattice(links.shape[3::-1], ALONE), links, metadata)
    return path.read_bytes()


def placed(comm, folder, data):
    """A file of rank 0's `data`, which all ranks see."""
    comm.barrier()
    comm.on_root((folder / "sample").write_bytes, data)
    return folder / "sample"


def assert_refused(comm, path, cause, **options):
    """Reading fails with one short line that names the file once, and the cause."""
    with pytest.raises(InputError, match=cause) as caught:
        read_gauge(path, comm, **options)
    name, _, message = str(caught.value).partition(": ")
    assert name == str(path)
    assert name not in message
    assert len(message) < 200
    assert "\n" not in message
