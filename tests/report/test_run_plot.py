import pytest
from matplotlib.image import imread

from parlqcd.errors import InputError, StorageError
from parlqcd.report.run_plot import plot_run
from tests.analysis.histories import hmc_history, projected_history


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("history", [projected_history(500), hmc_history(11), projected_history(5), {}])
def test_writes_a_picture(history, tmp_path):
    plot_run(history, 10, tmp_path / "run.png", r"a title with $\unknown$ in it")
    assert imread(tmp_path / "run.png")[..., :3].std() > 0


@pytest.mark.parametrize(("name", "error"), [("absent/run.png", StorageError), ("run.doc", InputError)])
def test_a_bad_path_is_named(name, error, tmp_path):
    with pytest.raises(error, match=name):
        plot_run({}, 0, tmp_path / name, "")
