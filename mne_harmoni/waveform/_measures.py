"""Coupling between frequencies, from segment spectra or from Morlet wavelets.

``spectra`` is (n_bins, n_segments), and ``rows`` and ``columns`` are the ranges of
bins of f1 and f2. Each measure returns (n_rows, n_columns, n_shifts): its value
with the highest frequency rolled by each of ``shifts`` segments. f1 is taken from
``seed``, the spectra of the same channel or of another.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._data.recording import Recording
from .._data.spans import is_carried
from .._signal.analytic import divide, unit
from .._utils.checks import check_positive
from .._utils.errors import InputError
from .._utils.messages import progress
from .._utils.types import Array, Band

NO_SHIFT = np.zeros(1, int)
_EDGE = 2.5  # standard deviations of a wavelet that must fit inside the span

_FEWEST_SEGMENTS = 8
_GROUP_VALUES = 2**24  # spectra are kept for as many channels as fit in this


def _rings(x: Array) -> Array:
    """Return a view in which ``[..., k, :]`` is ``x`` rolled left by k."""
    return sliding_window_view(np.concatenate([x, x], axis=-1), x.shape[-1], -1)


def triple_sums(
    factors: Sequence[Array], rows: range, columns: range, shifts: Array = NO_SHIFT
) -> Array:
    """Sum ``a(f1) b(f2) conj x(f1 + f2)`` over segments; NaN past the last bin.

    Shifts move only the third factor's phase, so shared amplitudes stay shared.
    """
    a, b, x = factors
    out = np.full((len(rows), len(columns), len(shifts)), np.nan, x.dtype)
    n_columns, work = len(columns), np.empty((len(rows), x.shape[1]), x.dtype)
    cells = out.reshape(-1, len(shifts))
    shifted = shifts.any()
    thirds = _rings(unit(x)) if shifted else x
    falling = b[::-1].copy()  # f2 falls as f1 rises
    # The cells with one f1 + f2 share their third factor, so all its shifts are
    # one matrix product.
    for k in range(rows[0] + columns[0], min(rows[-1] + columns[-1] + 1, len(x))):
        start, stop = max(rows[0], k - columns[-1]), min(rows[-1], k - columns[0]) + 1
        pairs, turn = work[: stop - start], len(x) - 1 - k
        np.multiply(a[start:stop], falling[turn + start : turn + stop], out=pairs)
        f1 = np.arange(start, stop)
        at = (f1 - rows[0]) * n_columns + k - f1 - columns[0]
        if shifted:
            cells[at] = pairs @ (np.abs(x[k]) * thirds[k, shifts].conj()).T
        else:  # threads would cost more than they gain
            cells[at, 0] = np.vecdot(x[k], pairs)
    return out


def bispectrum(
    seed: Array,
    spectra: Array,
    rows: range,
    columns: range,
    shifts: Array,
    antisymmetric: bool = False,
) -> Array:
    """Return the mean triple product, less that with the seed at f2 if asked for."""
    total = triple_sums((seed, spectra, spectra), rows, columns, shifts)
    if antisymmetric:
        total -= triple_sums((spectra, seed, spectra), rows, columns, shifts)
    return total / spectra.shape[1]


def bicoherence(
    seed: Array,
    spectra: Array,
    rows: range,
    columns: range,
    shifts: Array = NO_SHIFT,
    antisymmetric: bool = False,
) -> Array:
    """Return the modulus of the mean triple product over the mean of its modulus."""
    mean = bispectrum(seed, spectra, rows, columns, shifts, antisymmetric)
    seed_size, size = np.abs(seed), np.abs(spectra)
    norm = triple_sums((seed_size, size, size), rows, columns)
    if antisymmetric:
        norm += triple_sums((size, seed_size, size), rows, columns)
    return np.minimum(divide(np.abs(mean), norm / spectra.shape[1]), 1)


def amplitude_coupling(
    seed: Array, spectra: Array, rows: range, columns: range, shifts: Array = NO_SHIFT
) -> Array:
    """Return the correlation of the amplitudes."""
    size = np.abs(np.vstack([seed[rows], spectra[columns]])).astype(float)
    size -= size.mean(axis=1, keepdims=True)
    size = divide(size, np.linalg.norm(size, axis=1, keepdims=True))
    low, high = np.split(size, [len(rows)])
    correlations = np.dstack([low @ np.roll(high, -k, axis=1).T for k in shifts])
    return np.clip(correlations, -1, 1)


def phase_coupling(
    seed: Array, spectra: Array, rows: range, columns: range, shifts: Array
) -> Array:
    """Return the amplitude-weighted m:n phase locking, with m:n in lowest terms.

    Only whole multiples of a phase are defined, so both phases are multiplied.
    """
    size, phase = np.abs(spectra), np.angle(spectra)
    out = np.empty((len(rows), len(columns), len(shifts)), np.float32)
    for i, k in enumerate(rows):
        common = np.gcd(k, columns)[:, None]
        slow_size, slow_phase = np.abs(seed[k]), np.angle(seed[k])
        low = _polar(slow_size, (np.array(columns)[:, None] // common) * slow_phase)
        high = _polar(size[columns], (k // common) * phase[columns])
        if len(shifts) == 1:
            total = np.vecdot(low, np.roll(high, -shifts[0], axis=1))[:, None]
        else:
            total = fft.ifft(fft.fft(low).conj() * fft.fft(high))[:, shifts]
        norm = size[columns] @ _rings(slow_size)[-shifts % size.shape[1]].T
        out[i] = divide(np.abs(total), norm)
    return np.minimum(out, 1)


def _polar(size: Array, angle: Array) -> Array:
    angle = angle.astype(np.float32)
    return size * (np.cos(angle) + 1j * np.sin(angle))


def relative_width(octaves: float) -> float:
    """Return a wavelet's full width at half maximum as a share of its frequency."""
    return 2 * (2**octaves - 1) / (2**octaves + 1)


