"""The effect of a term in many measures, and how far a bias may have moved it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._utils.errors import InputError
from .._utils.types import Array
from ._design import ROUNDING, Hypothesis
from ._least_squares import Part

_MOST_SWEEPS = 1000


class Estimate(NamedTuple):
    """A term's effect and its standard error.

    Each field has the shape (n_labels, n_measures), and is NaN where the term has no
    test.
    """

    effect: Array
    error: Array
    #: Half the width of the 95% interval.
    reach: Array

    @classmethod
    def of(cls, fit: Mapping[str, Array]) -> Estimate:
        """Return the estimate from the result of ``fits``."""
        half_width = stats.t.isf(0.025, fit["error_dof"]) * fit["error"]
        return cls(fit["effect"], fit["error"], half_width)


def fits(hypothesis: Hypothesis, parts: Iterable[Part], count: int) -> dict[str, Array]:
    """Join the results of ``Part.fit`` for ``count`` measures; NaN where untested."""
    n_labels = len(hypothesis.labels)
    joined: dict[str, Array] = defaultdict(lambda: np.full(count, np.nan))
    for key in ("effect", "error", "error_dof"):
        joined[key] = np.full((n_labels, count), np.nan)
    joined["gram"] = np.full((n_labels, n_labels, count), np.nan)
    for part in parts:
        for key, values in part.fit().items():
            joined[key][..., part.measures] = values
    return joined


def estimate(hypothesis: Hypothesis, values: Array) -> Estimate:
    """Return a term's effect in values of shape (n_rows, n_measures), untested."""
    parts = Part.all_of(hypothesis, values) if values.size else ()
    return Estimate.of(fits(hypothesis, parts, values.shape[1]))


def bounds(
    hypothesis: Hypothesis, count: int, doubts: Sequence[Array], bias: Array | None
) -> Array:
    """Return how far below and above the effect the truth may be.

    The shape is (2, n_labels, n_measures), for ``count`` measures. Each table of
    ``doubts`` widens ``bias`` by the term's effect in that table, less its standard
    error, which the test allows for anyway.
    """
    limits = np.zeros((2, len(hypothesis.labels), count))
    if bias is not None:
        limits += np.where(np.isnan(bias), 0, bias)
        if (limits[0] > 0).any() or (limits[1] < 0).any():
            raise InputError("The bounds of a bias must have 0 between them.")
    for table in doubts:
        effect, error, _ = estimate(hypothesis, table)
        slack = np.fmax(np.abs(effect) - np.nan_to_num(error), 0)
        limits += [-slack, slack]
    return limits


def least_length(fit: Mapping[str, Array], limits: Array) -> Array:
    """Return the term's smallest length with its coefficients within ``limits``.

    The length is the norm of what the term explains, signed for a single coefficient.
    ``limits`` is the result of ``bounds``.
    """
    low, high = fit["effect"] + limits
    gram = fit["gram"]
    moved = np.clip(0, low, high)
    if len(moved) == 1:
        return moved[0] * np.sqrt(gram[0, 0])
    # Differences from one level are correlated, so moving each nearest to 0 need not
    # give the smallest length. Coordinate descent finds it.
    for _ in range(_MOST_SWEEPS):
        before = moved.copy()
        for k, row in enumerate(gram):
            best = moved[k] - np.sum(row * moved, axis=0) / row[k]
            moved[k] = np.clip(best, low[k], high[k])
        if not (np.abs(moved - before) > ROUNDING * np.abs(fit["effect"]).max(0)).any():
            break
    return np.sqrt(np.maximum(np.einsum("im,ijm,jm->m", moved, gram, moved), 0))
