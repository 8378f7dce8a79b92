from tools.src.stored import remembered


def test_an_array_is_measured_again_only_if_rows_are_missing(tmp_path):
    store = tmp_path / "store.npy"
    assert remembered(store, 2, lambda: [1j, 2]).tolist() == [1j, 2]
    assert remembered(store, 2, lambda: 1 / 0).tolist() == [1j, 2]
    assert remembered(store, 3, lambda: [4, 5, 6]).tolist() == [4, 5, 6]
