"""Find stretches that occur twice in the data, even after filtering or resampling.

The data need not show where they were joined, and a resampled copy may lie between the
original's samples. But a copy has its original's waves. So each *run* of consecutive
waves is described by their heights, which do not depend on when they were sampled, and
runs with the same description are the same stretch.

The method works on a *trace*, one weighted sum of all channels, and is applied twice.
The peaks of the trace's second difference reveal short exact copies. Its waves under 20
Hz survive resampling and the usual filters.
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
#: The largest distance between two copies of a run, once runs are whitened and scaled
#: to unit length. Resampled copies differ by less, and trials with 1% of noise by more.
_MISFIT = 0.005
_CELL = 0.2  # the spacing of the grid in whose cells similar runs are compared
_HIGHEST = 20.0  # the low-pass filter's cutoff in Hz
_CYCLES = 5  # that filter's length, in cycles of the cutoff
_FINE = 20  # samples in such a cycle, enough for a parabola to give a wave's height
#: Repeats of up to this fraction of the data are ignored. So little changes no test,
#: and waves without noise repeat that much by chance.
_HARMLESS = 0.01
_ROUNDING = 1e-9  # relative sizes below this are rounding error
_MOST = 2000  # limits the subsamples from which typical sizes are estimated


def _seen_before(heights: Array) -> Array:
    """Return the first index of each run of ``heights`` that repeats an earlier run.

    NaN separates the spans, and no run reaches across it.
    """
    if len(heights) <= _N_WAVES:
        return np.empty(0, int)
    # The cube root keeps a huge artefact that recurs from dominating its runs.
    runs = sliding_window_view(np.cbrt(heights), _N_WAVES)
    sizes = np.sqrt(np.vecdot(runs, runs))
    valid = np.flatnonzero(sizes > 0)
    if len(valid) <= 2 * _N_WAVES:
        return np.empty(0, int)
    # Waves of a clear rhythm are all alike. Whitening makes their differences count.
    subsample = valid[:: 1 + len(valid) // _MOST]
    _, spreads, axes = np.linalg.svd(runs[subsample] / sizes[subsample, None], False)
    points = runs[valid] @ (axes.T / np.maximum(spreads, _ROUNDING * spreads[0]))
    points /= np.sqrt(np.vecdot(points, points))[:, None]
    # Hash each run's grid cell, and compare the run with the first in that cell.
    keys = np.rint(points / _CELL) @ np.cos(np.arange(_N_WAVES) ** 2.0)
    _, first, cells = np.unique(keys.round(10), return_index=True, return_inverse=True)
    later = np.flatnonzero(first[cells] < np.arange(len(cells)))
    distances = np.linalg.norm(points[later] - points[first[cells[later]]], axis=1)
    later, distances = later[distances < _MISFIT], distances[distances < _MISFIT]
    # A nearly periodic wave comes close to itself all the time. So a run must be far
    # closer to its supposed original than to the runs just before it.
    for shift in range(1, _N_WAVES):
        before = np.maximum(later - shift, 0)
        shifted_distances = np.linalg.norm(points[before] - points[later], axis=1)
        in_a_row = valid[later] - valid[before] == shift
        distances[in_a_row & (distances >= _MISFIT * shifted_distances)] = np.inf
    return valid[later[distances < _MISFIT]]


def _bends(trace: Array) -> tuple[Array, Array]:
    """Return the positions and sizes of the peaks of the absolute second difference.

    A peak is the largest of five neighbouring values.
    """
    sizes = np.abs(np.diff(trace, 2))
    beside = np.fmax(np.fmax(sizes[:-4], sizes[1:-3]), np.fmax(sizes[3:-1], sizes[4:]))
    # Quantised data have many exact ties, which rounding must not decide.
    tops = np.flatnonzero(~(sizes[2:-2] <= 0.999 * beside)) + 2
    return tops + 1, sizes[tops]  # under strong mains, their signs repeat by chance


def _waves(trace: Array, sfreq: float) -> tuple[Array, Array]:
    """Return the extrema of the low-passed second difference: positions and heights.

    Positions are in fractional samples of ``trace``. A height is the change since the
    previous extremum.
    """
    from scipy.signal import firwin, upfirdn

    highest = min(_HIGHEST, sfreq / 4)
    up = ceil(_FINE * highest / sfreq)
    down = max(1, int(sfreq / _FINE / highest))
    half = round(_CYCLES * sfreq * up / highest / 2)
    kernel = firwin(2 * half + 1, highest, window=("kaiser", 9), fs=sfreq * up)
    curve = np.diff(upfirdn(kernel, np.diff(trace), up, down))
    slopes = np.diff(curve)
    turns = np.flatnonzero(~(slopes[:-1] * slopes[1:] >= 0))
    before, after = slopes[turns], slopes[turns + 1]
    # The vertex of the parabola through the three samples around each extremum.
    heights = curve[turns + 1] - divide((before + after) ** 2, 8 * (after - before))
    return ((turns + 1.5) * down - half) / up + 0.5, np.diff(heights, prepend=np.nan)


def _is_formula(trace: Array, positions: Array, heights: Array) -> bool:
    """Tell whether a trace is synthetic and without noise, and so repeats by itself.

    The windows around its largest bends then span few dimensions. ``positions`` and
    ``heights`` are from ``_bends``.
    """
    bends = np.pad(np.diff(trace, 2), _N_WAVES, constant_values=np.nan)
    sizes = np.nan_to_num(heights)
    largest = sliding_window_view(np.pad(sizes, 3), 7).max(axis=1)
    peaks = (
        positions[(sizes == largest) & (sizes > 1e-3 * np.quantile(sizes, 0.99))] - 1
    )
    windows = sliding_window_view(bends, 2 * _N_WAVES + 1)[
        peaks[:: 1 + len(peaks) // 500]
    ]
    windows = windows[np.isfinite(windows).all(axis=1)]
    return (
        not len(windows) or np.linalg.matrix_rank(windows, rtol=_ROUNDING) <= _N_WAVES
    )


def _repeated(trace: Array, sfreq: float) -> Array:
    """Return a mask of the samples that repeat earlier ones."""
    # +1 where a repeated run starts and -1 where it stops, to be summed cumulatively.
    edges = np.zeros(len(trace) + 1, int)
    bends = _bends(trace)
    for positions, heights in (bends, _waves(trace, sfreq)):
        runs = _seen_before(heights)
        # A run reaches to the waves beside it, and so to the end of its span.
        starts = np.rint(positions.take(runs - 1, mode="clip") - 1)
        stops = np.rint(positions.take(runs + _N_WAVES, mode="clip") + 1) + 1
        np.add.at(edges, starts.clip(0, len(trace)).astype(int), 1)
        np.add.at(edges, stops.clip(0, len(trace)).astype(int), -1)
    repeated = np.cumsum(edges[:-1]) > 0
    if repeated.mean() > _HARMLESS and not _is_formula(trace, *bends):
        return repeated
    return np.zeros_like(repeated)


def with_traces(readers: Sequence[Reader]) -> list[Reader]:
    """Return the readers with an empty ``trace``, and the channels' weights in it.

    The weights scale the channels alike, so that none outweighs the others.
    """
    middle = readers[len(readers) // 2]
    start = max(0, middle.n_times // 2 - _MOST // 8)
    sample = middle.read(start, min(start + _MOST // 4, middle.n_times))
    with np.errstate(invalid="ignore", over="ignore"):  # bad spans may hold anything
        bends = np.nan_to_num(np.abs(np.diff(sample, 2)), posinf=0)
    usual = np.median(bends, axis=1) if bends.size else np.zeros(len(sample))
    usual[usual < _ROUNDING * np.nan_to_num(np.abs(sample)).max(axis=1)] = 0
    # Irregular weights, which no reference or symmetry cancels.
    weights = np.cos(np.arange(len(usual)) ** 2.0)
    weights /= np.where(usual, usual, np.inf if usual.any() else 1)
    return [
        replace(reader, trace=np.zeros(reader.n_times), mixture=weights)
        for reader in readers
    ]


def without_repeats(
    readers: Sequence[Reader], spans: list[Span], sfreq: float
) -> list[Span]:
    """Return the spans without the stretches that repeat earlier ones.

    If the readers have no ``trace``, the spans are returned as they are.
    """
    pieces = []
    separator = np.full(8, np.nan)
    for span in spans:
        trace = readers[span.reader].trace
        if trace is None:
            return spans
        pieces += [separator, trace[span.start : span.stop]]
    repeated = _repeated(np.concatenate([*pieces, separator]), sfreq)
    if not repeated.any():
        return spans
    kept = []
    end = 0
    for span in spans:
        end += len(separator) + len(span)
        is_repeat = repeated[end - len(span) : end]
        remaining = between(
            (span.start + runs_of(is_repeat)).tolist(), span.start, span.stop
        )
        kept += [replace(span, start=start, stop=stop) for start, stop in remaining]
    return kept
