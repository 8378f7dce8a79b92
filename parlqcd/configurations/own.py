"""A user's observables: Python functions of the configuration."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from parlqcd.analysis.scales.scales import is_used
from parlqcd.analysis.summary import is_reserved
from parlqcd.columns import FAILED, OWN
from parlqcd.errors import InputError

if TYPE_CHECKING:
    from parlqcd.configurations.configuration import Configuration

Function = Callable[["Configuration"], Any]
#: Each step keeps the whole of an array.
_LARGEST_ARRAY = 100_000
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
    return lambda configuration: _mean(list(map(function, configuration.centre_images())))


def _mean(values: list[Any]) -> Any:
    if isinstance(values[0], Mapping):
        return {key: _mean([value[key] for value in values]) for key in values[0]}
    return sum(map(np.asarray, values)) / len(values)


def is_taken(name: str, columns: Iterable[str] = ()) -> bool:
    """Whether a history with these `columns`, or its results, can have something else of this name."""
    return bool(_TAKEN.fullmatch(name)) or is_reserved(name) or is_used(name, columns)


def own_names(history: Mapping[str, np.ndarray]) -> list[str]:
    """The observables that a run has measured."""
    return [column.removeprefix(OWN) for column in history if column.startswith(OWN)]


def checked_observables(
    given: Mapping[str, Function] | None, columns: Iterable[str] = ()
) -> dict[str, Function]:
    """Refuse what would fail only after thermalization."""
    if not isinstance(given := given or {}, Mapping):
        raise InputError('observables must be a dict of names and functions, such as {"name": f}')
    for name, function in given.items():
        _require_free(name, columns)
        if not callable(function):
            raise InputError(f"the observable {name} must be a function of a configuration, not {function!r}")
    return dict(given)


class OwnObservables:
    """Turns what a user's `functions` return into columns of a history, which has these `dimensions`."""

    def __init__(self, functions: Mapping[str, Function], dimensions: Mapping[str, int]) -> None:
        self._functions, self._dimensions = functions, dict(dimensions)

    def __call__(self, configuration: "Configuration", beside: Iterable[str]) -> dict[str, Any]:
        """The columns of a step that has the built-in ones `beside` them. Collective."""
        configuration.links.flags.writeable, found = False, dict[str, np.ndarray]()
        for name, function in self._functions.items():
            ours = list(_entries(name, function(configuration), configuration.lattice.shape))
            for key, value in _agreed(name, configuration.lattice.comm.allgather(ours)):
                _require_free(key, beside)
                if key in found:
                    raise InputError(f"two observables have the name {key}")
                found[key] = value
        columns: dict[str, Any] = {}
        for key, value in found.items():
            if (before := self._dimensions.setdefault(OWN + key, value.ndim)) != value.ndim:
                raise InputError(
                    f"the observable {key} has {value.ndim} axes, but earlier steps had {before}"
                )
            # A history cannot tell this NaN from that of a step without a measurement.
            columns |= {OWN + key: value[()]} | ({FAILED + key: 1.0} if np.isnan(value).all() else {})
        self._require_distinct(found)
        return columns

    def _require_distinct(self, names: Iterable[str]) -> None:
        """`history` splits an array c into the columns c_0, h_1, ..."""
        for array in (column for column, axes in self._dimensions.items() if axes and column.startswith(OWN)):
            for name in (name for name in names if re.fullmatch(rf"{re.escape(array)}(_\d+)+", OWN + name)):
                raise InputError(f"{name} is an element of the array {array.removeprefix(OWN)}: rename it")


def _require_free(name: Any, columns: Iterable[str]) -> None:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"the name of an observable must be a text, not {name!r}")
    if is_taken(name, columns):
        raise InputError(f"parlqcd uses the name {name} itself: give the observable another one")


def _entries(name: str, value: Any, block: tuple[int, ...]) -> Iterator[tuple[str, np.ndarray | str]]:
    """Each name with its real or complex array, or else with words for what it is."""
    if isinstance(value, Mapping) and value:
        for key, entry in value.items():
            yield from _entries(f"{name}_{key}", entry, block)
        return
    try:
        array = np.asarray(float(value) if isinstance(value, Real | Decimal) else value)
    except ValueError:  # Its rows differ in length.
        array = np.empty(0)
    if array.dtype.kind not in "biufc" or not array.size:
        yield name, repr(value)[:60]
    elif array.size > _LARGEST_ARRAY or array.shape[:4] == block:
        yield (
            name,
            f"an array of the shape {array.shape}, which is a whole field or too large for the history",
        )
    else:
        array = array.astype(complex if array.dtype.kind == "c" else float)
        yield name, array.reshape(()) if array.size == 1 else array


def _agreed(name: str, ranks: list[list[tuple[str, Any]]]) -> list[tuple[str, np.ndarray]]:
    """The entries that all ranks have."""
    for key, words in (entry for entries in ranks for entry in entries if isinstance(entry[1], str)):
        raise InputError(
            f"the observable {key} must return a number, an array or a dict of them, not {words}"
        )
    shapes = {tuple((key, value.shape) for key, value in entries) for entries in ranks}
    if len(shapes) > 1 or not all(
        np.allclose(value, first, rtol=1e-9, atol=1e-12, equal_nan=True)
        for entries in ranks[1:]
        for (_, value), (_, first) in zip(entries, ranks[0], strict=True)
    ):
        raise InputError(
            f"the observable {name} is not the same on all ranks: each holds a block of the lattice, so "
            "add up with configuration.sum or configuration.sum_slices"
        )
    return ranks[0]
