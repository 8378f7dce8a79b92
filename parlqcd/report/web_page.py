"""A study as one HTML page that needs no other file, no network and no script."""

import base64
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from math import isfinite
from typing import TYPE_CHECKING

from parlqcd.analysis.curves import Curve, Point, Study
from parlqcd.analysis.replicas import Replica
from parlqcd.inputs.schema import key_names
from parlqcd.inputs.settings import SECTIONS
from parlqcd.inputs.typed_values import show
from parlqcd.report.figures.curves import study_sheet, window_sheet
from parlqcd.report.figures.diagnostics import point_figures
from parlqcd.report.figures.drawing import rendered
from parlqcd.report.figures.scales import scale_panels
from parlqcd.report.figures.sheet import Sheet
from parlqcd.report.tables.curves import (
    curve_tables,
    findings,
    headings_of,
    point_name,
    warnings_of,
    withheld_of,
)
from parlqcd.report.tables.scales import energy_rows, physical_tables, point_tables
from parlqcd.version import signature

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FROZEN = tuple(f"projection.{name}" for name in ("estimator", "joint", "variance", "sectors", "centre"))
_HEAD = """<!DOCTYPE html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.45 system-ui, sans-serif; color: #222; background: white; max-width: 62em;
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


def as_html(study: Study, axis: str = "density") -> str:
    """Warnings first, then the curves if there are several points, then each point."""
    points = [(point_name(curve, point), point) for curve in study.curves for point in curve.points]
    title = study.title if len(points) > 1 else ", ".join(filter(None, [study.title, points[0][0]]))
    parts = [_tag("title", f"parlqcd: {title}"), _tag("h1", title), *_warnings(list(warnings_of(study)))]
    parts += [_tag("p", f"Withheld: {text}.") for text in withheld_of(study)]
    if len(points) > 1:
        parts += _curves(study, axis)
    headings = headings_of(study)
    for curve in study.curves:
        for point in () if curve.window else curve.points:
            parts += [
                _tag("h2", point_name(curve, point) if len(points) > 1 else "Results"),
                *_results(point, headings),
            ]
            if len(points) == 1:
                parts += map(_table, [*physical_tables(curve), *point_tables(point)])
            parts += [*_scales(point), *_chains(point.replicas)]
        if curve.window:
            parts += [_tag("h2", ", ".join(filter(None, [curve.label, "all B"]))), *_window(curve)]
            parts += _chains(curve.chains)
    footer = _tag("footer", f"Made by {signature()}. Errors are one standard deviation.")
    return "\n".join([_HEAD, *parts, footer, "</html>\n"])


def _warnings(texts: Sequence[str]) -> Iterator[Markup]:
    yield _tag("h2", "Warnings")
    yield _tag("ul", *(_tag("li", text) for text in texts)) if texts else _tag("p", "None.")


def _curves(study: Study, axis: str) -> Iterator[Markup]:
    yield _tag("h2", "Curves")
    caption = "Lines only join the points, and end at one that is withheld or unreliable."
    if "mu_baryon" in study.result_names:
        caption += " The runs at B and B + 1 measure μ_B = F(B+1) − F(B), which belongs to B + ½."
    yield _figure(study_sheet(study, axis).figure(), caption)
    for curve in study.curves:
        if curve.label:
            yield _tag("h3", curve.label)
        yield from map(_table, curve_tables(study, curve))
        yield from (_tag("p", text) for text in findings(curve))
    if study.energies:
        yield _tag("h3", "Energies")
        yield _table(energy_rows(study.energies))


def _window(curve: Curve) -> Iterator[Markup]:
    if sheet := window_sheet(curve):
        yield _tag("h3", "The window")
        yield _figure(
            sheet.figure(),
            "The history of B, as the mean over a step's shares, and that of the plaquette. Beside them, "
            "each B's share of the time, and the plaquette's distribution at each B. Below, the curve with "
            "its Maxwell construction, if it has one.",
        )


def _results(point: Point, headings: Mapping[str, str]) -> Iterator[Markup]:
    summary = point.summary
    rows = [
        (headings[name], str(result), f"{result.tau_int:.1f}" if isfinite(result.tau_int) else "?")
        for name, result in summary.estimates.items()
    ]
    if rows:
        yield _table([("", "average(error)", "tau_int"), *rows])
    facts = [f"{summary.steps} measured steps"]
    if summary.seconds_per_step:
        facts.append(f"{summary.seconds_per_step:.3g} s a step")
    facts += [f"{name} acceptance {share:.2f}" for name, share in summary.acceptance.items()]
    yield _tag("p", ", ".join(facts))


def _scales(point: Point) -> Iterator[Markup]:
    if panels := scale_panels(point.summary.scales):
        captions = {
            "effective_masses": "The effective masses, with each fitted mass as a band over its times.",
            "flow": "The energy density along the flow. The dashed level defines t₀.",
        }
        yield _figure(
            Sheet(panels, [list(panels)], grid={"height_ratios": [1.4]}).figure(),
            " ".join(map(captions.__getitem__, panels)),
        )


def _chains(replicas: Sequence[Replica]) -> Iterator[Markup]:
    for heading, caption, figure in point_figures(replicas):
        yield _tag("h3", heading)
        yield _figure(figure, caption)
    yield _tag("h3", "Input and tuned values")
    keys = {f"{section}.{name}" for section, kind in SECTIONS.items() for name in key_names(kind)}
    for replica in replicas:
        # The estimator's settings are chosen anew for each field, so they are no keys that one could set.
        chosen = {n: v for n, v in replica.tuned.items() if n in keys and not n.startswith("projection.")}
        chosen |= {name: replica.tuned[name] for name in _FROZEN if name in replica.tuned}
        tuned = "\n".join(f"{name} = {show(value)}" for name, value in chosen.items())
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
    source = f"data:image/png;base64,{base64.b64encode(rendered(figure, 'png', dpi=130)).decode()}"
    return _tag(
        "figure", Markup(f'<img alt="{escape(caption)}" src="{source}">'), _tag("figcaption", caption)
    )
