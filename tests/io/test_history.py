"""Columns that hold arrays, and that come, go and grow in the course of a run."""

import h5py
import numpy as np
import pytest

from parlqcd.errors import StorageError
from parlqcd.io import history
from parlqcd.io.rows import table
from parlqcd.io.store import NEWEST, RunStore, read_run
from tests.io.test_store import ALONE, save

STEPS = 23


def record(step):
    values = {"always": np.full((2, 3), step + 1j), "step": step, "grows": np.full(1 + step // 9, step / 2)}
    return values | ({"late": np.full((2, 2), step * 1j)} if step > 10 and step % 2 else {})


@pytest.mark.parametrize("segment", [4, 100])
def test_what_a_step_lacks_is_nan(segment, tmp_path, monkeypatch):
    monkeypatch.setattr(history, "SEGMENT_STEPS", segment)
    for steps in np.array_split(np.arange(STEPS), 5):
        with RunStore(tmp_path, ALONE) as store:
            store.resume()
            for step in steps:
                store.append(record(step))
            save(store, int(step))

    expected = {"grows": np.full((STEPS, 3), np.nan), "late": np.full((STEPS, 2, 2), np.nan, complex)}
    for step in range(STEPS):
        expected["grows"][step, : 1 + step // 9] = step / 2
    expected["late"][11::2] = np.arange(11, STEPS, 2)[:, None, None] * 1j
    expected |= {name: np.array([record(step)[name] for step in range(STEPS)]) for name in ("always", "step")}
    np.testing.assert_equal(read_run(tmp_path).history, expected)

    with h5py.File(tmp_path / NEWEST) as file:
        shown = file["history"][()]
    assert set(shown.dtype.names) == (set(expected) if segment > STEPS else {"always", "step"})
    for name in shown.dtype.names:
        np.testing.assert_equal(shown[name], expected[name])


def test_wide_rows_make_short_segments(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "SEGMENT_BYTES", 20_000)
    with RunStore(tmp_path, ALONE) as store:
        for step in range(10):
            store.append({"wide": np.full(1000, float(step))})
        save(store, 10)
    assert len(list((tmp_path / "history").iterdir())) == 3
    assert read_run(tmp_path).history["wide"][:, -1].tolist() == list(range(10))


def test_a_number_does_not_become_an_array():
    with pytest.raises(StorageError, match="differs from the history in x"):
        table([{"x": 1.0}, {"x": np.ones(2)}])
