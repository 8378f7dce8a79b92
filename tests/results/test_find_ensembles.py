import pytest

from parlqcd import InputError
from parlqcd.results.find_ensembles import gauge_files, passed_over


def test_nothing_among_gauge_files_is_skipped_in_silence(tmp_path):
    for name in ("conf.10.gz", "conf.10.info.gz", "conf.9", "conf.9.info"):
        (tmp_path / name).touch()
    (tmp_path / "conf.11").symlink_to("purged")
    (tmp_path / "more").mkdir()
    assert [path.name for path in gauge_files([tmp_path])] == ["conf.9", "conf.10.gz", "conf.11"]
    assert passed_over([tmp_path]) == [f"{tmp_path / 'more'} is left out, because it is a folder"]
    for name, cause in {"more": "holds no gauge file", "conf.11": "broken link"}.items():
        with pytest.raises(InputError, match=cause):
            gauge_files([tmp_path / "conf.9", tmp_path / name])
