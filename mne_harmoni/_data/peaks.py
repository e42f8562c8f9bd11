"""A recording's 1/f background, and the peaks that stand above it.

A broad hump has such a peak in each channel, each at another frequency. So all channels
are pooled into one curve, and only its tops count.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._signal.bandpass import gain
from .._signal.peaks import PLAIN, PLAUSIBLE, Bend, background, n_smoothed, tops_of
from .._signal.spectra import Spectrum, unfiltered_range
from .._utils.errors import InputError
from .._utils.types import Array, Band
from .recording import Recording

ALPHA_RANGE = (7.0, 14.0)
#: Where the dominant rhythm is sought. It is slower in infants and in some diseases.
#: Further down, most peaks are of blinks.
RHYTHM_RANGE = (4.0, ALPHA_RANGE[1])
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


class NoPeakError(InputError):
    """The spectrum has no peak where one was looked for."""


@dataclass(frozen=True)
class Peak:
    """A peak, and how far each channel stands above its background there."""

    centre: float
    width: float
    ratios: Array

    @property
    def height(self) -> float:
        """The logarithm of the channels' pooled ratio."""
        return float(np.log(np.mean(self.ratios**_POOLING)) / _POOLING)

    def rivals(self, other: "Peak") -> bool:
        """Tell whether it is not clearly lower than another."""
        return self.height > other.height - _LEAST

    @property
    def band(self) -> Band:
        """The band around it, rounded."""
        half = np.clip(self.width, _NARROWEST * self.centre, _WIDEST * self.centre) / 2
        digits = max(2, 2 - int(np.floor(np.log10(self.centre))))
        low, high = float(self.centre - half), float(self.centre + half)
        return round(low, digits), round(high, digits)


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
        own, kept = (tops_of(spectrum, one[rows], search) for one in (ratios, doubted))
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
    needed = np.maximum(_LEAST, _ERRORS / np.sqrt(n_smoothed(spectrum, sigma)))
    tops, shape = find_peaks(curve, prominence=needed, wlen=round(2 * _VALLEY / _STEP))
    bases = shape["prominences"], shape["left_bases"], shape["right_bases"]
    _, levels, lefts, rights = peak_widths(curve, tops, 0.5, bases)
    peaks = []
    for level, left, right in zip(levels, lefts, rights, strict=True):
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


def fit_background(
    recording: Recording,
    spectrum: Spectrum,
    power: Array,
    around: Band,
    skip: list[Band],
    bend: Bend = PLAIN,
) -> Array:
    """Fit the background near ``around``, clear of the data's own filters."""
    low = max(around[0] / 3.5, 2.5 * spectrum.resolution)
    high = min(around[1] * 3, 0.4 * recording.sfreq)
    try:
        limits = unfiltered_range(spectrum, (low, high), around)
        return background(spectrum.freqs, power, limits, skip, bend)
    except InputError:  # a signal without noise is all cliffs
        return background(spectrum.freqs, power, (low, high), skip, bend)


def with_background(
    recording: Recording, bands: Mapping[int, Band]
) -> tuple[Spectrum, Array]:
    """Return a spectrum that resolves the bands, and each channel's 1/f background."""

    def fit() -> tuple[Spectrum, Array]:
        low, high = bands[1]
        spectrum = recording.spectrum(max(8 / (high - low), 16 / low))
        # A harmonic is broader than its fundamental, and the fundamental has skirts.
        skip = [(low / 1.2, high * 1.2), (2 * low, 2 * high), *bands.values()]
        floor = fit_background(recording, spectrum, spectrum.power, bands[1], skip)
        return spectrum, floor

    return recording.remembered(("background", *bands.items()), fit)


def periodic_power(
    recording: Recording, bands: Mapping[int, Band]
) -> dict[int, tuple[Array, Array]]:
    """Return each band's power and that of the 1/f background in it, by channel."""
    spectrum, floor = with_background(recording, bands)
    freqs, sfreq = spectrum.freqs, recording.sfreq
    responses = {k: gain(freqs, band, sfreq) ** 2 for k, band in bands.items()}
    return {k: (spectrum.power @ one, floor @ one) for k, one in responses.items()}
