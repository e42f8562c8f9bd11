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
    """Each is (label, measure), and NaN where the term has no test."""

    effect: Array
    error: Array
    #: Half the width of the 95% interval.
    reach: Array

    @classmethod
    def of(cls, fit: Mapping[str, Array]) -> Estimate:
        reach = stats.t.isf(0.025, fit["error_dof"]) * fit["error"]
        return cls(fit["effect"], fit["error"], reach)


def fits(hypothesis: Hypothesis, parts: Iterable[Part], count: int) -> dict[str, Array]:
    """Return the parts' fits for all measures."""
    q = len(hypothesis.labels)
    out: dict[str, Array] = defaultdict(lambda: np.full(count, np.nan))
    for key in ("effect", "error", "error_dof"):
        out[key] = np.full((q, count), np.nan)
    out["gram"] = np.full((q, q, count), np.nan)
    for part in parts:
        for key, own in part.fit().items():
            out[key][..., part.measures] = own
    return out


def estimate(hypothesis: Hypothesis, values: Array) -> Estimate:
    """Return a term's effect in (row, measure), without any permutation."""
    parts = Part.all_of(hypothesis, values) if values.size else ()
    return Estimate.of(fits(hypothesis, parts, values.shape[1]))


def bounds(
    hypothesis: Hypothesis, count: int, doubts: Sequence[Array], bias: Array | None
) -> Array:
    """Return how far below and above the effect the truth may be; (2, label, measure).

    A doubt counts by the term's effect in it, less what the test allows for anyway.
    """
    out = np.zeros((2, len(hypothesis.labels), count))
    if bias is not None:
        out += np.where(np.isnan(bias), 0, bias)
        if (out[0] > 0).any() or (out[1] < 0).any():
            raise InputError("The bounds of a bias must have 0 between them.")
    for table in doubts:
        effect, error, _ = estimate(hypothesis, table)
        slack = np.fmax(np.abs(effect) - np.nan_to_num(error), 0)
        out += [-slack, slack]
    return out


def least_length(fit: Mapping[str, Array], limits: Array) -> Array:
    """Return the term's length if its coefficients are as the limits least favour."""
    (low, high), gram = fit["effect"] + limits, fit["gram"]
    moved = np.clip(0, low, high)
    if len(moved) == 1:
        return moved[0] * np.sqrt(gram[0, 0])
    # Differences from one level go together, so the nearest to 0 of each need not make
    # the shortest whole. Coordinate descent finds that.
    for _ in range(_MOST_SWEEPS):
        before = moved.copy()
        for k, row in enumerate(gram):
            best = moved[k] - np.sum(row * moved, axis=0) / row[k]
            moved[k] = np.clip(best, low[k], high[k])
        if not (np.abs(moved - before) > ROUNDING * np.abs(fit["effect"]).max(0)).any():
            break
    return np.sqrt(np.maximum(np.einsum("im,ijm,jm->m", moved, gram, moved), 0))
