"""Notice when a few samples carry most of a channel's power."""

import numpy as np

from .._utils.types import Array

# Gaussian signals have a kurtosis of 2, and bursting rhythms up to about 10.
_BEYOND_BURSTS, _CERTAIN = 14.0, 50.0
# The kurtosis for each independent sample is the square of one spike's share of power.
_LARGE_EFFECT, _LEAST_EFFECT = 0.05, 0.005
_EMPTY = 1e-4  # of the strongest band; less is the filters' own ringing


class Concentration:
    """Running sums of some channels' power and of its square."""

    def __init__(self) -> None:
        self.sums: Array = np.zeros((2, 1))
        self.count = 0

    def add(self, signals: Array) -> None:
        """Add analytic samples, (n_channels, n_times)."""
        size = np.abs(signals)
        size *= size
        self.sums = self.sums + np.array([size.sum(axis=1), np.vecdot(size, size)])
        self.count += size.shape[1]

    @property
    def moments(self) -> Array:
        """The mean power and its mean square, (2, n_channels)."""
        return self.sums / max(self.count, 1)


def is_carried(moments: Array, n_independent: float) -> Array:
    """Tell in which channels a few samples outweigh the others in any band.

    ``moments`` is (n_bands, 2, ...): the mean power and its mean square.
    """
    power, square = moments[:, 0], moments[:, 1]
    highest = max(_CERTAIN, _LEAST_EFFECT * n_independent)
    limit = np.clip(_LARGE_EFFECT * n_independent, _BEYOND_BURSTS, highest)
    filled = power > _EMPTY * power.max(axis=0)
    return np.any(filled & (square > limit * power**2), axis=0)
