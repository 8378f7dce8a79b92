"""The contractions of Wilson propagators into hadrons."""

from itertools import product

import numpy as np

from parlqcd.kernels.quarks.clover import GAMMAS

#: γ_x, γ_y, γ_z, γ_t and γ5, for the spin alone.
GAMMA = np.array([*GAMMAS, np.diag([1, 1, -1, -1])])
#: Cγ5, with the charge conjugation C = γ_t γ_y.
_DIQUARK = GAMMA[3] @ GAMMA[1] @ GAMMA[4]
#: The other two colours of each, in the cyclic order.
_OTHERS = (1, 2), (2, 0), (0, 1)


def on_components() -> np.ndarray:
    """`GAMMA` as matrices in spin and colour."""
    return np.kron(GAMMA, np.eye(3))


def contract(propagator: np.ndarray) -> np.ndarray:
    """See `Quark.contract`."""
    # [colour, colour, site, spin, spin]
    s = np.ascontiguousarray(propagator.reshape(-1, 4, 3, 4, 3).transpose(2, 4, 0, 1, 3))
    rho = sum(np.vdot(s, _between(GAMMA[4] @ gamma, s, gamma @ GAMMA[4])) for gamma in GAMMA[:3]) / 3
    # The d quark as it enters the diquark, and the sum over sites whose projections are the nucleons.
    down, nucleon = _between(_DIQUARK, s, _DIQUARK.conj().T).swapaxes(-1, -2), np.zeros((4, 4), complex)
    for (c, (a, b)), (f, (d, e)) in product(enumerate(_OTHERS), repeat=2):
        diquark = s[a, d] @ down[b, e] + s[b, e] @ down[a, d] - s[a, e] @ down[b, d] - s[b, d] @ down[a, e]
        nucleon += np.einsum("xii,xjk->jk", diquark, s[c, f]) + np.einsum("xij,xjk->ik", diquark, s[c, f])
    even, odd = np.trace(nucleon), np.trace(GAMMA[3] @ nucleon)
    return np.real([np.vdot(s, s), rho, (even + odd) / 2, (even - odd) / 2])


def _between(left: np.ndarray, s: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left·s·right in the spins, for matrices with one entry in each row."""
    rows, columns = np.abs(left).argmax(axis=1), np.abs(right).argmax(axis=0)
    return s[..., rows[:, None], columns] * np.outer(left.sum(axis=1), right.sum(axis=0))
