"""Where `analyze` and `reweight` put what they find."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parlqcd.errors import InputError
from parlqcd.inputs.typed_values import choice
from parlqcd.report.figures.drawing import require_outputs, save_figure
from parlqcd.report.figures.sheet import Sheet


@dataclass(frozen=True)
class Files:
    """`panel` is the one part of the plot to draw, and `axis` what its curves are drawn against."""

    plot: Path | None = None
    csv: Path | None = None
    report: Path | None = None
    history: Path | None = None
    panel: str | None = None
    axis: str | None = None
    #: A user's matplotlib axes, which take the panel in the place of a file.
    axes: Any = None

    @property
    def draws(self) -> bool:
        return bool(self.plot or self.axes)

    @property
    def along(self) -> str:
        """The axis, as "density" or "B"."""
        return "density" if choice("axis", self.axis or "density", ("density", "b")) == "density" else "B"

    def require_writable(self) -> None:
        """Refuse what would fail only after the work."""
        if self.along and self.axis and not (self.draws or self.report):
            raise InputError("axis says what curves are drawn against, so a file for the plot is needed too")
        require_outputs(self.plot, None if self.axes else self.panel, self.csv, self.report, self.history)

    def draw(self, sheet: Sheet) -> None:
        """Into the file, or the axes."""
        if self.plot:
            save_figure(sheet.figure(self.panel), self.plot)
        else:
            sheet.draw(self.panel or sheet.layout[0][0], self.axes)
