import resource

import pytest

from parlqcd import InputError
from parlqcd.inputs.memory_check import require_memory
from parlqcd.io.limits import memory_left, memory_limits


def test_the_ranks_of_a_node_add_up(comm):
    share = min(memory_limits().values()) // sum(comm.allgather(1))
    require_memory(comm, share, "this", "advice")
    with pytest.raises(InputError, match=f"needs about .* for {comm.size} rank.*: advice"):
        require_memory(comm, share + 1, "this", "advice")


@pytest.mark.parametrize(
    ("kind", "name"), [(resource.RLIMIT_AS, "ulimit -v"), (resource.RLIMIT_DATA, "ulimit -d")]
)
def test_a_limit_of_one_rank_binds_with_what_it_has_taken(comm, monkeypatch, kind, name):
    limit = 2**40 if comm.rank == comm.size - 1 else resource.RLIM_INFINITY
    monkeypatch.setattr(
        resource, "getrlimit", lambda asked: (limit if asked == kind else resource.RLIM_INFINITY,)
    )
    if comm.rank == comm.size - 1:
        limit += 2**27 - memory_left()[name]
        assert limit > 2**27
    require_memory(comm, 2**26, "this", "advice")
    with pytest.raises(InputError, match=f"256 MiB of memory on rank {comm.size - 1}, but `{name}` leaves"):
        require_memory(comm, 2**28, "this", "advice")


@pytest.mark.parametrize(
    ("line", "mount", "file"), [("0::", "", "memory.max"), ("4:memory:", "memory", "memory.limit_in_bytes")]
)
def test_the_limit_of_an_enclosing_cgroup_binds(tmp_path, line, mount, file):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"3:cpu:/other\n{line}/job/task\n")
    task = tmp_path / "sys/fs/cgroup" / mount / "job/task"
    task.mkdir(parents=True)
    (task / file).write_text("max\n")
    (task.parent / file).write_text("4096\n")
    assert min(memory_limits(tmp_path).values()) == 4096
