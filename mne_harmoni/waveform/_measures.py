"""Coupling between frequencies, from the spectra of segments or from wavelets.

``spectra`` has the shape (n_bins, n_segments), and ``rows`` and ``columns`` are the
ranges of bins of f1 and f2. f1 is taken from ``seed``, which holds the spectra of the
same channel or of another channel. Each measure returns an array (n_rows, n_columns,
n_shifts): its value after the highest frequency is shifted circularly by each of
``shifts`` segments.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._data.recording import Recording
from .._data.spans import is_spiky
from .._signal.analytic import divide, unit
from .._utils.checks import check_positive
from .._utils.errors import InputError
from .._utils.messages import progress
from .._utils.types import Array, Band

NO_SHIFT = np.zeros(1, int)
_EDGE = 2.5  # standard deviations of a wavelet that must fit inside the span

_FEWEST_SEGMENTS = 8
_GROUP_VALUES = 2**24  # the most spectral values that are in memory at once


def _rolled_views(x: Array) -> Array:
    """Return a view in which ``[..., k, :]`` is ``x`` rolled left by k."""
    return sliding_window_view(np.concatenate([x, x], axis=-1), x.shape[-1], -1)


def triple_sums(
    factors: Sequence[Array], rows: range, columns: range, shifts: Array = NO_SHIFT
) -> Array:
    """Sum ``a(f1) b(f2) conj x(f1 + f2)`` over segments; NaN past the last bin.

    ``factors`` holds the spectra ``a``, ``b`` and ``x``. Shifts move only the phase of
    ``x``, so that amplitudes which vary together still do.
    """
    a, b, x = factors
    sums = np.full((len(rows), len(columns), len(shifts)), np.nan, x.dtype)
    n_columns = len(columns)
    work = np.empty((len(rows), x.shape[1]), x.dtype)
    cells = sums.reshape(-1, len(shifts))
    shifted = shifts.any()
    thirds = _rolled_views(unit(x)) if shifted else x
    b_reversed = b[::-1].copy()  # f2 falls as f1 rises
    # The cells with one f1 + f2 share their third factor, so all its shifts are
    # one matrix product.
    for sum_bin in range(rows[0] + columns[0], min(rows[-1] + columns[-1] + 1, len(x))):
        start = max(rows[0], sum_bin - columns[-1])
        stop = min(rows[-1], sum_bin - columns[0]) + 1
        products = work[: stop - start]
        offset = len(x) - 1 - sum_bin
        np.multiply(
            a[start:stop], b_reversed[offset + start : offset + stop], out=products
        )
        f1 = np.arange(start, stop)
        flat_index = (f1 - rows[0]) * n_columns + sum_bin - f1 - columns[0]
        if shifted:
            cells[flat_index] = (
                products @ (np.abs(x[sum_bin]) * thirds[sum_bin, shifts].conj()).T
            )
        else:  # threads would cost more than they gain
            cells[flat_index, 0] = np.vecdot(x[sum_bin], products)
    return sums


def bispectrum(
    seed: Array,
    spectra: Array,
    rows: range,
    columns: range,
    shifts: Array,
    antisymmetric: bool = False,
) -> Array:
    """Return the mean triple product.

    With ``antisymmetric``, the product in which the seed gives f2 is subtracted.
    """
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
    seed_amplitude, amplitude = np.abs(seed), np.abs(spectra)
    norm = triple_sums((seed_amplitude, amplitude, amplitude), rows, columns)
    if antisymmetric:
        norm += triple_sums((amplitude, seed_amplitude, amplitude), rows, columns)
    return np.minimum(divide(np.abs(mean), norm / spectra.shape[1]), 1)


def amplitude_coupling(
    seed: Array, spectra: Array, rows: range, columns: range, shifts: Array = NO_SHIFT
) -> Array:
    """Return the correlation over segments of the amplitudes at f1 and f2."""
    amplitude = np.abs(np.vstack([seed[rows], spectra[columns]])).astype(float)
    amplitude -= amplitude.mean(axis=1, keepdims=True)
    amplitude = divide(amplitude, np.linalg.norm(amplitude, axis=1, keepdims=True))
    at_f1, at_f2 = np.split(amplitude, [len(rows)])
    correlations = np.dstack([at_f1 @ np.roll(at_f2, -k, axis=1).T for k in shifts])
    return np.clip(correlations, -1, 1)


def phase_coupling(
    seed: Array, spectra: Array, rows: range, columns: range, shifts: Array
) -> Array:
    """Return the amplitude-weighted m:n phase locking, with m:n in lowest terms.

    Only whole multiples of a phase are defined, so both phases are multiplied.
    """
    amplitude, phase = np.abs(spectra), np.angle(spectra)
    locking = np.empty((len(rows), len(columns), len(shifts)), np.float32)
    for i, f1_bin in enumerate(rows):
        divisor = np.gcd(f1_bin, columns)[:, None]
        seed_amplitude, seed_phase = np.abs(seed[f1_bin]), np.angle(seed[f1_bin])
        at_f1 = _polar(
            seed_amplitude, (np.array(columns)[:, None] // divisor) * seed_phase
        )
        at_f2 = _polar(amplitude[columns], (f1_bin // divisor) * phase[columns])
        if len(shifts) == 1:
            total = np.vecdot(at_f1, np.roll(at_f2, -shifts[0], axis=1))[:, None]
        else:
            # A circular cross-correlation gives all shifts at once.
            total = fft.ifft(fft.fft(at_f1).conj() * fft.fft(at_f2))[:, shifts]
        norm = (
            amplitude[columns]
            @ _rolled_views(seed_amplitude)[-shifts % amplitude.shape[1]].T
        )
        locking[i] = divide(np.abs(total), norm)
    return np.minimum(locking, 1)


def _polar(modulus: Array, angle: Array) -> Array:
    """Return complex numbers from their modulus and angle, in single precision."""
    angle = angle.astype(np.float32)
    return modulus * (np.cos(angle) + 1j * np.sin(angle))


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
    """Return every ``step``-th sample of one span's Morlet transform, and a mask.

    Both have the shape (n_freqs, n_samples). The mask is True where the wavelet fits
    inside the span. A sinusoid at a wavelet's frequency keeps its amplitude.
    """
    sigmas = freqs * relative_width(octaves) / np.sqrt(8 * np.log(2))
    reach = _EDGE * sfreq / (2 * np.pi * sigmas)
    n_fft = fft.next_fast_len(len(data) + int(min(2 * reach.max(), len(data))))
    # Detrend, so that the padding makes no step at either end.
    detrended = data - np.linspace(data[0], data[-1], len(data))
    spectrum = fft.rfft(detrended.astype(np.float32), n_fft)
    grid = fft.rfftfreq(n_fft, 1 / sfreq)
    kept = np.arange(0, len(data), step)
    transform = np.empty((len(freqs), len(kept)), np.complex64)
    for row, freq, sigma in zip(transform, freqs, sigmas, strict=True):
        # Taking off the value at 0 Hz makes the wavelet blind to an offset.
        response = np.exp(-(((grid - freq) / sigma) ** 2) / 2) - np.exp(
            -(grid**2 + freq**2) / sigma**2 / 2
        )
        row[:] = fft.ifft(spectrum * (2 * response).astype(np.float32), n_fft)[kept]
    return transform, np.minimum(kept, len(data) - 1 - kept) >= reach[:, None]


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
    """Return the mean vector length ``|<A(f2) exp(i phi(f1))>|``.

    The phase is taken from the spans ``seeds``, and the amplitude from ``spans``. The
    amplitude is shifted circularly by each of ``shifts``, which count ``step`` samples
    each. The result has the shape (n_f1, n_f2, n_shifts).
    """
    transforms = [morlet(span, sfreq, f1, octaves[0], step) for span in seeds]
    phasors = np.hstack([unit(z) * fits for z, fits in transforms])
    n_valid = np.hstack([fits for _, fits in transforms]).sum(axis=1)
    amplitudes = np.hstack(
        [np.abs(morlet(span, sfreq, f2, octaves[1], step)[0]) for span in spans]
    )
    real_imag = np.vstack([phasors.real, phasors.imag])
    n = phasors.shape[1]
    sums = np.dstack(
        [
            real_imag[:, : n - k] @ amplitudes[:, k:].T
            + real_imag[:, n - k :] @ amplitudes[:, :k].T
            for k in shifts
        ]
    )
    return divide(np.hypot(*np.split(sums, 2)), n_valid[:, None, None])


@dataclass(frozen=True)
class ShortSpectra:
    """The spectra of demeaned Hann segments within a recording's clean spans.

    ``length``, ``n_fft`` and ``hop`` are in samples.
    """

    recording: Recording
    length: int
    n_fft: int
    hop: int

    @classmethod
    def of(
        cls, recording: Recording, seconds: float, overlap: float, spacing: float
    ) -> "ShortSpectra":
        """Check the settings, and that the recording holds enough segments.

        ``seconds`` is a segment's length, and ``spacing`` the frequency step in Hz.
        """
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
        min_duration = (length + (_FEWEST_SEGMENTS - 1) * hop) / sfreq
        recording = recording.at_least(
            (length + 1) / sfreq - 1e-9, min_duration, f"segments of {seconds:.3g} s"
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
        """Yield the row and the spectra (n_bins, n_segments) of each channel.

        Flat channels are skipped. ``title`` names the progress bar.
        """
        alive = np.flatnonzero(~self.recording.flat)
        group_size = max(1, _GROUP_VALUES // (n_bins * self.count))
        carried = np.zeros(len(self.recording.names), bool)
        with progress(len(alive), title) as bar:
            for first in range(0, len(alive), group_size):
                rows = alive[first : first + group_size]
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
    """Return whether a few segments dominate most frequencies.

    ``spectra`` has the shape (n_segments, n_bins). About 16 bins are checked.
    """
    power = np.abs(spectra[:, 1 :: max(1, spectra.shape[1] // 16)]).astype(float) ** 2
    moments = np.array([[power.mean(axis=0), np.mean(power**2, axis=0)]])
    return bool(is_spiky(moments, len(spectra)).mean() > 0.5)
