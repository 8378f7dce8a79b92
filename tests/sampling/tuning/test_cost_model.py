import numpy as np
import pytest

from parlqcd.analysis import gamma
from parlqcd.sampling.tuning.cost_model import CostModel, Mode, Move, solved
from parlqcd.sampling.weights.noisy.work import Effort


def variance_in_a_toy_chain(model, move, noise, steps=60_000):
    """N times the squared error of a slow complex mode, under a weight with a fast misfit and a noise."""
    random = np.random.default_rng(1)
    kept, fast = np.exp(-move.distance / model.modes[0].distance), 1 - move.renewal
    slow, misfit, log_weight, phase, rows = 0j, 0.0, 0.0, 1 + 0j, []
    draws = zip(random.normal(size=(steps, 5)).tolist(), np.log(random.uniform(size=steps)), strict=True)
    for (a, b, c, real, imaginary), threshold in draws:
        new_misfit = fast * misfit + (model.misfit * (1 - fast**2)) ** 0.5 * c
        if threshold < (new := new_misfit + (noise / 2) ** 0.5 * real) - log_weight:
            slow, misfit, log_weight = kept * slow + (1 - kept**2) ** 0.5 * complex(a, b), new_misfit, new
            phase = np.exp(1j * (noise / 2) ** 0.5 * imaginary)
        rows.append(((slow * phase).real, phase.real))
    return steps * gamma.ratio(*np.transpose(rows)).error ** 2


@pytest.mark.parametrize(
    ("move", "noise", "misfit"),
    [(Move(2.0, 16), 0.0, 0.0), (Move(2.0, 1), 0.1, 0.1), (Move(2.0, 8), 0.8, 0.0), (Move(2.0, 8), 0.2, 0.6)],
)
def test_it_predicts_the_error_of_a_toy_chain(move, noise, misfit):
    model = CostModel(0.0, 0.0, [Mode(1.0, 4.0)], misfit, joint=True)
    predicted = model.time(move, Effort(1.0, 1.0, noise))
    assert predicted == pytest.approx(variance_in_a_toy_chain(model, move, noise), rel=0.3)


def test_dear_estimates_get_more_trajectories_and_a_poor_guide_gets_short_ones():
    moves = [Move(length, count) for length in (0.1, 0.3, 1.0, 2.0) for count in (1, 2, 4, 8, 16, 32)]

    def best(work, misfit=0.1):
        return CostModel(0.8, 1.0, [Mode(1.0, 10.0)], misfit, joint=True).best(moves, [Effort(work)])[0]

    assert best(0.1).trajectories < best(10).trajectories < best(1000).trajectories
    assert best(10).length == 2.0
    assert best(10, misfit=100) == Move(0.1, 1)


def test_a_root_is_found_or_else_the_nearer_bound():
    assert solved(lambda x: 3 - x, 1e-3, 1e3) == pytest.approx(3, rel=1e-4)
    assert solved(lambda x: -x, 1e-3, 1e3) == pytest.approx(1e-3, rel=1e-4)
