"""Bound the bias that the correction itself may add to an effect.

Noise in the fundamental and short data hide harmonics, which then count as other
activity. That error does not average out over people. But it only moves power between
the harmonic and the rest of the power above the 1/f background. So the harmonic's true
part of an effect lies between its estimate and the effect in all power above the
background. The estimate is taken to be wrong by no more than its own size.

See "The correction's own uncertainty" in doc/methods.rst.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..stats._design import Hypothesis
from ..stats._estimates import Estimate, estimate
from ._results import mean_of

#: The mean estimated size where there is no harmonic, as a fraction of the size that
#: chance gives. It is about a third.
_LEFT_BY_CHANCE = np.pi**0.5 / 2 / np.e


class Bias(NamedTuple):
    """How far below and above its estimate each true effect may lie.

    Both arrays have the shape (2, n_labels, n_measures), with the lower bound first.
    The labels are the coefficients of the term.
    """

    #: For the effect without the harmonic.
    corrected: Array
    #: For the effect as recorded less the effect without the harmonic.
    difference: Array


def correction_bias(
    term: Hypothesis,
    corrected: Array,
    removed: Array,
    background: Array | float = 0.0,
    around: Array | None = None,
    doubt: Array | None = None,
) -> Bias:
    """Return the bounds on the bias of a term's corrected effect and its difference.

    Parameters
    ----------
    term : Hypothesis
        The term of the model that is tested.
    corrected : array, shape (n_entries, n_measures)
        The values without the harmonic. An entry is a person at one level.
    removed : array, shape (n_entries, n_measures)
        The values as recorded, less ``corrected``.
    background : array, shape (n_entries, n_measures) | float
        The values that would be left if all that could be harmonic were removed.
    around : array, shape (n_entries, n_measures) | None
        The power around the fundamental, in dB. None leaves dilution out.
    doubt : array, shape (n_entries, n_measures) | None
        The half-width of each value's own interval. It exceeds the harmonic's part if
        the harmonic saturates a measure.
    """
    remaining = estimate(term, corrected)
    harmonic = estimate(term, removed)
    above_background = estimate(term, corrected + removed - background)
    limit = np.abs(beyond_chance(harmonic))
    if doubt is not None and np.isfinite(doubt).any():
        limit = np.fmax(limit, np.abs(beyond_chance(estimate(term, doubt))))

    def bounds_covering(*shifts: Array) -> Array:
        """Return the range of zero and the shifts, clipped to the limit."""
        candidates = np.nan_to_num([0 * limit, *shifts])
        return np.clip([candidates.min(axis=0), candidates.max(axis=0)], -limit, limit)

    # The part of the effect that may be an undetected harmonic, and its uncertainty.
    hidden = above_background.effect - harmonic.effect
    margin = np.fmax(above_background.reach - harmonic.reach, 0)
    # The background is fitted roughly, so any corrected effect may be such a shift.
    # This is the value nearest to zero in the corrected effect's interval.
    least_remaining = np.sign(remaining.effect) * np.fmax(
        np.abs(remaining.effect) - remaining.reach, 0
    )
    diluted = 0 * limit if around is None else _diluted(term, removed, around, 2)
    return Bias(
        corrected=bounds_covering(-hidden, -remaining.effect, -diluted),
        difference=bounds_covering(
            hidden - margin, hidden + margin, least_remaining, diluted
        ),
    )


def _diluted(term: Hypothesis, values: Array, around: Array, exponent: float) -> Array:
    """Return how much of an effect other activity in the fundamental's band may hide.

    Any rise of the power ``around`` the fundamental (in dB) may be such activity. The
    ``values`` are proportional to the rhythm's share of that power, raised to
    ``exponent``. The result lies between zero and the shift that cancels the effect.
    """
    effect = estimate(term, values).effect
    rise = beyond_chance(estimate(term, around))
    # ln(10) / 10 turns decibels into the natural logarithm of a power ratio.
    lost = exponent * mean_of(values) * rise * np.log(10) / 10
    return np.clip(lost, np.fmin(-effect, 0), np.fmax(-effect, 0))


def beyond_chance(estimated: Estimate) -> Array:
    """Shrink effects towards zero by taking the squared error from their squares."""
    effect, error, _ = np.nan_to_num(estimated)
    return np.sign(effect) * np.sqrt(np.maximum(effect**2 - error**2, 0))


def shape_bias(
    term: Hypothesis,
    values: Array,
    noise_factor: Array,
    by_chance: Array,
    around: Array,
) -> Array:
    """Return the bounds on the bias of an effect in the harmonic's size or its parts.

    The size is relative to the fundamental, so all other activity in that band lowers
    it. The 1/f noise (``noise_factor``) and chance (``by_chance``) are allowed for in
    the ``values``, but only roughly, and other activity (``around``, in dB) is not.

    All arrays have the shape (n_entries, n_measures), and the result has the shape
    (2, n_labels, n_measures).
    """
    noise_effect = np.abs(beyond_chance(estimate(term, np.log(noise_factor))))
    chance_effect = np.abs(beyond_chance(estimate(term, by_chance)))
    margin = np.abs(mean_of(values)) * noise_effect + _LEFT_BY_CHANCE * chance_effect
    diluted = _diluted(term, values, around, 1.5)
    return np.array([np.minimum(diluted, 0) - margin, np.maximum(diluted, 0) + margin])
