"""Which patterns lie around a source, from the background alone, without positions.

The inverse root of the channels' correlation undoes their mixing, much as a Laplacian
does. Its inverse gives each channel the pattern of a *point* of background under it.
"""

from typing import NamedTuple

import numpy as np

from .._recording.recording import Recording
from .._utils.types import Array
from ._settings import FINEST, NARROW, SMOOTH, STRAY


def view_of(recording: Recording, fields: Array) -> Array:
    """Return a map from whitened dimensions with these fields to equal channels.

    EEG is seen against its average, with the reference as one more electrode. Otherwise
    whatever lies under the reference would seem to be everywhere.
    """
    fields = fields * recording.units[:, None]
    if recording.kind != "stc":
        types = np.array(recording.items[0].get_channel_types(recording.names))
        if (eeg := (types == "eeg") & ~recording.flat).any():
            mean = fields[eeg].sum(axis=0) / (eeg.sum() + 1)
            fields[eeg] -= mean
            if np.linalg.norm(mean) > 1e-4 * np.linalg.norm(fields[eeg]):
                fields = np.vstack([fields, -mean])
    sizes = np.linalg.norm(fields, axis=1)
    return fields[sizes > 0] / sizes[sizes > 0, None]


class Surroundings(NamedTuple):
    """The points, (channel, dimension), and by source a window on them from 0 to 1."""

    points: Array
    windows: Array
    #: Weakens fine detail, of which sensor noise has more than any source.
    smooth: Array

    @classmethod
    def of(cls, patterns: Array, view: Array) -> "Surroundings":
        """Take the power of each pattern at the points, smoothed by their spread.

        ``view`` takes the whitened band to channels of equal power.
        """
        left, sizes, right = np.linalg.svd(view, full_matrices=False)
        points = left * (sizes / np.sqrt(sizes**2 + FINEST)) @ right
        spread = (points @ view.T) ** 2
        maps = (patterns @ points.T) ** 2 @ spread.T / (spread.sum(axis=1) + 1e-300)
        windows = maps / maps.max(axis=1, keepdims=True)
        return cls(points, windows, right.T * sizes**SMOOTH @ right)

    def halo(self, weights: Array) -> Array:
        """Return the fields around the sources, each of which counts by its weight."""
        near = weights @ (self.windows**NARROW + STRAY)
        return self.points * np.sqrt(near)[:, None]

    def elsewhere(self, sources: Array) -> Array:
        """Return the fields away from the marked sources, with a power of 1 in all."""
        away = np.maximum(1 - sources @ self.windows, STRAY)
        fields = self.points * np.sqrt(away)[:, None] @ self.smooth
        return fields / np.linalg.norm(fields)
