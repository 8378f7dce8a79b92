import builtins
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from parlqcd.errors import InputError, StorageError
from parlqcd.io import history, sealed
from parlqcd.io.store import NEWEST, PREVIOUS, RunStore, latest_links, read_run
from parlqcd.lattice.geometry import Lattice
from parlqcd.parallel.communicator import Communicator
from parlqcd.version import VERSION
from tests.io.limits import file_size_limit

SIZE = (4, 4, 4, 4)
ALONE = Communicator()
IN_HEAD, IN_LINKS, IN_TAIL = 600, -10_000, -1
INPUT = {"run": {"thermalization": 2, "start": None}}
TEXT = "# β = 5.2\r\n" * 10_000


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(history, "SEGMENT_STEPS", 4)
    monkeypatch.setattr("parlqcd.io.store.PAUSE_SECONDS", 0.01)


def record(step):
    return {
        "step": step,
        "x": step / 3,
        "z": step + 0.1j,
        "odd": step % 2 == 1,
        "pair": np.array([step, 0.5]),
    }


def links_at(lattice, step):
    whole = np.random.default_rng(step).normal(size=(*lattice.size[::-1], 4, 3, 6)).view(complex)
    return whole[lattice.block()]


def state_at(step):
    return {"step": step, "floats": [step / 7, 5e-324, -np.inf], "seed": 2**70}


def save(store, step, grid=None):
    lattice = Lattice(SIZE, store.comm, grid)
    links = links_at(lattice, step)
    store.save(lattice, links, input=INPUT, input_text=TEXT, tuned={"dt": 0.1}, state=state_at(step))


def advance(folder, to, comm=ALONE, every=3):
    """Resume or start, and go on to step `to`."""
    with RunStore(folder, comm) as store:
        run = store.resume()
        for step in range(run.state["step"] + 1 if run else 1, to + 1):
            store.append(record(step))
            if step % every == 0:
                save(store, step)


def check(run, step, comm=ALONE):
    assert run.state == state_at(step)
    assert set(run.history) == (set(record(0)) if comm.rank == 0 else set())
    for name, column in run.history.items():
        np.testing.assert_array_equal(column, [record(i + 1)[name] for i in range(step)], strict=True)


def check_resume(folder, step, comm=ALONE, grid=None):
    with RunStore(folder, comm) as store:
        run, lattice = store.resume(), Lattice(SIZE, comm, grid)
        check(run, step, comm)
        assert store.links(lattice).tobytes() == links_at(lattice, step).tobytes()
    return run


def flip(path, position):
    data = bytearray(path.read_bytes())
    data[position] ^= 0x02
    path.write_bytes(data)


def test_a_run_keeps_which_version_made_which_steps(comm, common_path, monkeypatch):
    for commit, to in (("aaaaaaa", 6), ("aaaaaaa", 9), (None, 12), ("aaaaaaa", 15)):
        monkeypatch.setattr("parlqcd.io.makers.commit", lambda commit=commit: commit)
        advance(common_path, to, comm)
    monkeypatch.setattr("parlqcd.io.makers.commit", lambda: "bbbbbbb")
    with RunStore(common_path, comm) as store:
        store.resume()
        save(store, 15)  # It has made no step.
    run = check_resume(common_path, 15, comm)
    assert run.makers == [(VERSION, "aaaaaaa", 9), (VERSION, None, 12), (VERSION, "aaaaaaa", 15)]
    assert run.first_release_steps == 0


def test_everything_comes_back_on_any_grid(comm, common_path):
    folder = common_path / "a run" / "B=1"
    advance(folder, 7, comm)
    advance(folder, 15, comm)
    for mu in range(4):
        run = check_resume(folder, 15, comm, [comm.size if nu == mu else 1 for nu in range(4)])
    assert (run.input, run.input_text, run.version, run.tuned) == (INPUT, TEXT, VERSION, {"dt": 0.1})
    assert run.notes == []
    for readers in (comm, ALONE):
        lattice, links, run = latest_links(folder, readers)
        check(run, 15, readers)
        assert links.tobytes() == links_at(lattice, 15).tobytes()


