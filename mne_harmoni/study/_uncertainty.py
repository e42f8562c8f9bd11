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
from ..stats._estimates import Estimate, estimate
from ._results import mean_of

#: The mean size that is left of no harmonic at all, over the size that chance gives.
_LEFT_BY_CHANCE = np.pi**0.5 / 2 / np.e


class Bias(NamedTuple):
    """How far below and above its estimate each effect may be; (2, label, measure)."""

    corrected: Array
    difference: Array


def correction_bias(
    term: Hypothesis,
    corrected: Array,
    removed: Array,
    background: Array | float = 0.0,
    around: Array | None = None,
    doubt: Array | None = None,
) -> Bias:
    """Return the bounds of a term, given the values of each (entry, measure).

    ``background`` is what would be left if all that could be harmonic were, and
    ``around`` the power around the fundamental in dB. ``doubt`` is the reach of each
    value's own interval, which exceeds the harmonic's part if a measure saturates.
    """
    left, part = estimate(term, corrected), estimate(term, removed)
    excess = estimate(term, corrected + removed - background)
    most = np.abs(beyond_chance(part))
    if doubt is not None and np.isfinite(doubt).any():
        most = np.fmax(most, np.abs(beyond_chance(estimate(term, doubt))))

    def towards(*shifts: Array) -> Array:
        known = np.nan_to_num([0 * most, *shifts])
        return np.clip([known.min(axis=0), known.max(axis=0)], -most, most)

    hidden = excess.effect - part.effect
    unsure = np.fmax(excess.reach - part.reach, 0)
    # The background is fitted roughly, so any corrected effect may be such a shift.
    surely_left = np.sign(left.effect) * np.fmax(np.abs(left.effect) - left.reach, 0)
    diluted = 0 * most if around is None else _diluted(term, removed, around, 2)
    return Bias(
        corrected=towards(-hidden, -left.effect, -diluted),
        difference=towards(hidden - unsure, hidden + unsure, surely_left, diluted),
    )


def _diluted(term: Hypothesis, values: Array, around: Array, exponent: float) -> Array:
    """Return how much of an effect other activity in the fundamental's band may make.

    Any rise of that band's power may be such activity, which lowers the values as this
    power of the rhythm's share.
    """
    effect, rise = estimate(term, values).effect, beyond_chance(estimate(term, around))
    lost = exponent * mean_of(values) * rise * np.log(10) / 10
    return np.clip(lost, np.fmin(-effect, 0), np.fmax(-effect, 0))


def beyond_chance(found: Estimate) -> Array:
    """Return effects without what chance adds to their squares."""
    effect, error, _ = np.nan_to_num(found)
    return np.sign(effect) * np.sqrt(np.maximum(effect**2 - error**2, 0))


def shape_bias(
    term: Hypothesis,
    values: Array,
    noise_factor: Array,
    by_chance: Array,
    around: Array,
) -> Array:
    """Return the bounds for the harmonic's size, or for a part of it.

    The size is relative to the fundamental, so all else in that band lowers it. The
    1/f noise and chance are allowed for, but only roughly, and other activity is not.
    """
    noise, chance = (
        np.abs(beyond_chance(estimate(term, table)))
        for table in (np.log(noise_factor), by_chance)
    )
    rough = np.abs(mean_of(values)) * noise + _LEFT_BY_CHANCE * chance
    diluted = _diluted(term, values, around, 1.5)
    return np.array([np.minimum(diluted, 0) - rough, np.maximum(diluted, 0) + rough])
