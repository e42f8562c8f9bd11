"""Epochs that overlap, and epochs that are locked to a stimulus."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import mne
import numpy as np
from mne import BaseEpochs

from .._signal.analytic import divide
from .._utils.types import Array, Item
from .objects import kind_of, sfreq_of
from .overlaps import Link, links_in, onsets_of
from .readers import Reader
from .repeats import without_repeats
from .spans import Span

_FEWEST_TRIALS = 6  # with fewer, there are too few ways to pair them
_PLACEHOLDERS = 0.05  # seconds; events that are closer only number the epochs
_CHANCE = 1e-4  # of finding an evoked response where there is none


def _event_rate(epochs: BaseEpochs) -> float:
    """Return the rate at which events count, which resampling does not change.

    MNE shows it only through the times that it gives annotations.
    """
    ends = [epochs.events[:, 0].argmin(), epochs.events[:, 0].argmax()]
    with mne.use_log_level("error"):
        probe = epochs[ends].set_annotations(mne.Annotations(-1e9, 2e9, "probe"))
        first, last = (marks[0][0] for marks in probe.get_annotations_per_epoch())
    return float(np.ptp(probe.events[:, 0]) / (first - last))


def _mismatch(first: Array, second: Array, lag: float) -> float:
    """Return how far ``second`` is from ``first`` moved by ``lag``, from 0 to 1."""
    whole, part = int(lag + 1e-3), max(lag - int(lag + 1e-3), 0)
    first = (1 - part) * first[:, whole:-1] + part * first[:, whole + 1 :]
    a, b = np.diff(first), np.diff(second[:, : first.shape[1]])  # without baselines
    sizes = np.sum(a**2 + b**2, axis=1)
    misfits = divide(np.sum((a - b) ** 2, axis=1), sizes)
    return float(np.median(np.nan_to_num(misfits, nan=1)))


def overlapping_onsets(epochs: BaseEpochs, readers: Sequence[Reader]) -> Array | None:
    """Return where each epoch starts, in samples, if some share samples.

    Events alone do not tell: those of an EpochsArray are 0, 1, 2, ... by default.
    """
    events, n_times = epochs.events[:, 0], len(epochs.times)
    if len(events) < 2 or not np.ptp(events):
        return None
    onsets = (events - events.min()) * epochs.info["sfreq"] / _event_rate(epochs)
    order = np.argsort(onsets, kind="stable")
    lags = np.diff(onsets[order])
    if ((lags > 0) & (lags < _PLACEHOLDERS * epochs.info["sfreq"])).any():
        return None  # mains alone would make trials fit each other at such lags
    near = [i for i in np.argsort(lags, kind="stable")[:5] if lags[i] < n_times - 8]
    rows = np.arange(len(readers[0].rows))[:: max(1, len(readers[0].rows) // 8)]
    fits = []
    for i in near:
        first = readers[order[i]].read(0, n_times, rows).real
        second = readers[order[i + 1]].read(0, n_times, rows).real
        with np.errstate(invalid="ignore", over="ignore"):  # bad spans hold anything
            moved = _mismatch(first, second, lags[i])
            unmoved = _mismatch(first, second, 0)
        fits.append(moved < 0.4 * min(unmoved, 1) or (moved == 0 and lags[i] < 0.5))
    return np.round(onsets).astype(int) if 2 * sum(fits) > len(fits) else None


def without_overlap(
    items: Sequence[Item], readers: Sequence[Reader], spans: list[Span]
) -> list[Span]:
    """Return as few and as long spans as hold each clean sample once."""
    if kind_of(items[0]) != "raw" and len(readers) > 1:
        spans = _of_epochs(items, readers, spans)
    return without_repeats(readers, spans, sfreq_of(items[0]))


def _of_epochs(
    items: Sequence[Item], readers: Sequence[Reader], spans: list[Span]
) -> list[Span]:
    links, first, kind = [], 0, kind_of(items[0])
    # Events still tell where resampling has changed the samples.
    for epochs in items if kind == "epochs" else ():
        own = overlapping_onsets(epochs, readers[first : first + len(epochs)])
        if own is not None:
            links += [Link(first, first + k, lag) for k, lag in enumerate(own - own[0])]
        first += len(epochs)
    links += links_in(readers)
    return _cover(spans, onsets_of(links, readers)) if links else spans


def _cover(spans: list[Span], onsets: Array) -> list[Span]:
    spans = sorted(spans, key=lambda span: onsets[span.reader] + span.start)
    starts = [int(onsets[span.reader]) + span.start for span in spans]
    out, covered, i = [], 0, 0
    while i < len(spans):
        covered, first = max(covered, starts[i]), i
        while i < len(spans) and starts[i] <= covered:
            i += 1
        best = max(range(first, i), key=lambda j: starts[j] + len(spans[j]))
        if (end := starts[best] + len(spans[best])) > covered:
            out.append(replace(spans[best], start=spans[best].stop - (end - covered)))
            covered = end
    return out


def conditions_of(
    items: Sequence[Item], readers: Sequence[Reader], spans: Sequence[Span]
) -> list[Array]:
    """Return the readers of each kind of trial, if all kinds are numerous enough."""
    if (kind := kind_of(items[0])) == "raw" or len({r.n_times for r in readers}) > 1:
        return []
    codes = np.zeros(len(readers), int)
    if kind == "epochs":
        codes = np.concatenate([epochs.events[:, 2] for epochs in items])
    used = np.unique([span.reader for span in spans])
    groups = [used[codes[used] == code] for code in np.unique(codes[used])]
    rare = [group for group in groups if len(group) < _FEWEST_TRIALS]
    groups = [group for group in groups if len(group) >= _FEWEST_TRIALS]
    # Rare kinds, such as a code for each stimulus, count as one.
    groups += [np.concatenate(rare)] if rare else []
    return groups if len(used) >= _FEWEST_TRIALS else []


def evoked_response(
    readers: Sequence[Reader], spans: Sequence[Span], trials: Array
) -> Array | None:
    """Return the mean of some trials' clean samples, if that is beyond chance."""
    from scipy import stats

    shape = len(readers[0].rows), readers[0].n_times
    total, squares, count = np.zeros(shape), np.zeros(shape), np.zeros(shape[1])
    members, alike = set(trials.tolist()), defaultdict(list)
    for span in (span for span in spans if span.reader in members):
        alike[span.start, span.stop].append(readers[span.reader])
    for (start, stop), own in alike.items():
        summed, squared = np.zeros((2, shape[0], stop - start))
        for reader in own:
            # Steps carry no baseline, and weigh the bands as much as slow waves.
            data = reader.read(start, stop).real.ravel()
            steps = data[1:] - data[:-1]  # those between rows are dropped below
            summed.ravel()[1:] += steps
            squared.ravel()[1:] += np.square(steps, out=steps)
        total[:, start + 1 : stop] += summed[:, 1:]
        squares[:, start + 1 : stop] += squared[:, 1:]
        count[start + 1 : stop] += len(own)
    if not (enough := count >= _FEWEST_TRIALS).any():
        return None
    n = count[enough]
    # The score is 1 by chance.
    score = np.nan_to_num(divide(total[:, enough] ** 2, squares[:, enough]))
    brief = stats.beta.isf(_CHANCE / score.size, 0.5, (n - 1) / 2) * n
    dof = max(2, len(n) * 4 / min(len(n), 256))
    lasting = stats.chi2.isf(_CHANCE / len(score), dof) / dof
    if not ((score > brief).any() or (score.mean(axis=1) > lasting).any()):
        return None
    return np.cumsum(total / np.maximum(count, 1) * enough, axis=1)
