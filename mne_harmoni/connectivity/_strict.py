"""The strict correction: how large a harmonic could be, and what that leaves."""

from collections.abc import Iterator

import numpy as np

from .._signal.phase import divide, reliability
from .._utils.types import Array

_LEAST_RELIABILITY = 0.25  # below this, the coefficient itself is mostly noise


def largest_boost(share: Array, n: int) -> Array:
    """Return the factor between the fitted coefficient and the largest true one."""
    return 1 / np.clip(reliability(share, n) ** 2, _LEAST_RELIABILITY, 1)


def nearest_to_zero(path: Iterator[Array]) -> Array:
    """Return, for each element, the point of a polygonal path that is nearest to 0."""
    best = start = next(path)
    for stop in path:
        step = stop - start
        along = np.nan_to_num(divide(-(start * step.conj()).real, np.abs(step) ** 2))
        nearest = start + np.clip(along, 0, 1) * step
        best, start = np.where(np.abs(nearest) < np.abs(best), nearest, best), stop
    return best


def noise_boost(share: Array, n: int) -> Array:
    """Return the factor between the fitted coefficient and the likeliest true one."""
    return np.sqrt(largest_boost(share, n) / np.maximum(share, 0.5))
