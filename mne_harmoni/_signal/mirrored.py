"""Filter with an arbitrary gain, padding signals by odd reflection at their ends.

The discrete sine transform that does this is orthogonal. So if the squared gains of
several bands add up to 1, their powers add up to the total.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, special

from .._utils.types import Array, Band


def freqs_of(n_times: int, sfreq: float) -> Array:
    """Return the frequencies in Hz at which ``filtered`` needs a gain."""
    return np.arange(1, n_times - 1) * sfreq / (2 * n_times - 2)


def filtered(signals: Array, gain: Array) -> Array:
    """Filter each row with ``gain``, given at ``freqs_of``; 0 Hz is removed."""
    n_times = signals.shape[1]
    # The sine transform needs both ends at 0, so the line through them is removed.
    result = signals - np.linspace(signals[:, 0], signals[:, -1], n_times, axis=1)
    result[:, 1:-1] = fft.idst(fft.dst(result[:, 1:-1], 1) * gain, 1)
    return result


def overlapping_pieces(n_times: int, margin: int) -> Iterator[tuple[slice, slice]]:
    """Yield two slices for each piece: the samples to filter, and those to keep.

    The kept samples tile the signal, and lie ``margin`` samples away from any cut. All
    pieces have the same length, at which the transform is fast.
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
    """Return a band's squared gain, with edges blurred by a Gaussian of ``blur`` Hz.

    The squared gains of adjacent bands add up to 1 across their common edge.
    """
    low, high = band
    return special.ndtr((freqs - low) / blur) - special.ndtr((freqs - high) / blur)
