import numpy as np
import pytest

from parlqcd import read_configuration
from parlqcd.io.store import read_run
from tests import oracle
from tools.src.figures import claims, fig3

BOX = {"lattice.size": [2, 2, 2, 4], "action.beta": 5.0, "action.kappa": 0.12}


def test_the_mean_argument_is_the_shifted_determinant_over_n(tmp_path):
    x, _ = fig3.measure(BOX, fig3.Effort(10, 6, 2, 2, 64), tmp_path)[20]
    file, tuned = read_configuration(tmp_path / "N20"), read_run(tmp_path / "N20").tuned
    exact = 2 * np.linalg.slogdet(np.eye(384) - 0.12 * oracle.dense_hopping(file.links))[1]
    exact -= 6 * 32 * tuned["determinant.beta_shift"] * file.plaquette + tuned["determinant.shift"]
    last = x.reshape(64, 2)[:, -1]
    assert abs(last.mean() - exact / 20) < 4 * last.std() / 8 < 0.01


def test_a_row_of_the_claims(tmp_path):
    cells = claims.row("HMC", tmp_path, BOX | {"run.thermalization": 20, "run.steps": 100}, 0.0).split("|")
    assert len(cells) == len(claims._HEADER.splitlines()[0].split("|"))
    tau, seconds, cost = (float(cell.split("(")[0]) for cell in cells[-4:-1])
    assert cost == pytest.approx(2 * tau * seconds, rel=0.15)
