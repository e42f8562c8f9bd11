"""The one band-pass: Butterworth, forwards and backwards, then analytic.

It runs in the frequency domain on overlapping blocks. One forward transform
serves all bands, and only the bins around a band are transformed back, which
gives every ``step``-th sample of its analytic signal.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from .._utils.types import Array, Band
from .continuation import liveliness, memory, next_steps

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
    """Return the length of the impulse response, from the slowest pole."""
    low, high = np.tan(np.pi * np.array(band) / sfreq)
    poles = np.roots([1, -np.exp(0.75j * np.pi) * (high - low), low * high])
    radius = np.abs((1 + poles) / (1 - poles)).max()
    return int(np.ceil(np.log(_RING_FLOOR) / np.log(radius)))


def settling(band: Band, sfreq: float) -> int:
    """Return the samples in which the impulse response falls to a tenth.

    That near a span's end, a band's power is partly a guess, and can be 10 dB off.
    """
    return round(ring_samples(band, sfreq) * np.log(0.1) / np.log(_RING_FLOOR))


def envelope_of(signals: Array, band: Band, sfreq: float) -> Array:
    """Return the amplitude of a span's analytic band; NaN where it has not settled."""
    envelope, n_unsettled = np.abs(signals), settling(band, sfreq)
    envelope[..., :n_unsettled] = envelope[..., -n_unsettled:] = np.nan
    return envelope


def spread_of(bands: Mapping[int, Band]) -> float:
    """Return the width of the widest band once it is warped."""
    return max(2, *bands) * max(high - low for low, high in bands.values())


def choose_step(
    sfreq: float, bands: Mapping[int, Band], duration: float, phase_only: bool = False
) -> int:
    """Return how thinly bands can be sampled for coupling accurate to about 0.0003.

    Warping by k widens a band k-fold and gives it tails that fall as f^-5, or as
    f^-3 without amplitudes. What aliases onto 0 Hz is the error of a mean, and it
    averages out over ``duration``. The factors are measured on real recordings.
    """
    spread = spread_of(bands)
    centres = [np.mean(band) / k for k, band in bands.items()]
    detuning = np.ptp(centres) * np.prod(list(bands))
    factor, power = (150.0, 3) if phase_only else (20.0, 5)
    rate = spread * max(4.0, factor * (spread * duration) ** (-1 / power)) + detuning
    return step_for(sfreq, rate)


def step_for(sfreq: float, rate: float) -> int:
    """Return the largest step that keeps ``rate`` and makes for fast transforms."""
    step = max(1, int(sfreq / rate))
    while fft.next_fast_len(step, real=True) != step:
        step -= 1
    return step


