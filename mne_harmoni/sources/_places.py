"""Where on the sensors a pattern lies, which needs no positions but for iEEG.

The inverse root of the channels' correlation undoes their mixing, much as a Laplacian
does. Its inverse gives each channel the pattern of a *point* of background under it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.contacts import neighbours_of
from .._data.recording import Recording
from .._settings import FINEST, NARROW, NEIGHBOURS, SMOOTH, STRAY
from .._signal.analytic import divide
from .._utils.types import Array


class Places(NamedTuple):
    """The channels, in the harmonic band's dimensions once its rest is white."""

    to_y: Array
    from_y: Array
    #: Takes a pattern to channels of equal power, and the points (channel, dimension).
    view: Array
    points: Array
    #: The root of the background's covariance.
    background: Array
    #: Weakens fine detail, of which sensor noise has more than any source.
    smooth: Array
    #: Multiplies a pattern, in each channel, by the phase by which that channel lags.
    lags: Array
    #: Marks the intracranial channels that lie at each such channel's place.
    neighbours: Array

    @classmethod
    def of(
        cls, recording: Recording, to_y: Array, from_y: Array, carry: Array, rest: Array
    ) -> Places:
        """``rest`` is the complex covariance of the band's rest, by channel."""
        # What is strong in this band and not in the fundamental's is no background.
        axes, ratios, _ = np.linalg.svd(carry, full_matrices=False)
        background = axes * np.minimum(ratios / np.median(ratios), 1) @ axes.T
        view = view_of(recording, from_y @ background)
        left, sizes, right = np.linalg.svd(view, full_matrices=False)
        points = left * (sizes / np.sqrt(sizes**2 + FINEST)) @ right
        smooth = right.T * sizes**SMOOTH @ right
        # Mixing is real, so the phases of squared coherencies are the channels' own.
        power = np.diag(rest).real
        squares = np.nan_to_num(divide(rest**2, np.outer(power, power)))
        turns = np.linalg.eigh(squares).eigenvectors[:, -1]
        lags = to_y * (np.angle(turns * turns.sum().conj()) / 2) @ from_y
        neighbours = neighbours_of(recording.info, *NEIGHBOURS)
        return cls(to_y, from_y, view, points, background, smooth, lags, neighbours)

    def share(self, outside: Array, inside: Array, noise: float) -> float:
        """Return the first pattern's share of the power at the channels, less noise."""
        view = self.view @ np.linalg.inv(self.background)
        beyond, own = (np.sum(np.abs(view @ part) ** 2) for part in (outside, inside))
        beyond = max(beyond - noise * np.sum(view**2), 0.0)
        return float(beyond / (beyond + own + 1e-300))

    def contacts(self, pattern: Array) -> Array:
        """Return a pattern for each intracranial channel at a source, or beside it."""
        noise = np.linalg.norm(self.from_y, axis=1)
        power = np.nan_to_num(divide(np.abs(self.from_y @ pattern), noise)) ** 2
        near = self.neighbours[power >= power.max() / 2].any(axis=0)
        near &= self.neighbours[power.argmax()].any()  # or else it is the scalp's
        return (self.to_y * noise).T[near] * np.linalg.norm(pattern)

    def _window(self, pattern: Array) -> Array:
        """Return a pattern's power at the points, smoothed, with a peak of 1."""
        spread = (self.points @ self.view.T) ** 2
        pattern = np.linalg.solve(self.background, pattern)
        window = spread @ (self.points @ pattern) ** 2 / (spread.sum(axis=1) + 1e-300)
        return window / window.max()

    def halo(self, pattern: Array, harmonic: Array) -> Array:
        """Return each point's variance, if a harmonic's power lies around a source."""
        weights = self._window(pattern) ** NARROW + STRAY
        by_point = np.sum((self.points @ self.view.T) ** 2, axis=1)
        return (
            weights * np.sum(np.abs(self.view @ harmonic) ** 2) / (weights @ by_point)
        )

    def around(self, variances: Array) -> Array:
        """Return the fields of points that have these variances."""
        return self.points * np.sqrt(variances)[:, None] @ self.background

    def elsewhere(self, pattern: Array) -> Array:
        """Return the points away from a source, with a power of 1 in all."""
        fields = self.points * np.sqrt(1 - self._window(pattern) + STRAY)[:, None]
        fields = fields @ self.smooth
        return fields / np.linalg.norm(fields)


def view_of(recording: Recording, fields: Array) -> Array:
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
