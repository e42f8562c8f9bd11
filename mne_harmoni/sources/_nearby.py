"""Which patterns lie around a source, from the background alone, without positions.

The inverse root of the channels' correlation undoes their mixing, much as a Laplacian
does. Its inverse gives each channel the pattern of a *point* of background under it.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ._settings import FINEST


class Surroundings(NamedTuple):
    """The points, (channel, dimension), and by source a window on them from 0 to 1."""

    points: Array
    windows: Array

    @classmethod
    def of(cls, patterns: Array, view: Array) -> "Surroundings":
        """Take the power of each pattern at the points, smoothed by their spread.

        ``view`` takes the whitened band to channels of equal power.
        """
        left, sizes, right = np.linalg.svd(view, full_matrices=False)
        points = left * (sizes / np.sqrt(sizes**2 + FINEST)) @ right
        spread = (points @ view.T) ** 2
        maps = (patterns @ points.T) ** 2 @ spread.T / (spread.sum(axis=1) + 1e-300)
        used = view.any(axis=1)
        return cls(points[used], (maps / maps.max(axis=1, keepdims=True))[:, used])