@dataclass(frozen=True)
class Block:
    """Analytic signals of one block, each (n_rows, n_samples), margins included."""

    signals: dict[int, Array]
    core: slice
    #: The share of the span that each core sample stands for, in steps.
    weights: Array
    #: By multiple: the fundamentals of the sources whose harmonics are taken out, and
    #: the band-passed shapes of those harmonics.
    sources: dict[int, Array] = field(default_factory=dict)
    shapes: dict[int, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class FilterBank:
    """Band-pass filters keyed by multiple; ``fundamental`` shapes the span ends."""

    sfreq: float
    bands: Mapping[int, Band]
    fundamental: Band
    step: int = 1
    #: Treat the ends of all rows alike, so that the data keep their rank exactly.
    linear: bool = False

    @cached_property
    def margin(self) -> int:
        """The overlap on each side of a block, in steps."""
        ring = max(ring_samples(band, self.sfreq) for band in self.bands.values())
        return max(ring, memory(self.sfreq, self.fundamental)) // self.step + 2

    def n_samples(self, n_times: int) -> int:
        """Return how many samples a span has once it is thinned."""
        return int((n_times - 1) / self.step + 0.5) + 1

    def blocks(
        self, read: Callable[[int, int], Array], n_times: int, scale: Array | None
    ) -> Iterator[Block]:
        """Filter one span, fetched as ``read(start, stop)``, in units of ``scale``."""
        step, margin, weights = self.step, self.margin, self.weights(n_times)
        length = int(np.clip(2**15 // step, 6 * margin, 24 * margin))
        n_core = fft.next_fast_len(length, real=True) - 2 * margin
        for first in range(0, len(weights), n_core):
            own = weights[first : first + n_core]
            start, stop = (first - margin) * step, (first + len(own) + margin) * step
            data = read(max(start, 0), min(stop, n_times))
            signals = self._filter(data, max(-start, 0), stop - start, scale)
            yield Block(signals, slice(margin, margin + len(own)), own)

    def analytic(self, data: Array, scale: Array | None) -> dict[int, Array]:
        """Filter one span that is in memory, in units of ``scale``."""
        if not 2 < data.shape[1] <= min(len(data), _LONGEST_MATRIX):
            return self._cores(data, scale)
        # On so many short rows, as of epochs, the whole filter is one matrix product.
        steps, ahead = _steps(data, scale), (self.sfreq, self.fundamental)
        bands = tuple(self.bands.items())
        matrices = _matrices(*ahead, bands, self.step, data.shape[1])
        out = {k: (steps @ one).view(np.complex64) for k, one in matrices.items()}
        if self.linear:
            return out
        ends = liveliness(steps, *ahead) * liveliness(steps[:, ::-1], *ahead)
        if len(rows := np.flatnonzero(ends < 1)):
            faded = self._cores(data[rows], None if scale is None else scale[rows])
            for k, signals in faded.items():
                out[k][rows] = signals
        return out

    def _cores(self, data: Array, scale: Array | None) -> dict[int, Array]:
        blocks = list(self.blocks(lambda a, b: data[:, a:b], data.shape[1], scale))
        return {
            k: np.hstack([block.signals[k][:, block.core] for block in blocks])
            for k in self.bands
        }

    def weights(self, n_times: int, measured: range | None = None) -> Array:
        """Return the share of a span that each thinned sample stands for, in steps."""
        edges = (np.arange(self.n_samples(n_times) + 1) - 0.5) * self.step
        own = measured or range(n_times)
        return np.diff(np.clip(edges, own.start - 0.5, own.stop - 0.5)) / self.step

    def at_once(self, n_times: int, n_rows: int) -> int:
        """Return how many spans of a length are best filtered together."""
        return -(-2 * _LONGEST_MATRIX // n_rows) if n_times <= _LONGEST_MATRIX else 1

    def in_a_row(self, spans: Sequence[Array], scale: Array) -> dict[int, Array]:
        """Filter spans of one length, each on its own, and join them in time."""
        rows = np.stack(spans, axis=1).reshape(-1, spans[0].shape[1])
        bands = self.analytic(rows, scale.repeat(len(spans)))
        return {k: band.reshape(len(scale), -1) for k, band in bands.items()}

    def passed(self, signals: Array, k: int) -> Array:
        """Band-pass signals that are analytic and thinned already, such as warps."""
        n_times = signals.shape[-1]
        n_fft = fft.next_fast_len(n_times)  # what wraps around stays in the margins
        factor = _folded_gain(self.bands[k], self.sfreq, self.step, n_fft)
        spectrum = fft.fft(signals, n_fft) * factor
        return fft.ifft(spectrum, overwrite_x=True)[..., :n_times]

    def _filter(
        self, data: Array, n_before: int, n_total: int, scale: Array | None
    ) -> dict[int, Array]:
        """Continue ``data`` to ``n_total`` samples, filter it and thin it."""
        n_out = fft.next_fast_len(n_total // self.step, real=True)
        n_fft, end = n_out * self.step, n_before + data.shape[1]
        out = {k: np.zeros((len(data), n_out), np.complex64) for k in self.bands}
        n_rows = max(8, _CACHE_SAMPLES // n_fft // 8 * 8)
        for top in range(0, len(data), n_rows):
            rows = slice(top, top + n_rows)
            # Differences carry no offset and little drift, so single precision
            # is enough for them. The gain sums them up again.
            own = _steps(data[rows], None if scale is None else scale[rows])
            steps = np.zeros((len(own), n_fft), np.float32)
            steps[:, n_before + 1 : end] = own
            if n_before:
                before = self._continued(own[:, ::-1])[:, :n_before]
                steps[:, 1 : n_before + 1] = before[:, ::-1]
            if end < n_total:
                steps[:, end:n_total] = self._continued(own)[:, : n_total - end]
            self._fold(steps, {k: folded[rows] for k, folded in out.items()})
        return {k: fft.ifft(folded, overwrite_x=True) for k, folded in out.items()}

    def _continued(self, steps: Array) -> Array:
        """Return the differences that follow, for a margin and a little more."""
        n_future = (self.margin + 2) * self.step
        return next_steps(steps, self.sfreq, self.fundamental, n_future, self.linear)

    def _fold(self, steps: Array, out: Mapping[int, Array]) -> None:
        """Write the spectra of the thinned bands, given continued differences."""
        spectrum, n_fft = fft.rfft(steps), steps.shape[-1]
        for k, band in self.bands.items():
            runs = _bins(band, self.sfreq, n_fft, n_fft // self.step)
            for source, target, factor in runs:
                np.multiply(spectrum[..., source], factor, out=out[k][..., target])

    def each(self, spans: Sequence[Array], scale: Array) -> list[dict[int, Array]]:
        """Filter many spans of a few rows. Short ones share their transforms."""
        reach = memory(self.sfreq, self.fundamental)
        step, margin = self.step, self.margin
        out, alike = {}, defaultdict(list)
        for i, span in enumerate(spans):
            if reach <= span.shape[1] <= _LONGEST_SHARED:
                need = self.n_samples(span.shape[1]) + 2 * margin
                n_out = min(size << (need // size).bit_length() for size in (2, 3))
                alike[n_out].append(i)
            else:
                out[i] = self.analytic(span, scale)
        side = margin * step
        for n_out, which in alike.items():
            own = [_steps(spans[i], scale) for i in which]
            before, after = (
                self._continued(
                    np.vstack([one[:, ::way][:, 1 - reach :] for one in own])
                ).reshape(len(own), len(scale), -1)[..., :side]
                for way in (-1, 1)
            )
            steps = np.zeros((len(own), len(scale), n_out * step), np.float32)
            for rows, *parts in zip(steps, before[..., ::-1], own, after, strict=True):
                rows[:, 1 : 1 + 2 * side + parts[1].shape[1]] = np.hstack(parts)
            shape = len(own), len(scale), n_out
            folded = {k: np.zeros(shape, np.complex64) for k in self.bands}
            self._fold(steps, folded)
            bands = {k: fft.ifft(one, overwrite_x=True) for k, one in folded.items()}
            for j, i in enumerate(which):
                core = slice(margin, margin + self.n_samples(spans[i].shape[1]))
                out[i] = {k: band[j, :, core] for k, band in bands.items()}
        return [out[i] for i in range(len(spans))]


def _steps(data: Array, scale: Array | None) -> Array:
    """Return the differences between samples, in single precision."""
    flat = data.ravel()  # one long row is faster than many short ones
    steps = np.empty(data.shape, np.result_type(data, np.float32))
    np.subtract(flat[1:], flat[:-1], out=steps.ravel()[:-1])
    steps[:, -1] = 0
    if scale is not None:
        steps *= 1 / scale[:, None]
    return steps.astype(np.float32, copy=False)[:, :-1]


@lru_cache(maxsize=4)
def _matrices(
    sfreq: float,
    fundamental: Band,
    bands: tuple[tuple[int, Band], ...],
    step: int,
    n_times: int,
) -> dict[int, Array]:
    """Return what a linear bank makes of a step at each sample, as pairs of floats."""
    bank = FilterBank(sfreq, dict(bands), fundamental, step, linear=True)
    responses = bank.analytic(1 - np.tri(n_times - 1, n_times), None)
    return {k: one.view(np.float32) for k, one in responses.items()}


@lru_cache(maxsize=64)
def _folded_gain(band: Band, sfreq: float, step: int, n_fft: int) -> Array:
    """Return a band's gain at the bins of its thinned analytic signal."""
    rate, centre = sfreq / step, np.mean(band)
    aliases = fft.fftfreq(n_fft, 1 / rate)
    freqs = centre + (aliases - centre + rate / 2) % rate - rate / 2
    return gain(np.clip(freqs, 0, sfreq / 2), band, sfreq).astype(np.float32)


@lru_cache(maxsize=256)
def _bins(band: Band, sfreq: float, n_fft: int, n_out: int) -> list[tuple]:
    """Return the bins around a band, where they fold to, and their gains."""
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


def one_of(blocks: Sequence[Block]) -> Block:
    """Return the cores of some blocks as one."""

    def joined(kind: str) -> dict[int, Array]:
        return {
            k: np.hstack([getattr(one, kind)[k][:, one.core] for one in blocks])
            for k in getattr(blocks[0], kind)
        }

    signals, *others = map(joined, ("signals", "sources", "shapes"))
    weights = np.hstack([block.weights for block in blocks])
    return Block(signals, slice(0, len(weights)), weights, *others)
