import pytest

import parlqcd
from parlqcd.analysis.estimate import Estimate
from parlqcd.analysis.grand.point import effective_samples
from parlqcd.results.find_ensembles import read_sources
from tools.src.physics import overlap, runs, tables
from tools.src.stored import remembered
from tools.src.validate.chains import SMALL, beside


def point(baryons, steps):
    keys = {"projection.baryon_number": baryons, "run.seed": 1 + baryons, "run.save_every": 15}
    return {**SMALL, **keys, "run.thermalization": 8, "run.steps": steps}


def test_a_chain_goes_on_and_steps_whose_time_was_lost_still_count(tmp_path):
    folder = tmp_path / "chain"
    parlqcd.run({}, folder, point(0, 2), progress="none")  # As left by a job that was killed.
    with pytest.raises(SystemExit, match="has been timed"):
        runs.processor_seconds(folder)
    for _ in range(2):
        runs.finish(folder, point(0, 3))
    steps, seconds = map(float, beside(folder, ".cpu").read_text().split())
    assert (parlqcd.analyze(folder)["steps"], steps) == (3, 1)
    assert runs.processor_seconds(folder) == pytest.approx(3 * seconds)


@pytest.mark.slow
def test_the_tables_have_the_two_sided_mu_of_analyze(tmp_path, monkeypatch):
    # Both chains need a signal from 60 steps, which only smooth fields give.
    scan = {f"B{b}": point(b, 60) | {"action.beta": 12.0, "run.thermalization": 20} for b in (1, 2)}
    for name, keys in scan.items():
        parlqcd.run({}, tmp_path / name, keys, progress="none")
        (tmp_path / f"{name}.cpu").write_text("60 6.0\n")
    slope = parlqcd.analyze(tmp_path)["curves"][0]["slopes"][0]
    both, alone = (Estimate(slope[n]["value"], slope[n]["error"]) for n in ("mu_baryon", "from_lower_run"))
    assert str(both) != str(alone)

    monkeypatch.setattr(tables, "SCAN", scan)
    assert list(tables.scan(tmp_path))[1].startswith(f"| 12.0 | 1 | {both} |")
    first, last = overlap.from_hnmc(read_sources([tmp_path], []))
    assert first["mu_baryon"].value == both.value
    one, two = (parlqcd.history(tmp_path / name) for name in scan)
    ratios = (one, "ratio_up"), (two, "ratio_down"), (two, "ratio_up")
    up, down, beyond = (effective_samples(steps[name] * steps["centre_weight"]) for steps, name in ratios)
    assert (first["effective_samples"], last["effective_samples"]) == pytest.approx((up + down, beyond))


def test_an_array_is_measured_again_only_if_rows_are_missing(tmp_path):
    store = tmp_path / "store.npy"
    assert remembered(store, 2, lambda: [1j, 2]).tolist() == [1j, 2]
    assert remembered(store, 2, lambda: 1 / 0).tolist() == [1j, 2]
    assert remembered(store, 3, lambda: [4, 5, 6]).tolist() == [4, 5, 6]
