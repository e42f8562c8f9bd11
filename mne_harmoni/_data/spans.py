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
# The kurtosis for each independent sample is the square of one spike's share of power.
_LARGE_EFFECT, _LEAST_EFFECT = 0.05, 0.005
_EMPTY = 1e-4  # of the strongest band; less is the filters' own ringing


class NotFiniteError(InputError):
    """Clean data hold NaN or infinity."""


def between(
    gaps: Iterable[tuple[int, int]], start: int, stop: int
) -> Iterator[tuple[int, int]]:
    """Yield what gaps leave of a range; they may overlap or have no length."""
    for first, last in [*sorted(gaps), (stop, stop)]:
        if min(first, stop) > start:
            yield start, min(first, stop)
        start = max(start, last)


def unmarked(reader: Reader, sfreq: float, reject: bool) -> Iterator[tuple[int, int]]:
    """Yield the ranges between bad annotations and breaks in the recording."""
    gaps = []
    for onset, duration, description in reader.marks:
        if (kind := meaning(description)) == "break" or (reject and kind == "bad"):
            # EEGLAB puts a boundary half-way between two samples: round that up.
            first, last = np.floor(np.array([onset, onset + duration]) * sfreq + 0.51)
            # BrainVision's marker lasts one sample, but nothing is wrong with that.
            new = "new segment" in description.lower()
            gaps.append((int(first), int(first if new else last)))
    return between(gaps, 0, reader.n_times)


@dataclass(frozen=True)
class Span:
    """A clean range of samples of one reader."""

    reader: int
    start: int
    stop: int
    #: The lowest and the highest value of each channel.
    low: Array
    high: Array
    #: The samples that are measured, if the rest is only there for the filters.
    window: tuple[int, int] | None = None

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def place(self) -> tuple[object, ...]:
        """What tells its samples from those of other spans."""
        return self.reader, self.start, self.stop, self.window

    @property
    def measured(self) -> range:
        """The samples that count, from the span's start."""
        first, last = self.window or (self.start, self.stop)
        return range(first - self.start, last - self.start)

    @property
    def extent(self) -> Array:
        """The range of each channel; 0 if it is flat."""
        extent = self.high - self.low
        return np.where(extent > _ROUNDING * np.abs(self.high), extent, 0.0)


def clean_spans(
    number: int,
    ranges: Iterable[tuple[int, int]],
    sfreq: float,
    scan: Callable[[int, int], tuple[Array, Array, Array]],
) -> Iterator[Span]:
    """Yield the spans of a reader's ranges that hold signal."""
    shortest = max(_FLAT_SAMPLES, round(_FLAT_SECONDS * sfreq))
    for start, stop in ranges:
        low, high, still = scan(start, stop)
        flat = [(a, b + 1) for a, b in start + runs_of(still) if b - a >= shortest]
        if still.all() or not flat:
            # A wholly flat range is padding too, or else a flat channel on its own.
            yield Span(number, start, stop, low, high)
            continue
        for first, last in between(flat, start, stop):
            low, high, _ = scan(first, last)
            yield Span(number, int(first), int(last), low, high)


def scan_range(
    reader: Reader, sfreq: float, names: Sequence[str], bar: tqdm, start: int, stop: int
) -> tuple[Array, Array, Array]:
    """Return each channel's extremes and where none moves; refuse NaN."""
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
            wrong = ~np.isfinite(data)
            time = reader.tmin + (first + wrong.any(axis=0).argmax()) / sfreq
            channels = listing(np.array(names)[wrong.any(axis=1)])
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
        # One lively channel rules out nearly every step; check the rest in full.
        tolerance = _ROUNDING * np.maximum(np.abs(low), np.abs(high))
        row = np.argmax(high - low)
        same = np.abs(np.diff(data[row])) <= tolerance[row]
        at = np.flatnonzero(same)
        moved = np.abs(data[:, at + 1] - data[:, at]) > tolerance[:, None]
        same[at] = ~moved.any(axis=0)
        lows.append(low)
        highs.append(high)
        still.append(same)
        bar.update(min(last - first, max(bar.total - bar.n, 0)))
    return np.min(lows, axis=0), np.max(highs, axis=0), np.concatenate(still)


class Concentration:
    """Running sums of some channels' power and of its square."""

    def __init__(self) -> None:
        self.sums: Array = np.zeros((2, 1))
        self.count = 0

    def add(self, signals: Array) -> None:
        """Add analytic samples, (n_channels, n_times)."""
        size = np.abs(signals)
        size *= size
        self.sums = self.sums + np.array([size.sum(axis=1), np.vecdot(size, size)])
        self.count += size.shape[1]

    @property
    def moments(self) -> Array:
        """The mean power and its mean square, (2, n_channels)."""
        return self.sums / max(self.count, 1)


def is_carried(moments: Array, n_independent: float) -> Array:
    """Tell in which channels a few samples outweigh the others in any band.

    ``moments`` is (n_bands, 2, ...): the mean power and its mean square.
    """
    power, square = moments[:, 0], moments[:, 1]
    highest = max(_CERTAIN, _LEAST_EFFECT * n_independent)
    limit = np.clip(_LARGE_EFFECT * n_independent, _BEYOND_BURSTS, highest)
    filled = power > _EMPTY * power.max(axis=0)
    return np.any(filled & (square > limit * power**2), axis=0)
