"""The peaks that stand above a spectrum's background."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._recording.recording import Recording
from .._signal.spectra import Spectrum
from .._utils.types import Array, Band
from ._background import PLAIN, PLAUSIBLE, fit_background

ALPHA_RANGE = (7.0, 14.0)
# Limits of a found band's width, as shares of its centre. A narrower band would
# miss the harmonic, which is twice as broad; a wider one would leak into it.
_NARROWEST, _WIDEST = 0.2, 0.5
_DISTINCT = 0.12  # of its frequency; a channel's peak nearer to another is that one


class NoPeakError(ValueError):
    """The spectrum has no peak where one was looked for."""


@dataclass(frozen=True)
class Peak:
    """A peak, and how far each channel stands above its background there."""

    centre: float
    width: float
    ratios: Array

    @property
    def band(self) -> Band:
        """The band around it, rounded."""
        half = np.clip(self.width, _NARROWEST * self.centre, _WIDEST * self.centre) / 2
        digits = max(2, 2 - int(np.floor(np.log10(self.centre))))
        return round(float(self.centre - half), digits), round(
            float(self.centre + half), digits
        )


def find_peaks_in(
    recording: Recording, spectrum: Spectrum, search: Band, every: bool = True
) -> list[Peak]:
    """Return the peaks of the channels' mean, the highest first, then of single ones.

    Without ``every``, single channels count only if the mean has no peak.
    """
    # Each channel counts alike, whatever its unit, and one noisy channel little.
    near = (spectrum.freqs >= search[0] / 2) & (spectrum.freqs <= search[1] * 2)
    level = np.median(spectrum.power[:, near], axis=1)
    if not (alive := level > 0).any():
        raise NoPeakError("There is no peak to find: all channels are flat.")
    channels = spectrum.power[alive] / level[alive, None]
    power = np.vstack([channels.mean(axis=0), channels])
    floors = fit_background(recording, spectrum, power, search, [], (PLAIN, PLAUSIBLE))
    ratios, doubted = power / floors

    def tops(rows: slice) -> list[tuple[float, float]]:
        own, kept = (_tops(spectrum, one[rows], search) for one in (ratios, doubted))
        return [
            (f, width)
            for f, width in own
            if any(abs(f - g) < max(width, 0.1 * f) / 2 for g, _ in kept)
        ]

    found = tops(slice(1))
    for centre, width in tops(slice(1, None)) if every or not found else ():
        if all(abs(centre - other) > _DISTINCT * centre for other, _ in found):
            found.append((centre, width))
    peaks = []
    for centre, width in found:
        top = np.abs(spectrum.freqs - centre) <= max(0.05 * centre, spectrum.freqs[1])
        own = np.zeros(len(alive))
        own[alive] = ratios[1:, top].mean(axis=1)
        peaks.append(Peak(centre, width, own))
    return peaks


def _tops(spectrum: Spectrum, ratios: Array, search: Band) -> list[tuple[float, float]]:
    """Return the centres and widths of peaks in rows of power / background.

    A peak must stand out, from the background and from its surroundings, by more than
    the noise of that many single channels could explain. The highest comes first.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks
    from scipy.stats import chi2

    near = (spectrum.freqs >= search[0] / 1.5) & (spectrum.freqs <= search[1] * 1.5)
    freqs, sigma = spectrum.freqs[near], 0.025 * np.sqrt(search[0] * search[1])
    smooth = gaussian_filter1d(ratios, sigma / spectrum.freqs[1], mode="nearest")[
        :, near
    ]
    # A Hann window spans 1.5 bins, and a Gaussian 2 sqrt(pi) sigma.
    n_bins = np.hypot(1, 2 * np.sqrt(np.pi) * sigma / (1.5 * spectrum.resolution))
    dof = 1.9 * spectrum.n_segments * n_bins
    needed = np.log(max(1.5, chi2.isf(1e-5 / len(ratios), dof) / dof))
    levels, found = np.log(np.maximum(smooth, 1)), []
    for row in np.flatnonzero(levels.max(axis=1) >= needed):
        level = levels[row]
        tops = find_peaks(level, height=needed, prominence=0.75 * needed)[0]
        valleys = [a + level[a:b].argmin() for a, b in pairwise(tops)]
        for top, ends in zip(
            tops, pairwise([0, *valleys, len(level) - 1]), strict=False
        ):
            if search[0] <= freqs[top] <= search[1]:
                found.append((level[top], *_extent(freqs, smooth[row], top, ends)))
    return [(centre, width) for _, centre, width in sorted(found, reverse=True)]


def _extent(
    freqs: Array, ratio: Array, top: int, ends: tuple[int, int]
) -> tuple[float, float]:
    """Return a peak's centre, and its width at half its height in decibels."""
    from scipy.signal import peak_widths

    level = np.log(np.maximum(ratio, 1))
    from_zero = (level[[top]], np.array([ends[0]]), np.array([ends[1]]))
    width, _, left, right = peak_widths(level, [top], prominence_data=from_zero)
    # The top of a broad peak is noisy; the centroid of its upper half is not.
    inside = slice(int(np.ceil(left[0])), int(right[0]) + 1)
    excess = np.maximum(ratio[inside] - (1 + ratio[top]) / 2, 0)
    return float(np.average(freqs[inside], weights=excess)), float(
        width[0] * (freqs[1] - freqs[0])
    )
