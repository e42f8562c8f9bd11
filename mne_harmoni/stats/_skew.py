"""Allow for skewed contrasts, which sign flips take to lie evenly about 0.

A sample that misses the long tail has a mean off to one side and a small spread, and so
a large t. Draws with replacement show how large, but of few people they have little
power. They therefore only say by how much the skew stretches the largest t.
"""

from collections.abc import Sequence

import numpy as np

from .._signal.analytic import divide
from .._utils.types import Array
from ._draws import sign_flips, with_replacement
from ._least_squares import Part
from ._redrawn import null_statistics

_N_FLIPS, _N_DRAWS, _MOST_MEASURES = 64, 500, 500
#: The share of sign flips that the residuals must exceed in skew.
_EVIDENT = 0.9
_TAIL = 0.975
_VALUES = 2**16  # at a time, which stay in the cache


def unskewed(t: Array, parts: Sequence[Part], rng: np.random.Generator) -> Array:
    """Return the statistics less what skew adds to them; unchanged without any."""
    tested, n = np.isfinite(t), len(parts[0].cells)
    residuals = [part.split(part.residuals)[tested[part.measures]] for part in parts]
    if not (share := _real_share(np.concatenate(residuals).reshape(-1, n), rng)):
        return t
    seed = rng.integers(2**31)  # the same people in both, so that chance cancels

    def reach(flipped: float) -> Array:
        draws = with_replacement(n, _N_DRAWS, np.random.default_rng(seed), flipped)
        ends = [
            [-null.min(axis=1), null.max(axis=1)]
            for null in null_statistics(parts, draws, tested)
        ]
        return np.quantile(np.hstack(ends), _TAIL, axis=1)

    # Flipping a share of the signs leaves that much of the skew.
    down, up = np.fmax(divide(reach((1 - share) / 2), reach(0.5)), 1)
    return t / np.where(t < 0, down, up)


def _real_share(residuals: Array, rng: np.random.Generator) -> float:
    """Return how much of the skew of some rows is not chance; 0 if all of it may be."""
    rows = residuals[:: 1 + len(residuals) // _MOST_MEASURES]
    present = rows != 0
    counts = present.sum(axis=1, keepdims=True).clip(1)

    def squared_skews(signs: Array) -> Array:
        """Return for each row of signs the mean square, and the square of the mean."""
        sums = signs @ rows.T
        own = rows * signs[:, None] - present * sums[..., None] / counts
        # Squares with their sign are much steadier than cubes.
        skew = np.nan_to_num(divide(np.vecdot(own, np.abs(own)), np.vecdot(own, own)))
        return np.c_[np.mean(skew**2, axis=1), np.mean(skew, axis=1) ** 2]

    flips = sign_flips(rows.shape[1], _N_FLIPS, rng).signs
    batches = np.array_split(flips, 1 + len(flips) * rows.size // _VALUES)
    (found,) = squared_skews(np.ones((1, rows.shape[1])))
    chance = np.vstack([squared_skews(some) for some in batches if len(some)])
    if not (found > np.quantile(chance, _EVIDENT, axis=0) + 1e-12).any():
        return 0.0
    return float(np.sqrt(max(1 - chance[:, 0].mean() / found[0], 0)))
