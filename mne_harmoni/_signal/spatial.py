"""Real spatial filters on analytic signals, (n_channels, n_times)."""

import numpy as np

from .._utils.types import Array

_RANK_FLOOR = 1e-7  # of the largest variance; below it lies single precision's noise


def mix(filters: Array, signals: Array) -> Array:
    """Return ``filters @ signals`` without making the real filters complex."""
    real = signals.real.dtype
    return (filters.astype(real) @ signals.view(real)).view(signals.dtype)


def covariance(signals: Array) -> Array:
    """Return the real part of the covariance, summed in double precision."""
    flat = np.ascontiguousarray(signals).view(signals.real.dtype)
    total = np.zeros((len(flat), len(flat)))
    for start in range(0, flat.shape[1], 2**13):
        part = flat[:, start : start + 2**13].astype(float)
        total += part @ part.T
    return total / signals.shape[1]


def whitener(cov: Array) -> Array:
    """Return the principal components that the data have, each with unit variance."""
    values, vectors = np.linalg.eigh(cov)
    kept = values > _RANK_FLOOR * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T[::-1]


def whitener_of_any_units(cov: Array) -> Array:
    """Return a whitener that first gives all channels one size."""
    sizes = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), np.inf))
    return whitener(cov / np.outer(sizes, sizes)) / sizes
