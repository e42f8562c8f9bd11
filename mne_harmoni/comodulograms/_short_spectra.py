"""A recording as the spectra of short segments, one channel at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._recording.concentration import is_carried
from .._recording.recording import Recording
from .._utils.checks import check_positive
from .._utils.messages import progress
from .._utils.types import Array, Band

_FEWEST_SEGMENTS = 8
_GROUP_VALUES = 2**24  # spectra are kept for as many channels as fit in this


@dataclass(frozen=True)
class ShortSpectra:
    """Demeaned Hann segments within the clean spans; lengths are in samples."""

    recording: Recording
    length: int
    n_fft: int
    hop: int

    @classmethod
    def of(
        cls, recording: Recording, seconds: float, overlap: float, spacing: float
    ) -> "ShortSpectra":
        """Check the settings, and that there are enough segments."""
        sfreq = recording.sfreq
        length = round(check_positive("segment", seconds) * sfreq)
        n_fft = round(sfreq / check_positive("step", spacing))
        if not 0 <= overlap < 1:
            raise ValueError(
                f"overlap must be at least 0 and under 1; got {overlap!r}."
            )
        if not 4 <= length <= n_fft:
            raise ValueError(
                f"segment={seconds:g} s must hold 4 or more samples and be at most "
                f"1 / step = {1 / spacing:g} s. Lower step for longer segments."
            )
        hop = max(1, round(length * (1 - overlap)))
        total = (length + (_FEWEST_SEGMENTS - 1) * hop) / sfreq
        recording = recording.at_least(
            (length + 1) / sfreq - 1e-9, total, f"segments of {seconds:.3g} s"
        )
        return cls(recording, length, n_fft, hop)

    @property
    def spacing(self) -> float:
        """The distance between bins, in Hz."""
        return self.recording.sfreq / self.n_fft

    @property
    def count(self) -> int:
        """The number of segments."""
        return sum(
            (len(span) - self.length) // self.hop + 1 for span in self.recording.spans
        )

    def bins(self, band: Band = (0, np.inf)) -> range:
        """Return the bins in a band that lie inside the data's filter and Nyquist."""
        low, high = np.clip(band, *self.recording.passband) / self.spacing
        if band[0] > self.recording.passband[1] or band[1] < self.recording.passband[0]:
            return range(0)
        return range(
            max(1, int(np.ceil(low - 0.05))),
            min(int(high + 0.05) + 1, (self.n_fft + 1) // 2),
        )

    def channels(self, n_bins: int, title: str) -> Iterator[tuple[int, Array]]:
        """Yield the row and spectra (n_bins, n_segments) of each channel not flat."""
        alive = np.flatnonzero(~self.recording.flat)
        size = max(1, _GROUP_VALUES // (n_bins * self.count))
        carried = np.zeros(len(self.recording.names), bool)
        with progress(len(alive), title) as bar:
            for top in range(0, len(alive), size):
                rows = alive[top : top + size]
                batches = self.recording.spectra(
                    self.length, self.n_fft, self.hop, rows
                )
                group = np.hstack([batch[..., :n_bins].copy() for batch in batches])
                for row, spectra in zip(rows, group, strict=True):
                    carried[row] = _is_carried(spectra)
                    yield int(row), np.ascontiguousarray(spectra.T)
                    bar.update()

        self.recording.warn_carried(carried)


def _is_carried(spectra: Array) -> bool:
    """Tell whether a few of the segments, in rows, dominate most frequencies."""
    power = np.abs(spectra[:, 1 :: max(1, spectra.shape[1] // 16)]).astype(float) ** 2
    moments = np.array([[power.mean(axis=0), np.mean(power**2, axis=0)]])
    return bool(is_carried(moments, len(spectra)).mean() > 0.5)
