"""Phase warping and small sums over complex signals."""

import numpy as np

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
