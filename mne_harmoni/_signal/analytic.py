"""Warps, sums and real spatial filters of analytic signals.

Signals have the shape (n_channels, n_times), and are usually in single precision.
"""

from math import factorial, gamma

import numpy as np
from scipy.special import hyp2f1

from .._utils.types import Array

_RANK_FLOOR = 1e-7  # of the largest variance; below it lies single precision's noise


def unit(x: Array) -> Array:
    """Return the unit phasor ``exp(i arg x)``, and 0 where ``x`` is 0."""
    amplitude = np.abs(x)
    np.maximum(amplitude, np.finfo(amplitude.dtype).tiny, out=amplitude)
    return x * np.reciprocal(amplitude, out=amplitude)


def warp(x: Array, k: int) -> Array:
    """Return ``|x| exp(i k arg x)``: the phase times ``k``, with the same amplitude."""
    if k == 1:
        return x
    phasor = unit(x)
    warped = x * phasor
    for _ in range(k - 2):
        warped *= phasor
    return warped


def inner(a: Array, b: Array) -> Array:
    """Return the sum of ``a conj(b)`` over the last axis."""
    return np.vecdot(b, a).astype(complex)


def divide(top: Array, bottom: Array) -> Array:
    """Divide, giving NaN where ``bottom`` is 0 or NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom != 0, top / bottom, np.nan)


def reliability(share: Array, n: int) -> Array:
    """Return how a noisy Gaussian signal's warp correlates with its noise-free warp.

    ``share`` is the fraction of the signal's power that is not noise, and ``n`` the
    warp's multiple. This is ``r`` in "The strict correction" of doc/methods.rst.
    """
    series = hyp2f1((n - 1) / 2, (n - 1) / 2, n + 1, share)
    return gamma((n + 3) / 2) ** 2 / factorial(n) * share ** (n / 2) * series


def mix(filters: Array, signals: Array) -> Array:
    """Return ``filters @ signals`` without making the real filters complex."""
    real_dtype = signals.real.dtype
    # Viewed as floats, real and imaginary parts alternate along the time axis.
    return (filters.astype(real_dtype) @ signals.view(real_dtype)).view(signals.dtype)


def covariance(signals: Array) -> Array:
    """Return the real part of the channels' covariance, summed in double precision."""
    interleaved = np.ascontiguousarray(signals).view(signals.real.dtype)
    total = np.zeros((len(interleaved), len(interleaved)))
    for start in range(0, interleaved.shape[1], 2**13):
        chunk = interleaved[:, start : start + 2**13].astype(float)
        total += chunk @ chunk.T
    return total / signals.shape[1]


def whitener(cov: Array) -> Array:
    """Return the PCA whitener of a covariance, of shape (rank, n_channels).

    The strongest component comes first, and those under ``_RANK_FLOOR`` are dropped.
    """
    values, vectors = np.linalg.eigh(cov)
    kept = values > _RANK_FLOOR * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T[::-1]


def whitener_of_any_units(cov: Array) -> Array:
    """Return a whitener that first standardises the channels; flat ones weigh 0."""
    stds = np.sqrt(np.where(np.diag(cov) > 0, np.diag(cov), np.inf))
    return whitener(cov / np.outer(stds, stds)) / stds


def runs_of(marks: Array) -> Array:
    """Return the start and the exclusive stop of each run of True, (n_runs, 2)."""
    return np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
