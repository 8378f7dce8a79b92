"""`parlqcd convert`: a configuration in another format."""

import argparse

from parlqcd.cli import options
from parlqcd.cli.report import Report
from parlqcd.driver.values import choice
from parlqcd.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_gauge_file(parser, "IN")
    parser.add_argument("output", type=options.path, metavar="OUT", help="the file to write")
    parser.add_argument(
        "--format", help="nersc, ildg, milc, openqcd or hdf5; by default, as OUT's suffix says"
    )


def execute(arguments: argparse.Namespace) -> Report:
    from parlqcd import read_configuration
    from parlqcd.io.formats import FORMATS, write_gauge
    from parlqcd.lattice.geometry import spell

    output = arguments.output
    asked = arguments.format or {format.suffix: name for name, format in FORMATS.items()}.get(output.suffix)
    if asked is None:
        raise InputError(
            f"the suffix of {output} names no format: add --format with one of {', '.join(FORMATS)}"
        )
    format = choice("--format", asked, tuple(FORMATS))
    file = read_configuration(arguments.file, size=arguments.lattice)
    write_gauge(output, format, file.lattice, file.links, file.metadata)
    return Report(
        {"output": str(output), "format": format, "lattice": file.lattice.size, "plaquette": file.plaquette},
        f"wrote {output}: {format}, {spell(file.lattice.size)}, plaquette {file.plaquette:.12g}",
        notes=file.notes,
    )
