"""Unbiased subtraction with fitted coefficients.

For terms o of mean zero, y − α·o has the mean of y if α does not depend on o. So each sample gets the
least-squares α of all the other samples.
"""

import numpy as np

#: With fewer samples than this for each fitted number, a fit adds more variance than it removes.
_SAMPLES_PER_PARAMETER = 3


def subtract_fitted(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """values[i] − α_i·terms[:, i], for independent samples i. With too few of them, α_i = 0."""
    if len(values) < _SAMPLES_PER_PARAMETER * (len(terms) + 1):
        return values
    sizes = np.abs(terms).max(axis=1, keepdims=True)
    design = np.vstack([np.ones(len(values)), terms / np.where(sizes > 0, sizes, 1)])
    influence = np.linalg.pinv(design.T)
    fit = influence @ values
    leverage = np.sum(design * influence, axis=0)
    # Leaving out one sample changes a least-squares fit by a term of rank one.
    fits = fit[:, None] - influence * (values - fit @ design) / (1 - leverage)
    return values - np.sum(fits[1:] * design[1:], axis=0)
