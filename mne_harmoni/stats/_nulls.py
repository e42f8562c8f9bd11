"""The strongest edge of a network whose seeds and targets are not coupled."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._utils.messages import progress
from .._utils.types import Array
from ..connectivity._chance import Ends
from ..connectivity._measurement import Measurement


def edge_null(
    ends: Ends, shared: Array, family: Array, n_draws: int, rng: np.random.Generator
) -> Array:
    """Return the family's strongest edge in each draw of the errors.

    ``family`` marks pairs, and ``shared`` is what all draws have by pair.
    """
    draws, largest = ends.blocks.turns(n_draws, rng, ends.real), np.zeros(n_draws)
    with progress(len(family), "Null distribution") as bar:
        for some, errors in ends.errors():
            own = family[some]
            drawn = draws @ errors[:, own] + shared[some][own]
            largest = np.maximum(largest, np.abs(drawn).max(axis=1, initial=0))
            bar.update(len(own))
    return largest


def without_evoked(job: Measurement, ends: Ends, kept: Array) -> tuple[Ends, Array]:
    """Split off the mean of each kind of trial, and return its edges by pair.

    ``kept`` marks the samples of the spans that the ends have.
    """
    if not (trials := job.recording.trials):
        return ends, np.zeros(len(ends.pairs.seeds), np.float32)
    readers, times, turns = (values[kept] for values in job.grid())
    kinds = np.zeros(len(job.recording.readers), int)
    for k, own in enumerate(trials):
        kinds[own] = k
    _, cells, counts = np.unique(
        kinds[readers] * (times.max() + 1) + times,
        return_inverse=True,
        return_counts=True,
    )
    weights = (1 / counts[cells]).astype(np.float32)
    averaging = sparse.csr_array((weights, (cells, np.arange(len(cells)))))
    both = [end * turns for end in (ends.seeds, ends.targets)]
    a, b = ((averaging @ end.T).T for end in both)
    sums = ends.sums((a * (counts / len(cells)).astype(np.float32))[None], b[None])
    rest = replace(ends, seeds=both[0] - a[:, cells], targets=both[1] - b[:, cells])
    return rest, np.hstack([part[0] for _, part in sums])
