import pytest

from parlqcd.kernels.compiler.target import caches
from parlqcd.kernels.compiler.traffic import Traffic


def test_the_caches_are_read_from_the_system(tmp_path):
    for level, size, mask in ((1, "48K", "1"), (2, "2048K", "3"), (3, "107520K", "ff,ffffffff")):
        (folder := tmp_path / f"cache/index{level}").mkdir(parents=True)
        for name, text in (("level", level), ("size", size), ("shared_cpu_map", mask)):
            (folder / name).write_text(f"{text}\n")
    assert caches(tmp_path) == (2 * 2**20, 105 * 2**20, 40)
    assert caches(tmp_path / "silent") == (2**20, 2**25, 8)


@pytest.mark.parametrize("megabytes", [1, 2, 40])
def test_the_hints_follow_the_caches_and_the_order_of_the_sites_does_not(monkeypatch, megabytes):
    def traffic(*sizes):
        monkeypatch.setattr("parlqcd.kernels.compiler.traffic.caches", lambda: sizes)
        return Traffic.choose(megabytes * 2**20, 1, 1, 1)

    small, large = traffic(2**18, 2**20, 4), traffic(2**26, 2**28, 4)
    assert (bool(small.slots), small.streaming, bool(large.slots), large.streaming) == (
        True,
        True,
        False,
        False,
    )
    assert small.backwards == large.backwards
