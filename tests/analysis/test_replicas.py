from itertools import permutations

import numpy as np
import pyerrors
import pytest

from parlqcd.analysis.gamma import WINDOW_FACTOR
from parlqcd.analysis.replicas import Replica, independent, merge, pooled
from parlqcd.columns import FLOW, HADRONS, PARTNERS, SETUP
from tests.analysis.histories import ar1, hmc_history, projected_history


def replica(seed, steps=2000, thermalization=0, **columns):
    return Replica(f"run{seed}", seed, projected_history(steps, seed) | columns, thermalization)


def kinds(summary):
    return [text.rpartition(":")[0] for text in summary.warnings]


def test_agrees_with_the_replicas_of_pyerrors():
    replicas = [replica(1, 9000, 1000), replica(2, 3000), replica(3, 5000, 200)]
    names = [f"ensemble|r{r.seed}" for r in replicas]
    above, below = (
        pyerrors.Obs([r.measured[column].real for r in replicas], names) for column in ("ratio_up", "phase")
    )
    theirs = -np.log(above / below)
    theirs.gamma_method(S=WINDOW_FACTOR)
    merged = merge(replicas)
    assert (merged.steps, merged.warnings) == (15800, [])
    assert merged.mu_baryon.value == pytest.approx(theirs.value, rel=1e-12)
    # They centre each replica on its own mean, which differs at the order of window/steps.
    assert merged.mu_baryon.error == pytest.approx(theirs.dvalue, rel=0.01)
    assert abs(merged.mu_baryon.value + np.log(0.05) + 3 / 8) < 4 * merged.mu_baryon.error


def test_the_noise_of_a_phase_does_not_hide_a_slow_mode():
    """Z_{B+1}/Z_B is 0.05, and follows the plaquette a little. The automatic window alone gives 1.4 here."""
    pulls = []
    for seed in range(200):
        rng = np.random.default_rng([seed, 3])
        slow, (here, above) = ar1(rng, 6000, 30), np.exp(1j * rng.normal(size=(2, 6000)))
        columns = {"plaquette": 0.5 + 0.01 * slow, "phase": here, "ratio_up": 0.05 * (1 + 0.2 * slow) * above}
        mu = replica(seed, 6000, **columns).summary.mu_baryon
        pulls.append((mu.value + np.log(0.05)) / mu.error)
    assert abs(np.sqrt(np.mean(np.square(pulls))) - 1) < 4 / np.sqrt(2 * len(pulls))


def test_an_array_has_the_errors_of_its_elements_as_columns_of_their_own():
    """An array's errors are found when they are asked for, and must still allow for the slow mode."""
    rng = np.random.default_rng(5)
    slow = ar1(rng, 6000, 30)
    noisy = 0.1 * slow + rng.normal(size=(2, 6000))
    columns = {"plaquette": 0.5 + 0.01 * slow, "own_both": noisy.T, "own_one": noisy[0], "own_two": noisy[1]}
    found = replica(1, 6000, **columns).summary.as_json()
    assert found["both"]["error"] == pytest.approx([found["one"]["error"], found["two"]["error"]], rel=1e-9)


def test_the_flow_and_the_correlators_have_those_errors_too():
    rng = np.random.default_rng(6)
    slow, times = ar1(rng, 3000, 30), np.linspace(0, 1, 8)
    noisy = np.exp(-8 * times) * (1 + 0.01 * (0.1 * slow[:, None] + rng.normal(size=(3000, 8))))
    names = [*HADRONS, *(FLOW + name for name in ("energy", "energy_plaquette", "charge"))]
    columns = dict.fromkeys(names, noisy) | {"plaquette": 0.5 + 0.01 * slow, "own_one": noisy[:, 2]}
    columns |= {FLOW + "time": np.tile(times, (3000, 1)), SETUP: np.ones(3000), PARTNERS: np.zeros(3000)}
    found = Replica("run", 1, hmc_history(3000, 1) | columns, 0).summary.as_json()
    errors = found["flow"]["energy"]["error"][2], found["correlators"]["pion"]["error"][2]
    assert errors == pytest.approx([found["one"]["error"]] * 2, rel=1e-9)


def test_replicas_without_a_signal_can_have_one_together():
    histories = [projected_history(200, seed, spread=2.4) for seed in range(40)]
    replicas = [Replica(str(seed), seed, history, 0) for seed, history in enumerate(histories)]
    merged = merge(replicas)
    assert sum(r.summary.plaquette is None for r in replicas) > 20
    assert abs(merged.plaquette.value - (0.5 + 0.01 * (1 - 2.4**2))) < 4 * merged.plaquette.error
    assert not any("no signal" in text for text in merged.warnings)


def test_replicas_in_different_phases_are_noticed():
    other = projected_history(2000, 2)["plaquette"] + 0.01
    assert any(
        "disagree on plaquette" in text for text in merge([replica(1), replica(2, plaquette=other)]).warnings
    )


def test_a_drift_is_blamed_on_its_replica():
    history = hmc_history(2000, 2)
    history["plaquette"][:200] -= 0.02
    merged = merge([Replica("late", 2, history, 0), Replica("good", 1, hmc_history(2000, 1), 0)])
    assert [kind for kind in kinds(merged) if "thermalised" in kind] == ["late: not thermalised"]


def test_a_replica_that_still_thermalises_adds_nothing():
    merged = merge([replica(1, 50, 100), replica(2)])
    assert merged.results == replica(2).summary.results
    assert merged.warnings == ["run1: no measured steps yet: thermalization is at 50 of 100"]
    assert merge([replica(1, 50, 100), replica(2, 50, 100)]).steps == 0


def test_what_a_replica_lacks_is_nan():
    narrow, wide = (replica(width**2, 1, extra=np.full((1, width), 1j * width)) for width in (1, 2))
    history = pooled([narrow, replica(3, 1, count=np.ones(1, int)), wide])
    np.testing.assert_equal(history["extra"], [[1j, np.nan], [np.nan, np.nan], [2j, 2j]])
    assert "count" not in history


def test_of_equal_seeds_the_longest_chain_counts():
    short, long, other = replica(1, 100), replica(1, 200), replica(2, 100)
    warnings = []
    assert [id(r) for r in independent([short, long, other], warnings)] == [id(long), id(other)]
    assert [text.partition(":")[0] for text in warnings] == ["duplicated seed"]


def test_neither_the_order_nor_the_names_of_replicas_matter():
    twin = Replica("twin", 1, projected_history(100, 9), 0)
    replicas = [replica(1, 100), replica(2, 60), replica(3, 25), twin]
    first, *others = (merge(independent(order, [])) for order in permutations(replicas))
    assert all(other == first for other in others)
    renamed = [Replica(str(9 - r.seed), r.seed, r.history, 0) for r in replicas[:3]]
    assert merge(independent(renamed, [])).results == first.results
