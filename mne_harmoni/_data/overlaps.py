"""Find which epochs overlap, and by how much.

Of two epochs that overlap, one begins inside the other. So a few short probes from the
start of each are looked up among all places, by the signs of their second differences.
Those differences ignore a baseline or trend that each piece has of its own. This needs
exact samples, but sees overlaps that are too short for the rule in ``repeats``.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from .readers import Reader

_MOST_ROWS, _BITS = 8, 64
#: Of a probe's power. It lets single precision pass, and no noise that sensors have.
_MISFIT = 1e-6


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
    return stop - start >= width and bool(np.sum((a - b) ** 2) < _MISFIT * np.sum(b**2))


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
        misfits = np.sum((windows[:, found] - own) ** 2, (0, 2))
        close = misfits < _MISFIT * np.sum(own**2)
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
