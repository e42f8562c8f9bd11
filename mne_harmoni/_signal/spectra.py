"""Power spectra."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.types import Array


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
