"""Power spectra, and the filters that they show their data to have gone through."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.types import Array, Band

_CLIFF = np.log(10**1.5)  # 15 dB, more than any 1/f falls within half an octave
_DIP = np.log(10**0.6)  # 6 dB; a 1/f would rise there
_INSIDE = 0.12  # octaves; a shoulder is no plateau any more


def segment_spectra(data: Array, n_segment: int, n_fft: int, hop: int) -> Array:
    """Transform demeaned Hann segments; the result is (row, segment, frequency)."""
    segments = np.lib.stride_tricks.sliding_window_view(data, n_segment, axis=1)
    segments = segments[:, ::hop]
    hann = np.hanning(n_segment + 1)[:-1]
    centred = segments - segments.mean(axis=2, keepdims=True)
    centred *= (hann / np.linalg.norm(hann)).astype(data.dtype)
    return fft.rfft(centred, n_fft)


@dataclass(frozen=True)
class Spectrum:
    """Welch's estimate for each row, in arbitrary units."""

    freqs: Array
    power: Array
    n_segments: int
    #: One over the length of a segment, in Hz.
    resolution: float


def _level(spectrum: Spectrum) -> Array:
    """Return the typical channel's logarithmic spectrum."""
    power = spectrum.power[spectrum.power.any(axis=1)]
    power = power + 1e-18 * power.max(axis=1, keepdims=True)
    logs = np.log(power)
    return np.median(logs - logs.mean(axis=1, keepdims=True), axis=0)


def _within(spectrum: Spectrum, level: Array, low: float, high: float) -> Array:
    return level[(spectrum.freqs >= low) & (spectrum.freqs <= high)]


def confirmed_filter(spectrum: Spectrum, claimed: Band) -> Band:
    """Return a header's filter, without a limit that the spectrum does not show."""
    (low, high), level, nyquist = claimed, _level(spectrum), spectrum.freqs[-1]

    def floor(start: float, stop: float, quantile: float) -> float:
        values = _within(spectrum, level, start, stop)
        return float(np.quantile(values, quantile)) if len(values) else np.nan

    # Comparisons with NaN are false, so a claim that cannot be checked stands.
    stopped = floor(0.15 * low, 0.35 * low, 0.5)
    dip = floor(1.1 * low, 2 * low, 0.25) - stopped
    rise = floor(0.45 * low, 0.65 * low, 0.5) - stopped
    if low >= max(1, 4 * spectrum.resolution) and (
        dip < _DIP / 2 or (dip < _CLIFF and rise < _DIP / 2)
    ):
        low = 0.0
    beyond = floor(min(1.35 * high, (high + 3 * nyquist) / 4), 1.8 * high, 0.5)
    if high < 0.9 * nyquist and floor(0.5 * high, 0.95 * high, 0.25) - beyond < _CLIFF:
        high = nyquist
    return low, high


def seen_filter(spectrum: Spectrum, lowest: float) -> Band:
    """Return the passband that the spectrum shows, whatever the header says.

    A limit is where the level leaves a plateau above ``lowest`` for a cliff. A plateau
    under two thirds of an octave wide is a rhythm without noise instead.
    """
    freqs = spectrum.freqs[2:]
    level = _level(spectrum)[2:] + np.log(freqs)  # a 1/f is level then
    whole = 0.0, float(spectrum.freqs[-1])
    limits = list(whole)
    # From the highest half octave outwards.
    centres = freqs[(freqs >= lowest) & (freqs <= freqs[-1] / 1.5)]
    floors = [level[(freqs >= f) & (freqs <= 1.5 * f)].min() for f in centres]
    if not floors:
        return whole
    start = 1.2 * centres[np.argmax(floors)]
    for side, way in enumerate((-1, 1)):
        away = way * np.log2(freqs / start)  # octaves
        for edge in np.arange(0, away.max(), 0.05):
            inside = level[(away > edge - 0.6) & (away <= edge)]
            outside = level[(away > edge + 0.4) & (away <= edge + 1)]
            if _falls(inside, outside, _CLIFF, 0.75):
                plateau = (away <= edge + 1) & (level >= inside.min() - 0.2)
                last = away[plateau].max() - _INSIDE
                limits[side] = float(start * 2 ** (way * last))
                break
    return (limits[0], limits[1]) if limits[1] > 1.6 * limits[0] else whole


def unfiltered_range(spectrum: Spectrum, limits: Band, around: Band) -> Band:
    """Narrow ``limits`` to where no filter has cut; ``around`` stays within them."""
    (low, high), level = limits, _level(spectrum)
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
    """Tell whether a quantile of some levels lies that far under all of the others."""
    if not (len(inside) and len(outside)) or inside.min() - outside.min() <= depth:
        return False
    return bool(inside.min() - np.quantile(outside, quantile) > depth)
