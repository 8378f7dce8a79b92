from html.parser import HTMLParser

import numpy as np
import pytest

import parlqcd
from parlqcd.analysis.replicas import Replica
from parlqcd.report.figures.diagnostics import point_figures
from tests.analysis.histories import hmc_history, projected_history
from tests.results.folders import write_run

MARKUP = '"><img src=x onerror=alert(1)>&amp;'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def figures(history, thermalization=0):
    return {
        heading: figure for heading, _, figure in point_figures([Replica("", 1, history, thermalization)])
    }


def test_the_page_is_complete_and_users_text_stays_text(tmp_path):
    runs, text = tmp_path / "runs", "# </pre><script>alert(1)</script>"
    write_run(runs / MARKUP, hmc_history(30), {"run.algorithm": "hmc"}, text)
    write_run(runs / "copy", hmc_history(20), {"run.algorithm": "hmc"})
    write_run(runs / "new", {}, {"run.thermalization": 10})
    found = parlqcd.analyze(runs, report=tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    assert {text, f"{runs / MARKUP}, seed 1", *found["warnings"]} <= set(page.texts)
    assert MARKUP in found["warnings"][0]
    assert str(Replica("", 1, hmc_history(30), 0).summary.plaquette) in page.texts
    assert not {"script", "link"} & dict(page.tags).keys()
    sources = [attributes["src"][:22] for _, attributes in page.tags if "src" in attributes]
    assert sources == ["data:image/png;base64,"] * 2


def test_the_panels_follow_the_columns():
    assert list(figures(projected_history(20), 20)) == ["Histories and autocorrelations"]
    sparse = np.where(np.arange(40) % 2, np.nan, np.arange(40) + 1j)
    found = figures(projected_history(40) | {"condensate": sparse})
    assert list(found) == ["Histories and autocorrelations", "Phase distribution"]
    assert r"Re $\bar\psi\psi$" in [
        axes.get_ylabel() for axes in found["Histories and autocorrelations"].axes
    ]


@pytest.mark.parametrize("by_noise", [False, True])
def test_x_of_theta_is_drawn_from_the_measured_harmonics(by_noise):
    harmonics = np.array([[np.nan] * 3, [9, 9, 9]] + [[0.5j, 0.25, np.nan]] * 17 + [[np.nan] * 3])
    if by_noise:
        harmonics = np.stack([harmonics + 1, harmonics - 1, harmonics * np.nan], axis=1)
    curve, decay = figures(projected_history(20) | {"harmonics": harmonics}, 2)["x(θ)"].axes
    turns, x = curve.lines[0].get_data()
    np.testing.assert_allclose(x, -np.sin(np.pi * turns) + (np.cos(2 * np.pi * turns) - 1) / 2, atol=1e-14)
    np.testing.assert_allclose(decay.lines[0].get_data(), [[1, 2], [0.5, 0.25]])
