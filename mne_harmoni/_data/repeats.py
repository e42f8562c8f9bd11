"""Find the samples that data hold twice, in epochs or in continuous data.

Of two epochs that overlap, one begins inside the other. So a few short probes from the
start of each are looked up among all places, by the signs of their second differences.
Those differences ignore a baseline or trend that each piece has of its own.

Continuous data need not show where they were joined. So places are chosen by the data
themselves: a peak of the second difference is one in every copy. Sorting by size puts
copies side by side, and each match is followed both ways for as long as it lasts. That
would miss the overlaps of epochs under some 60 samples, which may hold no peak.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._signal.analytic import runs_of
from .._utils.types import Array
from .readers import Reader
from .spans import Span, between

_MOST_ROWS, _BITS = 8, 64
#: Of a probe's power. It lets single precision pass, and no noise that sensors have.
MISFIT = 1e-6

_REACH = 16  # samples to each side of a peak that are compared
_ROUNDING = 1e-9


class Link(NamedTuple):
    """The reader ``later`` begins ``lag`` samples after ``earlier`` does."""

    earlier: int
    later: int
    lag: int


def _bends(readers: Sequence[Reader]) -> list[Array]:
    """Return some channels' second differences, in units of their usual size."""
    n_rows = len(readers[0].rows)
    rows = np.linspace(0, n_rows - 1, min(_MOST_ROWS, n_rows)).astype(int)
    with np.errstate(invalid="ignore", over="ignore"):  # bad spans may hold anything
        parts = [np.diff(one.read(0, one.n_times, rows).real, 2) for one in readers]
        some = np.abs(np.nan_to_num(np.hstack(parts[:: 1 + len(parts) // 8])))
        usual = np.quantile(some, 0.9, axis=1, keepdims=True) if some.size else 1
        scale = 1 / np.where(usual, usual, np.inf)
        parts = [np.fmax(np.fmin(part * scale, 1e6), -1e6) for part in parts]
    return [part.astype(np.float32) for part in parts]


def _keys(bends: Array, width: int) -> Array:
    """Return the signs and size of ``width`` samples from each place, as a number."""
    # Rounding must not decide the many zeros that an amplifier's steps give.
    keys = np.packbits(bends > 0.01, 0, "little")[0].astype(np.uint64)
    sizes, done = np.abs(bends).sum(axis=0), 1
    while done < width:
        keys = keys[:-done] | keys[done:] << np.uint64(done * len(bends))
        sizes, done = sizes[:-done] + sizes[done:], 2 * done
    # Smooth data have few patterns of signs.
    return keys ^ (1000 * np.log(sizes + 1e-9) + 1e5).astype(np.uint64)


def _agree(first: Array, second: Array, lag: int, probe: int, width: int) -> bool:
    """Compare ``second`` with ``first`` around a probe, but not up to their ends."""
    start, stop = max(0, -lag), min(second.shape[1], first.shape[1] - lag)
    start, stop = (start + probe) // 2, (stop + probe + width) // 2
    a, b = first[:, start + lag : stop + lag], second[:, start:stop]
    return stop - start >= width and bool(np.sum((a - b) ** 2) < MISFIT * np.sum(b**2))


def _matches(
    bends: Array, probes: Array, width: int, most: int
) -> Iterator[tuple[int, Array]]:
    """Yield each probe with the places that look like it, unless they are too many."""
    keys = _keys(bends, width)
    # A table of the probes' last bits rules out nearly every place at one look.
    table, last_bits = np.zeros(2**20, bool), (keys % 2**20).astype(np.int32)
    table[last_bits[probes]] = True
    places = np.flatnonzero(table[last_bits])
    places = places[np.argsort(keys[places], kind="stable")]
    first = np.searchsorted(keys[places], keys[probes], "left")
    last = np.searchsorted(keys[places], keys[probes], "right")
    for k in np.flatnonzero((last - first > 1) & (last - first <= most)):
        yield probes[k], places[first[k] : last[k]]


def links_in(readers: Sequence[Reader]) -> Iterator[Link]:
    """Yield enough overlaps to join all readers that have any."""
    bends = np.hstack(parts := _bends(readers))
    width = 2 ** int(np.log2(_BITS / len(bends)))
    lengths = np.array([part.shape[1] for part in parts])
    starts, groups = np.cumsum(lengths) - lengths, np.arange(len(readers))
    # Further in too, since filtering each epoch changes its ends.
    offsets = np.r_[0, width * 2 ** np.arange(16)]
    probes = (starts[:, None] + offsets)[offsets + width <= lengths[:, None]]
    if not len(probes):
        return
    windows = np.lib.stride_tricks.sliding_window_view(bends, width, axis=1)
    # A repeat is in each reader once at most, beside a few places that tie by chance.
    for probe, found in _matches(bends, probes, width, len(readers) + _BITS):
        mine = int(np.searchsorted(starts, probe, "right")) - 1
        others = np.searchsorted(starts, found, "right") - 1
        own = windows[:, probe, None]
        if (groups[others] == groups[mine]).all():
            continue
        close = np.sum((windows[:, found] - own) ** 2, (0, 2)) < MISFIT * np.sum(own**2)
        found, others, at = found[close], others[close], probe - starts[mine]
        if (np.diff(others) == 0).any():  # the signal is periodic
            continue
        for other, lag in zip(others, found - starts[others] - at, strict=True):
            apart = groups[other] != groups[mine]
            if apart and _agree(parts[other], parts[mine], lag, at, width):
                groups[groups == groups[other]] = groups[mine]
                yield Link(int(other), mine, int(lag))


def onsets_of(links: Sequence[Link], readers: Sequence[Reader]) -> Array:
    """Lay the readers on one line, those without a link between them far apart."""
    beside: list[list[tuple[int, int]]] = [[] for _ in readers]
    for earlier, later, lag in links:
        beside[earlier].append((later, lag))
        beside[later].append((earlier, -lag))
    onsets, known, end = np.zeros(len(readers), int), set[int](), 0
    for first in (k for k in range(len(readers)) if k not in known):
        known.add(first)
        group = [first]
        for one in group:
            for other, lag in beside[one]:
                if other not in known:
                    onsets[other] = onsets[one] + lag
                    known.add(other)
                    group.append(other)
        onsets[group] += end - onsets[group].min()
        end = max(onsets[k] + readers[k].n_times for k in group)
    return onsets


def _copies(bends: Array) -> Iterator[tuple[int, int, float]]:
    """Yield peaks that have an earlier copy, each with that and their tolerance."""
    sizes = np.nan_to_num(np.abs(bends), nan=np.inf)
    highest = np.pad(sizes, _REACH, "edge")
    for shift in (1, 2, 4, 8, 16, 1):  # far faster than a sliding maximum
        highest = np.maximum(highest[:-shift], highest[shift:])
    peaks = np.flatnonzero((sizes == highest) & (sizes > 0) & (sizes < np.inf))
    if len(peaks) < 2:
        return
    around = np.lib.stride_tricks.sliding_window_view(bends, 2 * _REACH + 1)
    around = around[peaks - _REACH]
    order = np.argsort(powers := np.vecdot(around, around))
    peaks, steps = peaks[order], np.diff(around[order], axis=0)
    new = np.r_[True, np.vecdot(steps, steps) >= MISFIT * powers[order][1:]]
    earliest = np.minimum.reduceat(peaks, np.flatnonzero(new))[np.cumsum(new) - 1]
    later = np.flatnonzero(earliest < peaks)
    # A formula repeats by itself. Without noise, its pieces fill few dimensions.
    some = around[:: 1 + len(around) // 500]
    if not len(later) or np.linalg.matrix_rank(some, rtol=_ROUNDING) <= _REACH:
        return
    for k in later[np.argsort(peaks[later])]:
        yield int(peaks[k]), int(earliest[k]), np.sqrt(MISFIT * powers[order[k]])


def _n_equal(first: Array, second: Array, tolerance: float) -> int:
    """Count the samples up to the first that differs, without reading far beyond it."""
    done, size = 0, 256
    while True:  # NaN ends both
        a, b = first[done : done + size], second[done : done + size]
        n = min(len(a), len(b))
        if not (same := np.abs(a[:n] - b[:n]) <= tolerance).all():
            return done + int(same.argmin())
        done, size = done + size, 2 * size


def _repeated(bends: Array) -> Array:
    """Mark the samples that earlier ones hold."""
    repeated = np.zeros(len(bends), bool)
    for peak, earlier, tolerance in _copies(bends):
        if not repeated[peak]:
            back = _n_equal(bends[earlier::-1], bends[peak::-1], tolerance)
            on = _n_equal(bends[earlier:], bends[peak:], tolerance)
            repeated[peak - back : peak + on + 1] = True  # a bend is of three samples
    return repeated


def without_repeats(readers: Sequence[Reader], spans: list[Span]) -> list[Span]:
    """Return what is left of some spans once each stretch is in the earliest alone."""
    parts, apart = [], np.full(_REACH, np.nan)
    for span in spans:
        trace = readers[span.reader].trace
        assert trace is not None
        bends = np.full(len(span), np.nan)
        bends[1:-1] = np.diff(trace[span.start : span.stop], 2)
        parts += [apart, bends]
    repeated = _repeated(np.concatenate([*parts, apart]))
    if not repeated.any():
        return spans
    out, end = [], 0
    for span in spans:
        end += _REACH + len(span)
        own = repeated[end - len(span) : end]
        left = between((span.start + runs_of(own)).tolist(), span.start, span.stop)
        out += [replace(span, start=start, stop=stop) for start, stop in left]
    return out
