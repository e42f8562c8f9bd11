"""Derive recordings from an open one, without MNE objects or checking data again."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._signal.bandpass import Block, FilterBank, join_blocks
from .._utils.errors import InputError
from .._utils.types import Array, Band
from .readers import Mixture
from .recording import Held, Recording
from .spans import Span
from .trials import without_overlap

_JOINED_SAMPLES = 2**12  # ``joined`` collects blocks until they have this many samples


def mixed(recording: Recording, weights: Array, names: Sequence[str]) -> Recording:
    """Return a recording of linear combinations of the channels, computed when read.

    ``weights`` has the shape (n_names, n_channels).
    """
    rows = np.arange(len(names))
    readers = [
        replace(reader, store=Mixture(reader, weights), rows=rows)
        for reader in recording.readers
    ]

    def mixed_span(span: Span) -> Span:
        """Return the span with bounds that contain the combinations' true extremes."""
        middle = weights @ (span.low / 2 + span.high / 2)
        half = np.abs(weights) @ span.extent / 2
        return replace(span, low=middle - half, high=middle + half)

    spans = [mixed_span(span) for span in recording.spans]
    overlapping = recording.overlapping
    if overlapping:
        overlapping = [mixed_span(span) for span in overlapping]
    items, many, said = recording.items, recording.many, recording.said
    return Recording(items, many, list(names), readers, spans, overlapping, said)


def picked(recording: Recording, rows: Sequence[int] | Array) -> Recording:
    """Return a recording of only the channels ``rows``."""
    names = [recording.names[row] for row in rows]
    readers = [replace(reader, rows=reader.rows[rows]) for reader in recording.readers]
    spans = [replace(s, low=s.low[rows], high=s.high[rows]) for s in recording.spans]
    items, many, said = recording.items, recording.many, recording.said
    return Recording(items, many, names, readers, spans, said=said)


