"""Tell what recurs like a machine or like the heart from a rhythm of the brain."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._settings import BEATS, PULSED, STEADY, STEADY_LAGS
from .._utils.types import Array

_PERIODS = np.arange(*BEATS, 0.02)


class Timeline(NamedTuple):
    """When the samples of some band-passed signals were taken."""

    #: Samples in a second, and the band's width in Hz.
    rate: float
    width: float
    #: The samples of each span, and which of them the signals have.
    lengths: list[int]
    kept: Array

    def _lagged(self, rows: Array, seconds: float) -> tuple[Array, Array, Array]:
        """Return lags, the rows' autocorrelations, and the share of samples that meet.

        Lags stay within spans, or the epochs' own length would pass for a beat.
        """
        whole = np.zeros((len(rows) + 1, len(self.kept)), np.complex64)
        whole[:-1, self.kept], whole[-1] = rows, self.kept
        n_lags = int(seconds * self.rate) + 2
        sums = np.zeros((len(whole), n_lags), complex)
        for span in np.split(whole, np.cumsum(self.lengths)[:-1], axis=1):
            n_fft = fft.next_fast_len(span.shape[1] + n_lags)
            sums += fft.ifft(np.abs(fft.fft(span, n_fft)) ** 2)[:, :n_lags]
        sums /= sums[:, :1]
        return np.arange(n_lags) / self.rate, sums[:-1], sums[-1].real

    def is_steady(self, rows: Array) -> Array:
        """Mark the signals that keep their phase for long, as far as spans can show."""
        *lag_range, least_met = STEADY_LAGS
        first, last = np.divide(lag_range, self.width)
        lags, products, met = self._lagged(rows, last)
        longest = lags[met > least_met][-1]
        if longest < first / 2:
            return np.zeros(len(rows), bool)
        late = (lags >= min(first, longest)) & (lags <= longest)
        return np.max(np.abs(products[:, late]) / met[late], axis=1) > STEADY

    def pulses(self, rows: Array) -> Array:
        """Mark the real rows that recur after one beat, and are low in between."""
        centred = rows - rows.mean(axis=1, keepdims=True)
        lags, sums, met = self._lagged(centred, _PERIODS[-1])
        heights = []
        for row in sums.real / np.maximum(met, 0.5):
            on_beat, between = np.interp([_PERIODS, _PERIODS / 2], lags, row)
            heights.append(np.minimum(on_beat, -2 * between).max())
        if met[-1] < 0.5:  # the next beat may lie beyond the span
            heights = list(np.maximum(heights, self._pauses(rows)))
        n_independent = self.kept.sum() / self.rate * self.width
        least, n_errors = PULSED
        return np.array(heights) > max(least, n_errors / n_independent**0.5)

    def _pauses(self, rows: Array) -> Array:
        """Return how low the rows are after a peak, beyond what all spans share."""
        places = np.hstack([*map(np.arange, self.lengths)])[self.kept]
        counts = np.bincount(places).clip(1)
        own = [row - (np.bincount(places, row) / counts)[places] for row in rows]
        _, sums, met = self._lagged(np.array(own), _PERIODS[-1] / 2)
        return -np.min(sums.real[:, met > 0.5] / met[met > 0.5], axis=1)
