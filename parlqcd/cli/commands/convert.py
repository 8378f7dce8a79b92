"""`parlqcd convert`: a configuration in another format."""

import argparse
from pathlib import Path

from parlqcd.cli import options
from parlqcd.cli.output import Report
from parlqcd.errors import InputError, StorageError
from parlqcd.inputs.typed_values import choice
from parlqcd.io.paths import followed, unwritable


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
    from parlqcd.parallel.world import world

    output = arguments.output
    names = {suffix: name for name, known in FORMATS.items() for suffix in (known.suffix, *known.aliases)}
    asked = arguments.format or names.get(output.suffix.lower())
    if asked is None:
        raise InputError(
            f"the suffix of {output} names no format: add --format with one of {', '.join(FORMATS)}"
        )
    format = choice("--format", asked, tuple(FORMATS))
    target = world().on_root(_target, output)
    file = read_configuration(arguments.file, size=arguments.lattice)
    write_gauge(target, format, file.lattice, file.links, file.metadata)
    return Report(
        {"output": str(output), "format": format, "lattice": file.lattice.size, "plaquette": file.plaquette},
        f"wrote {output}: {format}, {spell(file.lattice.size)}, plaquette {file.plaquette:.12g}",
        notes=file.notes,
    )


def _target(output: Path) -> Path:
    """The file to replace, found before the long work of reading."""
    if cause := unwritable(output):
        raise StorageError(f"cannot write {output}: {cause}")
    return followed(output)
