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


def test_improvements_get_folders_and_seeds_of_their_own(tmp_path):
    def task(**action):
        keys = {f"action.{name}": value for name, value in action.items()}
        found = read_tasks(INPUT, keys | {"scan.replicas": 2}, tmp_path, 1)[0]
        return found.folder.name, found.settings.run.seed

    assert task(gauge="wilson", csw=0, flavours=2) == task(c1=0) == task()
    assert task(gauge="iwasaki") == task(c1=-0.331)
    tasks = dict([task(), task(c1=-0.3), task(csw=1), task(gauge="dbw2", csw=1.5, flavours=3)])
    middles = "", "-c1_-0.3", "-csw1.0", "-dbw2-csw1.5-flavours3"
    assert list(tasks) == [f"B0-beta5.2{middle}-r2" for middle in middles]
    assert len(set(tasks.values())) == len(tasks)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("baryon_number", "0..1000000", "more than the 10000 runs"),
        ("baryon_number", "0..-1e300", "more than the 10000 runs"),
        ("baryon_number", "0..2.5", "each end of .* must be a whole number"),
        ("beta", "5.1..5.3", "takes no range"),
        ("beta", "5,1 6,2", "decimal point"),
    ],
)
def test_a_wrong_range_is_refused_for_its_cause(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read_tasks(INPUT, {f"scan.{name}": text}, tmp_path, None)
