"""Cycles of a broadband signal, from its zero crossings."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array


class Cycles(NamedTuple):
    """For each cycle: its start, crest and trough time in samples, and its height."""

    start: Array
    crest: Array
    trough: Array
    amplitude: Array
    crest_amplitude: Array
    #: From the crest's top to the trough's bottom, in samples.
    decay: Array


def _crossing(x: Array, i: Array) -> Array:
    """Return where the cubic through four samples crosses 0 between i and i + 1."""
    before, low, high, after = (x[i + k] for k in (-1, 0, 1, 2))
    cubic = (after - before) / 6 + (low - high) / 2
    square = (before + high) / 2 - low
    linear = high - low - square - cubic
    u = low / (low - high)
    # One step along the chord; a straight line alone is biased at low rates.
    u -= (low + u * (linear + u * (square + u * cubic))) / (high - low)
    return i + np.clip(u, 0, 1).astype(float)


def find_cycles(x: Array, margin: int) -> Cycles:
    """Return the cycles from one rising crossing to the next, clear of the ends."""
    above = x > 0
    i = np.flatnonzero(above[:-1] != above[1:])
    i = i[(i >= max(margin, 1)) & (i < len(x) - max(margin, 2))]
    i = i[1:] if len(i) and above[i[0]] else i
    if len(i) < 3:
        return Cycles(*np.empty((6, 0)))
    i = i[: len(i) - 1 + len(i) % 2]
    times, heights = _crossing(x, i), np.maximum.reduceat(np.abs(x), i + 1)[:-1]
    halves = np.diff(times)
    at_top = np.abs(x[i[0] + 1 : i[-1] + 1]) == np.repeat(heights, np.diff(i))
    tops = np.flatnonzero(at_top)
    tops = tops[np.searchsorted(tops, i[:-1] - i[0])]
    return Cycles(
        times[:-1:2],
        halves[::2],
        halves[1::2],
        heights[::2] + heights[1::2],
        heights[::2],
        tops[1::2] - tops[::2],
    )


def spearman(a: Array, b: Array) -> float:
    """Return the rank correlation of two envelopes, which have no ties."""
    if len(a) < 3:
        return np.nan
    ranks = np.empty((2, len(a)))
    for row, values in zip(ranks, (a, b), strict=True):
        row[np.argsort(values.astype(float))] = np.arange(len(a))
    return float(1 - 6 * np.sum(np.diff(ranks, axis=0) ** 2) / (len(a) ** 3 - len(a)))
