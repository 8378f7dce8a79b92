import os

import pytest

from parlqcd.errors import StorageError
from parlqcd.report.figures.drawing import new_figure, save_figure
from tests.io.limits import file_size_limit


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg"])
def test_a_full_disk_spares_the_earlier_plot(tmp_path, suffix):
    path, figure = tmp_path / f"plot{suffix}", new_figure(1, 1, os.fsdecode(b"k\xe4se"))
    save_figure(figure, path)
    earlier = path.read_bytes()
    with pytest.raises(StorageError, match=f"{path}: File too large"), file_size_limit(100):
        save_figure(figure, path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == {path: earlier}
