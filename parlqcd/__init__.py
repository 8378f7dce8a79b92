"""Lattice QCD at fixed baryon number. `__all__` is the stable interface (see docs/python.md)."""

from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from parlqcd.errors import InputError, NumericalError, ParlqcdError, StorageError
from parlqcd.version import VERSION

if TYPE_CHECKING:
    from parlqcd.fields.read_field import read_configuration
    from parlqcd.fields.trlog import trlog_absolute, trlog_difference
    from parlqcd.observables.own import centre_average
    from parlqcd.results.analyze import analyze
    from parlqcd.results.reweight import reweight
    from parlqcd.results.steps import average, history
    from parlqcd.runs.scan import scan
    from parlqcd.runs.start_or_resume import run
    from parlqcd.runs.trial import plan

__version__ = VERSION
__all__ = [
    "InputError",
    "NumericalError",
    "ParlqcdError",
    "StorageError",
    "analyze",
    "average",
    "centre_average",
    "history",
    "plan",
    "read_configuration",
    "reweight",
    "run",
    "scan",
    "trlog_absolute",
    "trlog_difference",
]

# Imported at first use, so that --help needs no numpy, and `analyze` no MPI or numba.
_HOMES = MappingProxyType(
    {
        "analyze": "results.analyze",
        "average": "results.steps",
        "centre_average": "observables.own",
        "history": "results.steps",
        "plan": "runs.trial",
        "read_configuration": "fields.read_field",
        "reweight": "results.reweight",
        "run": "runs.start_or_resume",
        "scan": "runs.scan",
        "trlog_absolute": "fields.trlog",
        "trlog_difference": "fields.trlog",
    }
)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parlqcd' has no attribute {name!r}")
    return getattr(import_module(f"parlqcd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
