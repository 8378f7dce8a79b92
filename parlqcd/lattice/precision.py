"""Fields in single precision beside those in double, whose vectors may have fewer lanes."""

import numpy as np

from parlqcd.kernels.compiler.kernel import Kernel
from parlqcd.kernels.compiler.program import Program
from parlqcd.kernels.precision import add_widened, narrow
from parlqcd.lattice.layout import EVEN, ODD, Layout


class Precisions:
    """A `double` layout and its `single` one. The copies are of fields [site, ...] on one parity."""

    def __init__(self, double: Layout) -> None:
        self.double, self.single = double, Layout(double.lattice, np.float32, double.clock)
        self._parts = np.ascontiguousarray(double.site_at[self.single.natural[:, :, :: double.lanes]])

    def narrow(
        self, singles: np.ndarray, doubles: np.ndarray, parity: int, factor: np.ndarray | None = None
    ) -> Program:
        """singles = factor·doubles, for an array of one factor that is read when the program runs."""
        return self._copy(narrow, singles, doubles, parity, np.ones(1) if factor is None else factor)

    def add_widened(
        self, singles: np.ndarray, doubles: np.ndarray, parity: int, factor: np.ndarray
    ) -> Program:
        """doubles += factor·singles."""
        return self._copy(add_widened, singles, doubles, parity, factor)

    def narrow_links(self, links: np.ndarray) -> np.ndarray:
        """Folded links in single precision."""
        singles = self.single.zeros(2, 4, self.single.sites, 3, 3)
        halves = singles.reshape(*singles.shape[:-1], -1, self.double.lanes)
        for parity in (EVEN, ODD):
            halves[parity] = np.moveaxis(links[parity][:, self._parts[parity]], 2, -2)
        return singles

    def _copy(
        self, kernel: Kernel, singles: np.ndarray, doubles: np.ndarray, parity: int, factor: np.ndarray
    ) -> Program:
        double, single = self.double, self.single
        sizes = {"reals": doubles[0].size // double.lanes, "ratio": single.lanes // double.lanes}
        return kernel(double.shape, singles, doubles, self._parts[parity], single.sites, factor, **sizes)
