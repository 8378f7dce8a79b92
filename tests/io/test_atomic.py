import errno
import os

import pytest

from parlqcd.errors import StorageError
from parlqcd.io.atomic import atomic_write, is_fresh, write_file, writing
from parlqcd.parallel.communicator import Communicator


@pytest.fixture
def path(comm, common_path):
    comm.on_root((common_path / "file").write_text, "old")
    return common_path / "file"


def contents(comm, folder):
    return comm.on_root(lambda: {path.name: path.read_text() for path in folder.iterdir()})


def test_the_file_is_replaced_only_at_the_end(comm, path):
    with atomic_write(comm, path) as temporary:
        comm.on_root(temporary.write_text, "new")
        assert path.read_text() == "old"
    assert contents(comm, path.parent) == {"file": "new"}


def test_a_failure_keeps_the_old_file_and_names_it(comm, path):
    def fill_the_disk(temporary):
        with writing(temporary):
            raise OSError(errno.ENOSPC, "")

    with pytest.raises(StorageError, match="/file: No space left"), atomic_write(comm, path) as temporary:
        comm.on_root(fill_the_disk, temporary)
    assert contents(comm, path.parent) == {"file": "old"}


def test_what_a_killed_job_left_is_discarded(comm, path):
    others = {".file.info.0123456789abcdef.partial": "half"}
    for name in (".file.partial", ".file.0123456789abcdef.partial", *others):
        comm.on_root(path.with_name(name).write_text, "half")
    with atomic_write(comm, path):
        pass
    assert contents(comm, path.parent) == {"file": ""} | others


@pytest.mark.parametrize("name", [b"n" * 255, "ü".encode() * 127, b"k\xe4se", b"two\nlines [*]", b"-"])
def test_any_name_is_written_under_a_fresh_one(tmp_path, name):
    with atomic_write(Communicator(), tmp_path / os.fsdecode(name)) as temporary:
        assert is_fresh(temporary)
    assert os.listdir(os.fsencode(tmp_path)) == [name]


def test_a_link_and_the_permissions_are_kept(tmp_path):
    (tmp_path / "target").touch(0o640)
    (tmp_path / "link").symlink_to("target")
    write_file(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert ((tmp_path / "target").read_bytes(), (tmp_path / "target").stat().st_mode & 0o777) == (
        b"new",
        0o640,
    )


def test_a_pipe_is_written_to_and_never_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_file(pipe, b"new")
        assert reader.read() == b"new"
    with pytest.raises(StorageError, match="a device or pipe"), atomic_write(Communicator(), pipe):
        pass
    assert pipe.is_fifo()


def test_a_missing_folder_is_named(comm, common_path):
    with (
        pytest.raises(StorageError, match="absent/file: No such"),
        atomic_write(comm, common_path / "absent/file"),
    ):
        pass
