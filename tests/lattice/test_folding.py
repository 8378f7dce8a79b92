"""Folded blocks. With vectors of 24 bytes, one rank fills 3 of 4 lanes, or 6 of 8 in single precision."""

from itertools import product
from math import prod

import numpy as np
import pytest

from parlqcd.dirac.wilson.operator import WilsonOperator
from parlqcd.dirac.wilson.quark import WilsonQuark
from parlqcd.gauge.field import GaugeField, fold_links
from parlqcd.kernels.compiler.stencil import halo_width
from parlqcd.lattice.folding import choose_folding
from parlqcd.lattice.geometry import Lattice, choose_grid, fold_block
from parlqcd.lattice.halo import Stencil
from parlqcd.lattice.layout import EVEN, ODD, Layout, stored_sites
from parlqcd.lattice.precision import Precisions
from parlqcd.lattice.random import Purpose, Stream
from parlqcd.parallel.communicator import Communicator
from parlqcd.runs.start_or_resume import run
from tests import oracle
from tests.cli.runs import chain_of


@pytest.fixture
def width(monkeypatch):
    return lambda count: monkeypatch.setattr("parlqcd.lattice.layout.vector_bytes", lambda: count)


def layouts(size, grid):
    """Those of all ranks, in one process."""
    comms = [Communicator() for _ in range(prod(grid))]
    for rank, comm in enumerate(comms):
        comm.rank, comm.size = rank, len(comms)
    return [Layout(Lattice(size, comm, grid)) for comm in comms]


@pytest.mark.parametrize(
    ("size", "lanes", "vectors"),
    [
        ((6, 6, 6, 4), 8, [54, 27, 18, 9]),
        ((6, 6, 6, 4), 16, [27, 18, 9, 6]),
        ((10, 10, 10, 4), 16, [125, 100, 50, 25]),
        ((8, 8, 8, 8), 16, [128, 64, 32, 16]),
    ],
)
def test_each_doubling_of_the_ranks_leaves_fewer_vectors(size, lanes, vectors):
    assert [fold_block(size, choose_grid(size, ranks), lanes).vectors for ranks in (1, 2, 4, 8)] == vectors


