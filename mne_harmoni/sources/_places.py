"""Where on the sensors a pattern lies, which needs no positions but for iEEG.

The inverse root of the channels' correlation undoes their mixing, much as a Laplacian
does. Its inverse gives each channel the pattern of a *point* of background under it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._data.contacts import neighbours_of
from .._data.recording import Recording
from .._settings import FINEST, NARROW, NEIGHBOURS, RESOLVED
from .._utils.types import Array
from ._explained import normalized


class Lags(NamedTuple):
    """What channels that lag add to a pattern."""

    #: For each dimension of the pattern, and for a unit at the EEG's reference.
    of_pattern: Array
    of_reference: Array
    #: Takes a pattern to the EEG's electrodes, over the root of their number.
    to_eeg: Array
    #: Takes a pattern to the channels, and what each one's lag adds on its own.
    to_channels: Array
    of_channel: Array

    @classmethod
    def of(cls, recording: Recording, from_y: Array, rest: Array) -> Lags:
        """Mixing is real, so the phases of squared coherencies are the channels'."""
        fields, is_eeg = _referenced(recording, from_y)
        sizes = np.linalg.norm(fields, axis=1, keepdims=True)
        channels, n_eeg = fields / sizes, max(is_eeg.sum(), 1)
        turns = np.linalg.eigh((channels @ rest @ channels.T) ** 2).eigenvectors[:, -1]
        phases = np.angle(turns * turns.sum().conj())[:, None] / 2
        added = phases * np.c_[fields, is_eeg]
        added[is_eeg] -= added[is_eeg].sum(axis=0) / n_eeg
        from_channels = np.linalg.pinv(channels).T
        added = (added / sizes).T @ from_channels
        to_eeg = fields[is_eeg] / np.sqrt(n_eeg)
        # The phases are rough, so each may be wrong by what it adds. The rhythm's own
        # pattern already holds half of it.
        of_channel = phases / 2 * from_channels
        return cls(added[:-1], added[-1], to_eeg, channels, of_channel)

    def added_to(self, patterns: Array) -> Array:
        """Return those fields. The reference is taken to see as much as any channel."""
        at_reference = np.linalg.norm(patterns @ self.to_eeg.T) * self.of_reference
        sizes = np.linalg.norm(self.to_channels @ patterns.T, axis=1, keepdims=True)
        singly = sizes * self.of_channel
        return np.vstack([patterns @ self.of_pattern, at_reference, singly])


