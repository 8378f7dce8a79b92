import json

import pytest

from parlqcd.cli.main import main


@pytest.mark.slow
def test_bench_gives_a_rate_for_each_precision_and_batch(capsys):
    assert main(["bench", "--lattice", "4x4x4x4", "--batch", "1", "3", "--seconds", "0.01", "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    for rows in (fields[name] for name in ("hop", "solver", "staggered_hop", "staggered_solver")):
        kinds = [(row["precision"], row["batch"]) for row in rows]
        assert kinds == [("double", 1), ("double", 3), ("single", 1), ("single", 3)]
        assert all(row["lattice"] == [4, 4, 4, 4] and row["gflops"] > 0 for row in rows)
