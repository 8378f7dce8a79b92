"""A study as one HTML page that needs no other file, no network and no script."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from math import isfinite
from typing import TYPE_CHECKING

from parlqcd.analysis.curves import Point, Study
from parlqcd.analysis.summary import LABELS
from parlqcd.report.curve_plot import study_figure
from parlqcd.report.curve_tables import maxwell_rows, point_name, point_rows, warnings_of
from parlqcd.report.drawing import unboxed
from parlqcd.report.web_figures import point_figures
from parlqcd.version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.45 system-ui, sans-serif; color: #222; background: white; max-width: 58em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { font-size: 1.5em }
h2 { font-size: 1.25em; margin-top: 2em; border-bottom: 1px solid #ccc }
h3 { font-size: 1em; margin: 1.5em 0 0.3em }
img { max-width: 100% }
figure { margin: 0 }
figcaption, footer { color: #555; font-size: 0.9em }
footer { margin-top: 3em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto;
        margin: 0.5em 0 1em }
th, td { padding: 0.2em 1.4em 0.2em 0; text-align: left; white-space: nowrap; border-bottom: 1px solid #ddd }
pre { background: #f4f4f4; padding: 0.8em; overflow-x: auto }
ul { background: #fff4e0; border-left: 4px solid #d9701a; padding: 0.6em 1em 0.6em 2em }
</style>"""


class Markup(str):
    """Text that is HTML already. All other text is escaped on its way into the page."""


def as_html(study: Study) -> str:
    """Warnings first, then the curves if there are several points, then each point."""
    points = [(point_name(curve, point), point) for curve in study.curves for point in curve.points]
    title = study.title if len(points) > 1 else ", ".join(filter(None, [study.title, points[0][0]]))
    parts = [_tag("title", f"parlqcd: {title}"), _tag("h1", title), *_warnings(list(warnings_of(study)))]
    if len(points) > 1:
        parts += _curves(study)
    for name, point in points:
        parts += [_tag("h2", name if len(points) > 1 else "Results"), *_point(point)]
    footer = _tag("footer", f"Made by parlqcd {VERSION}. Errors are one standard deviation.")
    return "\n".join([_HEAD, *parts, footer, "</html>\n"])


def _warnings(texts: Sequence[str]) -> Iterator[Markup]:
    yield _tag("h2", "Warnings")
    yield _tag("ul", *(_tag("li", text) for text in texts)) if texts else _tag("p", "None.")


def _curves(study: Study) -> Iterator[Markup]:
    yield _tag("h2", "Curves")
    caption = "Lines only join the points, and end at one that is withheld or unsound."
    if "mu_baryon" in study.result_names:
        caption += " The runs at B and B + 1 measure μ_B = F(B+1) − F(B), which belongs to B + ½."
    yield _figure(study_figure(study), caption)
    for curve in study.curves:
        if curve.label:
            yield _tag("h3", curve.label)
        yield _table(point_rows(study, curve))
        if curve.maxwell:
            yield _table(maxwell_rows(curve))


def _point(point: Point) -> Iterator[Markup]:
    summary = point.summary
    rows = [
        (LABELS.get(name, name), str(result), f"{result.tau_int:.1f}" if isfinite(result.tau_int) else "?")
        for name, result in summary.results.items()
    ]
    if rows:
        yield _table([("", "average(error)", "tau_int"), *rows])
    facts = [f"{summary.steps} measured steps"]
    if summary.seconds_per_step:
        facts.append(f"{summary.seconds_per_step:.3g} s a step")
    facts += [f"{name} acceptance {share:.2f}" for name, share in summary.acceptance.items()]
    yield _tag("p", ", ".join(facts))
    for heading, caption, figure in point_figures(point.replicas):
        yield _tag("h3", heading)
        yield _figure(figure, caption)
    yield _tag("h3", "Input and tuned values")
    for replica in point.replicas:
        tuned = "\n".join(f"{name} = {value}" for name, value in replica.tuned.items())
        texts = [_tag("pre", text) for text in (replica.input_text, tuned) if text]
        yield _tag("details", _tag("summary", f"{replica.name}, seed {replica.seed}"), *texts)


def _tag(name: str, *contents: str) -> Markup:
    inside = "".join(part if isinstance(part, Markup) else escape(part) for part in contents)
    return Markup(f"<{name}>{inside}</{name}>")


def _table(rows: Iterable[Sequence[str]]) -> Markup:
    """The first row holds the headings."""
    lines = (_tag("tr", *(_tag("td" if i else "th", cell) for cell in row)) for i, row in enumerate(rows))
    return _tag("table", *lines)


def _figure(figure: "Figure", caption: str) -> Markup:
    picture = io.BytesIO()
    unboxed(figure).savefig(picture, format="png", dpi=130)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return _tag(
        "figure", Markup(f'<img alt="{escape(caption)}" src="{source}">'), _tag("figcaption", caption)
    )
