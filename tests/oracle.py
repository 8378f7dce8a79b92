"""Slow and obvious numpy versions of the kernels, on whole lattices [t, z, y, x, ...]."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from parlqcd.errors import InputError
from parlqcd.gauge.field import GaugeField
from parlqcd.gauge.su3 import dagger, unitarize
from parlqcd.lattice.geometry import Lattice
from parlqcd.lattice.layout import Layout

_X, _Y, _Z, _ONE = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]], [[1, 0], [0, 1]]])
GAMMA = np.array([np.kron(_Y, _X), np.kron(_Y, _Y), np.kron(_Y, _Z), np.kron(_X, _ONE)])
GAMMA5 = np.kron(_Z, _ONE)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


def random_links(size, seed=1, roughness=0.45):
    """The default gives a plaquette near 0.1, and 0.2 one near 0.55."""
    return unitarize(np.eye(3) + roughness * gaussian(seed, *size[::-1], 4, 3, 3))


def ahead(field, mu, step=1):
    return np.roll(field, -step, axis=3 - mu)


def transform(links, g):
    """The gauge transformation U_mu(x) → g(x) U_mu(x) g(x + mu)†."""
    return np.stack([g @ links[..., mu, :, :] @ dagger(ahead(g, mu)) for mu in range(4)], axis=4)


def path(links, *steps):
    """The product of the links along steps (mu, ±1), from each site."""
    total, there = np.eye(3), links
    for mu, step in steps:
        after = ahead(there, mu, step)
        total, there = total @ (there[..., mu, :, :] if step > 0 else dagger(after[..., mu, :, :])), after
    return total


def rectangle(links):
    loops = (
        path(links, (mu, 1), (mu, 1), (nu, 1), (mu, -1), (mu, -1), (nu, -1))
        for mu, nu in permutations(range(4), 2)
    )
    return np.mean([np.einsum("...aa", loop).real.mean() / 3 for loop in loops])


def clover(links, kappa, csw):
    """A as [t, z, y, x, 12, 12]."""
    total = np.eye(12)
    for mu, nu in combinations(range(4), 2):
        turn = [(mu, 1), (nu, 1), (mu, -1), (nu, -1)]
        q = sum(path(links, *turn[i:], *turn[:i]) for i in range(4))
        total = total - kappa * csw * np.kron(GAMMA[mu] @ GAMMA[nu], (q - dagger(q)) / 8)
    return total


def dense_matrix(links, kappa, csw=0.0, theta=0.0):
    """M."""
    return block_diag(*clover(links, kappa, csw).reshape(-1, 12, 12)) - kappa * dense_hopping(links, theta)


def dense_schur(links, kappa, csw=0.0, theta=0.0):
    """M̂."""
    m, even = dense_matrix(links, kappa, csw, theta), np.repeat(parity_mask(links.shape, 0).ravel(), 12)
    return m[even][:, even] - m[even][:, ~even] @ np.linalg.solve(m[~even][:, ~even], m[~even][:, even])


def hopping(links, psi, theta=0.0):
    """Hψ for ψ[t, z, y, x, member, spin, colour]."""
    links = links.copy()
    links[-1, ..., 3, :, :] *= -np.exp(1j * theta)
    out = np.zeros_like(psi)
    for mu in range(4):
        u = links[..., mu, None, :, :]
        out += (np.eye(4) - GAMMA[mu]) @ ahead(psi, mu) @ u.swapaxes(-1, -2)
        out += (np.eye(4) + GAMMA[mu]) @ ahead(psi @ u.conj(), mu, -1)
    return out


def parity_mask(shape, parity):
    return np.indices(shape[:4]).sum(axis=0) % 2 == parity


def dense_hopping(links, theta=0.0):
    """H as a matrix, in the order [t, z, y, x, spin, colour]."""
    shape = links.shape[:4]
    n = 12 * np.prod(shape)
    columns = np.moveaxis(np.eye(n, dtype=complex).reshape(*shape, 4, 3, n), -1, 4)
    return np.moveaxis(hopping(links, columns, theta), 4, -1).reshape(n, n)


def dense_two_hops(links, kappa, theta=0.0, csw=0.0):
    """K = (κA⁻¹H)² on the even sites, as a matrix."""
    h, even = dense_hopping(links, theta), np.repeat(parity_mask(links.shape, 0).ravel(), 12)
    if csw:
        blocks = clover(links, kappa, csw).reshape(-1, 12, 12)
        h = np.linalg.solve(blocks, h.reshape(len(blocks), 12, -1)).reshape(h.shape)
    return kappa**2 * h[even][:, ~even] @ h[~even][:, even]


def difference(links, kappa, angles, csw=0.0):
    """x(θ) from LU factorisations of the whole matrix."""
    logs = np.array(
        [2 * np.linalg.slogdet(dense_matrix(links, kappa, csw, theta))[1] for theta in (0.0, *angles)]
    )
    return logs[1:] - logs[0]


def staggered(links, chi, theta=0.0):
    """Dχ for χ[t, z, y, x, member, 1, colour]. θ may be complex."""
    t, z, y, x = np.indices(links.shape[:4])[..., None, None, None]
    out, last = np.zeros_like(chi), t == len(links) - 1
    for mu, eta in enumerate((1, (-1) ** x, (-1) ** (x + y), (-1) ** (x + y + z))):
        u, phase = links[..., mu, None, :, :], np.where(last & (mu == 3), -np.exp(1j * theta), 1)
        out += eta / 2 * (phase * ahead(chi, mu) @ u.swapaxes(-1, -2) - ahead(chi @ u.conj() / phase, mu, -1))
    return out


def dense_staggered(links, mass, theta=0.0):
    """M = m + D, in the order [t, z, y, x, colour]."""
    n = links[..., 0, 0, :].size
    columns = np.moveaxis(np.eye(n, dtype=complex).reshape(*links.shape[:4], 1, 3, n), -1, 4)
    return mass * np.eye(n) + np.moveaxis(staggered(links, columns, theta), 4, -1).reshape(n, n)


def stout(links, steps, rho):
    for _ in range(steps):
        loops = np.zeros_like(links)
        for (mu, nu), side in product(permutations(range(4), 2), (1, -1)):
            loops[..., mu, :, :] += path(links, (nu, side), (mu, 1), (nu, -side), (mu, -1))
        z = (loops - dagger(loops)) / 2
        links = expm(rho * (z - np.einsum("...aa", z)[..., None, None] * np.eye(3) / 3)) @ links
    return links


def lattices(size, comm):
    """The lattice with each direction split in turn; on four ranks, two pairs of directions too."""
    grids = [g for g in product((1, comm.size), repeat=4) if np.prod(g) == comm.size]
    found = []
    for grid in dict.fromkeys(grids + [(2, 1, 1, 2), (1, 2, 2, 1)] * (comm.size == 4)):
        try:
            found.append(Lattice(size, comm, grid))
        except InputError:
            continue
    if not found:
        pytest.skip(f"{size} cannot be divided among {comm.size} ranks")
    return found


def field_of(lattice, links):
    """A GaugeField with this rank's part of whole-lattice links."""
    return GaugeField(Layout(lattice), links[lattice.block()])
