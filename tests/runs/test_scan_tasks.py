import pytest

from parlqcd import InputError
from parlqcd.runs.scan_tasks import read_tasks

INPUT = {
    "lattice": {"size": [2, 2, 2, 4]},
    "action": {"beta": 5.2, "kappa": 0.15},
    "projection": {"baryon_number": 0},
    "run": {"steps": 1},
}


@pytest.mark.parametrize("text", ["-1..1", "-1 .. 1", "−1...+1", "-1, 0..1"])
def test_a_range(tmp_path, text):
    tasks = read_tasks(INPUT, {"scan.baryon_number": text}, tmp_path, None)
    assert [task.overrides["projection.baryon_number"] for task in tasks] == [-1, 0, 1]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("baryon_number", "0..1000000", "more than the 10000 runs"),
        ("baryon_number", "0..-1e300", "more than the 10000 runs"),
        ("baryon_number", "0..2.5", "each end of .* must be a whole number"),
        ("beta", "5.1..5.3", "takes no range"),
    ],
)
def test_a_wrong_range_is_refused_for_its_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read_tasks(INPUT, {f"scan.{name}": text}, tmp_path, None)
