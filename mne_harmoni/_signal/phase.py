"""Phase warping and small sums over complex signals."""

from math import factorial, gamma

import numpy as np
from scipy.special import hyp2f1

from .._utils.types import Array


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
