"""Figures become files here."""

from pathlib import Path
from typing import TYPE_CHECKING

from parlqcd.errors import InputError, StorageError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def save_figure(figure: "Figure", path: Path) -> None:
    """Write it in the format of the path's suffix, or else as PNG."""
    try:
        figure.savefig(path, format=path.suffix[1:] or "png", dpi=120, bbox_inches="tight")
    except OSError as error:
        raise StorageError(f"cannot write the plot {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"cannot write the plot {path}: {error}") from error
