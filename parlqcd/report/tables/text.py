"""Tables of text."""

from collections.abc import Mapping, Sequence

from parlqcd.analysis.labels import printable

Rows = list[list[str]]
_LINE, _GAP = 100, 2


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """The rows in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join((" " * _GAP).join(map(str.ljust, row, widths)).rstrip() for row in rows)


def table(rows: Mapping[str, object]) -> str:
    """Names and values in two columns. They may come from a file."""
    return aligned([(printable(name), printable(str(value))) for name, value in rows.items()]) if rows else ""


def narrowed(rows: Rows, repeated: int) -> list[Rows]:
    """Tables that each fit on a line, and that all begin with the first `repeated` columns."""
    widths = [_GAP + max(map(len, column)) for column in zip(*rows, strict=True)]
    tables = [list(range(repeated))]
    for column in range(repeated, len(widths)):
        if sum(widths[i] for i in [*tables[-1], column]) > _LINE + _GAP and len(tables[-1]) > repeated:
            tables.append(list(range(repeated)))
        tables[-1].append(column)
    return [[[row[i] for i in columns] for row in rows] for columns in tables]
