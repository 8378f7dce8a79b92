import pytest

from tests.results.folders import command


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("reweight absent --method fugacity --mu -1:1:0.5 -1e-3 -.5..-.1", "absent"),
        ("trlog absent --baryons -1e0", "absent"),
        ("plan absent --steps -1e3", "at least 0"),
        ("analyze absent --skip -1e3", "at least 0"),
    ],
)
def test_a_value_with_a_minus_sign_is_no_option(tmp_path, monkeypatch, capsys, line, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in command(capsys, *line.split(), status=2)
