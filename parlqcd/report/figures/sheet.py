"""Panels, and the three ways to show them: all in one figure, one in a figure, or one in given axes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any

from parlqcd.errors import InputError
from parlqcd.report.figures.drawing import Panel, new_figure
from parlqcd.report.figures.symbols import typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The time that a figure's layout takes grows faster than its panels, and than its legend.
MOST_PANELS, _MOST_ENTRIES = 40, 60
#: The letters of a line in a journal's column, and across a page.
_COLUMN, _PAGE = 60, 130


@dataclass(frozen=True)
class Sheet:
    """The rows of `layout` name those `panels` that the whole figure has.

    A name that is repeated spans its places, and "." leaves one empty. `grid` has their widths and heights.
    """

    panels: Mapping[str, Panel]
    layout: Sequence[Sequence[str]]
    title: str = ""
    grid: dict[str, Any] = field(default_factory=dict)

    def figure(self, only: str | None = None) -> "Figure":
        """All panels of the layout, or the `only` one in the size of a journal's column, with a legend."""
        if only is not None:
            figure = new_figure(4.8, 3.7)
            self.draw(only, figure.subplots())
        else:
            height = 0.8 + 2.4 * sum(self.grid.get("height_ratios", [1] * len(self.layout)))
            figure = new_figure(10, height, self.title)
            for name, axes in figure.subplot_mosaic([list(row) for row in self.layout], **self.grid).items():
                self.panels[name](axes)
        _add_legend(figure, _PAGE if only is None else _COLUMN)
        return figure

    def draw(self, name: str, axes: "Axes") -> None:
        """One panel, under the title."""
        if name not in self.panels:
            raise InputError(f"there is no panel {name}: this figure has {', '.join(self.panels)}")
        self.panels[name](axes)
        lines = [""]
        for word in map(typeset, self.title.encode(errors="backslashreplace").decode().split(", ")):
            is_full = lines[-1] and _width(lines[-1] + word) > _COLUMN - 5
            lines[-1:] = [lines[-1] + ",", word] if is_full else [", ".join(filter(None, [lines[-1], word]))]
        axes.set_title("\n".join(lines), fontsize="medium")


def _add_legend(figure: "Figure", letters: int) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if len(entries) > _MOST_ENTRIES:
        (blank,) = axes.plot([], [], linestyle="none")
        more = f"and {len(entries) - _MOST_ENTRIES} more"
        entries = dict(islice(entries.items(), _MOST_ENTRIES)) | {more: blank}
    if entries:
        columns = max(1, min(len(entries), letters // (8 + max(map(_width, entries)))))
        figure.legend(
            entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )
        figure.set_figheight(figure.get_figheight() + 0.2 * len(entries) / columns)


def _width(text: str) -> int:
    """In letters, about."""
    return len(re.sub(r"\\\w+|[$^_{}]", "", text))
