"""Each edge against its own sampling error, on a scale that all cells of a scan share.

The score is minus the log of the edge's p-value, were its blocks' sums Gaussian.
"""

from __future__ import annotations

import numpy as np

from .._signal.blocks import Blocks, tail, variance
from .._utils.types import Array
from ..connectivity._chance import Ends
from ..connectivity._pairs import Pairs

_MOST = 96  # blocks


def edge_scores(
    seeds: Array,
    targets: Array,
    n_independent: float,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the edges' scores, and the largest in each draw of the null."""
    n_times, pairs = seeds.shape[1], Pairs.full(len(seeds))
    blocks = Blocks.over(n_times, n_times / n_independent, _MOST)
    turns, count = blocks.turns(n_draws, rng), len(blocks)
    ratios = np.abs(pairs.products(seeds, targets) / n_times).astype(float) ** 2
    largest = np.zeros(n_draws)
    for some, errors in Ends(seeds, targets, pairs, blocks, real=False).errors():
        noise = np.maximum(variance(errors), 1e-30)
        ratios[some] /= noise
        largest = np.maximum(largest, (np.abs(turns @ errors) ** 2 / noise).max(axis=1))
    scores = -np.log(np.maximum(tail(ratios, blocks.n_independent), 1e-300))
    # A draw is a part of the scatter that it is divided by, so it follows a beta law.
    null = -(count - 1) * np.log1p(-np.minimum(largest / count, 1 - 1e-6))
    return scores.reshape(len(seeds), -1), null
