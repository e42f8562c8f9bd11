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

#: The sign flips, and at most about how many measures, from which skew is judged.
_N_FLIPS = 64
_MOST_MEASURES = 500
#: The draws with replacement from which the stretch is estimated.
_N_DRAWS = 500
#: The share of sign flips that the residuals must exceed in skew.
_EVIDENT = 0.9
#: The quantile of the largest t at which the stretch is measured.
_TAIL = 0.975
_VALUES = 2**16  # in a batch, so that they stay in the processor's cache


def unskewed(t: Array, parts: Sequence[Part], rng: np.random.Generator) -> Array:
    """Return the statistics divided by how much skew stretches their tail.

    They are unchanged if the residuals show no skew beyond chance.
    """
    tested = np.isfinite(t)
    n = len(parts[0].cells)
    residuals = [part.split(part.residuals)[tested[part.measures]] for part in parts]
    share = _real_share(np.concatenate(residuals).reshape(-1, n), rng)
    if not share:
        return t
    seed = rng.integers(2**31)  # the same people in both, so that chance cancels

    def tail_quantiles(flipped: float) -> Array:
        """Return the tail's quantile of the most negative and most positive t."""
        draws = with_replacement(n, _N_DRAWS, np.random.default_rng(seed), flipped)
        ends = [
            [-null.min(axis=1), null.max(axis=1)]
            for null in null_statistics(parts, draws, tested)
        ]
        return np.quantile(np.hstack(ends), _TAIL, axis=1)

    # Flipping a share of the signs leaves that much of the skew.
    down, up = np.fmax(divide(tail_quantiles((1 - share) / 2), tail_quantiles(0.5)), 1)
    return t / np.where(t < 0, down, up)


def _real_share(residuals: Array, rng: np.random.Generator) -> float:
    """Return the share of the residuals' skew that is not chance; 0 if all may be.

    ``residuals`` has the shape (n_rows, n_people), with 0 for missing values.
    """
    rows = residuals[:: 1 + len(residuals) // _MOST_MEASURES]
    present = rows != 0
    counts = present.sum(axis=1, keepdims=True).clip(1)

    def squared_skews(signs: Array) -> Array:
        """Return for each row of signs the mean square, and the square of the mean."""
        sums = signs @ rows.T
        centred = rows * signs[:, None] - present * sums[..., None] / counts
        # Squares with their sign are much steadier than cubes.
        skew = np.nan_to_num(
            divide(np.vecdot(centred, np.abs(centred)), np.vecdot(centred, centred))
        )
        return np.c_[np.mean(skew**2, axis=1), np.mean(skew, axis=1) ** 2]

    flips = sign_flips(rows.shape[1], _N_FLIPS, rng).signs
    batches = np.array_split(flips, 1 + len(flips) * rows.size // _VALUES)
    (observed,) = squared_skews(np.ones((1, rows.shape[1])))
    chance = np.vstack([squared_skews(batch) for batch in batches if len(batch)])
    if not (observed > np.quantile(chance, _EVIDENT, axis=0) + 1e-12).any():
        return 0.0
    return float(np.sqrt(max(1 - chance[:, 0].mean() / observed[0], 0)))
