"""SU(3) matrices as the last two axes of numpy arrays."""

import numpy as np

CENTRE = np.exp(2j * np.pi * np.arange(3) / 3)


def dagger(matrices: np.ndarray) -> np.ndarray:
    """The Hermitian conjugates."""
    return matrices.conj().swapaxes(-1, -2)


def trace_product(a: np.ndarray, b: np.ndarray) -> complex:
    """Σ Tr(a b) over all leading axes."""
    return complex(np.sum(a * b.swapaxes(-1, -2)))


def complete(rows: np.ndarray) -> np.ndarray:
    """The matrices whose first two rows are those of `rows`, and whose third is (a × b)*."""
    a, b = rows[..., 0, :], rows[..., 1, :]
    return np.stack([a, b, np.cross(a, b).conj()], axis=-2)


def unitarize(matrices: np.ndarray) -> np.ndarray:
    """SU(3) matrices by Gram-Schmidt on the first two rows. Gaussian rows give the Haar measure."""
    a, b = matrices[..., 0, :], matrices[..., 1, :]
    a = a / np.linalg.norm(a, axis=-1, keepdims=True)
    b = b - a * np.sum(a.conj() * b, axis=-1, keepdims=True)
    return complete(np.stack([a, b / np.linalg.norm(b, axis=-1, keepdims=True)], axis=-2))
