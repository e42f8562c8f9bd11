"""A recording's 1/f background, and the spectral peaks that stand above it.

On a broad hump, each channel has a peak at a slightly different frequency. So
``prominent_peaks`` pools all channels into one curve, and keeps that curve's peaks. See
"Rhythms" in doc/methods.rst.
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
# The limits of a detected band's width, as fractions of its centre. A narrower band
# would miss the harmonic, which is twice as broad; a wider one would leak into it.
_NARROWEST, _WIDEST = 0.2, 0.5
_DISTINCT = 0.12  # peaks closer than this fraction of their frequency count as one

# These were chosen on half of the people whose baselines the manual reports.
_SMOOTH = 0.05  # the smoothing's standard deviation, as a fraction of the frequency
_POOLING = 4  # channels are averaged at this exponent, so that a few can make a peak
# A pooled peak's least prominence: in standard errors, and as a natural logarithm.
_ERRORS, _LEAST = 7.0, 0.25
_STEP, _VALLEY = 0.01, 0.6  # the curve's grid, and how far a valley may be, in log Hz
_NEAR = 0.1  # a candidate within this fraction of a pooled peak's frequency matches it


class NoPeakError(InputError):
    """The spectrum has no peak where one was looked for."""


@dataclass(frozen=True)
class Peak:
    """A spectral peak."""

    #: Its frequency in Hz.
    centre: float
    #: Its width in Hz, at half its height in decibels.
    width: float
    #: Each channel's power over its background at the peak; 0 for a flat channel.
    ratios: Array

    @property
    def height(self) -> float:
        """The logarithm of the channels' pooled ratio."""
        return float(np.log(np.mean(self.ratios**_POOLING)) / _POOLING)

    def rivals(self, other: "Peak") -> bool:
        """Tell whether this peak is higher than ``other``, or not clearly lower."""
        return self.height > other.height - _LEAST

    @property
    def band(self) -> Band:
        """The band around the peak in Hz, with a limited width and rounded limits."""
        half = np.clip(self.width, _NARROWEST * self.centre, _WIDEST * self.centre) / 2
        digits = max(2, 2 - int(np.floor(np.log10(self.centre))))
        low, high = float(self.centre - half), float(self.centre + half)
        return round(low, digits), round(high, digits)


def find_peaks_in(
    recording: Recording, spectrum: Spectrum, search: Band, every: bool = True
) -> list[Peak]:
    """Return the peaks of the mean spectrum, highest first, then of single channels.

    Unless ``every`` is set, single channels are searched only if the mean has no peak.
    """
    # Each channel counts alike, whatever its unit, and one noisy channel little.
    near = (spectrum.freqs >= search[0] / 2) & (spectrum.freqs <= search[1] * 2)
    level = np.median(spectrum.power[:, near], axis=1)
    alive = level > 0
    if not alive.any():
        raise NoPeakError("There is no peak to find: all channels are flat.")
    channels = spectrum.power[alive] / level[alive, None]
    power = np.vstack([channels.mean(axis=0), channels])  # row 0 is the mean
    backgrounds = fit_background(
        recording, spectrum, power, search, [], (PLAIN, PLAUSIBLE)
    )
    ratios, lenient_ratios = power / backgrounds

    def tops(rows: slice) -> list[tuple[float, float]]:
        """Return the peaks that also stand above the lenient background."""
        tentative = tops_of(spectrum, ratios[rows], search)
        confirmed = tops_of(spectrum, lenient_ratios[rows], search)
        return [
            (f, width)
            for f, width in tentative
            if any(abs(f - g) < max(width, 0.1 * f) / 2 for g, _ in confirmed)
        ]

    accepted = tops(slice(1))
    if every or not accepted:
        for centre, width in tops(slice(1, None)):
            if all(abs(centre - known) > _DISTINCT * centre for known, _ in accepted):
                accepted.append((centre, width))
    peaks = []
    for centre, width in accepted:
        at_peak = np.abs(spectrum.freqs - centre) <= max(
            0.05 * centre, spectrum.freqs[1]
        )
        channel_ratios = np.zeros(len(alive))
        channel_ratios[alive] = ratios[1:, at_peak].mean(axis=1)
        peaks.append(Peak(centre, width, channel_ratios))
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


def prominent_peaks(
    found: Sequence[Peak], spectrum: Spectrum, ratios: Array, search: Band
) -> list[Peak]:
    """Return a peak for each prominent maximum of the channels' pooled spectrum.

    ``ratios`` is power over background, (n_channels, n_freqs). Each maximum within
    ``search`` takes the nearest of the candidates in ``found``, moved to its own
    centre. A maximum with no candidate near it is dropped.
    """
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
        near = [peak for peak in found if abs(peak.centre / centre - 1) < _NEAR]
        if near and search[0] <= centre <= search[1]:
            nearest = min(near, key=lambda peak: abs(peak.centre - centre))
            peaks.append(replace(nearest, centre=centre))
    return peaks


def is_among(peak: Peak, others: Sequence[Peak]) -> bool:
    """Tell whether a peak is so close in frequency to one of ``others`` as to be it."""
    return any(abs(peak.centre / known.centre - 1) < 1.2 * _NEAR for known in others)


def fit_background(
    recording: Recording,
    spectrum: Spectrum,
    power: Array,
    around: Band,
    skip: list[Band],
    bend: Bend = PLAIN,
) -> Array:
    """Fit the 1/f background of each row of ``power``, for peaks in ``around``.

    The fit stays clear of the roll-off of any filter that the data have been through,
    and of the bands in ``skip``.
    """
    low = max(around[0] / 3.5, 2.5 * spectrum.resolution)
    high = min(around[1] * 3, 0.4 * recording.sfreq)
    try:
        limits = unfiltered_range(spectrum, (low, high), around)
        return background(spectrum.freqs, power, limits, skip, bend)
    except InputError:  # without noise, the flanks of every peak look like a filter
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
    """Return, by multiple, each channel's total and 1/f power in that band."""
    spectrum, aperiodic = with_background(recording, bands)
    freqs, sfreq = spectrum.freqs, recording.sfreq
    responses = {k: gain(freqs, band, sfreq) ** 2 for k, band in bands.items()}
    return {
        k: (spectrum.power @ response, aperiodic @ response)
        for k, response in responses.items()
    }