def test_every_block_fills_as_many_lanes_as_divide_its_even_sites():
    for local in product((1, 2, 3, 5), (1, 3, 6), (6, 7, 8), (4, 10)):
        folding = choose_folding(local, tuple(bool(n % 2) for n in local), 16)
        assert all(prod(local) // 2 % more for more in range(folding.filled + 1, 17))
        sites = folding.sites()[:, :, : folding.filled]
        assert (
            len(np.unique(np.ravel_multi_index(sites.reshape(-1, 4).T, local)))
            == prod(local)
            == sites.size // 4
        )
        assert (sites.sum(axis=-1) % 2 == np.arange(2)[:, None, None]).all()


@pytest.mark.parametrize("lanes", [2, 4, 8, 16])
@pytest.mark.parametrize(
    ("size", "grid"),
    [
        ((6, 6, 6, 4), (1, 1, 1, 1)),
        ((6, 6, 6, 4), (2, 2, 2, 1)),
        ((6, 2, 10, 4), (2, 1, 1, 4)),
        ((10, 2, 6, 4), (1, 2, 3, 2)),
        ((2, 14, 2, 6), (2, 2, 1, 1)),
    ],
    ids=str,
)
def test_the_tables_bring_each_lane_its_neighbour(width, lanes, size, grid):
    width(8 * lanes)
    ranks, numbers = layouts(size, grid), np.arange(prod(size)).reshape(size[::-1])
    for parity in (EVEN, ODD):
        stencils = [Stencil(layout, parity) for layout in ranks]
        for (layout, stencil), slot in product(zip(ranks, stencils, strict=True), range(8)):
            mu, step = slot // 2, 1 - 2 * (slot % 2)
            other = layout.lattice.neighbour_rank(mu, step)
            first, last = stencils[other].faces[slot : slot + 2]
            halo = {
                (move, place - stencils[other].bounds[slot]): ranks[other].global_sites[1 - parity, site]
                for site, move, place in stencils[other].faces[9:].reshape(-1, 3)[first:last]
            }
            assert np.diff(stencil.bounds)[slot] >= len(halo) * halo_width(layout.shape, slot)
            expected = oracle.ahead(numbers, mu, step).ravel()[layout.global_sites[parity]]
            for site, (source, move, place) in enumerate(stencil.table[:, slot]):
                found = layout.global_sites[1 - parity, source]
                if move >= 0:
                    order = layout.shape.moves[slot][move]
                    if max(order) >= layout.lanes:
                        assert site in stencil.boundary
                        found = np.append(found, halo.pop((move, place - stencil.bounds[slot])))
                    found = found[list(order)]
                assert found.tolist() == expected[site].tolist()
            assert not halo


def test_sums_leave_out_the_spare_lanes(comm, width):
    width(24)
    size = (6, 2, 2, 4)
    links, psi = oracle.random_links(size), oracle.gaussian(2, *size[::-1], 1, 4, 3)
    layout = Layout(lattice := Lattice(size, comm))
    assert (layout.filled, layout.lanes) == (3, 4)
    operator = WilsonOperator(layout, WilsonQuark(0.15))
    operator.load(fold_links(layout, links[lattice.block()]), 0.7)
    expected = psi - 0.15**2 * oracle.hopping(links, oracle.hopping(links, psi, 0.7), 0.7)
    out, source = operator.vectors(), layout.fold(psi[lattice.block()], EVEN, operator.vectors())
    assert operator.run(operator.root(out, source))[0] == pytest.approx(
        (abs(expected[oracle.parity_mask(size[::-1], EVEN)]) ** 2).sum(), 1e-13
    )
    np.testing.assert_array_equal(out[..., 3], out[..., 0])

    field, stream = GaugeField(layout), Stream(1, Purpose.MOMENTA)
    assert field.links.nbytes == 576 * stored_sites(lattice) > 576 * lattice.local_volume
    field.refresh_momenta(stream)
    drawn = stream.gaussian(np.arange(lattice.volume), 16)
    assert field.kinetic_energy() == pytest.approx((abs(drawn) ** 2).sum(), 1e-13)


@pytest.mark.parametrize(("size", "count"), [((4, 4, 4, 4), 32), ((6, 2, 2, 2), 64), ((10, 2, 2, 4), 20)])
def test_copies_between_precisions_keep_the_sites(comm, width, size, count):
    width(count)
    lattice = Lattice(size, comm)
    precisions, field = Precisions(Layout(lattice)), oracle.gaussian(3, *size[::-1], 2)[lattice.block()]
    for parity in (EVEN, ODD):
        double, single = (
            layout.fold(field, parity, layout.zeros(layout.sites, 2))
            for layout in (precisions.double, precisions.single)
        )
        narrowed, total = np.zeros_like(single), double.copy()
        precisions.narrow(narrowed, double, parity, np.array([2.0])).run(precisions.double.clock)
        np.testing.assert_array_equal(narrowed, 2 * single)
        precisions.add_widened(single, total, parity, np.array([0.5])).run(precisions.double.clock)
        np.testing.assert_array_equal(total, double + 0.5 * double.astype(np.float32))


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"action.kappa": 0.12, "action.csw": 1.0, "action.gauge": "symanzik"},
        {"action.quarks": "staggered", "action.mass": 0.2, "action.stout_steps": 1, "action.stout_rho": 0.1},
    ],
    ids=["clover", "staggered"],
)
def test_a_chain_does_not_depend_on_the_lanes(tmp_path, width, keys):
    keys = keys | {"lattice.size": [6, 2, 2, 4], "projection.baryon_number": 1, "measure.condensate": True}
    keys |= {"action.beta": 5.0, "run.thermalization": 4, "run.steps": 2, "solver.precision": "double"}
    keys |= {"projection.estimator": "noisy"}
    keys |= {"solver.force_tolerance": 1e-11}  # Otherwise rounding shows in where the solves stop.
    for count in (32, 24):
        width(count)
        run({}, tmp_path / str(count), keys, progress="none")
    full, spare = chain_of(tmp_path / "32"), chain_of(tmp_path / "24")
    for name, values in full.items():
        if "iterations" not in name:
            np.testing.assert_allclose(spare[name], values, rtol=1e-9, atol=1e-7, err_msg=name)