@pytest.mark.parametrize("hard_links", [True, False])
def test_other_ranks_open_no_name_that_is_used_twice(hard_links, comm, common_path, monkeypatch):
    """An NFS client would take such a name for its old file."""
    opened, plain_open = [], builtins.open

    def watched(path, *args, **options):
        if str(path).startswith(str(common_path)):
            opened.append((Path(path), os.stat(path).st_ino))
        return plain_open(path, *args, **options)

    def no_links(*_):
        raise OSError(errno.EPERM, "")

    if comm.rank > 0:
        monkeypatch.setattr(builtins, "open", watched)
    if not hard_links:
        monkeypatch.setattr(os, "link", no_links)
    advance(common_path, 9, comm)
    advance(common_path, 15, comm)
    check_resume(common_path, 15, comm)
    latest_links(common_path, comm)
    names = {path for path, _ in opened}
    # Each of the five checkpoints has a name to be written under, and all but the last one to be read back.
    assert len(names) == len(set(opened)) == (9 if hard_links else 5) * (comm.rank > 0)
    assert not any(path.exists() for path in names)


def test_a_checkpoint_before_the_first_step(comm, common_path):
    with RunStore(common_path, comm) as store:
        assert store.resume() is None
        save(store, 0)
    assert read_run(common_path).history == {}
    advance(common_path, 3, comm)
    check_resume(common_path, 3, comm)


@pytest.mark.parametrize("steps", [3, 12, 15])
def test_plain_h5py_reads_a_moved_folder(steps, tmp_path):
    advance(tmp_path / "old", steps)
    with h5py.File((tmp_path / "old").rename(tmp_path / "new") / NEWEST) as file:
        np.testing.assert_array_equal(file["history"]["z"], np.arange(1, steps + 1) + 0.1j)
        np.testing.assert_array_equal(file["links"], links_at(Lattice(SIZE, ALONE), steps))
        assert (file.attrs["format_version"], file.attrs["version"]) == (1, VERSION)
        assert file.attrs["tuned"] == '{"dt": 0.1}'


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: os.truncate(path, 0),
        lambda path: os.truncate(path, 1000),
        lambda path: os.truncate(path, path.stat().st_size - 1),
        lambda path: flip(path, IN_HEAD),
        lambda path: flip(path, IN_LINKS),
        lambda path: flip(path, IN_TAIL),
        lambda path: flip(path.parent / "history" / "000001.h5", -1),
    ],
)
def test_damage_falls_back_and_spares_the_previous(damage, comm, common_path):
    advance(common_path, 9, comm)
    comm.on_root(damage, common_path / NEWEST)
    assert "previous checkpoint, at step 6" in check_resume(common_path, 6, comm).notes[0]
    advance(common_path, 9, comm)
    check_resume(common_path, 9, comm)
    comm.on_root(os.unlink, common_path / NEWEST)
    check_resume(common_path, 6, comm)


def test_no_flipped_byte_goes_unnoticed(tmp_path):
    advance(tmp_path, 6)
    path = tmp_path / NEWEST
    for position in [*range(90), *np.random.default_rng(1).integers(path.stat().st_size, size=30)]:
        flip(path, position)
        check(latest_links(tmp_path, ALONE)[2], 3)
        flip(path, position)
    check(read_run(tmp_path), 6)


@pytest.mark.parametrize("position", [IN_HEAD, IN_LINKS])
def test_damage_during_a_run_spares_the_previous(position, tmp_path):
    advance(tmp_path, 6)
    with RunStore(tmp_path, ALONE) as store:
        store.resume()
        flip(tmp_path / NEWEST, position)
        save(store, 6)
    (tmp_path / NEWEST).unlink()
    check_resume(tmp_path, 3)


def test_never_a_silent_restart(comm, common_path):
    advance(common_path, 6, comm)
    with RunStore(common_path, comm) as store:
        with pytest.raises(StorageError, match="not resumed"):
            save(store, 0)
        for name in (NEWEST, PREVIOUS):
            comm.on_root(flip, common_path / name, IN_LINKS)
        with pytest.raises(InputError, match=f"no good checkpoint.*{NEWEST}.*{PREVIOUS}"):
            store.resume()


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    advance(tmp_path, 3)
    with monkeypatch.context() as patch:
        patch.setattr(sealed, "FORMAT_VERSION", 3)
        patch.setitem(INPUT, "action", {"stout_steps": 1})
        advance(tmp_path, 6)
    with pytest.raises(InputError, match="format version 3"):
        read_run(tmp_path)


@pytest.mark.parametrize(("key", "known"), [("csw", True), ("quarks", False), ("stout_steps", False)])
def test_earlier_releases_refuse_only_an_action_that_they_would_misread(key, known, tmp_path, monkeypatch):
    monkeypatch.setitem(INPUT, "action", {key: 1})
    advance(tmp_path, 3)
    assert read_run(tmp_path).input == INPUT
    monkeypatch.setattr(sealed, "FORMAT_VERSION", 1)
    if known:
        assert read_run(tmp_path).input == INPUT
    else:
        with pytest.raises(InputError, match="format version 2"):
            read_run(tmp_path)


