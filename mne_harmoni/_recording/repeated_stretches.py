"""Find the stretches of continuous data that repeat earlier ones.

Such data need not show where they were joined. So places are chosen by the data
themselves: a peak of the second difference is one in every copy. Sorting by size puts
copies side by side, and each match is followed both ways for as long as it lasts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._utils.types import Array
from .clean_spans import Span, between
from .readers import Reader
from .repeats import MISFIT

_REACH = 16  # samples to each side of a peak that are compared
_ROUNDING = 1e-9


def _copies(bends: Array) -> Iterator[tuple[int, int, float]]:
    """Yield peaks that have an earlier copy, each with that and their tolerance."""
    sizes = np.nan_to_num(np.abs(bends), nan=np.inf)
    highest = ndimage.maximum_filter1d(sizes, 2 * _REACH + 1, mode="nearest")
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
        gaps = span.start + np.flatnonzero(np.diff(own, prepend=False, append=False))
        left = between(
            zip(gaps[::2].tolist(), gaps[1::2].tolist(), strict=True),
            span.start,
            span.stop,
        )
        out += [replace(span, start=start, stop=stop) for start, stop in left]
    return out
