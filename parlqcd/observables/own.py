"""A user's observables: Python functions of the configuration."""

import re
from collections.abc import Callable, Mapping
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from parlqcd.analysis.summary import is_reserved
from parlqcd.columns import FAILED, OWN
from parlqcd.errors import InputError

if TYPE_CHECKING:
    from parlqcd.io.formats import GaugeFile

Function = Callable[["GaugeFile"], Any]
#: The other columns of a history, and the fields of results beside those of a `Summary`.
_TAKEN = re.compile(
    r"(seconds|floor|ratio_|harmonics|phase_B|condensate_|maxwell_|peak_).*|static_(anti)?quark_B-?\d+"
    r"|step|polyakov|delta_h|(estimator_)?iterations|log_weight|modes|largest_mode|exponent|centre_weight"
    r"|(hmc|gauge|noise)_accepted|runs?|finished|physics|baryon_number|notes|version|commit"
    r"|(mu_)?density|free_energy|replicas|boundary"
)


def centre_average(function: Function) -> Function:
    """An observable that is the mean of `function` over the three centre images of the configuration.

    Args:
        function: An observable that may change when the Polyakov loop is multiplied by e^{2πi/3}.

    A chain at fixed baryon number is right only for observables that do not change. This mean is one of
    them, and has the average that `function` has at fixed B. It is wrong for a chain without a projection.

    Example:
        parlqcd.run("in.toml", "b1", observables={"x": parlqcd.centre_average(lambda u: u.polyakov.real**2)})
    """
    return lambda configuration: sum(map(function, configuration.centre_images())) / 3


def is_taken(name: str) -> bool:
    """Whether a history or the results have, or can have, something else of this name."""
    return bool(_TAKEN.fullmatch(name)) or is_reserved(name)


def own_names(history: Mapping[str, np.ndarray]) -> list[str]:
    """The observables that a run has measured."""
    return [column.removeprefix(OWN) for column in history if column.startswith(OWN)]


def checked_observables(given: Mapping[str, Function] | None) -> dict[str, Function]:
    """Refuse what would fail only after thermalization."""
    if not isinstance(given := given or {}, Mapping):
        raise InputError('observables must be a dict of names and functions, such as {"name": f}')
    for name, function in given.items():
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise InputError(f"the name of an observable must be a text, not {name!r}")
        if is_taken(name):
            raise InputError(f"parlqcd uses the name {name} itself: give the observable another one")
        if not callable(function):
            raise InputError(f"the observable {name} must be a function of a configuration, not {function!r}")
    return dict(given)


def own_columns(functions: Mapping[str, Function], configuration: "GaugeFile") -> dict[str, complex]:
    """The history's columns. Collective."""
    configuration.links.flags.writeable, columns = False, dict[str, complex]()
    for name, function in functions.items():
        values = configuration.lattice.comm.allgather(_number(function(configuration)))
        if wrong := [value for value in values if isinstance(value, str)]:
            raise InputError(f"the observable {name} must return one number, not {wrong[0]}")
        if not np.allclose(values, values[0], rtol=1e-9, atol=1e-12, equal_nan=True):
            raise InputError(
                f"the observable {name} is {values[0]} on the first rank, but not on all: each rank holds a "
                "block of the lattice, so add up with configuration.sum"
            )
        # A history cannot tell this NaN from that of a step without a measurement.
        columns |= {OWN + name: values[0]} | ({FAILED + name: 1.0} if np.isnan(values[0]) else {})
    return columns


def _number(value: Any) -> Any:
    """It as a float or a complex, or else words for what it is."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, Number):
        return complex(value) if isinstance(value, complex) else float(value)  # type: ignore[arg-type]
    return f"an array of the shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)[:60]
