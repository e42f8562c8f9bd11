"""Remove the overlap between epochs, and estimate their evoked response."""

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
_PLACEHOLDERS = 0.05  # seconds; events closer than this only number the epochs
_CHANCE = 1e-4  # of finding an evoked response where there is none


def _event_rate(epochs: BaseEpochs) -> float:
    """Return the sampling rate of the events, which resampling does not change.

    MNE does not expose it. It is derived from the onsets of one long annotation, as
    seen from the first and the last epoch.
    """
    ends = [epochs.events[:, 0].argmin(), epochs.events[:, 0].argmax()]
    with mne.use_log_level("error"):
        probe = epochs[ends].set_annotations(mne.Annotations(-1e9, 2e9, "probe"))
        first, last = (marks[0][0] for marks in probe.get_annotations_per_epoch())
    return float(np.ptp(probe.events[:, 0]) / (first - last))


def _mismatch(first: Array, second: Array, lag: float) -> float:
    """Return how much ``second`` differs from ``first`` shifted by ``lag`` samples.

    The median across channels is 0 for equal signals, and about 1 for unrelated ones. A
    fractional lag is interpolated.
    """
    n_whole = int(lag + 1e-3)
    fraction = max(lag - n_whole, 0)
    first = (1 - fraction) * first[:, n_whole:-1] + fraction * first[:, n_whole + 1 :]
    a, b = np.diff(first), np.diff(second[:, : first.shape[1]])  # without baselines
    sizes = np.sum(a**2 + b**2, axis=1)
    misfits = divide(np.sum((a - b) ** 2, axis=1), sizes)
    return float(np.median(np.nan_to_num(misfits, nan=1)))


def overlapping_onsets(epochs: BaseEpochs, readers: Sequence[Reader]) -> Array | None:
    """Return each epoch's start in samples, or None if the epochs do not overlap.

    The events alone do not tell, since those of an EpochsArray are 0, 1, 2, ... by
    default. So the data of up to five of the closest pairs must mostly confirm them.
    """
    events = epochs.events[:, 0]
    n_times = len(epochs.times)
    if len(events) < 2 or not np.ptp(events):
        return None
    onsets = (events - events.min()) * epochs.info["sfreq"] / _event_rate(epochs)
    order = np.argsort(onsets, kind="stable")
    lags = np.diff(onsets[order])
    if ((lags > 0) & (lags < _PLACEHOLDERS * epochs.info["sfreq"])).any():
        return None  # mains alone would make trials fit each other at such lags
    closest_pairs = [
        i for i in np.argsort(lags, kind="stable")[:5] if lags[i] < n_times - 8
    ]
    rows = np.arange(len(readers[0].rows))[:: max(1, len(readers[0].rows) // 8)]
    fits = []
    for i in closest_pairs:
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
    """Return spans that hold each clean sample once, as few and long as possible."""
    if kind_of(items[0]) != "raw" and len(readers) > 1:
        spans = _of_epochs(items, readers, spans)
    return without_repeats(readers, spans, sfreq_of(items[0]))


def _of_epochs(
    items: Sequence[Item], readers: Sequence[Reader], spans: list[Span]
) -> list[Span]:
    """Remove the overlap between epochs or estimates that events or samples show."""
    links: list[Link] = []
    # Events still tell where resampling has changed the samples.
    if kind_of(items[0]) == "epochs":
        first = 0
        for epochs in items:
            onsets = overlapping_onsets(epochs, readers[first : first + len(epochs)])
            if onsets is not None:
                lags = onsets - onsets[0]
                links += [Link(first, first + k, lag) for k, lag in enumerate(lags)]
            first += len(epochs)
    links += links_in(readers)
    return _cover(spans, onsets_of(links, readers)) if links else spans


def _cover(spans: list[Span], onsets: Array) -> list[Span]:
    """Cover the clean time once with the fewest spans, given each reader's onset.

    Of the spans that start within the covered time, the one that reaches furthest is
    taken next, less its part that is covered already.
    """
    spans = sorted(spans, key=lambda span: onsets[span.reader] + span.start)
    starts = [int(onsets[span.reader]) + span.start for span in spans]
    kept = []
    covered = 0
    i = 0
    while i < len(spans):
        covered = max(covered, starts[i])
        first = i
        while i < len(spans) and starts[i] <= covered:
            i += 1
        best = max(range(first, i), key=lambda j: starts[j] + len(spans[j]))
        end = starts[best] + len(spans[best])
        if end > covered:
            kept.append(replace(spans[best], start=spans[best].stop - (end - covered)))
            covered = end
    return kept


def conditions_of(
    items: Sequence[Item], readers: Sequence[Reader], spans: Sequence[Span]
) -> list[Array]:
    """Return the readers' indices for each event code.

    The list is empty for a Raw, for epochs of different lengths, and for too few
    epochs.
    """
    kind = kind_of(items[0])
    if kind == "raw" or len({r.n_times for r in readers}) > 1:
        return []
    codes = np.zeros(len(readers), int)
    if kind == "epochs":
        codes = np.concatenate([epochs.events[:, 2] for epochs in items])
    used = np.unique([span.reader for span in spans])
    groups = [used[codes[used] == code] for code in np.unique(codes[used])]
    rare = [group for group in groups if len(group) < _FEWEST_TRIALS]
    groups = [group for group in groups if len(group) >= _FEWEST_TRIALS]
    # Rare kinds, such as a code for each stimulus, count as one.
    if rare:
        groups.append(np.concatenate(rare))
    return groups if len(used) >= _FEWEST_TRIALS else []


def evoked_response(
    readers: Sequence[Reader], spans: Sequence[Span], trials: Array
) -> Array | None:
    """Return the mean of the clean samples of ``trials``; None if not significant.

    The mean is (n_channels, n_times), and starts at 0. It counts if it is significant
    at any single sample, or over the whole epoch in any channel.
    """
    from scipy import stats

    shape = len(readers[0].rows), readers[0].n_times
    total = np.zeros(shape)
    squares = np.zeros(shape)
    count = np.zeros(shape[1])
    members = set(trials.tolist())
    by_range = defaultdict(list)
    for span in spans:
        if span.reader in members:
            by_range[span.start, span.stop].append(readers[span.reader])
    for (start, stop), range_readers in by_range.items():
        summed, squared = np.zeros((2, shape[0], stop - start))
        for reader in range_readers:
            # Differences carry no baseline, and keep slow waves from outweighing the
            # bands.
            data = reader.read(start, stop).real.ravel()
            steps = data[1:] - data[:-1]  # those between rows are dropped below
            summed.ravel()[1:] += steps
            squared.ravel()[1:] += np.square(steps, out=steps)
        total[:, start + 1 : stop] += summed[:, 1:]
        squares[:, start + 1 : stop] += squared[:, 1:]
        count[start + 1 : stop] += len(range_readers)
    enough = count >= _FEWEST_TRIALS
    if not enough.any():
        return None
    n = count[enough]
    # Without a response, the score has a mean of 1, and score / n a beta distribution.
    score = np.nan_to_num(divide(total[:, enough] ** 2, squares[:, enough]))
    brief_threshold = stats.beta.isf(_CHANCE / score.size, 0.5, (n - 1) / 2) * n
    dof = max(2, len(n) * 4 / min(len(n), 256))
    lasting_threshold = stats.chi2.isf(_CHANCE / len(score), dof) / dof
    if not (
        (score > brief_threshold).any()
        or (score.mean(axis=1) > lasting_threshold).any()
    ):
        return None
    return np.cumsum(total / np.maximum(count, 1) * enough, axis=1)
