"""Locate a pattern on the sensors, without positions except for intracranial data.

The inverse square root of the channels' correlation matrix undoes their mixing, much as
a Laplacian does. Its inverse gives each channel a *point*: the pattern of background
activity that lies under that channel. See "The places" in doc/methods.rst.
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
    """The errors that time lags between channels add to a harmonic's pattern.

    A lag turns the phase of a harmonic further than that of its rhythm. All fields are
    in the harmonic band's whitened dimensions.
    """

    #: The field that the lags add for each dimension of a pattern.
    of_pattern: Array
    #: The field that they add for a unit of signal at the EEG's reference.
    of_reference: Array
    #: Takes a pattern to the EEG electrodes, divided by the root of their number.
    to_eeg: Array
    #: Takes a pattern to channels of equal power.
    to_channels: Array
    #: The field that each channel's lag adds on its own, (n_channels, n_dimensions).
    of_channel: Array

    @classmethod
    def of(cls, recording: Recording, from_y: Array, rest: Array) -> Lags:
        """Estimate the lags from ``rest``, the residual's complex covariance.

        Volume conduction is real-valued, so any phase in the squared coherencies comes
        from the channels' lags.
        """
        fields, is_eeg = _referenced(recording, from_y)
        sizes = np.linalg.norm(fields, axis=1, keepdims=True)
        channels = fields / sizes
        n_eeg = max(is_eeg.sum(), 1)
        phasors = np.linalg.eigh((channels @ rest @ channels.T) ** 2).eigenvectors[
            :, -1
        ]
        phases = np.angle(phasors * phasors.sum().conj())[:, None] / 2
        added = phases * np.c_[fields, is_eeg]
        added[is_eeg] -= added[is_eeg].sum(axis=0) / n_eeg
        from_channels = np.linalg.pinv(channels).T
        added = (added / sizes).T @ from_channels
        to_eeg = fields[is_eeg] / np.sqrt(n_eeg)
        # The phases are rough estimates, so each channel may be wrong by as much as its
        # lag adds. The rhythm's own pattern already holds half of that.
        of_channel = phases / 2 * from_channels
        return cls(added[:-1], added[-1], to_eeg, channels, of_channel)

    def added_to(self, patterns: Array) -> Array:
        """Return the error fields, one in each row, that the lags add to patterns.

        The EEG's reference is assumed to pick up as much as an average electrode.
        """
        at_reference = np.linalg.norm(patterns @ self.to_eeg.T) * self.of_reference
        sizes = np.linalg.norm(self.to_channels @ patterns.T, axis=1, keepdims=True)
        by_channel = sizes * self.of_channel
        return np.vstack([patterns @ self.of_pattern, at_reference, by_channel])


class Places(NamedTuple):
    """The channels' layout, in the dimensions in which the band's residual is white."""

    #: Takes the channels to those dimensions, (n_dimensions, n_channels).
    to_y: Array
    #: Takes a pattern back to the channels, (n_channels, n_dimensions).
    from_y: Array
    #: Takes a pattern to channels of equal power.
    view: Array
    #: The pattern of the background under each channel, one in each row.
    points: Array
    #: Weakens the parts of a pattern that are strong only in the harmonic band.
    background: Array
    #: The root of the covariance of the rhythms that no source accounts for.
    unresolved: Array
    lags: Lags
    #: Marks, in each intracranial channel's row, the channels at the same place.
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
        """Derive the layout from the background activity.

        ``from_x`` takes a pattern from the fundamental's whitened dimensions to the
        channels, ``filters`` are the sources' spatial filters, and ``rest`` is the
        complex covariance of the harmonic band's whitened residual.
        """
        # Each singular value says how far the fundamental stands over the harmonic band
        # in one dimension. Most dimensions hold no rhythm, so the median is the
        # background's.
        carry = to_y @ from_x
        axes, ratios, _ = np.linalg.svd(carry, full_matrices=False)
        median_ratio = np.median(ratios)
        background = axes * np.minimum(ratios / median_ratio, 1) @ axes.T
        without_sources = carry @ linalg.null_space(filters @ from_x)
        axes, ratios, _ = np.linalg.svd(without_sources, full_matrices=False)
        unresolved = (
            axes * np.sqrt(np.maximum((ratios / median_ratio) ** 2 - 1, 0)) @ axes.T
        )

        view = view_of(recording, from_y @ background)
        left, sizes, right = np.linalg.svd(view, full_matrices=False)
        points = left * (sizes / np.sqrt(sizes**2 + FINEST)) @ right
        lags = Lags.of(recording, from_y, rest)
        neighbours = neighbours_of(recording.info, *NEIGHBOURS)
        return cls(to_y, from_y, view, points, background, unresolved, lags, neighbours)

    def share(self, outside: Array, inside: Array, noise: float) -> float:
        """Return the share of ``outside`` in both patterns' power at the channels.

        ``noise``, the variance in each dimension, is first subtracted from ``outside``.
        """
        view = self.view @ np.linalg.inv(self.background)
        power_outside = np.sum(np.abs(view @ outside) ** 2)
        power_inside = np.sum(np.abs(view @ inside) ** 2)
        power_outside = max(power_outside - noise * np.sum(view**2), 0.0)
        return float(power_outside / (power_outside + power_inside + 1e-300))

    def contacts(self, pattern: Array, shares: Array) -> Array:
        """Return a pattern for each intracranial channel at a source, or beside it.

        The source lies at the channels that give the largest ``shares`` of its signal.
        Its pattern may peak elsewhere, at a stronger rhythm that is coherent with it. A
        source on the scalp gets no rows.
        """
        noise = np.linalg.norm(self.from_y, axis=1)
        near = self.neighbours[shares >= shares.max() / 2].any(axis=0)
        near &= self.neighbours[shares.argmax()].any()  # False for a scalp channel
        return (self.to_y * noise).T[near] * np.linalg.norm(pattern)

    def _window(self, pattern: Array) -> Array:
        """Return a pattern's smoothed power at the points, as a column with peak 1."""
        spread = (self.points @ self.view.T) ** 2
        power = (self.points @ np.linalg.solve(self.background, pattern)) ** 2
        window = spread @ power / (spread.sum(axis=1) + 1e-300)
        return window[:, None] / window.max()

    def halo(self, pattern: Array, harmonic: Array) -> Array:
        """Return a covariance that spreads a harmonic's power around its source.

        The harmonic may come from a part of the source's patch. The source may also be
        a mix of coherent rhythms with different waveforms. Whatever its filter misses
        of these rhythms stays in the fundamental, and so shows where they lie.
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
        """Return a covariance of total power 1 for activity away from a source."""
        fields = self.points * np.sqrt(1 - self._window(pattern))
        return fields.T @ fields / (np.sum(fields**2) + 1e-300)


def _referenced(recording: Recording, fields: Array) -> tuple[Array, Array]:
    """Return the fields at the channels that are not flat, and a mask of the EEG.

    ``fields`` has a row for each channel. EEG is re-referenced to its average, with the
    old reference as one more electrode. Otherwise, activity under the reference would
    seem to be everywhere.
    """
    fields = fields * recording.units[:, None]
    is_eeg = (recording.types == "eeg") & ~recording.flat
    if is_eeg.any():
        mean = fields[is_eeg].sum(axis=0) / (is_eeg.sum() + 1)
        fields[is_eeg] -= mean
        if np.linalg.norm(mean) > 1e-4 * np.linalg.norm(fields[is_eeg]):
            fields = np.vstack([fields, -mean])
            is_eeg = np.r_[is_eeg, True]
    has_signal = fields.any(axis=1)
    return fields[has_signal], is_eeg[has_signal]


def view_of(recording: Recording, fields: Array) -> Array:
    """Return the map from whitened dimensions to channels of equal power.

    ``fields`` holds each dimension's pattern, (n_channels, n_dimensions). With few
    dimensions, EEG keeps its reference: the average would spread a rhythm that only one
    electrode shows over all of them.
    """
    if fields.shape[1] >= RESOLVED:
        fields = _referenced(recording, fields)[0]
    return normalized(fields[fields.any(axis=1)])
