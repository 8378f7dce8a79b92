"""Fields in single precision beside those in double, whose vectors may hold other sites."""

from functools import partial
from math import prod

import numpy as np

from parlqcd.kernels.compiler.kernel import Kernel
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.compiler.vector import Shape
from parlqcd.kernels.precision import Source, add_widened, narrow
from parlqcd.lattice.layout import Layout


class Precisions:
    """A `double` layout and its `single` one.

    The copies are of fields [site, ...] on one parity, or without a parity, of fields [parity, mu, site,
    ...].
    """

    def __init__(self, double: Layout) -> None:
        self.double, self.single = double, Layout(double.lattice, np.float32, double.clock)
        self._narrow = _Copy(narrow, double, self.single)
        self._widen = _Copy(add_widened, self.single, double)

    def narrow(
        self,
        singles: np.ndarray,
        doubles: np.ndarray,
        parity: int | None = None,
        factor: np.ndarray | None = None,
    ) -> Program:
        """singles = factor·doubles, for an array of one factor that is read when the program runs."""
        return self._narrow(singles, doubles, parity, factor)

    def add_widened(
        self,
        singles: np.ndarray,
        doubles: np.ndarray,
        parity: int | None = None,
        factor: np.ndarray | None = None,
    ) -> Program:
        """doubles += factor·singles."""
        return self._widen(singles, doubles, parity, factor)

    def narrow_links(self, links: np.ndarray) -> np.ndarray:
        """Folded links in single precision."""
        singles = self.single.zeros(2, 4, self.single.sites, 3, 3)
        self.narrow(singles, links).run(self.double.clock)
        return singles


class _Copy:
    """A kernel that reads the layout `source` and writes `target`."""

    def __init__(self, kernel: Kernel, source: Layout, target: Layout) -> None:
        lane_at = np.empty_like(source.site_at)
        lane_at[source.distinct(source.natural)] = np.arange(source.filled)
        vectors = source.site_at[target.natural].reshape(-1, target.lanes)
        # A row lists its vectors in the order of the first lane that takes from each.
        first = (vectors[:, :, None] == vectors[:, None]).argmax(axis=-1)
        columns = np.take_along_axis(np.cumsum(first == np.arange(target.lanes), axis=1), first, axis=1)
        lanes = (columns - 1) * source.lanes + lane_at[target.natural].reshape(vectors.shape)
        patterns, which = np.unique(lanes, axis=0, return_inverse=True)
        table = np.zeros((len(vectors), 1 + columns.max()), np.int32)
        table[:, 0] = which.ravel()
        np.put_along_axis(table, columns, vectors, axis=1)
        self._tables = table.reshape(2, target.sites, -1)
        #: The same for all directions of both parities in a row.
        self._links = self._tables.repeat(4, axis=0)
        self._links[..., 1:] += source.sites * np.arange(8, dtype=np.int32)[:, None, None]
        self._links = self._links.reshape(-1, table.shape[1])
        taken = Source(source.lanes, tuple(map(tuple, patterns.tolist())))
        self._kernel = partial(kernel, Shape(8, target.lanes), source=taken)

    def __call__(
        self, singles: np.ndarray, doubles: np.ndarray, parity: int | None, factor: np.ndarray | None
    ) -> Program:
        table, entries = (
            (self._links, doubles.shape[3:-2])
            if parity is None
            else (self._tables[parity], doubles.shape[1:-2])
        )
        return self._kernel(
            singles, doubles, table, len(table), prod(entries), np.ones(1) if factor is None else factor
        )
