"""The peaks that stand above a spectrum's background.

A broad hump has such a peak in each channel, each at another frequency. So all channels
are pooled into one curve, and only its tops count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._signal.spectra import Spectrum
from .._utils.types import Array, Band
from .background import PLAIN, PLAUSIBLE, fit_background
from .recording import Recording

ALPHA_RANGE = (7.0, 14.0)
# Limits of a found band's width, as shares of its centre. A narrower band would
# miss the harmonic, which is twice as broad; a wider one would leak into it.
_NARROWEST, _WIDEST = 0.2, 0.5
_DISTINCT = 0.12  # of its frequency; a channel's peak nearer to another is that one

# These were chosen on half of the people whose baselines the manual reports.
_SMOOTH = 0.05  # of the frequency
_POOLING = 4  # this power of each channel is averaged, so that a few can make a top
# A top's least prominence: in standard errors, and as a logarithm.
_ERRORS, _LEAST = 7.0, 0.25
_STEP, _VALLEY = 0.01, 0.6  # the curve's grid, and how far a valley may be, in log Hz
_NEAR = 0.1  # of the frequency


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
    width, last = sigma / spectrum.freqs[1], np.flatnonzero(near)[-1]
    end = last + int(4 * width) + 2  # the kernel reaches no further
    smooth = gaussian_filter1d(ratios[:, :end], width, mode="nearest")[:, near[:end]]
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


def candidates(recording: Recording, spectrum: Spectrum, search: Band) -> list[Peak]:
    """Return the peaks of the channels' mean and of each channel, octave by octave."""
    low, high = search
    octaves = ALPHA_RANGE[0] * 2.0 ** np.arange(-8, 10)
    edges = octaves[(octaves > 1.2 * low) & (octaves < high / 1.2)]
    return [
        peak
        for octave in pairwise([low, *edges, high])
        for peak in find_peaks_in(recording, spectrum, octave)
    ]


def believable(
    found: Sequence[Peak], spectrum: Spectrum, ratios: Array, search: Band
) -> list[Peak]:
    """Return a peak for each clear top of the channels' power over background."""
    from scipy.signal import find_peaks, peak_widths

    low, high = np.log([search[0] / 1.3, min(1.3 * search[1], spectrum.freqs[-1])])
    freqs = np.exp(np.arange(low, high, _STEP))
    sigma = np.hypot(_SMOOTH * freqs, 0.4 * spectrum.freqs[1])
    kernel = np.exp(-(((spectrum.freqs[:, None] - freqs) / sigma) ** 2) / 2)
    smooth = ratios @ (kernel / kernel.sum(axis=0))
    curve = np.log(np.mean(smooth**_POOLING, axis=0)) / _POOLING
    # A Hann window spans 1.5 bins, and a Gaussian 2 sqrt(pi) sigma.
    n_bins = np.hypot(1, 2 * np.sqrt(np.pi) * sigma / (1.5 * spectrum.resolution))
    needed = np.maximum(_LEAST, _ERRORS / np.sqrt(spectrum.n_segments * n_bins))
    tops, shape = find_peaks(curve, prominence=needed, wlen=round(2 * _VALLEY / _STEP))
    bases = shape["prominences"], shape["left_bases"], shape["right_bases"]
    peaks = []
    for level, left, right in zip(
        *peak_widths(curve, tops, 0.5, bases)[1:], strict=True
    ):
        upper = slice(int(np.ceil(left)), int(right) + 1)
        centre = float(np.average(freqs[upper], weights=curve[upper] - level + 1e-9))
        near = [one for one in found if abs(one.centre / centre - 1) < _NEAR]
        if near and search[0] <= centre <= search[1]:
            nearest = min(near, key=lambda one: abs(one.centre - centre))
            peaks.append(replace(nearest, centre=centre))
    return peaks


def is_among(peak: Peak, others: Sequence[Peak]) -> bool:
    """Tell whether a peak is one of some others, under another frequency."""
    return any(abs(peak.centre / one.centre - 1) < 1.2 * _NEAR for one in others)
