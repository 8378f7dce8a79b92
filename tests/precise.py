"""R_n from determinants of the even-odd Wilson matrix in ball arithmetic, with 120 digits."""

import flint
import numpy as np

from parlqcd.dirac.wilson.dense import slice_maps
from parlqcd.sampling.weights.sectors import Sectors
from parlqcd.trlog.exact import ReducedDeterminant
from tests import oracle


def by_fugacity(links):
    """The dense hopping matrix as Σ_k z^k H_k, by k."""
    inner, across = links.copy(), np.zeros_like(links)
    across[-1, ..., 3, :, :], inner[-1, ..., 3, :, :] = links[-1, ..., 3, :, :], 0
    crossing = oracle.dense_hopping(across)
    last = np.arange(len(crossing))[:, None] >= len(crossing) - len(crossing) // len(links)
    return {0: oracle.dense_hopping(inner), 1: crossing * last, -1: crossing * ~last}


def sectors(links, kappa):
    """R_n of two flavours for every quark number n, as a dict."""
    parts = by_fugacity(links).values()
    even = np.repeat(oracle.parity_mask(links.shape, 0).ravel(), 12)
    most = 6 * links[0, ..., 0, 0, 0].size  # quarks of one flavour
    with flint.ctx.workprec(400):
        blocks = [[flint.acb_mat(h[p][:, ~p].tolist()) for h in parts] for p in (even, ~even)]
        one, determinants = flint.acb_mat(np.eye(even.sum()).tolist()), []
        for k in range(2 * most + 1):
            z = (flint.acb(2 * k) / (2 * most + 1)).exp_pi_i()
            there, back = (a + b * z + c * (1 / z) for a, b, c in blocks)
            determinants.append((one - there * back * flint.arb(kappa) ** 2).det())
        spectrum = flint.acb.dft([d / determinants[0] / len(determinants) for d in determinants])
        squared = flint.acb_poly(spectrum[-most:] + spectrum[: most + 1]) ** 2
        assert all(r.rel_accuracy_bits() > 53 for r in squared.coeffs())
        return {n - 2 * most: complex(r) for n, r in enumerate(squared.coeffs())}


def cold_sectors(links, quark, count=18):
    """ln R_n for a few quarks at a low temperature, from the product of the maps through all time slices."""
    order = 12 * links[0, ..., 0, 0, 0].size
    with flint.ctx.workprec(1500):
        product = one = flint.acb_mat(np.eye(order).tolist())
        for carry in slice_maps(links, quark):
            product = (flint.acb_mat(carry(np.eye(order, dtype=complex)).tolist()) * product).mid()
        circle = [(flint.acb(2 * k) / count).exp_pi_i() for k in range(count)]
        squares = [(product + one * z).det() ** 2 / z**order for z in circle]
        spectrum = flint.acb.dft([square / squares[0] / count for square in squares])
        return [complex(r.log()) for r in spectrum[: count // 2]]


def exact_difference(lattice, links, quark, theta):
    """What parlqcd makes of ln(det A[θ] / det A[0])."""
    return ReducedDeterminant(lattice, links, quark).difference(theta).real


def far_sector(exponential, quarks):
    """What parlqcd makes of the same R_n, and its estimated error."""
    found = Sectors(exponential)
    found.sharpen(quarks, 1e-4)
    return np.exp(found.log_size(quarks)) * np.array(
        [found.ratio(quarks, quarks), found.floor(quarks, quarks)]
    )
