"""The Wilson hopping term, and the force that it exerts.

Spinors are [site, member of the batch, spin, colour], on the sites of one parity, in the chiral basis of
`clover`. Since 1 ± γ_mu has rank two, only the half spinor upper ± B_mu·lower is multiplied by the link and
sent to other ranks.

`here` are the links that start on the parity being written, and `there` those of the other parity. A link
is stored once: the backward hop multiplies by U† at the source, on whichever rank that is. `links`
says what `stride` and `rounded` are.
"""

from typing import Literal

import numpy as np

from parlqcd.kernels.compiler.clock import Part
from parlqcd.kernels.compiler.kernel import kernel
from parlqcd.kernels.compiler.stencil import ALL_SLOTS, Neighbours, pack
from parlqcd.kernels.compiler.traffic import Prefetcher, Traffic, settled, stream
from parlqcd.kernels.compiler.vector import Code, Index, Row, matmul, real_dot, reals, tree_sum
from parlqcd.kernels.quarks.clover import BLOCK, OFF_DIAGONALS, block_times, multiply_in_place
from parlqcd.kernels.quarks.links import ROUNDED_UNIT, Links
from parlqcd.kernels.su3 import algebra_part, dagger, link

FLOPS_PER_SITE = 1320
HALF_SPINOR = 6
#: What the blocks of a clover term multiply in `hop`.
BlocksOn = Literal["result", "diagonal"] | None

# In this order only two of the four output spins are being summed at a time, and they fit in registers.
_SLOTS = (4, 5, 6, 7, 0, 1, 2, 3)
_HOPS = [(slot, spin) for spin in range(2) for slot in _SLOTS]


