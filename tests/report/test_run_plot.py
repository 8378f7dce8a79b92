import pytest
from matplotlib.image import imread

from parlqcd.analysis.replicas import Replica
from parlqcd.errors import InputError, StorageError
from parlqcd.report.figures.drawing import save_figure
from parlqcd.report.figures.run import run_sheet
from tests.analysis.histories import hmc_history, projected_history


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("history", [projected_history(500), hmc_history(11), projected_history(5), {}])
def test_writes_a_picture(history, tmp_path):
    save_figure(
        run_sheet(Replica("", 1, history, 10), r"a title with $\unknown$ in it").figure(),
        tmp_path / "run.png",
    )
    assert imread(tmp_path / "run.png")[..., :3].std() > 0


@pytest.mark.parametrize(("name", "error"), [("absent/run.png", StorageError), ("run.doc", InputError)])
def test_a_bad_path_is_named(name, error, tmp_path):
    with pytest.raises(error, match=name):
        save_figure(run_sheet(Replica("", 1, {}, 0), "").figure(), tmp_path / name)


def test_any_panel_can_stand_alone_with_its_legend_off_the_data():
    run = Replica("", 1, projected_history(200), 10)
    for name in ("plaquette", "autocorrelation", "phase_histogram"):
        figure = run_sheet(run, "4x4x4x4, beta = 5.2").figure(name)
        figure.draw_without_rendering()
        (axes,) = figure.axes
        assert axes.get_legend() is None
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for legend in figure.legends)
    with pytest.raises(InputError, match=r"no panel plaq: this figure has plaquette, "):
        run_sheet(run, "").figure("plaq")


def test_a_title_has_real_symbols():
    title = (
        run_sheet(Replica("", 1, {}, 0), "4x4x4x4, beta = 5.2, gauge = iwasaki, hnmc").figure().get_suptitle()
    )
    assert title == r"$4^3{\times}4$, $\beta$ = 5.2, Iwasaki action, HNMC"
