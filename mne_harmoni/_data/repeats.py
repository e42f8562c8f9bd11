"""Find the stretches that data hold twice, also if they were filtered or resampled.

Data need not show where they were joined, and a copy may lie between the samples. But
it has its original's waves. So each run of waves is described by their heights, which
do not depend on when they were sampled, and runs with one description are one stretch.

The rule is applied to the samples' own bends, where it finds short exact copies, and to
the waves under 20 Hz, which resampling and the usual filters keep.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._signal.analytic import divide, runs_of
from .._utils.types import Array
from .readers import Reader
from .spans import Span, between

_N_WAVES = 16  # in a run
#: Of a run's size, where runs vary alike in all directions. Resampled copies differ by
#: less, and trials with 1% of noise by more.
_MISFIT = 0.005
_CELL = 0.2  # of the grid on which like runs meet
_HIGHEST, _CYCLES = 20.0, 5  # Hz, and the low-pass's length in cycles of that
_FINE = 20  # samples in such a cycle, with which a parabola gives a wave's height
#: Of the data. So little changes no test, and waves without noise repeat it by chance.
_HARMLESS = 0.01
_ROUNDING, _MOST = 1e-9, 2000


def _seen_before(heights: Array) -> Array:
    """Return the runs of heights that are earlier ones again; NaN parts them."""
    if len(heights) <= _N_WAVES:
        return np.empty(0, int)
    # Or else a huge artefact that recurs would be all that counts in its runs.
    runs = sliding_window_view(np.cbrt(heights), _N_WAVES)
    sizes = np.sqrt(np.vecdot(runs, runs))
    whole = np.flatnonzero(sizes > 0)
    if len(whole) <= 2 * _N_WAVES:
        return np.empty(0, int)
    # Waves of a clear rhythm are all alike, so what tells runs apart must count most.
    some = whole[:: 1 + len(whole) // _MOST]
    _, spreads, axes = np.linalg.svd(runs[some] / sizes[some, None], False)
    points = runs[whole] @ (axes.T / np.maximum(spreads, _ROUNDING * spreads[0]))
    points /= np.sqrt(np.vecdot(points, points))[:, None]
    keys = np.rint(points / _CELL) @ np.cos(np.arange(_N_WAVES) ** 2.0)
    _, first, cells = np.unique(keys.round(10), return_index=True, return_inverse=True)
    later = np.flatnonzero(first[cells] < np.arange(len(cells)))
    apart = np.linalg.norm(points[later] - points[first[cells[later]]], axis=1)
    later, apart = later[apart < _MISFIT], apart[apart < _MISFIT]
    # A wave that is nearly periodic comes close to itself all the time.
    for shift in range(1, _N_WAVES):
        before = np.maximum(later - shift, 0)
        nearby = np.linalg.norm(points[before] - points[later], axis=1)
        in_a_row = whole[later] - whole[before] == shift
        apart[in_a_row & (apart >= _MISFIT * nearby)] = np.inf
    return whole[later[apart < _MISFIT]]


def _bends(trace: Array) -> tuple[Array, Array]:
    """Return where the second difference is largest among five, and its sizes."""
    sizes = np.abs(np.diff(trace, 2))
    beside = np.fmax(np.fmax(sizes[:-4], sizes[1:-3]), np.fmax(sizes[3:-1], sizes[4:]))
    # Rounding must not decide the many ties that an amplifier's steps give.
    tops = np.flatnonzero(~(sizes[2:-2] <= 0.999 * beside)) + 2
    return tops + 1, sizes[tops]  # under strong mains, their signs repeat by chance


def _waves(trace: Array, sfreq: float) -> tuple[Array, Array]:
    """Return where the low-passed curvature turns, and how far it has moved since."""
    from scipy.signal import firwin, upfirdn

    highest = min(_HIGHEST, sfreq / 4)
    up, down = ceil(_FINE * highest / sfreq), max(1, int(sfreq / _FINE / highest))
    half = round(_CYCLES * sfreq * up / highest / 2)
    kernel = firwin(2 * half + 1, highest, window=("kaiser", 9), fs=sfreq * up)
    curve = np.diff(upfirdn(kernel, np.diff(trace), up, down))
    slopes = np.diff(curve)
    turns = np.flatnonzero(~(slopes[:-1] * slopes[1:] >= 0))
    before, after = slopes[turns], slopes[turns + 1]
    heights = curve[turns + 1] - divide((before + after) ** 2, 8 * (after - before))
    return ((turns + 1.5) * down - half) / up + 0.5, np.diff(heights, prepend=np.nan)


def _is_formula(trace: Array, places: Array, heights: Array) -> bool:
    """Tell a signal without noise, which repeats by itself and fills few dimensions."""
    bends = np.pad(np.diff(trace, 2), _N_WAVES, constant_values=np.nan)
    sizes = np.nan_to_num(heights)
    largest = sliding_window_view(np.pad(sizes, 3), 7).max(axis=1)
    peaks = places[(sizes == largest) & (sizes > 1e-3 * np.quantile(sizes, 0.99))] - 1
    some = sliding_window_view(bends, 2 * _N_WAVES + 1)[peaks[:: 1 + len(peaks) // 500]]
    some = some[np.isfinite(some).all(axis=1)]
    return not len(some) or np.linalg.matrix_rank(some, rtol=_ROUNDING) <= _N_WAVES


def _repeated(trace: Array, sfreq: float) -> Array:
    """Mark the samples that earlier ones hold."""
    edges, exact = np.zeros(len(trace) + 1, int), _bends(trace)
    for places, heights in (exact, _waves(trace, sfreq)):
        runs = _seen_before(heights)
        # A run reaches to the waves beside it, and so to the end of its span.
        for beside, step in ((runs - 1, 1), (runs + _N_WAVES, -1)):
            ends = np.rint(places.take(beside, mode="clip") - step) + (step < 0)
            np.add.at(edges, ends.clip(0, len(trace)).astype(int), step)
    repeated = np.cumsum(edges[:-1]) > 0
    return repeated & (repeated.mean() > _HARMLESS and not _is_formula(trace, *exact))


def with_traces(readers: Sequence[Reader]) -> list[Reader]:
    """Give readers room for a mixture in which no channel outweighs the others."""
    reader = readers[len(readers) // 2]
    start = max(0, reader.n_times // 2 - _MOST // 8)
    some = reader.read(start, min(start + _MOST // 4, reader.n_times))
    with np.errstate(invalid="ignore", over="ignore"):  # bad spans may hold anything
        bends = np.nan_to_num(np.abs(np.diff(some, 2)), posinf=0)
    usual = np.median(bends, axis=1) if bends.size else np.zeros(len(some))
    usual[usual < _ROUNDING * np.nan_to_num(np.abs(some)).max(axis=1)] = 0
    # No reference or symmetry cancels these weights.
    weights = np.cos(np.arange(len(usual)) ** 2.0)
    weights /= np.where(usual, usual, np.inf if usual.any() else 1)
    return [
        replace(one, trace=np.zeros(one.n_times), mixture=weights) for one in readers
    ]


def without_repeats(
    readers: Sequence[Reader], spans: list[Span], sfreq: float
) -> list[Span]:
    """Return what is left of some spans once each stretch is in the earliest alone."""
    parts, apart = [], np.full(8, np.nan)
    for span in spans:
        if (trace := readers[span.reader].trace) is None:
            return spans
        parts += [apart, trace[span.start : span.stop]]
    repeated = _repeated(np.concatenate([*parts, apart]), sfreq)
    if not repeated.any():
        return spans
    out, end = [], 0
    for span in spans:
        end += len(apart) + len(span)
        own = repeated[end - len(span) : end]
        left = between((span.start + runs_of(own)).tolist(), span.start, span.stop)
        out += [replace(span, start=start, stop=stop) for start, stop in left]
    return out