def _partner(slot: int, spin: int) -> tuple[int, complex]:
    """The lower spin that 1 ∓ γ_mu pairs with an upper one, and its coefficient."""
    row = OFF_DIAGONALS[slot // 2, spin] * (1 if slot % 2 else -1)
    lower = int(np.abs(row).argmax())
    return 2 + lower, complex(row[lower])


def _turned(vector: np.ndarray, unit: complex) -> np.ndarray:
    """A colour vector times ±1 or ±i."""
    return np.array([z.turned(unit) for z in vector])


def _half(psi: Row, slot: int, spin: int) -> np.ndarray:
    lower, unit = _partner(slot, spin)
    return psi[spin] + _turned(psi[lower], unit)


def _departing(psi: Row, there: Links, source: Index, slot: int, spin: int) -> np.ndarray:
    """The share of a hop that is computed at its source."""
    half = _half(psi, slot, spin)
    return matmul(dagger(there.matrix(slot // 2, source)), half) if slot % 2 else half


def hop_terms(
    neighbours: Neighbours, psi: Index, here: Links, there: Links, slot: int, spin: int
) -> tuple[tuple[int, np.ndarray], ...]:
    """What one slot of H adds to an upper `spin` and to its partner, as pairs of spin and colour vector."""
    source = neighbours.source(slot)
    spinor = psi.row(source * neighbours.batch + neighbours.member, 4, 3)
    half = neighbours.arrive(slot, _departing(spinor, there, source, slot, spin), spin, 2)
    if not slot % 2:
        half = matmul(here.matrix(slot // 2, neighbours.site), half)
    lower, unit = _partner(slot, spin)
    return (spin, half), (lower, _turned(half, unit.conjugate()))


@kernel(Part.HALOS)
def pack_spinors(
    code: Code,
    buffer: Index,
    faces: Index,
    psi: Index,
    there: Index,
    stride: Index,
    batch: Index,
    *,
    rounded: bool,
) -> None:
    """The half spinors that other ranks need for `hop`."""
    links = Links(there, stride, rounded)

    def produce(slot: int, site: Index, member: Index) -> np.ndarray:
        spinor = psi.row(site * batch + member, 4, 3)
        return np.array([_departing(spinor, links, site, slot, spin) for spin in range(2)])

    pack(code, faces, buffer, batch, ALL_SLOTS, produce)


@kernel(Part.KERNEL)
def hop(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    out: Index,
    psi: Index,
    here: Index,
    there: Index,
    stride: Index,
    batch: Index,
    diagonal: Index,
    coefficients: Index,
    factor: Index,
    norms: Index,
    blocks: Index,
    *,
    fused: bool,
    gamma5: bool,
    blocks_on: BlocksOn,
    rounded: bool,
    traffic: Traffic,
) -> None:
    """out = Hψ on the `count` sites listed in `order`.

    If `fused`, out = a·γ5 (diagonal + factor·Hψ) + c·out instead, with (a, c) from `coefficients` for each
    member of the batch, and |out|² is added to `norms`. Without `gamma5`, γ5 is left out. The `blocks` of a
    clover term multiply the diagonal, or at the very end the result, as `blocks_on` says.
    """
    links = Links(here, stride, rounded), Links(there, stride, rounded)
    with code.loop(count) as position:
        site = order.integer(position)
        with code.loop(batch) as member:
            neighbours = Neighbours(table, site, halo, batch, member)
            result = out.row(site * batch + member, 4, 3)
            prefetcher = Prefetcher(code)
            if traffic.slots:
                coming = order.integer(position + 1)
                ahead = Neighbours(table, coming, halo, batch, member).source
                for slot in _SLOTS:
                    start = ahead(slot) if slot % 2 else coming
                    links[slot % 2].prefetch(prefetcher, slot // 2, start, member, traffic.members)
                spinors = [(psi, ahead(slot)) for slot in traffic.slots]
                for field, start in spinors + [(diagonal, coming), (out, coming)] * fused:
                    prefetcher.want(field.row(start * batch + member, 4, 3), keep=True)
                if blocks_on:
                    row = blocks.row(coming, 2, BLOCK)
                    prefetcher.want(row, keep=False, part=member, parts=traffic.members)
            terms: list[list[np.ndarray]] = [[], [], [], []]
            sums: dict[int, np.ndarray] = {}
            squares = []

            def add(spin: int, term: np.ndarray) -> None:
                terms[spin].append(term)
                total = sums[spin] = settled(sums[spin] + term if spin in sums else term)
                if len(terms[spin]) < len(ALL_SLOTS):
                    return
                if fused:
                    a, c = (coefficients.number(member * 2 + i) for i in range(2))
                    b = coefficients.number(member * 2, times=factor)
                    b = b * ROUNDED_UNIT if rounded else b
                    a, b = (-a, -b) if gamma5 and spin >= 2 else (a, b)
                    own = diagonal.row(site * batch + member, 4, 3)
                    on_site = (
                        block_times(blocks, site, own, spin)[0] if blocks_on == "diagonal" else own[spin]
                    )
                    total = total * b + (on_site * a + result[spin] * c)
                    squares.append(real_dot(reals(total), reals(total)))
                elif rounded:
                    total = total * ROUNDED_UNIT
                if traffic.streaming and not (fused or blocks_on):
                    stream(result, 3 * spin, total)
                else:
                    result[spin] = total

            for turn, (slot, spin) in enumerate(_HOPS):
                prefetcher.ask(turn, len(_HOPS))
                for term in hop_terms(neighbours, psi, *links, slot, spin):
                    add(*term)
            if fused:
                norms.accumulate(member, tree_sum(squares))
            if blocks_on == "result":
                multiply_in_place(blocks, site, result)


@kernel(Part.FORCES)
def hopping_force(
    code: Code,
    order: Index,
    count: Index,
    table: Index,
    halo: Index,
    momenta: Index,
    pair_here: Index,
    pair_there: Index,
    here: Index,
    stride: Index,
    sites: Index,
    scale: Index,
) -> None:
    """momenta += scale · F, where δ Re(Y† γ5 H X) = Tr(ω F)/2 under δU = ωU.

    X and Y are the two members of `pair`. F is the traceless part of W − W†, with
    W = Tr_spin[γ5 (1 − γ_mu) U_mu(x) X(x + mu) Y(x)†] + (X ↔ Y).
    """
    two = code.index(2)
    with code.loop(count) as position:
        site = order.integer(position)
        for mu in range(4):
            far, near = [], []
            for member in range(2):
                neighbours = Neighbours(table, site, halo, two, code.index(member))
                spinor = pair_there.row(neighbours.source(2 * mu) * 2 + member, 4, 3)
                for spin in range(2):
                    far.append(neighbours.arrive(2 * mu, _half(spinor, 2 * mu, spin), spin, 2))
            for member in (1, 0):
                near += [_half(pair_here.row(site * 2 + member, 4, 3), 2 * mu + 1, spin) for spin in range(2)]
            outer = matmul(np.array(far).T, np.conjugate(near))
            momentum = momenta.row(sites * mu + site, 4)
            momentum[:] += algebra_part(matmul(link(here, stride, mu, site)[:], outer)) * scale.number(0)
