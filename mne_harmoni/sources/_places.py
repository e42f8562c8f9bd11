"""Where on the sensors a pattern lies, which needs no positions but for iEEG.

The inverse root of the channels' correlation undoes their mixing, much as a Laplacian
does. Its inverse gives each channel the pattern of a *point* of background under it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.contacts import neighbours_of
from .._data.recording import Recording
from .._settings import FINEST, NARROW, NEIGHBOURS, STRAY
from .._signal.analytic import divide
from .._utils.types import Array


class Places(NamedTuple):
    """The channels, in the harmonic band's dimensions once its rest is white."""

    to_y: Array
    from_y: Array
    #: Takes a pattern to channels of equal power, and the points (channel, dimension).
    view: Array
    points: Array
    #: Multiplies a pattern, in each channel, by the phase by which that channel lags.
    lags: Array
    #: Marks the intracranial channels that lie at each such channel's place.
    neighbours: Array

    @classmethod
    def of(
        cls, recording: Recording, to_y: Array, from_y: Array, rest: Array
    ) -> Places:
        """``rest`` is the complex covariance of the band's rest, by channel."""
        view = _view_of(recording, from_y)
        left, sizes, right = np.linalg.svd(view, full_matrices=False)
        points = left * (sizes / np.sqrt(sizes**2 + FINEST)) @ right
        # Mixing is real, so the phases of squared coherencies are the channels' own.
        power = np.diag(rest).real
        squares = np.nan_to_num(divide(rest**2, np.outer(power, power)))
        turns = np.linalg.eigh(squares).eigenvectors[:, -1]
        lags = to_y * (np.angle(turns * turns.sum().conj()) / 2) @ from_y
        neighbours = neighbours_of(recording.info, *NEIGHBOURS)
        return cls(to_y, from_y, view, points, lags, neighbours)

    def power(self, patterns: Array) -> float:
        """Return the power of some patterns at the channels."""
        return float(np.sum(np.abs(patterns @ self.view.T) ** 2))

    def contacts(self, pattern: Array) -> Array:
        """Return a pattern for each intracranial channel at a source, or beside it."""
        noise = np.linalg.norm(self.from_y, axis=1)
        power = np.nan_to_num(divide(np.abs(self.from_y @ pattern), noise)) ** 2
        near = self.neighbours[power >= power.max() / 2].any(axis=0)
        return (self.to_y * noise).T[near] * np.linalg.norm(pattern)

    def _window(self, pattern: Array) -> Array:
        """Return a pattern's power at the points, smoothed, with a peak of 1."""
        spread = (self.points @ self.view.T) ** 2
        window = spread @ (self.points @ pattern) ** 2 / (spread.sum(axis=1) + 1e-300)
        return window / window.max()

    def halo(self, pattern: Array, power: float) -> Array:
        """Return each point's variance, if that ``power`` lies around a source."""
        weights = self._window(pattern) ** NARROW + STRAY
        return weights * power / self.power(self.points * np.sqrt(weights)[:, None])

    def elsewhere(self, pattern: Array) -> Array:
        """Return the points away from a source, with a power of 1 in all."""
        fields = self.points * np.sqrt(1 - self._window(pattern) + STRAY)[:, None]
        return fields / np.linalg.norm(fields)


def _view_of(recording: Recording, fields: Array) -> Array:
    """Return a map from whitened dimensions with these fields to equal channels.

    EEG is seen against its average, with the reference as one more electrode. Otherwise
    whatever lies under the reference would seem to be everywhere.
    """
    fields = fields * recording.units[:, None]
    if (eeg := (recording.types == "eeg") & ~recording.flat).any():
        mean = fields[eeg].sum(axis=0) / (eeg.sum() + 1)
        fields[eeg] -= mean
        if np.linalg.norm(mean) > 1e-4 * np.linalg.norm(fields[eeg]):
            fields = np.vstack([fields, -mean])
    sizes = np.linalg.norm(fields, axis=1)
    return fields[sizes > 0] / sizes[sizes > 0, None]
