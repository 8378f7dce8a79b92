"""x(θ) as a Fourier series: x(θ) = 2 Re Σ_{w≥1} h_w (e^{iwθ} − 1).

The harmonic h_w sums the quark loops that wind w times round the time direction, and falls geometrically.
"""

import numpy as np


def angles(count: int) -> np.ndarray:
    """θ_k = 2πk/count."""
    return 2 * np.pi * np.arange(count) / count


def harmonics_of(values: np.ndarray) -> np.ndarray:
    """h_1 ... h_W along the last axis, from x or Tr ln A at 2W + 1 or 2W + 2 `angles`."""
    count = values.shape[-1]
    return np.fft.rfft(values)[..., 1 : (count + 1) // 2] / count


def difference_from(harmonics: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """x(θ) along the last axis. At complex θ it is continued analytically."""
    phases = 1j * np.outer(np.arange(1, harmonics.shape[-1] + 1), theta)
    forward = harmonics @ (np.exp(phases) - 1)
    return forward + harmonics.conj() @ (np.exp(-phases) - 1) if np.iscomplexobj(theta) else 2 * forward.real


def count_above(harmonics: np.ndarray, noise: float) -> int:
    """How many of [sample, w] come before two in a row are below `noise`. One can be small by chance."""
    above = np.append(np.sum(np.abs(harmonics) ** 2, axis=0) > len(harmonics) * noise**2, (False, False))
    return int(np.argmin(above[:-1] | above[1:]))


def envelope(harmonics: np.ndarray, length: int, noise: float) -> np.ndarray:
    """The typical |h_w| for w = 1 ... length: measured from [sample, w], then continued geometrically.

    Measured values below `noise` are errors of the solver, and say nothing about the decay.
    """
    sizes = np.sqrt(np.mean(np.abs(harmonics) ** 2, axis=0))
    sizes = sizes[: max(1, count_above(harmonics, noise))]
    # The first harmonic has a large mean, and so falls faster to the second than the others do.
    # One harmonic can be small by chance, so the ratio is a mean over several.
    span = min(3, len(sizes) - 2)
    ratio = min(0.7, 1.1 * (sizes[-1] / sizes[-1 - span]) ** (1 / span) if span > 0 else 0.3)
    return np.concatenate([sizes, sizes[-1] * ratio ** np.arange(1, length + 1)])[:length]


def difference_of_modes(quarks: np.ndarray, antiquarks: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Σ ln(1 + λz) over the `quarks` λ and Σ ln(1 + λ*/z) over the `antiquarks` λ*, less that at z = 1.

    This is the branch that a root needs, as far as every |λz| and |λ/z| is below 1.
    """
    z = np.append(1, np.exp(1j * theta))[:, None]
    sums = np.log(1 + quarks * z).sum(axis=1) + np.log(1 + antiquarks / z).sum(axis=1)
    return sums[1:] - sums[0]
