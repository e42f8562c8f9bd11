"""Which of the peaks that are beyond chance in some channel are worth naming.

A broad hump has such a peak in each channel, each at another frequency. So all channels
are pooled into one curve, and only its tops count.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._recording.recording import Recording
from .._signal.spectra import Spectrum
from .._utils.types import Array, Band
from ._peaks import ALPHA_RANGE, Peak, find_peaks_in

# These were chosen on half of the people whose baselines the manual reports.
_SMOOTH = 0.05  # of the frequency
_POOLING = 4  # this power of each channel is averaged, so that a few can make a top
# A top's least prominence: in standard errors, and as a logarithm.
_ERRORS, _LEAST = 7.0, 0.25
_STEP, _VALLEY = 0.01, 0.6  # the curve's grid, and how far a valley may be, in log Hz
_NEAR = 0.1  # of the frequency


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
