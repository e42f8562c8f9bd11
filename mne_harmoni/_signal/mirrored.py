"""Filter with any gain, by mirroring signals through their ends.

The transform is orthogonal, so the powers of bands whose squared gains add up do too.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, special

from .._utils.types import Array, Band


def freqs_of(n_times: int, sfreq: float) -> Array:
    """Return the frequencies at which ``filtered`` needs a gain."""
    return np.arange(1, n_times - 1) * sfreq / (2 * n_times - 2)


def filtered(signals: Array, gain: Array) -> Array:
    """Return the rows under a gain that is 0 at 0 Hz."""
    out = signals - np.linspace(signals[:, 0], signals[:, -1], signals.shape[1], axis=1)
    out[:, 1:-1] = fft.idst(fft.dst(out[:, 1:-1], 1) * gain, 1)
    return out


def overlapping_pieces(n_times: int, margin: int) -> Iterator[tuple[slice, slice]]:
    """Yield the samples to filter at once, and those of them whose result is kept.

    The kept ones tile the signal, and lie ``margin`` away from any cut. All pieces have
    one length, at which the transform is fast.
    """
    length = min(fft.next_fast_len(8 * margin, real=True) + 1, n_times)
    done = 0
    while done < n_times:
        start = min(max(done - margin, 0), n_times - length)
        stop = start + length
        kept = slice(done, stop if stop == n_times else stop - margin)
        yield slice(start, stop), kept
        done = kept.stop


def soft_band(freqs: Array, band: Band, blur: float) -> Array:
    """Return a squared gain with Gaussian edges, so that neighbours add up to 1."""
    low, high = band
    return special.ndtr((freqs - low) / blur) - special.ndtr((freqs - high) / blur)
