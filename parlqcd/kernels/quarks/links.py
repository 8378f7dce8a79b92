"""The links of a hopping term: their phases, and the two forms in which a hop reads them.

A hop is short of bandwidth once its links have left the core's own cache. So beside singles they can be
rounded: each entry is then one 32-bit integer, with the real part in its upper half and the imaginary part in
its lower one. The error of either is at most 2⁻¹⁶, which is 16 times less than that of IEEE halves.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.pointers import Pointer
from parlqcd.kernels.compiler.traffic import Prefetcher
from parlqcd.kernels.compiler.vector import INT, Code, Complex, Index, Real
from parlqcd.kernels.su3 import link

#: What 1 becomes in half an integer. An entry that rounding has taken just beyond ±1 still fits.
_ONE, _HALF = 2**15 - 2, 16
#: What a hop with rounded links must multiply its result by.
ROUNDED_UNIT = 1 / (_ONE << _HALF)


def _integers(code: Code, links: Index, place: Index) -> Pointer:
    return links.pointer(ir.VectorType(INT, code.shape.lanes), place * 9)


def _raised(code: Code, integers: Any) -> Any:
    return code.ir.shl(integers, ir.Constant(integers.type, [_HALF] * code.shape.lanes))


@dataclass(frozen=True)
class Links:
    """Those that start on one parity. Successive directions lie `stride` vectors of sites apart."""

    start: Index
    stride: Index
    rounded: bool = False

    def matrix(self, mu: int, site: Index) -> np.ndarray:
        """U_mu at a site. If it is rounded, it is in units of ROUNDED_UNIT."""
        if not self.rounded:
            return np.asarray(link(self.start, self.stride, mu, site)[:])
        code = site.code
        first = _integers(code, self.start, self.stride * mu + site)

        def entry(both: Any) -> Complex:
            return Complex(*(Real(code, code.ir.sitofp(n, code.vector)) for n in (both, _raised(code, both))))

        return np.array([entry((first + i).load(align=4)) for i in range(9)]).reshape(3, 3)

    def prefetch(self, prefetcher: Prefetcher, mu: int, site: Index, part: Index, parts: int) -> None:
        """Want one of the `parts` of that matrix."""
        vectors = 9 if self.rounded else 18
        first = self.start.pointer(site.code.vector, (self.stride * mu + site) * vectors)
        prefetcher.want_vectors(first, vectors, keep=False, part=part, parts=parts)


@kernel(Part.KERNEL)
def round_links(code: Code, out: Index, links: Index, count: Index) -> None:
    """The rounded form of `count` vectors of links."""

    def nearest(value: Real) -> Real:
        return Real(code, code.call(f"llvm.rint.v{code.shape.lanes}f32", code.vector, value.value))

    with code.loop(count) as place:
        first = _integers(code, out, place)
        for i, z in enumerate(links.row(place, 9)[:]):
            # A hop converts the whole integer for the real part, so the upper half allows for the lower one.
            im = nearest(z.im * _ONE)
            re = nearest(z.re * _ONE - im * 2.0**-_HALF)
            upper, lower = (code.ir.fptosi(part.value, first.kind) for part in (re, im))
            (first + i).store(code.ir.add(_raised(code, upper), lower), align=4)


@kernel(Part.KERNEL)
def turn_links(
    code: Code, links: Index, places: Index, unturned: Index, marks: Index, count: Index, factors: Index
) -> None:
    """links[places] = z·unturned. The `factors` are z where `marks` are 1, and a real z where they are i."""
    with code.loop(count) as i:
        mark, (re, im, rest) = marks.row(i, 1)[0], (factors.number(k) for k in range(3))
        z = Complex(mark.re * re + mark.im * rest, mark.re * im)
        links.row(places.integer(i), 9)[:] = unturned.row(i, 9)[:] * z
