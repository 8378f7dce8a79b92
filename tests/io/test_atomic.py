import errno

import pytest

from parlqcd.errors import StorageError
from parlqcd.io.atomic import atomic_write, writing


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
    comm.on_root(path.with_name(".file.partial").write_text, "half")
    with atomic_write(comm, path):
        pass
    assert contents(comm, path.parent) == {"file": ""}


def test_a_missing_folder_is_named(comm, common_path):
    with (
        pytest.raises(StorageError, match="absent/file: No such"),
        atomic_write(comm, common_path / "absent/file"),
    ):
        pass
