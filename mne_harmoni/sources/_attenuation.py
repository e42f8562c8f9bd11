"""The part of a harmonic that its band-passed, noisy fundamental cannot predict.

If two Gaussian signals correlate by ``rho`` at some lag, their warps correlate by
``reliability(|rho|^2)`` with ``n`` times its phase. So the spectra of a rhythm and of
its noise give the spectrum of its harmonic, and the share of the harmonic that is
predicted. See "The harmonic's power" in doc/methods.rst.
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

_N_BINS = 256  # of the frequency grid
_REACH = 4.0  # the grid spans this many times n times the fundamental's width
#: The moduli of a correlation at which ``reliability`` is tabulated.
_SIZES = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class Rhythms:
    """The spectra of signals around the fundamental, split into rhythm and noise.

    Spectra have shape (n_signals, n_bins), with the bins in the order of an FFT.
    """

    #: The multiple of the harmonic.
    n: int
    #: Each bin's distance in Hz from the fundamental's centre, or from ``n`` times it.
    offsets: Array
    #: The power above the 1/f background, and that background.
    rhythm: Array
    noise: Array
    #: The gains of the fundamental's and the harmonic's band-pass, shape (n_bins,).
    low: Array
    high: Array
    #: The share of each trial's power that is its own, once the mean of the trials has
    #: been subtracted.
    own: float = 1.0

    @classmethod
    def of(
        cls, spectrum: Spectrum, floor: Array, bands: Mapping[int, Band], sfreq: float
    ) -> Rhythms:
        """Split each spectrum into its background ``floor`` and the rhythm above."""
        n = max(bands)
        fmin, fmax = bands[1]
        centre = (fmin + fmax) / 2
        width = fmax - fmin
        offsets = fft.fftfreq(_N_BINS) * _REACH * n * width

        def gain_around(band: Band, middle: float) -> Array:
            return gain(np.clip(middle + offsets, 0, sfreq / 2), band, sfreq)

        total, noise = (
            np.array([np.interp(centre + offsets, spectrum.freqs, row) for row in rows])
            for rows in (spectrum.power, np.nan_to_num(floor))
        )
        near = np.abs(offsets) <= min(SKIRTS * width / 2, centre / 2)
        low = gain_around(bands[1], centre)
        high = gain_around(bands[n], n * centre)
        return cls(n, offsets, (total - noise) * near, noise, low, high)

    @classmethod
    def of_sources(
        cls, recording: Recording, bands: Mapping[int, Band], filters: Array
    ) -> Rhythms:
        """Return the spectra of the outputs of spatial filters."""
        sources = mixed(recording, filters, [""] * len(filters))
        return cls.of(*with_background(sources, bands), bands, recording.sfreq)

    def at(self, level: Array) -> Rhythms:
        """Rescale each rhythm so that its band has ``level`` times the power."""
        rhythm_power, noise_power = (
            spectra @ self.low**2 for spectra in (self.rhythm, self.noise)
        )
        factor = np.nan_to_num(
            divide(level * (rhythm_power + noise_power) - noise_power, rhythm_power)
        )
        rhythm = self.rhythm * (np.maximum(factor, 0) * (rhythm_power > 0))[:, None]
        return replace(self, rhythm=rhythm)

    def _warped(self, cross: Array, power: Array) -> Array:
        """Return the cross-spectrum of two warps, from that of their signals.

        ``power`` is the geometric mean of the two signals' powers, shape (n_signals,).
        """
        rho = fft.ifft(cross, norm="forward") / np.maximum(power, 1e-300)[:, None]
        modulus = np.interp(np.abs(rho), _SIZES, reliability(_SIZES**2, self.n))
        return fft.fft(modulus * unit(rho) ** self.n, norm="forward").real

    def harmonic(self) -> Array:
        """Return each harmonic's spectrum, with a power of 1 in its band."""
        rhythm = np.maximum(self.rhythm, 0) + 1e-9 * self.noise * self.low**2
        spectrum = np.maximum(self._warped(rhythm, rhythm.sum(axis=1)), 0)
        return np.nan_to_num(divide(spectrum, self._inside(spectrum)[:, None]))

    def _inside(self, spectra: Array) -> Array:
        """Return each spectrum's power in the harmonic's band, with a lower limit.

        The power elsewhere is inferred from it. A rhythm that is only chance may lie at
        the edge of its band. Its harmonic would then fall outside the harmonic's band,
        and without the limit, chance power inside would be blown up.
        """
        return np.maximum(spectra @ self.high**2, LEAST_INSIDE * spectra.sum(axis=1))

    @cached_property
    def _spectra(self) -> Array:
        """Three spectra of warps, shape (3, n_signals, n_bins).

        They are the spectrum of the true harmonic, its cross-spectrum with the warp of
        the measured fundamental, and the spectrum of that warp.
        """
        measured = (self.rhythm + self.noise) * self.low**2
        rhythm_power = np.maximum(self.rhythm.sum(axis=1), 0)
        measured_power = measured.sum(axis=1)
        pairs = (
            (self.rhythm, rhythm_power),
            (self.rhythm * self.low, np.sqrt(rhythm_power * measured_power)),
            (measured, measured_power),
        )
        has_rhythm = rhythm_power > 0
        return np.array([self._warped(*pair) for pair in pairs]) * has_rhythm[:, None]

    def seen(self) -> Array:
        """Return the share of each harmonic's power in its band that is predicted."""
        true, cross, predicted = self._spectra @ self.high**2
        share = np.nan_to_num(divide(cross**2, true * predicted))
        share *= self.own * reliability(np.array(self.own), self.n) ** 2
        return np.clip(share, LEAST_SEEN, 1)

    def by_frequency(self) -> tuple[Array, Array]:
        """Return by frequency a warp's best gain, and the power that it misses.

        The gain predicts most of the harmonic, and is relative to the single weight
        that is fitted for the harmonic's band. The missed power is relative to the
        power that is then predicted. Both have shape (n_signals, n_bins).
        """
        true, cross, warp = np.maximum(self._spectra, 0)
        weight = divide(cross @ self.high**2, warp @ self.high**2)[:, None]
        best_gain = np.nan_to_num(divide(cross, weight * warp), nan=1).clip(0, 2)
        true_over_predicted = np.nan_to_num(divide(true * warp, cross**2), nan=1)
        return best_gain, true_over_predicted.clip(1, 1 / LEAST_SEEN) - 1

    def carried(self, passed: Array) -> tuple[Array, Array]:
        """Return another band's power of each harmonic, and of its predicted part.

        Both are relative to the power in the harmonic's own band, shape (n_signals,).
        ``passed`` is the other band's squared gain at ``offsets``. Where little of the
        harmonic is predicted, no more is inferred than ``LEAST_SEEN`` allows.
        """
        true, cross, warp = np.maximum(self._spectra, 0)
        weight = np.nan_to_num(divide(cross @ self.high**2, warp @ self.high**2))
        removed = np.maximum(2 * cross - weight[:, None] * warp, 0)
        without_rhythm = passed @ self.high**2 / np.sum(self.high**2)
        inferred = np.fmin(true, divide(cross**2, warp) / LEAST_SEEN)
        of_harmonic, of_predicted = (
            np.nan_to_num(
                divide(spectra @ passed, self._inside(reference)), nan=without_rhythm
            )
            for spectra, reference in ((inferred, true), (removed, removed))
        )
        return of_harmonic, of_predicted