@pytest.mark.parametrize("share", [0.005, 0.2, 0.99])
def test_a_full_disk_damages_nothing(share, comm, common_path):
    advance(common_path, 6, comm)
    with RunStore(common_path, comm) as store:
        store.resume()
        for step in (7, 8, 9):
            store.append(record(step))
        room = int(share * (common_path / NEWEST).stat().st_size)
        with pytest.raises(StorageError, match=os.strerror(errno.EFBIG)), file_size_limit(room):
            save(store, 9)
        check(read_run(common_path), 6)
        # Rank 0 removes the file, and makes the next one, without waiting for the others.
        assert not comm.on_root(lambda: list(common_path.rglob("*.partial")))
        save(store, 9)
    check_resume(common_path, 9, comm)


def test_a_kill_around_any_rename_or_sync_loses_nothing(tmp_path, monkeypatch):
    folder, snapshots = tmp_path / "run", []
    advance(folder, 6)

    def photographed(function):
        def call(*args):
            snapshots.append(shutil.copytree(folder, tmp_path / str(len(snapshots))))
            return function(*args)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "fsync", "pwrite"):
            patch.setattr(os, name, photographed(getattr(os, name)))
        advance(folder, 9)
    assert {read_run(snapshot).state["step"] for snapshot in snapshots} == {6, 9}
    assert not all((snapshot / NEWEST).exists() for snapshot in snapshots)
    for snapshot in snapshots:
        advance(snapshot, 12)
        check_resume(snapshot, 12)


def test_reading_while_a_run_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "SEGMENT_STEPS", 25)
    advance(tmp_path, 3)
    # In a process of its own, as a run is. A thread could wait for h5py's lock as long as we keep reading.
    program = (
        "import pathlib, sys; from tests.io.test_store import advance, history; "
        "history.SEGMENT_STEPS = 25; advance(pathlib.Path(sys.argv[1]), 180)"
    )
    seen = set()
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], cwd=Path(__file__).parents[2]) as writer:
        while writer.poll() is None:
            lattice, links, run = latest_links(tmp_path, ALONE)
            check(run, step := run.state["step"])
            assert links.tobytes() == links_at(lattice, step).tobytes()
            seen.add(step)
    assert writer.returncode == 0
    assert len(seen) > 2


def test_a_second_run_is_refused_on_all_ranks(comm, common_path):
    with RunStore(common_path, comm), pytest.raises(InputError, match="in use by process"):
        advance(common_path, 3, comm)


def test_another_lattice_is_refused(tmp_path):
    advance(tmp_path, 3)
    with RunStore(tmp_path, ALONE) as store:
        store.resume()
        with pytest.raises(InputError, match=r"4x4x4x4.*2x8x4x4"):
            store.links(Lattice((2, 8, 4, 4), ALONE))


def test_columns_widen_but_integers_leave_no_gaps(tmp_path):
    with RunStore(tmp_path, ALONE) as store:
        for value in (0, 1, 2, 3, 4, 0.5, 1j):
            store.append({"x": value})
            save(store, 0)
        store.append({"x": 1, "y": 2})
        with pytest.raises(StorageError, match="differs from the history in y"):
            save(store, 0)
    assert read_run(tmp_path).history["x"].tolist() == [0, 1, 2, 3, 4, 0.5, 1j]


@pytest.mark.parametrize("columns", [1, 40, 300])
def test_any_number_of_columns(columns, tmp_path):
    wide = {f"a_column_with_a_long_name_{number}": 1j for number in range(columns)}
    with RunStore(tmp_path, ALONE) as store:
        for _ in range(9):
            store.append(wide)
        save(store, 9)
    assert read_run(tmp_path).history.keys() == wide.keys()


def test_what_is_no_run_folder_says_why(tmp_path):
    with RunStore(tmp_path / "new", ALONE):
        causes = {"absent": "does not exist", "new/lock": "is a file", "new": "yet", ".": "has no checkpoint"}
        for name, cause in causes.items():
            with pytest.raises(InputError, match=f"not a run folder.*{cause}"):
                read_run(tmp_path / name)


def test_reading_and_analysing_import_neither_mpi_nor_numba(tmp_path):
    advance(tmp_path, 3)
    script = (
        "import sys, parlqcd.report.figures.run, parlqcd.io.store as store; store.read_run('.');"
        "assert not {'mpi4py', 'numba', 'matplotlib'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
