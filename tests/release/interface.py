"""The public interface of whichever parlqcd is imported, as plain values."""

import argparse
import inspect
import io
import json
from contextlib import redirect_stdout
from dataclasses import MISSING, fields
from importlib import import_module

import parlqcd
from parlqcd.cli.main import COMMANDS, main

try:
    from parlqcd.inputs.input_file import ScanParameters
    from parlqcd.inputs.settings import SECTIONS
except ModuleNotFoundError:  # release 0.1.0
    from parlqcd.driver.input_file import ScanParameters
    from parlqcd.driver.settings import SECTIONS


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
        import_module(f"parlqcd.cli.{name}").add_arguments(parser)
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

    sections = {**SECTIONS, "scan": ScanParameters}
    return {f"{name}.{field.name}": kind(field) for name in sections for field in fields(sections[name])}
