"""Warps, sums and real spatial filters of analytic signals, (n_channels, n_times)."""

from math import factorial, gamma

import numpy as np
from scipy.special import hyp2f1

from .._utils.types import Array

_RANK_FLOOR = 1e-7  # of the largest variance; below it lies single precision's noise


def unit(x: Array) -> Array:
    """Return ``exp(i arg x)``, and 0 where ``x`` is 0."""
    size = np.abs(x)
    np.maximum(size, np.finfo(size.dtype).tiny, out=size)
    return x * np.reciprocal(size, out=size)


def warp(x: Array, k: int) -> Array:
    """Return ``|x| exp(i k arg x)``."""
    if k == 1:
        return x
    turn = unit(x)
    out = x * turn
    for _ in range(k - 2):
        out *= turn
    return out


def inner(a: Array, b: Array) -> Array:
    """Return the sum of ``a conj(b)`` over the last axis."""
    return np.vecdot(b, a).astype(complex)


def divide(top: Array, bottom: Array) -> Array:
    """Divide, giving NaN where ``bottom`` is 0 or NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, top / bottom, np.nan)


def reliability(share: Array, n: int) -> Array:
    """Return the correlation of a warped Gaussian signal with its noise-free self.

    ``share`` is the part of its power that is not noise.
    """
    series = hyp2f1((n - 1) / 2, (n - 1) / 2, n + 1, share)
    return gamma((n + 3) / 2) ** 2 / factorial(n) * share ** (n / 2) * series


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


def runs_of(marks: Array) -> Array:
    """Return the start and the stop of each run of marked samples, (run, 2)."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
