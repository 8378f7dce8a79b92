import json
from dataclasses import replace
from importlib import import_module
from inspect import signature

import pytest
from matplotlib.image import imread

import parlqcd
from tests.jobs.slurm import CHECKOUT, Slurm
from tools.src.figures.__main__ import PARTS
from tools.src.figures.angle_scan import Scan, make_figure

TABLES = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.6},
    "run": {"algorithm": "quenched", "thermalization": 2, "steps": 1},
}
SCAN = Scan(TABLES, kappa=0.12, angles=6, diluted_noises=2, noises=2)


def test_a_figure_is_measured_once_for_each_setting(tmp_path, monkeypatch):
    def recorded(scan):
        make_figure(scan, tmp_path, tmp_path / "figure.png", "a title", span=2.0)
        return json.loads((tmp_path / "trlog.json").read_text())

    first, file = recorded(SCAN), parlqcd.read_configuration(tmp_path / "run")
    assert first["trlog"][0] == parlqcd.trlog_absolute(file, 0.12, noises=2).trlog
    assert first["difference"] == parlqcd.trlog_difference(file, 0.12, 6, noises=2).difference.tolist()
    assert imread(tmp_path / "figure.png")[..., :3].std() > 0

    monkeypatch.setattr(parlqcd, "trlog_absolute", lambda *args, **kwargs: 1 / 0)
    assert recorded(SCAN) == first
    with pytest.raises(ZeroDivisionError):
        recorded(replace(SCAN, noises=3))


@pytest.mark.parametrize("name", PARTS)
def test_every_part_can_be_made(name):
    assert list(signature(import_module(f"tools.src.figures.{name}").make).parameters) == ["output", "full"]


def test_the_job_asks_for_the_full_sizes(tmp_path):
    slurm = Slurm(tmp_path)
    slurm.mock("srun")
    assert slurm.run("figures.sbatch", "my runs").returncode == 2
    (tmp_path / "tools").symlink_to(CHECKOUT / "tools")
    assert slurm.run("figures.sbatch", "my runs", "--only", "fig2").returncode == 0
    command = ["python", "-m", "tools.src.figures", "--full", "--output", "my runs", "--only", "fig2"]
    assert slurm.calls("srun") == [command]
