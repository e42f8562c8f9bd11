"""Other views of an open recording, which need no MNE object and no new check."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, starmap

import numpy as np

from .._signal.bandpass import Block, FilterBank, one_of
from .._utils.errors import InputError
from .._utils.types import Array, Band
from .readers import Mixture
from .recording import Held, Recording
from .spans import Span
from .trials import without_overlap

_JOINED_SAMPLES = 2**12


def mixed(recording: Recording, weights: Array, names: Sequence[str]) -> Recording:
    """Return ``weights`` times the channels, formed whenever they are read."""
    rows = np.arange(len(names))
    readers = [
        replace(reader, store=Mixture(reader, weights), rows=rows)
        for reader in recording.readers
    ]

    def mixed_span(span: Span) -> Span:
        """Return a span whose ranges hold the true ones."""
        middle = weights @ (span.low / 2 + span.high / 2)
        half = np.abs(weights) @ span.extent / 2
        return replace(span, low=middle - half, high=middle + half)

    spans = [*map(mixed_span, recording.spans)]
    overlapping = recording.overlapping and [*map(mixed_span, recording.overlapping)]
    items, many, said = recording.items, recording.many, recording.said
    return Recording(items, many, list(names), readers, spans, overlapping, said)


def picked(recording: Recording, rows: Sequence[int] | Array) -> Recording:
    """Return some of the channels."""
    names = [recording.names[row] for row in rows]
    readers = [replace(reader, rows=reader.rows[rows]) for reader in recording.readers]
    spans = [replace(s, low=s.low[rows], high=s.high[rows]) for s in recording.spans]
    items, many, said = recording.items, recording.many, recording.said
    return Recording(items, many, names, readers, spans, said=said)


def halved(recording: Recording) -> list[Recording]:
    """Return the earlier and the later half of the clean time; epochs stay whole."""
    spans, ends = recording.spans, np.cumsum([len(span) for span in recording.spans])
    k = int(np.searchsorted(ends, ends[-1] / 2))
    first, second = spans[: k + 1], spans[k + 1 :]
    if recording.kind != "epochs" and (over := int(ends[k] - ends[-1] // 2)):
        cut = spans[k].stop - over
        first[-1] = replace(spans[k], stop=cut)
        second[:0] = [replace(spans[k], start=cut)]
    return [
        replace(recording, spans=own, overlapping=None, held=None, said=set())
        for own in (first, second)
    ]


def readers_by_item(recording: Recording) -> list[range]:
    """Return the readers of each Raw or Epochs; source estimates are one recording."""
    if recording.kind == "stc":
        return [range(len(recording.readers))]
    counts = [len(i) if recording.kind == "epochs" else 1 for i in recording.items]
    return [*starmap(range, pairwise(np.cumsum([0, *counts])))]


def of_readers(recording: Recording, readers: Container[int]) -> Recording:
    """Return the clean spans of some readers."""
    spans = [span for span in recording.spans if span.reader in readers]
    if len(spans) == len(recording.spans):
        return recording
    return replace(recording, spans=spans, overlapping=None, held=None)


def loaded(recording: Recording) -> Recording:
    """Return the recording on a copy of its samples, which may be written to."""
    return replace(recording, readers=[one.loaded() for one in recording.readers])


def holding(
    recording: Recording, bands: Mapping[int, Band], watch: bool = True
) -> Recording:
    """Filter the bands now, as finely as networks need them, and keep them.

    With ``watch``, warn if a few samples dominate a band.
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
    """Return the recording with a window in each span; ``once`` removes overlap."""
    if tmin is None and tmax is None:
        return recording
    low, high = -np.inf if tmin is None else tmin, np.inf if tmax is None else tmax
    times = np.array([low, high], float)
    recording, cropped = recording.every_epoch(), []
    for span in recording.spans:
        first, last = (times - recording.readers[span.reader].tmin) * recording.sfreq
        wanted = np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1
        start, stop = np.clip(wanted, span.start, span.stop)
        if stop > start:
            # The whole span waits in ``window``, until overlap has been cut away.
            part = replace(span, start=int(start), stop=int(stop))
            cropped.append(replace(part, window=(span.start, span.stop)))
    if not cropped:
        raise InputError(f"There is no clean data from tmin={tmin} to tmax={tmax} s.")
    if once:
        cropped = without_overlap(recording.items, recording.readers, cropped)
    spans = [
        replace(s, start=s.window[0], stop=s.window[1], window=(s.start, s.stop))
        for s in cropped
        if s.window
    ]
    return replace(recording, spans=spans)


def thinned(
    blocks: Sequence[Block], held: FilterBank, wanted: FilterBank, span: Span
) -> Iterator[Block]:
    """Yield a span's blocks as another bank would give them.

    Its bands must be among those held, and its step a multiple of theirs.
    """
    key_of = {band: k for k, band in held.bands.items()}
    every, weights = wanted.step // held.step, wanted.weights(len(span), span.measured)
    starts = np.cumsum([0, *(len(block.weights) for block in blocks)])
    # The last sample may lie in the margin, as it is the nearest to the span's end.
    edges = np.minimum([*-(-starts[:-1] // every), len(weights)], len(weights))
    for i, block in enumerate(blocks):
        start, first, last = starts[i], edges[i], edges[i + 1]
        if last > first:
            margin, skip = divmod(block.core.start + first * every - start, every)
            signals = {
                k: np.ascontiguousarray(block.signals[key_of[band]][:, skip::every])
                for k, band in wanted.bands.items()
            }
            core = slice(margin, margin + last - first)
            yield Block(signals, core, weights[first:last])


def joined(blocks: Iterable[Block]) -> list[Block]:
    """Return the cores of many blocks as a few long ones, which have no margins."""
    out, waiting, count = [], [], 0
    for block in blocks:
        waiting.append(block)
        if (count := count + len(block.weights)) >= _JOINED_SAMPLES:
            out.append(one_of(waiting))
            waiting, count = [], 0
    return [*out, one_of(waiting)] if waiting else out
