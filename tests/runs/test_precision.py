import pytest

from parlqcd.inputs.input_file import read_settings
from parlqcd.runs.precision import is_precise
from tests.analysis.test_curves import window
from tests.results.folders import TABLES, write_run


@pytest.mark.parametrize(("shares", "precise"), [([0.5, 0.5], True), ([0.95, 0.05], False)])
def test_an_uneven_window_does_not_end_at_its_error(tmp_path, shares, precise):
    keys = {"projection.baryon_number": 0, "projection.up_to": 1, "run.mu_error": 5}
    folder = write_run(tmp_path / "a", window([-1, 1, 2], shares, steps=300).chains[0].history, keys)
    assert is_precise(read_settings(TABLES, keys).run, 300, folder) == precise