def halved(recording: Recording) -> list[Recording]:
    """Return the earlier and the later half of the clean time; epochs stay whole."""
    spans = recording.spans
    ends = np.cumsum([len(span) for span in spans])
    k = int(np.searchsorted(ends, ends[-1] / 2))
    first, second = spans[: k + 1], spans[k + 1 :]
    n_excess = int(ends[k] - ends[-1] // 2)
    if recording.kind != "epochs" and n_excess:
        cut = spans[k].stop - n_excess
        first[-1] = replace(spans[k], stop=cut)
        second.insert(0, replace(spans[k], start=cut))
    return [
        replace(recording, spans=half, overlapping=None, held=None, said=set())
        for half in (first, second)
    ]


def readers_by_item(recording: Recording) -> list[range]:
    """Return the readers' indices for each Raw or Epochs; estimates form one group."""
    if recording.kind == "stc":
        return [range(len(recording.readers))]
    counts = [
        len(item) if recording.kind == "epochs" else 1 for item in recording.items
    ]
    return [range(start, stop) for start, stop in pairwise(np.cumsum([0, *counts]))]


def of_readers(recording: Recording, readers: Container[int]) -> Recording:
    """Return the recording with only the spans of the readers with these indices."""
    spans = [span for span in recording.spans if span.reader in readers]
    if len(spans) == len(recording.spans):
        return recording
    return replace(recording, spans=spans, overlapping=None, held=None)


def loaded(recording: Recording) -> Recording:
    """Return the recording on a copy of its samples, which may be written to."""
    return replace(recording, readers=[reader.loaded() for reader in recording.readers])


def holding(
    recording: Recording, bands: Mapping[int, Band], watch: bool = True
) -> Recording:
    """Return the recording with its bands filtered and kept in memory for reuse.

    They are sampled as finely as networks need them. With ``watch``, warn if a few
    samples dominate a band.
    """
    bank = replace(recording.thin_bank(bands, bands), linear=True)
    spans, held = recording.spans, recording.held
    if held and held.bank == bank and held.serves(bank, recording.readers, spans):
        return recording
    counts = [bank.n_samples(len(span)) for span in spans]
    with_margins = 1 + 2 * bank.margin * len(spans) / sum(counts)
    recording.check_room(bank.step, 12 * len(bands) * with_margins)
    by_span: list[list[Block]] = [[]]
    for block in replace(recording, held=None).blocks(bank, watch=watch):
        if sum(len(done.weights) for done in by_span[-1]) == counts[len(by_span) - 1]:
            by_span.append([])
        by_span[-1].append(block)

    def blocks(wanted: FilterBank) -> Iterator[Block]:
        for span_blocks, span in zip(by_span, spans, strict=True):
            yield from thinned(span_blocks, bank, wanted, span)

    return replace(recording, held=Held(bank, blocks, recording.readers, spans))


def in_window(
    recording: Recording, tmin: float | None, tmax: float | None, once: bool = True
) -> Recording:
    """Return the recording, measured only from ``tmin`` to ``tmax`` seconds.

    Spans stay whole for the filters, and get a ``window``. With ``once``, a sample that
    lies in the windows of several epochs is measured only once.
    """
    if tmin is None and tmax is None:
        return recording
    low = -np.inf if tmin is None else tmin
    high = np.inf if tmax is None else tmax
    times = np.array([low, high], float)
    recording = recording.every_epoch()
    cropped = []
    for span in recording.spans:
        first, last = (times - recording.readers[span.reader].tmin) * recording.sfreq
        wanted = np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1
        start, stop = np.clip(wanted, span.start, span.stop)
        if stop > start:
            # Overlap is cut by ``start`` and ``stop``. So until that is done, these
            # hold the window, and ``window`` holds the whole span.
            inside = replace(span, start=int(start), stop=int(stop))
            cropped.append(replace(inside, window=(span.start, span.stop)))
    if not cropped:
        raise InputError(f"There is no clean data from tmin={tmin} to tmax={tmax} s.")
    if once:
        cropped = without_overlap(recording.items, recording.readers, cropped)
    spans = [
        replace(
            windowed,
            start=windowed.window[0],
            stop=windowed.window[1],
            window=(windowed.start, windowed.stop),
        )
        for windowed in cropped
        if windowed.window
    ]
    return replace(recording, spans=spans)


def thinned(
    blocks: Sequence[Block], held: FilterBank, wanted: FilterBank, span: Span
) -> Iterator[Block]:
    """Yield a span's blocks from the bank ``held`` as ``wanted`` would give them.

    The wanted bands must be among those held, and the wanted step a multiple of theirs.
    """
    key_of = {band: k for k, band in held.bands.items()}
    stride = wanted.step // held.step
    weights = wanted.weights(len(span), span.measured)
    starts = np.cumsum([0, *(len(block.weights) for block in blocks)])
    first_samples = (starts[:-1] + stride - 1) // stride  # rounded up
    # The last sample may lie in the margin, as it is the nearest to the span's end.
    edges = np.minimum([*first_samples, len(weights)], len(weights))
    for i, block in enumerate(blocks):
        start, first, last = starts[i], edges[i], edges[i + 1]
        if last > first:
            margin, skip = divmod(block.core.start + first * stride - start, stride)
            signals = {
                k: np.ascontiguousarray(block.signals[key_of[band]][:, skip::stride])
                for k, band in wanted.bands.items()
            }
            core = slice(margin, margin + last - first)
            yield Block(signals, core, weights[first:last])


def joined(blocks: Iterable[Block]) -> list[Block]:
    """Return the cores of many blocks as a few long ones, which have no margins."""
    long_blocks = []
    waiting = []
    n_waiting = 0
    for block in blocks:
        waiting.append(block)
        n_waiting += len(block.weights)
        if n_waiting >= _JOINED_SAMPLES:
            long_blocks.append(join_blocks(waiting))
            waiting = []
            n_waiting = 0
    if waiting:
        long_blocks.append(join_blocks(waiting))
    return long_blocks
