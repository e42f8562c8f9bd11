"""The package's band-pass filter: zero-phase Butterworth, with analytic output.

It runs in the frequency domain on overlapping blocks. One forward transform serves all
bands, and only the bins around a band are transformed back, which gives every
``step``-th sample of its analytic signal. Such a decimated signal is called *thinned*.
A *span* is a stretch of clean data that is filtered on its own, and its ends are
extended by prediction (see ``continuation``).
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import ceil

import numpy as np
from scipy import fft

from .._utils.types import Array, Band
from .continuation import liveliness, next_steps, predictable_samples

_RING_FLOOR = 1e-5  # what is left of the impulse response where blocks are cut
_CACHE_SAMPLES = 2**18  # rows are transformed in groups of about this many samples
_LONGEST_MATRIX = 2**10  # samples; beyond that, transforms are faster
_LONGEST_SHARED = 2**13  # samples; beyond that, a call's overhead is nothing


def gain(freqs: Array, band: Band, sfreq: float) -> Array:
    """Return the gain of ``butter(2, band, "bandpass")`` applied both ways."""
    low, high = np.tan(np.pi * np.array(band) / sfreq)
    warped = np.tan(np.pi * freqs / sfreq)
    passed = (warped * (high - low)) ** 4
    return passed / (passed + (warped**2 - low * high) ** 4)


@lru_cache(maxsize=256)
def ring_samples(band: Band, sfreq: float) -> int:
    """Return the impulse response's length in samples, from the slowest pole."""
    low, high = np.tan(np.pi * np.array(band) / sfreq)
    # Two poles of the analogue band-pass; the others are their conjugates. The bilinear
    # transform then gives their radius, which is the decay per sample.
    poles = np.roots([1, -np.exp(0.75j * np.pi) * (high - low), low * high])
    radius = np.abs((1 + poles) / (1 - poles)).max()
    return int(np.ceil(np.log(_RING_FLOOR) / np.log(radius)))


def settling(band: Band, sfreq: float) -> int:
    """Return the number of samples in which the impulse response falls to a tenth.

    Within that distance of a span's end, a band's power depends on the predicted
    continuation, and can be 10 dB off.
    """
    return round(ring_samples(band, sfreq) * np.log(0.1) / np.log(_RING_FLOOR))


def envelope_of(signals: Array, band: Band, sfreq: float) -> Array:
    """Return the amplitude of a span's analytic band, with NaN at unsettled ends."""
    envelope = np.abs(signals)
    n_unsettled = settling(band, sfreq)
    envelope[..., :n_unsettled] = np.nan
    envelope[..., -n_unsettled:] = np.nan
    return envelope


def spread_of(bands: Mapping[int, Band]) -> float:
    """Return the widest band's width in Hz, times the highest multiple (at least 2).

    That bounds the width of any of the bands once it is warped.
    """
    return max(2, *bands) * max(high - low for low, high in bands.values())


def choose_step(
    sfreq: float, bands: Mapping[int, Band], duration: float, phase_only: bool = False
) -> int:
    """Return a decimation step that keeps coupling accurate to about 0.0003.

    Warping by k widens a band k-fold and gives it tails that fall as f^-5, or as f^-3
    if only phases are used. What aliases onto 0 Hz is the error of a mean, and it
    averages out over ``duration`` seconds. The factors are measured on real recordings.
    """
    spread = spread_of(bands)
    centres = [np.mean(band) / k for k, band in bands.items()]
    detuning = np.ptp(centres) * np.prod(list(bands))
    factor, exponent = (150.0, 3) if phase_only else (20.0, 5)
    rate = spread * max(4.0, factor * (spread * duration) ** (-1 / exponent)) + detuning
    return step_for(sfreq, rate)


def step_for(sfreq: float, rate: float) -> int:
    """Return the largest fast decimation step that leaves at least ``rate`` Hz.

    A step is fast if it has only small prime factors. It is never under 1.
    """
    step = max(1, int(sfreq / rate))
    while fft.next_fast_len(step, real=True) != step:
        step -= 1
    return step


