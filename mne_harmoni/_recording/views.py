"""Other views of an open recording, which need no MNE object and no new check."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._signal.bandpass import Block, FilterBank
from .._signal.held import thinned
from .._utils.checks import check_memory
from .._utils.types import Array, Band
from .readers import Mixture
from .recording import Held, Recording


def mixed(recording: Recording, weights: Array, names: Sequence[str]) -> Recording:
    """Return ``weights`` times the channels, formed whenever they are read."""
    rows = np.arange(len(names))
    readers = [
        replace(reader, store=Mixture(reader, weights), rows=rows)
        for reader in recording.readers
    ]
    spans = []
    for span in recording.spans:  # these ranges hold the true ones
        middle = weights @ (span.low / 2 + span.high / 2)
        half = np.abs(weights) @ span.extent / 2
        spans.append(replace(span, low=middle - half, high=middle + half))
    return Recording(
        recording.items,
        recording.many,
        list(names),
        readers,
        spans,
        said=recording.said,
    )


def picked(recording: Recording, rows: Sequence[int] | Array) -> Recording:
    """Return some of the channels."""
    return Recording(
        recording.items,
        recording.many,
        [recording.names[row] for row in rows],
        [replace(reader, rows=reader.rows[rows]) for reader in recording.readers],
        [replace(s, low=s.low[rows], high=s.high[rows]) for s in recording.spans],
        said=recording.said,
    )


def halved(recording: Recording) -> list[Recording]:
    """Return the earlier and the later half of the clean time; epochs stay whole."""
    spans, ends = recording.spans, np.cumsum([len(span) for span in recording.spans])
    k = int(np.searchsorted(ends, ends[-1] / 2))
    first, second = spans[: k + 1], spans[k + 1 :]
    if recording.kind != "epochs" and (over := int(ends[k] - ends[-1] // 2)):
        cut = spans[k].stop - over
        first[-1], second[:0] = (
            replace(spans[k], stop=cut),
            [replace(spans[k], start=cut)],
        )
    return [
        replace(recording, spans=own, overlapping=None, held=None, said=set())
        for own in (first, second)
    ]


def loaded(recording: Recording) -> Recording:
    """Return the recording on a copy of its samples, which may be written to."""
    return replace(recording, readers=[one.loaded() for one in recording.readers])


def holding(recording: Recording, bands: Mapping[int, Band]) -> Recording:
    """Filter the bands now, as finely as networks need them, and keep them."""
    bank = replace(recording.thin_bank(bands, bands), linear=True)
    lengths = [len(span) for span in recording.spans]
    n_kept = sum(map(bank.n_samples, lengths))
    check_memory(
        12
        * len(bands)
        * len(recording.names)
        * (n_kept + 2 * bank.margin * len(lengths)),
        "The filtered bands",
        "Use fewer channels or less data.",
    )
    by_span: list[list[Block]] = [[]]
    for block in recording.blocks(bank):
        done = sum(len(one.weights) for one in by_span[-1])
        if done == bank.n_samples(lengths[len(by_span) - 1]):
            by_span.append([])
        by_span[-1].append(block)

    def blocks(wanted: FilterBank) -> Iterator[Block]:
        for own, n_times in zip(by_span, lengths, strict=True):
            yield from thinned(own, bank, wanted, n_times)

    return with_blocks(recording, bank, blocks)


def with_blocks(
    recording: Recording,
    bank: FilterBank,
    blocks: Callable[[FilterBank], Iterator[Block]],
) -> Recording:
    """Return the recording with bands that take the place of its filters."""
    return replace(
        recording, held=Held(bank, blocks, recording.readers, recording.spans)
    )
