"""Find from their samples which epochs overlap, and by how much.

If two epochs overlap, one begins inside the other. So a few short *probes* from the
start of each epoch are looked up at all positions of all epochs, by a hash of the signs
of their second differences. Second differences ignore any baseline or trend that was
removed from each epoch. This needs exact samples, but finds overlaps that are too short
for the method in ``repeats``.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from .readers import Reader

_MOST_ROWS = 8  # the channels that are compared
_BITS = 64  # in a hash: one for each channel and sample of a probe
#: The largest squared difference of two copies, as a fraction of their power. It allows
#: for rounding to single precision, but is below any sensor's noise.
_MISFIT = 1e-6


class Link(NamedTuple):
    """The reader ``later`` begins ``lag`` samples after ``earlier`` does."""

    earlier: int
    later: int
    lag: int


def _bends(readers: Sequence[Reader]) -> list[Array]:
    """Return each reader's second differences, for a few channels.

    Each channel is scaled by its 90th percentile. Extreme values are clipped, and NaN
    is replaced.
    """
    n_rows = len(readers[0].rows)
    rows = np.linspace(0, n_rows - 1, min(_MOST_ROWS, n_rows)).astype(int)
    with np.errstate(invalid="ignore", over="ignore"):  # bad spans may hold anything
        by_reader = [
            np.diff(reader.read(0, reader.n_times, rows).real, 2) for reader in readers
        ]
        sample = np.abs(np.nan_to_num(np.hstack(by_reader[:: 1 + len(by_reader) // 8])))
        usual = np.quantile(sample, 0.9, axis=1, keepdims=True) if sample.size else 1
        scale = 1 / np.where(usual, usual, np.inf)
        by_reader = [np.fmax(np.fmin(bends * scale, 1e6), -1e6) for bends in by_reader]
    return [bends.astype(np.float32) for bends in by_reader]


def _keys(bends: Array, width: int) -> Array:
    """Return a hash of the ``width`` samples that start at each position.

    It combines the signs of all channels with the samples' total size. ``width`` must
    be a power of two.
    """
    # Quantised data have many exact zeros, whose sign rounding must not decide.
    keys = np.packbits(bends > 0.01, 0, "little")[0].astype(np.uint64)
    sizes = np.abs(bends).sum(axis=0)
    done = 1
    while done < width:  # each pass doubles the samples that a key covers
        keys = keys[:-done] | keys[done:] << np.uint64(done * len(bends))
        sizes = sizes[:-done] + sizes[done:]
        done *= 2
    # Smooth data have few patterns of signs, so the size must tell them apart.
    return keys ^ (1000 * np.log(sizes + 1e-9) + 1e5).astype(np.uint64)


def _agree(first: Array, second: Array, lag: int, probe: int, width: int) -> bool:
    """Tell whether ``second`` equals ``first`` shifted by ``lag``, around a probe.

    The probe starts at the sample ``probe`` of ``second``. The comparison reaches
    half-way from it to each end of the overlap, since filtering each epoch changes its
    ends.
    """
    start, stop = max(0, -lag), min(second.shape[1], first.shape[1] - lag)
    start, stop = (start + probe) // 2, (stop + probe + width) // 2
    a, b = first[:, start + lag : stop + lag], second[:, start:stop]
    return stop - start >= width and bool(np.sum((a - b) ** 2) < _MISFIT * np.sum(b**2))


def _matches(
    bends: Array, probes: Array, width: int, most: int
) -> Iterator[tuple[int, Array]]:
    """Yield each probe with all positions that share its hash, itself included.

    Probes with no other such position, or with over ``most`` in all, are skipped.
    """
    keys = _keys(bends, width)
    # A lookup table of the probes' last 20 bits rules out nearly every position.
    table = np.zeros(2**20, bool)
    last_bits = (keys % 2**20).astype(np.int32)
    table[last_bits[probes]] = True
    positions = np.flatnonzero(table[last_bits])
    positions = positions[np.argsort(keys[positions], kind="stable")]
    first = np.searchsorted(keys[positions], keys[probes], "left")
    last = np.searchsorted(keys[positions], keys[probes], "right")
    for k in np.flatnonzero((last - first > 1) & (last - first <= most)):
        yield probes[k], positions[first[k] : last[k]]


def links_in(readers: Sequence[Reader]) -> Iterator[Link]:
    """Yield enough links to connect all the readers that overlap."""
    by_reader = _bends(readers)
    bends = np.hstack(by_reader)
    width = 2 ** int(np.log2(_BITS / len(bends)))
    lengths = np.array([epoch.shape[1] for epoch in by_reader])
    starts = np.cumsum(lengths) - lengths
    groups = np.arange(len(readers))  # connected readers get the same number
    # Probes lie further in too, since filtering each epoch changes its ends.
    offsets = np.r_[0, width * 2 ** np.arange(16)]
    probes = (starts[:, None] + offsets)[offsets + width <= lengths[:, None]]
    if not len(probes):
        return
    windows = np.lib.stride_tricks.sliding_window_view(bends, width, axis=1)
    # A repeat is in each reader once at most, beside a few chance ties of the hash.
    for probe, matches in _matches(bends, probes, width, len(readers) + _BITS):
        # The reader that the probe is from, and those in which its matches lie.
        reader = int(np.searchsorted(starts, probe, "right")) - 1
        hosts = np.searchsorted(starts, matches, "right") - 1
        probe_window = windows[:, probe, None]
        if (groups[hosts] == groups[reader]).all():
            continue
        misfits = np.sum((windows[:, matches] - probe_window) ** 2, (0, 2))
        close = misfits < _MISFIT * np.sum(probe_window**2)
        matches, hosts = matches[close], hosts[close]
        offset = probe - starts[reader]
        if (np.diff(hosts) == 0).any():  # the signal is periodic
            continue
        for host, lag in zip(hosts, matches - starts[hosts] - offset, strict=True):
            apart = groups[host] != groups[reader]
            if apart and _agree(by_reader[host], by_reader[reader], lag, offset, width):
                groups[groups == groups[host]] = groups[reader]
                yield Link(int(host), reader, int(lag))


def onsets_of(links: Sequence[Link], readers: Sequence[Reader]) -> Array:
    """Return each reader's first sample on a common time axis.

    Groups of readers with no link between them are laid one after the other.
    """
    linked: list[list[tuple[int, int]]] = [[] for _ in readers]
    for earlier, later, lag in links:
        linked[earlier].append((later, lag))
        linked[later].append((earlier, -lag))
    onsets = np.zeros(len(readers), int)
    placed: set[int] = set()
    end = 0
    for first in range(len(readers)):
        if first in placed:
            continue
        placed.add(first)
        group = [first]
        for reader in group:  # a breadth-first search: the list grows on the way
            for neighbour, lag in linked[reader]:
                if neighbour not in placed:
                    onsets[neighbour] = onsets[reader] + lag
                    placed.add(neighbour)
                    group.append(neighbour)
        onsets[group] += end - onsets[group].min()
        end = max(onsets[k] + readers[k].n_times for k in group)
    return onsets
