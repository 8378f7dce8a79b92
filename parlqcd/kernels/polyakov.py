"""Products of links along time, and the force of the Polyakov loop. Lines are [site, 3, 3]."""

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.stencil import Neighbours, pack
from parlqcd.kernels.compiler.vector import Code, Complex, Index, matmul
from parlqcd.kernels.su3 import algebra_part

#: The slot of the step forward in time, and the complex numbers that cross it.
UPWARD, LINE_HALO = 6, 9


@kernel(Part.HALOS)
def pack_lines(code: Code, buffer: Index, faces: Index, lines: Index) -> None:
    """The lines that other ranks need for `extend_lines`."""
    pack(code, faces, buffer, code.index(1), [UPWARD], lambda _, site, __: lines.row(site, 3, 3)[:])


@kernel(Part.FORCES)
def extend_lines(
    code: Code, order: Index, count: Index, table: Index, halo: Index, out: Index, links: Index, lines: Index
) -> None:
    """out(x) = U_t(x)·lines(x + t), where `links` are those in time."""
    with code.loop(count) as position:
        site = order.integer(position)
        neighbours = Neighbours(table, site, halo, code.index(1), code.index(0))
        ahead = neighbours.arrive(UPWARD, lines.row(neighbours.source(UPWARD), 3, 3)[:])
        out.row(site, 3, 3)[:] = matmul(links.row(site, 3, 3)[:], ahead)


@kernel(Part.FORCES)
def loop_force(code: Code, momenta: Index, loops: Index, sites: Index, scale: Index) -> None:
    """momenta += the traceless part of W − W†, with W = scale·loops for a complex `scale`."""
    with code.loop(sites) as site:
        factor = Complex(scale.number(0), scale.number(1))
        momenta.row(site, 4)[:] += algebra_part(loops.row(site, 3, 3)[:] * factor)
