"""How far the correction itself may have moved an effect.

Noise in the fundamental and short data hide harmonics, which then count as other
activity. That does not average out over people. But it only moves power between the
harmonic and the rest of what stands above the background. So the harmonic's true part
of an effect lies between its estimate and the effect in all of that, and it is taken to
be wrong by no more than its own size.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..stats._design import Hypothesis
from ..stats._estimates import estimate


class Bias(NamedTuple):
    """How far below and above its estimate each effect may be; (2, label, measure)."""

    corrected: Array
    difference: Array


def correction_bias(
    term: Hypothesis, corrected: Array, removed: Array, background: Array | float = 0.0
) -> Bias:
    """Return the bounds of a term, given the values of each (entry, measure).

    ``background`` is what would be left if all that could be harmonic were.
    """
    left, part = estimate(term, corrected), estimate(term, removed)
    excess = estimate(term, corrected + removed - background)
    # The test allows for chance in the harmonic's part anyway.
    most = np.fmax(np.abs(part.effect) - part.error, 0)

    def towards(*shifts: Array) -> Array:
        known = np.nan_to_num([0 * most, *shifts])
        return np.clip([known.min(axis=0), known.max(axis=0)], -most, most)

    hidden = excess.effect - part.effect
    unsure = np.fmax(excess.reach - part.reach, 0)
    return Bias(
        # The background is fitted roughly, so the corrected effect may always be less.
        corrected=towards(-hidden, -left.effect),
        difference=towards(hidden - unsure, hidden + unsure),
    )
