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
            out.append(_one_of(waiting))
            waiting, count = [], 0
    return [*out, _one_of(waiting)] if waiting else out


def _one_of(blocks: Sequence[Block]) -> Block:
    signals = {
        k: np.hstack([block.signals[k][:, block.core] for block in blocks])
        for k in blocks[0].signals
    }
    weights = np.hstack([block.weights for block in blocks])
    return Block(signals, slice(0, len(weights)), weights)
