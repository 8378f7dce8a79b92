"""Lattice QCD at fixed baryon number. `__all__` is the stable interface (see docs/python.md)."""

from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from parlqcd.errors import InputError, NumericalError, ParlqcdError, StorageError
from parlqcd.version import VERSION

if TYPE_CHECKING:
    from parlqcd.configurations.configuration import Configuration
    from parlqcd.configurations.measure import measure
    from parlqcd.configurations.own import centre_average
    from parlqcd.configurations.reading import read_configuration
    from parlqcd.configurations.trlog import trlog_absolute, trlog_difference
    from parlqcd.results.analyze import analyze
    from parlqcd.results.derived import derived
    from parlqcd.results.plot import plot
    from parlqcd.results.reweight import reweight
    from parlqcd.results.steps import average, history
    from parlqcd.runs.scan import scan
    from parlqcd.runs.start_or_resume import run
    from parlqcd.runs.trial import plan

__version__ = VERSION
__all__ = [
    "Configuration",
    "InputError",
    "NumericalError",
    "ParlqcdError",
    "StorageError",
    "analyze",
    "average",
    "centre_average",
    "derived",
    "history",
    "measure",
    "plan",
    "plot",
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
        "Configuration": "configurations.configuration",
        "analyze": "results.analyze",
        "average": "results.steps",
        "centre_average": "configurations.own",
        "derived": "results.derived",
        "history": "results.steps",
        "measure": "configurations.measure",
        "plan": "runs.trial",
        "plot": "results.plot",
        "read_configuration": "configurations.reading",
        "reweight": "results.reweight",
        "run": "runs.start_or_resume",
        "scan": "runs.scan",
        "trlog_absolute": "configurations.trlog",
        "trlog_difference": "configurations.trlog",
    }
)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parlqcd' has no attribute {name!r}")
    return getattr(import_module(f"parlqcd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
