"""The part of a harmonic that its band-passed, noisy fundamental cannot predict.

If two Gaussian signals correlate by ``rho`` at some lag, their warps correlate by
``reliability(|rho|^2)`` with ``n`` times its phase. So the spectra of a rhythm and of
its noise give the spectrum of its harmonic, and the share of that which is predicted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from .._data.peaks import with_background
from .._data.recording import Recording
from .._data.views import mixed
from .._settings import LEAST_INSIDE, LEAST_SEEN, SKIRTS
from .._signal.analytic import divide, reliability, unit
from .._signal.bandpass import gain
from .._signal.spectra import Spectrum
from .._utils.types import Array, Band

_N_BINS, _REACH = 256, 4.0  # the grid's size, and its extent in bandwidths a multiple
_SIZES = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Rhythms:
    """Spectra (signal, bin) around the fundamental, in the order of an FFT."""

    n: int
    #: From the centre of the fundamental's band, or of ``n`` times that, in Hz.
    offsets: Array
    rhythm: Array
    noise: Array
    #: The gains of the fundamental's and the harmonic's band-pass.
    low: Array
    high: Array
    #: The share of each trial's power that is its own, once the trials' mean is gone.
    own: float = 1.0

    @classmethod
    def of(
        cls, spectrum: Spectrum, floor: Array, bands: Mapping[int, Band], sfreq: float
    ) -> Rhythms:
        """Take what stands above each signal's background for its rhythm."""
        n, (fmin, fmax) = max(bands), bands[1]
        centre, width = (fmin + fmax) / 2, fmax - fmin
        offsets = fft.fftfreq(_N_BINS) * _REACH * n * width

        def passed(band: Band, middle: float) -> Array:
            return gain(np.clip(middle + offsets, 0, sfreq / 2), band, sfreq)

        total, noise = (
            np.array([np.interp(centre + offsets, spectrum.freqs, row) for row in rows])
            for rows in (spectrum.power, np.nan_to_num(floor))
        )
        near = np.abs(offsets) <= min(SKIRTS * width / 2, centre / 2)
        low, high = passed(bands[1], centre), passed(bands[n], n * centre)
        return cls(n, offsets, (total - noise) * near, noise, low, high)

    @classmethod
    def of_sources(
        cls, recording: Recording, bands: Mapping[int, Band], filters: Array
    ) -> Rhythms:
        """Return the spectra of some spatial filters' outputs."""
        sources = mixed(recording, filters, [""] * len(filters))
        return cls.of(*with_background(sources, bands), bands, recording.sfreq)

    def at(self, level: Array) -> Rhythms:
        """Return the rhythms at which the band has ``level`` times its power."""
        own, noise = (part @ self.low**2 for part in (self.rhythm, self.noise))
        factor = np.nan_to_num(divide(level * (own + noise) - noise, own))
        rhythm = self.rhythm * (np.maximum(factor, 0) * (own > 0))[:, None]
        return replace(self, rhythm=rhythm)

    def _warped(self, cross: Array, power: Array) -> Array:
        """Return the cross-spectrum of two warps, from that of their signals."""
        rho = fft.ifft(cross, norm="forward") / np.maximum(power, 1e-300)[:, None]
        size = np.interp(np.abs(rho), _SIZES, reliability(_SIZES**2, self.n))
        return fft.fft(size * unit(rho) ** self.n, norm="forward").real

    def harmonic(self) -> Array:
        """Return each harmonic's spectrum, with a power of 1 in its band."""
        rhythm = np.maximum(self.rhythm, 0) + 1e-9 * self.noise * self.low**2
        spectrum = np.maximum(self._warped(rhythm, rhythm.sum(axis=1)), 0)
        return np.nan_to_num(divide(spectrum, self._inside(spectrum)[:, None]))

    def _inside(self, spectra: Array) -> Array:
        """Return the power in the harmonic's own band, from which the rest is inferred.

        A rhythm that is only chance may lie at the edge. Its harmonic would then be
        outside that band, and whatever chance gives inside would be blown up.
        """
        return np.maximum(spectra @ self.high**2, LEAST_INSIDE * spectra.sum(axis=1))

    @cached_property
    def _spectra(self) -> Array:
        """Of the true harmonic, between it and the fundamental's warp, and of that."""
        measured = (self.rhythm + self.noise) * self.low**2
        own, whole = np.maximum(self.rhythm.sum(axis=1), 0), measured.sum(axis=1)
        pairs = (
            (self.rhythm, own),
            (self.rhythm * self.low, np.sqrt(own * whole)),
            (measured, whole),
        )
        return np.array([self._warped(*pair) for pair in pairs]) * (own > 0)[:, None]

    def seen(self) -> Array:
        """Return the share of each harmonic's band that the fundamental predicts."""
        true, both, predicted = self._spectra @ self.high**2
        seen = np.nan_to_num(divide(both**2, true * predicted))
        seen *= self.own * reliability(np.array(self.own), self.n) ** 2
        return np.clip(seen, LEAST_SEEN, 1)

    def by_frequency(self) -> tuple[Array, Array]:
        """Return the filter of a warp that predicts most, and the power that it lacks.

        The first is relative to the one weight of the harmonic's own band, and the
        second to the power that is then predicted.
        """
        true, both, warp = np.maximum(self._spectra, 0)
        weight = divide(both @ self.high**2, warp @ self.high**2)[:, None]
        best = np.nan_to_num(divide(both, weight * warp), nan=1).clip(0, 2)
        whole = np.nan_to_num(divide(true * warp, both**2), nan=1)
        return best, whole.clip(1, 1 / LEAST_SEEN) - 1

    def carried(self, passed: Array) -> tuple[Array, Array]:
        """Return what another band holds of a harmonic, and of its predicted part.

        Both are relative to the harmonic's own band; ``passed`` is the squared gain.
        Where little of it is predicted, no more is inferred than in that band.
        """
        true, both, warp = np.maximum(self._spectra, 0)
        weight = np.nan_to_num(divide(both @ self.high**2, warp @ self.high**2))
        removed = np.maximum(2 * both - weight[:, None] * warp, 0)
        flat = passed @ self.high**2 / np.sum(self.high**2)  # without a rhythm
        inferred = np.fmin(true, divide(both**2, warp) / LEAST_SEEN)
        whole, part = (
            np.nan_to_num(divide(there @ passed, self._inside(own)), nan=flat)
            for there, own in ((inferred, true), (removed, removed))
        )
        return whole, part
