import re
from math import prod

import pytest

from parlqcd.inputs.input_file import read_settings
from parlqcd.lattice.geometry import can_divide
from parlqcd.runs.arrangement import arrange, deal, team_counts, waste

INPUT = {"action": {"beta": 5.2, "kappa": 0.158}, "projection": {"baryon_number": 1}, "run": {"steps": 100}}
HMC = {"run.algorithm": "hmc"}


def settings(size, keys=None):
    return read_settings(INPUT, {"lattice.size": size, **(keys or {})})


@pytest.mark.parametrize(
    ("size", "keys", "ranks", "expected"),
    [
        ("4x4x4x4", {}, 1, (1, 1, 0)),
        ("4x4x4x4", {}, 2, (2, 1, 0)),
        ("4x4x4x4", {}, 3, (3, 1, 0)),
        ("8x8x8x4", {}, 2, (1, 2, 0)),
        ("8x8x8x4", {}, 6, (1, 4, 2)),
        ("6x6x6x4", {}, 6, (2, 3, 0)),
        ("12x12x12x4", {}, 6, (1, 6, 0)),
        ("8x8x8x8", HMC, 3, (1, 2, 1)),
        ("8x8x8x8", {"projection.estimator": "exact"}, 6, (1, 4, 2)),
        ("10x10x10x4", HMC, 16, (1, 10, 6)),  # Sixteen blocks would fill only five lanes.
        ("10x10x10x4", {}, 2, (2, 1, 0)),
        ("4x4x4x4", {"parallel.groups": 1}, 2, (1, 2, 0)),
        ("8x8x8x4", {"parallel.groups": 2}, 6, (2, 2, 2)),
        ("4x4x4x4", {"lattice.grid": "2x1x1x1"}, 2, (1, 2, 0)),
        ("8x8x8x4", {"lattice.grid": "1x1x1x1"}, 2, (2, 1, 0)),
    ],
)
def test_groups_their_ranks_and_the_spare_ones(size, keys, ranks, expected):
    found = arrange(settings(size, keys), ranks)
    assert (found.groups, prod(found.grid), found.spare) == expected


@pytest.mark.parametrize("keys", [{}, HMC])
@pytest.mark.parametrize("size", ["2x2x2x2", "6x6x6x4", "16x16x16x4"])
def test_any_number_of_ranks_finds_an_arrangement(size, keys):
    given = settings(size, keys)
    for ranks in [*range(1, 20), 97, 4096]:
        found = arrange(given, ranks)
        assert found.groups * prod(found.grid) + found.spare == ranks
        assert can_divide(given.lattice.size, prod(found.grid))


def test_staggered_quarks_form_groups_where_wilson_quarks_divide():
    given = INPUT | {"action": {"beta": 5.0, "quarks": "staggered", "mass": 0.05}}
    assert arrange(read_settings(given, {"lattice.size": "8x8x8x4"}), 2).groups == 2


@pytest.mark.parametrize(
    ("size", "keys", "ranks", "words"),
    [
        ("4x4x4x4", {}, 1, None),
        ("6x6x6x4", {}, 2, None),
        ("16x16x16x4", HMC, 8, None),
        ("8x8x8x8", HMC, 3, "2 of these 3 ranks .* no use for 1"),
        ("4x4x4x4", {}, 8, "3 of these 8 ranks .* cannot share the trajectories"),
        ("4x4x4x4", HMC, 2, "1 of these 2 ranks .* 4x4x4x2 wait long"),
        ("10x10x10x4", {"lattice.grid": "2x2x2x1"}, 8, "5 of these 8 ranks .* 5x5x5x4 fill only 10 of 16"),
    ],
)
def test_wasted_ranks_are_named_with_the_cause(size, keys, ranks, words):
    given = settings(size, keys)
    note = waste(given, arrange(given, ranks))
    assert re.match(words, note) if words else note is None


def test_runs_go_side_by_side_unless_cores_would_idle():
    def teams(size, runs, ranks, keys=None):
        return team_counts([[settings(size, keys)]] * runs, ranks)[0]

    assert [teams("4x4x4x4", runs, 2) for runs in (1, 2, 3, 14)] == [1, 2, 2, 2]
    assert teams("16x16x16x4", 3, 2) == 1
    assert teams("16x16x16x4", 4, 16) == 4
    assert teams("4x4x4x4", 4, 2, {"lattice.grid": "2x1x1x1"}) == 1


def test_the_work_is_dealt_evenly():
    assert deal([1, 2, 3, 4, 5, 5], 2) == [[0, 3, 4], [1, 2, 5]]
