"""Bands that were filtered once, and then serve every later step."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from .bandpass import Block, FilterBank

_JOINED_SAMPLES = 2**12


def thinned(
    blocks: Sequence[Block], held: FilterBank, wanted: FilterBank, n_times: int
) -> Iterator[Block]:
    """Yield a span's blocks as another bank would give them.

    Its bands must be among those held, and its step a multiple of theirs.
    """
    key_of = {band: k for k, band in held.bands.items()}
    every, weights = wanted.step // held.step, wanted.weights(n_times)
    starts = np.cumsum([0, *(len(block.weights) for block in blocks)])
    # The last sample may lie in the margin, as it is the nearest to the span's end.
    edges = np.minimum([*-(-starts[:-1] // every), len(weights)], len(weights))
    for block, start, (first, last) in zip(
        blocks, starts, pairwise(edges), strict=False
    ):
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


def one_of(blocks: Sequence[Block]) -> Block:
    """Return the cores of some blocks as one."""
    signals, sources = (
        {
            k: np.hstack(
                [own[k][:, b.core] for own, b in zip(kind, blocks, strict=True)]
            )
            for k in kind[0]
        }
        for kind in ([b.signals for b in blocks], [b.sources for b in blocks])
    )
    weights = np.hstack([block.weights for block in blocks])
    return Block(signals, slice(0, len(weights)), weights, sources)