class Places(NamedTuple):
    """The channels, in the harmonic band's dimensions once its rest is white."""

    to_y: Array
    from_y: Array
    #: Takes a pattern to channels of equal power, and the points (channel, dimension).
    view: Array
    points: Array
    #: Weakens in a pattern what is strong only in this band.
    background: Array
    #: The root of the covariance of the rhythms that no source accounts for.
    unresolved: Array
    lags: Lags
    #: Marks the intracranial channels that lie at each such channel's place.
    neighbours: Array

    @classmethod
    def of(
        cls,
        recording: Recording,
        to_y: Array,
        from_y: Array,
        from_x: Array,
        filters: Array,
        rest: Array,
    ) -> Places:
        """``rest`` is the complex covariance of the band's whitened rest."""
        # A singular value says how far the fundamental stands over this band. Most
        # dimensions hold no rhythm, so the median is the background's.
        carry = to_y @ from_x
        axes, ratios, _ = np.linalg.svd(carry, full_matrices=False)
        usual = np.median(ratios)
        background = axes * np.minimum(ratios / usual, 1) @ axes.T
        without_sources = carry @ linalg.null_space(filters @ from_x)
        axes, ratios, _ = np.linalg.svd(without_sources, full_matrices=False)
        unresolved = axes * np.sqrt(np.maximum((ratios / usual) ** 2 - 1, 0)) @ axes.T

        view = view_of(recording, from_y @ background)
        left, sizes, right = np.linalg.svd(view, full_matrices=False)
        points = left * (sizes / np.sqrt(sizes**2 + FINEST)) @ right
        lags = Lags.of(recording, from_y, rest)
        neighbours = neighbours_of(recording.info, *NEIGHBOURS)
        return cls(to_y, from_y, view, points, background, unresolved, lags, neighbours)

    def share(self, outside: Array, inside: Array, noise: float) -> float:
        """Return the first pattern's share of the power at the channels, less noise."""
        view = self.view @ np.linalg.inv(self.background)
        beyond, own = (np.sum(np.abs(view @ part) ** 2) for part in (outside, inside))
        beyond = max(beyond - noise * np.sum(view**2), 0.0)
        return float(beyond / (beyond + own + 1e-300))

    def contacts(self, pattern: Array, shares: Array) -> Array:
        """Return a pattern for each intracranial channel at a source, or beside it.

        The source lies at the channels that give the largest ``shares`` of its signal.
        Its pattern may peak elsewhere, at a stronger rhythm that is coherent with it.
        """
        noise = np.linalg.norm(self.from_y, axis=1)
        near = self.neighbours[shares >= shares.max() / 2].any(axis=0)
        near &= self.neighbours[shares.argmax()].any()  # or else it is the scalp's
        return (self.to_y * noise).T[near] * np.linalg.norm(pattern)

    def _window(self, pattern: Array) -> Array:
        """Return a pattern's power at the points, smoothed, with a peak of 1."""
        spread = (self.points @ self.view.T) ** 2
        power = (self.points @ np.linalg.solve(self.background, pattern)) ** 2
        window = spread @ power / (spread.sum(axis=1) + 1e-300)
        return window[:, None] / window.max()

    def halo(self, pattern: Array, harmonic: Array) -> Array:
        """Return a covariance that puts a harmonic's power around its source.

        The harmonic may come from a part of the source's patch. The source may also be
        a mix of coherent rhythms with different waveforms. What its filter misses of
        those stays in the fundamental, and so tells where they lie.
        """
        window = self._window(pattern)
        patch = self.points * np.sqrt(window**NARROW)
        mixed_in = self.points * np.sqrt(window) @ self.unresolved
        fields = np.vstack([patch, mixed_in])
        size_at_channels = np.linalg.norm(self.view @ fields.T)
        gain = np.linalg.norm(self.view @ harmonic) / size_at_channels
        fields = gain * fields @ self.background
        return fields.T @ fields

    def elsewhere(self, pattern: Array) -> Array:
        """Return a covariance with a power of 1, away from a source."""
        fields = self.points * np.sqrt(1 - self._window(pattern))
        return fields.T @ fields / (np.sum(fields**2) + 1e-300)


def _referenced(recording: Recording, fields: Array) -> tuple[Array, Array]:
    """Return the fields at the channels that are not flat, and mark the EEG.

    EEG is seen against its average, with the reference as one more electrode. Otherwise
    whatever lies under the reference would seem to be everywhere.
    """
    fields = fields * recording.units[:, None]
    if (eeg := (recording.types == "eeg") & ~recording.flat).any():
        mean = fields[eeg].sum(axis=0) / (eeg.sum() + 1)
        fields[eeg] -= mean
        if np.linalg.norm(mean) > 1e-4 * np.linalg.norm(fields[eeg]):
            fields, eeg = np.vstack([fields, -mean]), np.r_[eeg, True]
    alive = fields.any(axis=1)
    return fields[alive], eeg[alive]


def view_of(recording: Recording, fields: Array) -> Array:
    """Return a map from whitened dimensions with these fields to equal channels.

    A few electrodes keep their reference. Their average would put a rhythm that only
    one of them shows at all of them.
    """
    if fields.shape[1] >= RESOLVED:
        fields = _referenced(recording, fields)[0]
    return normalized(fields[fields.any(axis=1)])
