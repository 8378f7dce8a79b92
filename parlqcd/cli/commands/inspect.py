"""`parlqcd inspect`: verify a gauge file."""

import argparse

from parlqcd.cli import options
from parlqcd.cli.output import Report
from parlqcd.report.tables.text import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_gauge_file(parser)


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd import read_configuration
    from parlqcd.analysis.labels import label
    from parlqcd.gauge.observables import rectangle
    from parlqcd.lattice.geometry import spell

    file = read_configuration(arguments.file, size=arguments.lattice)
    fields = {
        "format": file.format,
        "lattice": file.lattice.size,
        "plaquette": file.plaquette,
        "rectangle": rectangle(file.lattice, file.links),
        "link_trace": file.link_trace,
        "polyakov": file.polyakov,
        "checksum": file.checksum,
    }
    rows = {
        label(name): f"{value:.12g}" if isinstance(value, float | complex) else value
        for name, value in fields.items()
    }
    text = table(rows | {"lattice": spell(file.lattice.size)} | file.metadata)
    return Report(fields | {"metadata": file.metadata}, text, notes=file.notes)
