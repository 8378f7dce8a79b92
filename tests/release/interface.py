"""The public interface of whichever parlqcd is imported, as plain values."""

import argparse
import csv
import inspect
import io
import json
from contextlib import redirect_stdout
from dataclasses import MISSING, fields
from importlib import import_module

import parlqcd
from parlqcd.cli.main import COMMANDS, main
from parlqcd.inputs.input_file import ScanParameters
from parlqcd.inputs.settings import SECTIONS


def command(*words, status=0):
    """What `parlqcd WORDS --json` prints."""
    with redirect_stdout(io.StringIO()) as printed:
        assert main([*words, "--json"]) == status
    return json.loads(printed.getvalue())


def field_names(value, prefix=""):
    """The path of every field in a JSON value, such as "points[].phase.error"."""
    if isinstance(value, list):
        return set().union(*(field_names(item, f"{prefix}[]") for item in value))
    if not isinstance(value, dict):
        return set()
    paths = {f"{prefix}.{name}".lstrip("."): item for name, item in value.items()}
    return set(paths).union(*(field_names(item, path) for path, item in paths.items()))


def averages(results, names):
    """The values of those estimates. In a window each is named by its B, as in "plaquette B=1"."""
    if "curves" not in results:
        return {name: found["value"] for name, found in results.items() if name in names}
    return {
        f"{name} B={point['baryon_number']}": value
        for point in results["curves"][0]["points"]
        for name, value in averages(point, names).items()
    }


def csv_columns(folder):
    """The headings of the table that `analyze` writes, into the working directory."""
    parlqcd.analyze(folder, csv="table.csv")
    with open("table.csv", newline="") as file:
        return next(csv.reader(file))


def own_observables():
    """A user's functions, which use all that a configuration offers them."""

    def neighbours(u):
        traces = u.links[..., 0, :, :].trace(axis1=-2, axis2=-1).real
        return u.sum((traces * u.shift(traces, 1, steps=2)).sum()) / u.lattice.volume

    return {"neighbours": neighbours, "real_loop": parlqcd.centre_average(lambda u: u.polyakov.real**2)}


def functions():
    """Each function's arguments in their order, as [name, kind, default]. No default is None."""
    found = {name: getattr(parlqcd, name) for name in parlqcd.__all__}
    return {
        name: [
            [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
            for one in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
        if inspect.isfunction(function)
    }


def errors():
    """Each exported exception with the names of the classes that catch it."""
    found = {name: getattr(parlqcd, name) for name in parlqcd.__all__}
    return {
        name: [base.__name__ for base in kind.__mro__]
        for name, kind in found.items()
        if inspect.isclass(kind) and issubclass(kind, Exception)
    }


def flags():
    """Each command's flags. An argument without a flag is named by its place: "1", "2", ..."""
    found = {}
    for name in COMMANDS:
        parser = argparse.ArgumentParser(add_help=False)
        import_module(f"parlqcd.cli.commands.{name}").add_arguments(parser)
        places = [action for action in parser._actions if not action.option_strings]
        found[name] = {
            flag: {"values": action.nargs, "required": action.required, "choices": list(action.choices or ())}
            for action in parser._actions
            for flag in action.option_strings or [str(places.index(action) + 1)]
        }
    return found


def keys():
    """Each input key, and whether it is "required", "fixed" for a chain, or "free" to change on resuming."""

    def kind(field):
        return "required" if field.default is MISSING else "fixed" if field.metadata["key"].fixed else "free"

    def spellings(field):
        return {field.name, getattr(field.metadata["key"], "alias", None) or field.name}

    sections = {**SECTIONS, "scan": ScanParameters}
    return {
        f"{section}.{name}": kind(field)
        for section in sections
        for field in fields(sections[section])
        for name in spellings(field)
    }