def quarter_octaves(low: float, high: float) -> Array:
    """Return the frequencies ``2 ** (k / 4)`` within a range."""
    first, last = np.ceil(4 * np.log2(low) - 1e-9), np.floor(4 * np.log2(high) + 1e-9)
    return 2 ** (np.arange(first, last + 1) / 4)


def morlet(
    data: Array, sfreq: float, freqs: Array, octaves: float, step: int
) -> tuple[Array, Array]:
    """Return every ``step``-th sample of one span's transform, and which are whole.

    A sinusoid at a wavelet's frequency keeps its amplitude.
    """
    sigmas = freqs * relative_width(octaves) / np.sqrt(8 * np.log(2))
    reach = _EDGE * sfreq / (2 * np.pi * sigmas)
    n_fft = fft.next_fast_len(len(data) + int(min(2 * reach.max(), len(data))))
    level = data - np.linspace(data[0], data[-1], len(data))  # no steps at the ends
    spectrum = fft.rfft(level.astype(np.float32), n_fft)
    grid = fft.rfftfreq(n_fft, 1 / sfreq)
    kept = np.arange(0, len(data), step)
    out = np.empty((len(freqs), len(kept)), np.complex64)
    for row, freq, sigma in zip(out, freqs, sigmas, strict=True):
        # Taking off the value at 0 Hz makes the wavelet blind to an offset.
        bell = np.exp(-(((grid - freq) / sigma) ** 2) / 2) - np.exp(
            -(grid**2 + freq**2) / sigma**2 / 2
        )
        row[:] = fft.ifft(spectrum * (2 * bell).astype(np.float32), n_fft)[kept]
    return out, np.minimum(kept, len(data) - 1 - kept) >= reach[:, None]


def vector_length(
    seeds: Sequence[Array],
    spans: Sequence[Array],
    sfreq: float,
    f1: Array,
    f2: Array,
    octaves: tuple[float, float],
    step: int,
    shifts: Array,
) -> Array:
    """Return ``|<A(f2) exp(i phi(f1))>|`` with A rolled by each of ``shifts`` steps."""
    slow = [morlet(span, sfreq, f1, octaves[0], step) for span in seeds]
    turns = np.hstack([unit(z) * whole for z, whole in slow])
    count = np.hstack([whole for _, whole in slow]).sum(axis=1)
    sizes = np.hstack(
        [np.abs(morlet(span, sfreq, f2, octaves[1], step)[0]) for span in spans]
    )
    parts, n = np.vstack([turns.real, turns.imag]), turns.shape[1]
    sums = np.dstack(
        [
            parts[:, : n - k] @ sizes[:, k:].T + parts[:, n - k :] @ sizes[:, :k].T
            for k in shifts
        ]
    )
    return divide(np.hypot(*np.split(sums, 2)), count[:, None, None])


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
            raise InputError(
                f"overlap must be at least 0 and under 1; got {overlap!r}."
            )
        if not 4 <= length <= n_fft:
            raise InputError(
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
