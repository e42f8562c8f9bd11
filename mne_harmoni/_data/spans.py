"""Find the clean spans of a Raw, epoch or estimate, and check what is in them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from .._signal.analytic import runs_of
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Array
from .readers import Reader, chunks, meaning

_FLAT_SECONDS, _FLAT_SAMPLES = 0.1, 10  # all channels still for this long is padding
_ROUNDING = 1e-13  # differences below this share of a value are rounding

# Gaussian signals have a kurtosis of 2, and bursting rhythms up to about 10.
_BEYOND_BURSTS, _CERTAIN = 14.0, 50.0
# The kurtosis over the number of independent samples is the square of the fraction of
# the power that one spike holds. These two are limits on that quotient.
_LARGE_EFFECT, _LEAST_EFFECT = 0.05, 0.005
_EMPTY = 1e-4  # a band with less of the strongest band's power is the filters' ringing


class NotFiniteError(InputError):
    """Clean data hold NaN or infinity."""


def between(
    gaps: Iterable[tuple[int, int]], start: int, stop: int
) -> Iterator[tuple[int, int]]:
    """Yield the ranges from ``start`` to ``stop`` that no gap covers.

    Gaps may overlap. A gap of no length splits a range in two.
    """
    for first, last in [*sorted(gaps), (stop, stop)]:
        if min(first, stop) > start:
            yield start, min(first, stop)
        start = max(start, last)


def unmarked(reader: Reader, sfreq: float, reject: bool) -> Iterator[tuple[int, int]]:
    """Yield the ranges of samples between breaks and, with ``reject``, bad spans."""
    gaps = []
    for onset, duration, description in reader.marks:
        kind = meaning(description)
        if kind == "break" or (reject and kind == "bad"):
            # EEGLAB puts a boundary half-way between two samples: round that up.
            first, last = np.floor(np.array([onset, onset + duration]) * sfreq + 0.51)
            # BrainVision's marker lasts one sample, but that sample is good.
            is_new_segment = "new segment" in description.lower()
            gaps.append((int(first), int(first if is_new_segment else last)))
    return between(gaps, 0, reader.n_times)


@dataclass(frozen=True)
class Span:
    """A clean range of samples of one reader."""

    #: The reader's index in its recording.
    reader: int
    #: The first sample and the exclusive last one, counted from the reader's start.
    start: int
    stop: int
    #: The lowest and the highest value of each channel.
    low: Array
    high: Array
    #: The start and stop of the samples that are measured, if the rest is only there
    #: for the filters. They count from the reader's start too.
    window: tuple[int, int] | None = None

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def place(self) -> tuple[object, ...]:
        """A key that identifies the span's samples, for comparing spans."""
        return self.reader, self.start, self.stop, self.window

    @property
    def measured(self) -> range:
        """The samples that are measured, counted from the span's start."""
        first, last = self.window or (self.start, self.stop)
        return range(first - self.start, last - self.start)

    @property
    def extent(self) -> Array:
        """The peak-to-peak range of each channel; 0 if it is flat."""
        extent = self.high - self.low
        return np.where(extent > _ROUNDING * np.abs(self.high), extent, 0.0)


def clean_spans(
    number: int,
    ranges: Iterable[tuple[int, int]],
    sfreq: float,
    scan: Callable[[int, int], tuple[Array, Array, Array]],
) -> Iterator[Span]:
    """Yield a reader's ``ranges`` as spans, split where all channels are constant.

    ``number`` is the reader's index, and ``scan`` is ``scan_range`` for that reader.
    """
    shortest = max(_FLAT_SAMPLES, round(_FLAT_SECONDS * sfreq))
    for start, stop in ranges:
        low, high, still = scan(start, stop)
        constant_runs = [
            (a, b + 1) for a, b in start + runs_of(still) if b - a >= shortest
        ]
        if still.all() or not constant_runs:
            # A wholly flat range is padding too, or else a flat channel on its own.
            yield Span(number, start, stop, low, high)
            continue
        for first, last in between(constant_runs, start, stop):
            low, high, _ = scan(first, last)
            yield Span(number, int(first), int(last), low, high)


def scan_range(
    reader: Reader, sfreq: float, names: Sequence[str], bar: tqdm, start: int, stop: int
) -> tuple[Array, Array, Array]:
    """Check a range of samples; NaN, infinite and complex values are errors.

    Return each channel's minimum and maximum, and a mask of the steps between samples
    at which no channel changes. The reader's ``trace`` is filled in on the way.
    """
    lows, highs, still = [], [], []
    for first, last in chunks(start, stop, len(names)):
        data = reader.read(first, min(last + 1, stop))
        if np.iscomplexobj(data):
            raise TypeError(
                "inst holds complex values. Pass the real recording: the bands and "
                "their analytic signals are made from it."
            )
        low, high = data.min(axis=1), data.max(axis=1)
        if not (np.isfinite(low) & np.isfinite(high)).all():
            not_finite = ~np.isfinite(data)
            time = reader.tmin + (first + not_finite.any(axis=0).argmax()) / sfreq
            channels = listing(np.array(names)[not_finite.any(axis=1)])
            raise NotFiniteError(
                f"Found NaN or infinite values in {channels}, first at {time:.3f} s"
                f"{reader.place}. "
                + advice(
                    "Cover them with a BAD_ annotation (see mne.preprocessing."
                    "annotate_nan), or add the channel to info['bads'].",
                    "Screening leaves them out of continuous data, unless --no-screen "
                    "is given. --exclude leaves out a channel.",
                )
            )
        if reader.trace is not None:
            reader.trace[first : first + data.shape[1]] = reader.mixture @ data
        # The channel with the widest range rules out nearly every step. Only the rest
        # are checked in all channels.
        tolerance = _ROUNDING * np.maximum(np.abs(low), np.abs(high))
        row = np.argmax(high - low)
        unchanged = np.abs(np.diff(data[row])) <= tolerance[row]
        suspects = np.flatnonzero(unchanged)
        moved = np.abs(data[:, suspects + 1] - data[:, suspects]) > tolerance[:, None]
        unchanged[suspects] = ~moved.any(axis=0)
        lows.append(low)
        highs.append(high)
        still.append(unchanged)
        bar.update(min(last - first, max(bar.total - bar.n, 0)))
    return np.min(lows, axis=0), np.max(highs, axis=0), np.concatenate(still)


class Concentration:
    """Running sums of each channel's power and squared power, for its kurtosis."""

    def __init__(self) -> None:
        self.sums: Array = np.zeros((2, 1))
        self.count = 0

    def add(self, signals: Array) -> None:
        """Add analytic samples, (n_channels, n_times)."""
        power = np.abs(signals)
        power *= power
        self.sums = self.sums + np.array([power.sum(axis=1), np.vecdot(power, power)])
        self.count += power.shape[1]

    @property
    def moments(self) -> Array:
        """The mean power and its mean square, (2, n_channels)."""
        return self.sums / max(self.count, 1)


def is_spiky(moments: Array, n_independent: float) -> Array:
    """Tell for each channel whether a few samples dominate any of its bands.

    ``moments`` is (n_bands, 2, ...): the mean power and its mean square. They give the
    kurtosis, which must be beyond that of bursts, and large enough to matter among
    ``n_independent`` independent samples.
    """
    power, square = moments[:, 0], moments[:, 1]
    highest = max(_CERTAIN, _LEAST_EFFECT * n_independent)
    limit = np.clip(_LARGE_EFFECT * n_independent, _BEYOND_BURSTS, highest)
    has_power = power > _EMPTY * power.max(axis=0)
    return np.any(has_power & (square > limit * power**2), axis=0)
