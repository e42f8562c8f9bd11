"""Power spectra, and the detection of earlier filtering from a spectrum's shape."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.types import Array, Band

_CLIFF = np.log(10**1.5)  # 15 dB, more than any 1/f falls within half an octave
_DIP = np.log(10**0.6)  # 6 dB; a 1/f would rise there
_INSIDE = 0.12  # octaves by which a limit is moved inwards, off the filter's shoulder


def segment_spectra(data: Array, n_segment: int, n_fft: int, hop: int) -> Array:
    """Return the FFTs of demeaned, Hann-tapered segments, (row, segment, frequency).

    Segments have ``n_segment`` samples, and start every ``hop`` samples.
    """
    segments = np.lib.stride_tricks.sliding_window_view(data, n_segment, axis=1)
    segments = segments[:, ::hop]
    hann = np.hanning(n_segment + 1)[:-1]
    centred = segments - segments.mean(axis=2, keepdims=True)
    centred *= (hann / np.linalg.norm(hann)).astype(data.dtype)
    return fft.rfft(centred, n_fft)


@dataclass(frozen=True)
class Spectrum:
    """Welch's estimate of each row's power spectrum, in arbitrary units."""

    freqs: Array
    #: Shape (n_rows, n_freqs).
    power: Array
    #: How many segments were averaged.
    n_segments: int
    #: One over the length of a segment, in Hz.
    resolution: float


def _level(spectrum: Spectrum) -> Array:
    """Return the median across channels of the log power, each less its mean."""
    power = spectrum.power[spectrum.power.any(axis=1)]
    power = power + 1e-18 * power.max(axis=1, keepdims=True)
    logs = np.log(power)
    return np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)


def _within(spectrum: Spectrum, level: Array, low: float, high: float) -> Array:
    """Return the values of ``level`` from ``low`` to ``high`` Hz."""
    return level[(spectrum.freqs >= low) & (spectrum.freqs <= high)]


def confirmed_filter(spectrum: Spectrum, claimed: Band) -> Band:
    """Return the header's passband, less any limit that the spectrum does not show.

    A high-pass that does not show becomes 0 Hz, and such a low-pass becomes Nyquist.
    """
    low, high = claimed
    level = _level(spectrum)
    nyquist = spectrum.freqs[-1]

    def level_in(start: float, stop: float, quantile: float) -> float:
        values = _within(spectrum, level, start, stop)
        return float(np.quantile(values, quantile)) if len(values) else np.nan

    # Comparisons with NaN are false, so a claim that cannot be checked stands.
    stopband = level_in(0.15 * low, 0.35 * low, 0.5)
    dip = level_in(1.1 * low, 2 * low, 0.25) - stopband
    rise = level_in(0.45 * low, 0.65 * low, 0.5) - stopband
    is_resolved = low >= max(1, 4 * spectrum.resolution)
    if is_resolved and (dip < _DIP / 2 or (dip < _CLIFF and rise < _DIP / 2)):
        low = 0.0
    beyond = level_in(min(1.35 * high, (high + 3 * nyquist) / 4), 1.8 * high, 0.5)
    if high < 0.9 * nyquist:
        drop = level_in(0.5 * high, 0.95 * high, 0.25) - beyond
        if drop < _CLIFF:
            high = nyquist
    return low, high


def seen_filter(spectrum: Spectrum, lowest: float) -> Band:
    """Return the passband that the spectrum shows, whatever the header says.

    The search starts on a plateau above ``lowest`` Hz, and a limit is where the level
    drops steeply from it. A plateau under two thirds of an octave wide is taken for a
    rhythm without noise, and the whole range is returned.
    """
    freqs = spectrum.freqs[2:]
    level = _level(spectrum)[2:] + np.log(freqs)  # this flattens a 1/f spectrum
    unfiltered = 0.0, float(spectrum.freqs[-1])
    limits = list(unfiltered)
    # The search goes outwards from the half octave with the highest level.
    centres = freqs[(freqs >= lowest) & (freqs <= freqs[-1] / 1.5)]
    floors = [level[(freqs >= f) & (freqs <= 1.5 * f)].min() for f in centres]
    if not floors:
        return unfiltered
    start = 1.2 * centres[np.argmax(floors)]
    for side, direction in enumerate((-1, 1)):
        octaves = direction * np.log2(freqs / start)
        for edge in np.arange(0, octaves.max(), 0.05):
            inside = level[(octaves > edge - 0.6) & (octaves <= edge)]
            outside = level[(octaves > edge + 0.4) & (octaves <= edge + 1)]
            if _falls(inside, outside, _CLIFF, 0.75):
                plateau = (octaves <= edge + 1) & (level >= inside.min() - 0.2)
                last = octaves[plateau].max() - _INSIDE
                limits[side] = float(start * 2 ** (direction * last))
                break
    return (limits[0], limits[1]) if limits[1] > 1.6 * limits[0] else unfiltered


def unfiltered_range(spectrum: Spectrum, limits: Band, around: Band) -> Band:
    """Narrow ``limits`` to the range that no filter has cut, but keep ``around``.

    Candidate edges go outwards from ``around`` in steps of 4%.
    """
    low, high = limits
    level = _level(spectrum)
    for edge in around[1] * 1.04 ** np.arange(np.log(high / around[1]) / np.log(1.04)):
        below = _within(spectrum, level, edge / 2, edge)
        above = _within(spectrum, level, 1.3 * edge, 2 * edge)
        if _falls(below, above, _CLIFF, 0.75):
            high = edge
            break
    for edge in around[0] / 1.04 ** np.arange(np.log(around[0] / low) / np.log(1.04)):
        lowest = max(edge / 3, 2 * spectrum.resolution)
        below = _within(spectrum, level, lowest, edge / 1.5)
        if _falls(_within(spectrum, level, edge, 1.5 * edge), below, _DIP, 1):
            low = edge
            break
    return low, high


def _falls(inside: Array, outside: Array, depth: float, quantile: float) -> bool:
    """Tell whether a quantile of ``outside`` is over ``depth`` below all ``inside``."""
    if not (len(inside) and len(outside)) or inside.min() - outside.min() <= depth:
        return False
    return bool(inside.min() - np.quantile(outside, quantile) > depth)