@dataclass(frozen=True)
class Block:
    """The thinned analytic signals of one block of a span.

    Each array of signals has the shape (n_rows, n_samples), and includes the margins
    that overlap with the neighbouring blocks.
    """

    #: The bands, keyed by multiple.
    signals: dict[int, Array]
    #: The samples between the margins. The cores of a span's blocks tile the span.
    core: slice
    #: The measured time that each core sample stands for, in steps: 1 except at the
    #: ends.
    weights: Array
    #: By multiple, the fundamentals of the sources whose harmonics are removed.
    sources: dict[int, Array] = field(default_factory=dict)
    #: By multiple, the band-passed time courses of those harmonics.
    shapes: dict[int, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class FilterBank:
    """A set of band-pass filters with analytic, thinned output.

    The methods take real data of shape (n_rows, n_times). Each row is divided by its
    entry in ``scale``, so that any physical unit fits single precision.
    """

    sfreq: float
    #: The pass bands, keyed by multiple.
    bands: Mapping[int, Band]
    #: The rhythm that is assumed when the ends of a span are predicted.
    fundamental: Band
    #: The decimation: the output has every ``step``-th sample.
    step: int = 1
    #: Whether all rows' ends are predicted alike, even where a row has faded out. The
    #: filter is then linear, and the data keep their rank exactly.
    linear: bool = False

    @cached_property
    def margin(self) -> int:
        """The overlap on each side of a block, in thinned samples."""
        ring = max(ring_samples(band, self.sfreq) for band in self.bands.values())
        return (
            max(ring, predictable_samples(self.sfreq, self.fundamental)) // self.step
            + 2
        )

    def n_samples(self, n_times: int) -> int:
        """Return how many samples a span has once it is thinned."""
        return int((n_times - 1) / self.step + 0.5) + 1

    def blocks(
        self, read: Callable[[int, int], Array], n_times: int, scale: Array | None
    ) -> Iterator[Block]:
        """Filter one span in blocks, fetching its data as ``read(start, stop)``."""
        step, margin = self.step, self.margin
        weights = self.weights(n_times)
        length = int(np.clip(2**15 // step, 6 * margin, 24 * margin))
        n_core = fft.next_fast_len(length, real=True) - 2 * margin
        for first in range(0, len(weights), n_core):
            core_weights = weights[first : first + n_core]
            start = (first - margin) * step
            stop = (first + len(core_weights) + margin) * step
            data = read(max(start, 0), min(stop, n_times))
            signals = self._filter(data, max(-start, 0), stop - start, scale)
            core = slice(margin, margin + len(core_weights))
            yield Block(signals, core, core_weights)

    def analytic(self, data: Array, scale: Array | None) -> dict[int, Array]:
        """Filter one span that is in memory, and return its bands by multiple."""
        if not 2 < data.shape[1] <= min(len(data), _LONGEST_MATRIX):
            return self._cores(data, scale)
        # On so many short rows, as of epochs, the whole filter is one matrix product.
        sfreq, fundamental = self.sfreq, self.fundamental
        diffs = _differences(data, scale)
        bands = tuple(self.bands.items())
        matrices = _matrices(sfreq, fundamental, bands, self.step, data.shape[1])
        filtered = {
            k: (diffs @ matrix).view(np.complex64) for k, matrix in matrices.items()
        }
        if self.linear:
            return filtered
        # The matrix is the linear filter, so rows that fade at an end are done again.
        at_end = liveliness(diffs, sfreq, fundamental)
        at_start = liveliness(diffs[:, ::-1], sfreq, fundamental)
        rows = np.flatnonzero(at_end * at_start < 1)
        if len(rows):
            faded = self._cores(data[rows], None if scale is None else scale[rows])
            for k, signals in faded.items():
                filtered[k][rows] = signals
        return filtered

    def _cores(self, data: Array, scale: Array | None) -> dict[int, Array]:
        """Filter one span in blocks, and join their cores."""
        blocks = list(
            self.blocks(lambda start, stop: data[:, start:stop], data.shape[1], scale)
        )
        return {
            k: np.hstack([block.signals[k][:, block.core] for block in blocks])
            for k in self.bands
        }

    def weights(self, n_times: int, measured: range | None = None) -> Array:
        """Return the fraction of each thinned sample's step that is measured.

        ``measured`` holds the span's samples that count, by default all.
        """
        edges = (np.arange(self.n_samples(n_times) + 1) - 0.5) * self.step
        window = measured or range(n_times)
        clipped = np.clip(edges, window.start - 0.5, window.stop - 0.5)
        return np.diff(clipped) / self.step

    def at_once(self, n_times: int, n_rows: int) -> int:
        """Return how many spans of ``n_times`` samples are best filtered together."""
        if n_times > _LONGEST_MATRIX:
            return 1
        # Enough rows for ``analytic`` to take its matrix product.
        return ceil(2 * _LONGEST_MATRIX / n_rows)

    def in_a_row(self, spans: Sequence[Array], scale: Array) -> dict[int, Array]:
        """Filter spans of one length, each on its own, and join them in time."""
        rows = np.stack(spans, axis=1).reshape(-1, spans[0].shape[1])
        bands = self.analytic(rows, scale.repeat(len(spans)))
        return {k: band.reshape(len(scale), -1) for k, band in bands.items()}

    def passed(self, signals: Array, k: int) -> Array:
        """Apply band ``k`` to signals that are analytic and thinned, such as warps."""
        n_times = signals.shape[-1]
        n_fft = fft.next_fast_len(n_times)  # what wraps around stays in the margins
        factor = _folded_gain(self.bands[k], self.sfreq, self.step, n_fft)
        spectrum = fft.fft(signals, n_fft) * factor
        return fft.ifft(spectrum, overwrite_x=True)[..., :n_times]

    def _filter(
        self, data: Array, n_before: int, n_total: int, scale: Array | None
    ) -> dict[int, Array]:
        """Extend ``data`` to ``n_total`` samples, filter it and thin it.

        ``n_before`` of the predicted samples go before the data, and the rest after.
        """
        n_out = fft.next_fast_len(n_total // self.step, real=True)
        n_fft = n_out * self.step
        end = n_before + data.shape[1]
        spectra = {k: np.zeros((len(data), n_out), np.complex64) for k in self.bands}
        n_rows = max(8, _CACHE_SAMPLES // n_fft // 8 * 8)
        for top in range(0, len(data), n_rows):
            rows = slice(top, top + n_rows)
            # Differences carry no offset and little drift, so single precision
            # is enough for them. The gain sums them up again.
            diffs = _differences(data[rows], None if scale is None else scale[rows])
            extended = np.zeros((len(diffs), n_fft), np.float32)
            extended[:, n_before + 1 : end] = diffs
            if n_before:
                before = self._continued(diffs[:, ::-1])[:, :n_before]
                extended[:, 1 : n_before + 1] = before[:, ::-1]
            if end < n_total:
                extended[:, end:n_total] = self._continued(diffs)[:, : n_total - end]
            self._fold(extended, {k: folded[rows] for k, folded in spectra.items()})
        return {k: fft.ifft(folded, overwrite_x=True) for k, folded in spectra.items()}

    def _continued(self, diffs: Array) -> Array:
        """Predict the differences that follow, for a margin and a little more."""
        n_future = (self.margin + 2) * self.step
        return next_steps(diffs, self.sfreq, self.fundamental, n_future, self.linear)

    def _fold(self, diffs: Array, spectra: Mapping[int, Array]) -> None:
        """Write each thinned band's spectrum into ``spectra``.

        ``diffs`` are the differences between samples, already extended at both ends.
        """
        spectrum = fft.rfft(diffs)
        n_fft = diffs.shape[-1]
        for k, band in self.bands.items():
            runs = _bins(band, self.sfreq, n_fft, n_fft // self.step)
            for source, target, factor in runs:
                np.multiply(spectrum[..., source], factor, out=spectra[k][..., target])

    def each(self, spans: Sequence[Array], scale: Array) -> list[dict[int, Array]]:
        """Filter many spans of a few rows, and return the bands of each span.

        Short spans are padded to a few common lengths, and transformed together.
        """
        n_past = predictable_samples(self.sfreq, self.fundamental)
        step, margin = self.step, self.margin
        filtered = {}
        by_length = defaultdict(list)
        for i, span in enumerate(spans):
            if n_past <= span.shape[1] <= _LONGEST_SHARED:
                needed = self.n_samples(span.shape[1]) + 2 * margin
                # The next length that is 2 or 3 times a power of two.
                n_out = min(size << (needed // size).bit_length() for size in (2, 3))
                by_length[n_out].append(i)
            else:
                filtered[i] = self.analytic(span, scale)
        n_pad = margin * step
        for n_out, indices in by_length.items():
            diffs = [_differences(spans[i], scale) for i in indices]
            batch = len(diffs), len(scale)
            heads = np.vstack([diff[:, ::-1][:, 1 - n_past :] for diff in diffs])
            tails = np.vstack([diff[:, 1 - n_past :] for diff in diffs])
            before = self._continued(heads).reshape(*batch, -1)[..., :n_pad]
            after = self._continued(tails).reshape(*batch, -1)[..., :n_pad]
            del heads, tails
            extended = np.zeros((*batch, n_out * step), np.float32)
            for j, diff in enumerate(diffs):
                end = 1 + 2 * n_pad + diff.shape[1]
                extended[j, :, 1:end] = np.hstack([before[j, :, ::-1], diff, after[j]])
            spectra = {k: np.zeros((*batch, n_out), np.complex64) for k in self.bands}
            self._fold(extended, spectra)
            bands = {
                k: fft.ifft(folded, overwrite_x=True) for k, folded in spectra.items()
            }
            for j, i in enumerate(indices):
                core = slice(margin, margin + self.n_samples(spans[i].shape[1]))
                filtered[i] = {k: band[j, :, core] for k, band in bands.items()}
        return [filtered[i] for i in range(len(spans))]


def _differences(data: Array, scale: Array | None) -> Array:
    """Return the scaled differences of samples, (n_rows, n_times - 1), as float32."""
    flat = data.ravel()  # one long row is faster than many short ones
    diffs = np.empty(data.shape, np.result_type(data, np.float32))
    np.subtract(flat[1:], flat[:-1], out=diffs.ravel()[:-1])
    diffs[:, -1] = 0
    if scale is not None:
        diffs *= 1 / scale[:, None]
    return diffs.astype(np.float32, copy=False)[:, :-1]


@lru_cache(maxsize=4)
def _matrices(
    sfreq: float,
    fundamental: Band,
    bands: tuple[tuple[int, Band], ...],
    step: int,
    n_times: int,
) -> dict[int, Array]:
    """Return each band's linear filter as a matrix that acts on sample differences.

    Row ``i`` is the response to a unit step after sample ``i``. Real and imaginary
    parts alternate along the row, so that the product with real data stays real.
    """
    bank = FilterBank(sfreq, dict(bands), fundamental, step, linear=True)
    responses = bank.analytic(1 - np.tri(n_times - 1, n_times), None)
    return {k: response.view(np.float32) for k, response in responses.items()}


@lru_cache(maxsize=64)
def _folded_gain(band: Band, sfreq: float, step: int, n_fft: int) -> Array:
    """Return a band's gain at the FFT bins of its thinned analytic signal."""
    rate = sfreq / step
    centre = np.mean(band)
    aliases = fft.fftfreq(n_fft, 1 / rate)
    # Each bin stands for the alias that lies nearest to the band's centre.
    freqs = centre + (aliases - centre + rate / 2) % rate - rate / 2
    return gain(np.clip(freqs, 0, sfreq / 2), band, sfreq).astype(np.float32)


@lru_cache(maxsize=256)
def _bins(band: Band, sfreq: float, n_fft: int, n_out: int) -> list[tuple]:
    """Return how a band's thinned spectrum is taken from that of the differences.

    The ``n_out`` bins around the band wrap round the end of the thinned spectrum, and
    so form two runs. Each is given as its slice of the full spectrum, its slice of the
    thinned spectrum, and the factor for each bin.
    """
    first = max(1, round(np.mean(band) * n_fft / sfreq) - n_out // 2)
    last = min(first + n_out, (n_fft + 1) // 2)
    fold = min(last, (first // n_out + 1) * n_out)
    runs = []
    for start, stop in ((first, fold), (fold, last)):
        cycles = np.arange(start, stop) / n_fft
        undo_difference = 1 / (1 - np.exp(-2j * np.pi * cycles))
        factor = 2 * n_out / n_fft * gain(cycles * sfreq, band, sfreq) * undo_difference
        target = slice(start % n_out, start % n_out + stop - start)
        runs.append((slice(start, stop), target, factor.astype(np.complex64)))
    return runs


def join_blocks(blocks: Sequence[Block]) -> Block:
    """Join the cores of several blocks into one block without margins."""

    def joined(name: str) -> dict[int, Array]:
        return {
            k: np.hstack([getattr(block, name)[k][:, block.core] for block in blocks])
            for k in getattr(blocks[0], name)
        }

    weights = np.hstack([block.weights for block in blocks])
    core = slice(0, len(weights))
    return Block(joined("signals"), core, weights, joined("sources"), joined("shapes"))
