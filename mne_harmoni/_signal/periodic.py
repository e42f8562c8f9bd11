"""Tell steady lines and heartbeats from brain rhythms, by their autocorrelation.

See "Lines, the heart and the eyes" in doc/methods.rst.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._settings import BEATS, PULSED, STEADY, STEADY_LAGS
from .._utils.types import Array

# The intervals between heartbeats that are tried, in seconds.
_PERIODS = np.arange(*BEATS, 0.02)


class Timeline(NamedTuple):
    """The timing of band-passed signals whose spans are joined end to end.

    The methods take signals of shape (n_rows, n_kept), which hold the kept samples
    only.
    """

    #: The signals' sampling rate in Hz.
    rate: float
    #: The band's width in Hz.
    width: float
    #: The number of samples in each span.
    lengths: list[int]
    #: A mask over the samples of all spans: True where the signals have a value.
    kept: Array

    def _lagged(self, rows: Array, seconds: float) -> tuple[Array, Array, Array]:
        """Return the lags up to ``seconds``, the autocorrelations, and their coverage.

        The autocorrelations are (n_rows, n_lags). The coverage is the fraction of
        samples that have a partner at each lag, by which they are biased. Lags stay
        within spans, or the epochs' length would pass for a beat.
        """
        padded = np.zeros((len(rows) + 1, len(self.kept)), np.complex64)
        padded[:-1, self.kept] = rows
        padded[-1] = self.kept  # the mask's autocorrelation is the coverage
        n_lags = int(seconds * self.rate) + 2
        sums = np.zeros((len(padded), n_lags), complex)
        for span in np.split(padded, np.cumsum(self.lengths)[:-1], axis=1):
            n_fft = fft.next_fast_len(span.shape[1] + n_lags)
            sums += fft.ifft(np.abs(fft.fft(span, n_fft)) ** 2)[:, :n_lags]
        sums /= sums[:, :1]
        return np.arange(n_lags) / self.rate, sums[:-1], sums[-1].real

    def is_steady(self, rows: Array) -> Array:
        """Tell for each row whether it keeps its phase for as long as a line does.

        If the spans are too short to show that, no row counts as steady.
        """
        *lag_range, least_coverage = STEADY_LAGS
        first, last = np.divide(lag_range, self.width)
        lags, autocorr, coverage = self._lagged(rows, last)
        longest = lags[coverage > least_coverage][-1]
        if longest < first / 2:
            return np.zeros(len(rows), bool)
        late = (lags >= min(first, longest)) & (lags <= longest)
        return np.max(np.abs(autocorr[:, late]) / coverage[late], axis=1) > STEADY

    def pulses(self, rows: Array) -> Array:
        """Tell for each real row whether it pulses like the heart.

        Its autocorrelation must be high at some beat interval, and negative at half of
        that interval.
        """
        centred = rows - rows.mean(axis=1, keepdims=True)
        lags, autocorr, coverage = self._lagged(centred, _PERIODS[-1])
        heights = []
        for row in autocorr.real / np.maximum(coverage, 0.5):
            on_beat, between = np.interp([_PERIODS, _PERIODS / 2], lags, row)
            heights.append(np.minimum(on_beat, -2 * between).max())
        if coverage[-1] < 0.5:  # the next beat may lie beyond the span
            heights = list(np.maximum(heights, self._pauses(rows)))
        n_independent = self.kept.sum() / self.rate * self.width
        least, n_errors = PULSED
        return np.array(heights) > max(least, n_errors / n_independent**0.5)

    def _pauses(self, rows: Array) -> Array:
        """Return the depth of each row's autocorrelation trough within half a beat.

        The mean time course across spans, such as an evoked response, is removed first.
        """
        positions = np.hstack([*map(np.arange, self.lengths)])[self.kept]
        counts = np.bincount(positions).clip(1)
        residuals = [
            row - (np.bincount(positions, row) / counts)[positions] for row in rows
        ]
        _, autocorr, coverage = self._lagged(np.array(residuals), _PERIODS[-1] / 2)
        return -np.min(
            autocorr.real[:, coverage > 0.5] / coverage[coverage > 0.5], axis=1
        )
