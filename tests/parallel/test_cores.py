import os

import pytest

from parlqcd.parallel.cores import Seat, cpu_quotas, crowding
from tests.processes import call

RUN = """
import parlqcd, sys
tables = {"lattice": {"size": [2, 2, 2, 4]}, "action": {"beta": 5.2}}
parlqcd.run(tables | {"run": {"algorithm": "quenched", "thermalization": 0, "steps": 0}}, sys.argv[1])
"""


def seats(*cores, host="a", quotas=None):
    return [Seat(host, frozenset(own), quotas or {}) for own in cores]


@pytest.mark.parametrize(
    ("ranks", "warnings"),
    [
        (seats({0}, {1}), []),
        (seats({0, 1}, {0, 1}), []),
        (seats({0}) + seats({0}, host="b"), []),
        (seats({0, 1}, {0, 1}, quotas={"job": 2.0}), []),
        (seats({0, 1}, {0, 1}, {0, 1}), ["3 ranks share 2 cores on a"]),
        (seats({0}, {0}, {1, 2, 3}), ["2 ranks share 1 core on a"]),
        (seats({0, 1}, {1, 2}, {0, 2}, {0, 1}), ["4 ranks share 3 cores on a"]),
        (seats({0, 1}, {0, 1}, quotas={"job": 1.5}), ["2 ranks share 1.5 cores on a"]),
    ],
)
def test_which_ranks_share_cores(ranks, warnings):
    assert [text.partition(",")[0] for text in crowding(ranks)] == warnings


def test_many_hosts_are_counted():
    warnings = crowding([seat for host in range(100) for seat in seats({0}, {0}, host=str(host))])
    assert warnings[3:] == ["ranks share cores on 97 more hosts"]


def test_the_quotas_of_both_kinds_of_cgroup(tmp_path):
    for name, text in {
        "proc/self/cgroup": "3:cpu,cpuacct:/old/task\n0::/new/task\n",
        "sys/fs/cgroup/new/task/cpu.max": "max 100000\n",
        "sys/fs/cgroup/new/cpu.max": "150000 100000\n",
        "sys/fs/cgroup/cpu,cpuacct/old/cpu.cfs_quota_us": "-1\n",
        "sys/fs/cgroup/cpu,cpuacct/old/cpu.cfs_period_us": "100000\n",
        "sys/fs/cgroup/cpu,cpuacct/old/task/cpu.cfs_quota_us": "200000\n",
        "sys/fs/cgroup/cpu,cpuacct/old/task/cpu.cfs_period_us": "100000\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cpu_quotas(tmp_path) == {"new": 1.5, "old/task": 2.0}


@pytest.mark.slow
@pytest.mark.parametrize("start", ["from parlqcd.cli.main import main; main(['inspect', 'absent'])", RUN])
def test_commands_and_scripts_warn_once(start, tmp_path):
    one_core = f"import os; os.sched_setaffinity(0, [{min(os.sched_getaffinity(0))}])\n"
    result = call(tmp_path, program=("-c", one_core + start), ranks=2)
    assert result.stderr.count("warning: 2 ranks share 1 core") == 1, result.stderr
