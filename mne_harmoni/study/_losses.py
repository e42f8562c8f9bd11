"""What a recording's low-pass and the ends of its spans may have taken from it.

Neither is known exactly, so neither is undone. Where they differ with a term, the
term's intervals widen by as much.
"""

from collections.abc import Sequence

import numpy as np

from .._utils.types import Array
from ..stats._design import Hypothesis
from ..stats._estimates import estimate
from ._entries import SHAPE, quantity_of
from ._results import Person, Saved, mean_of
from ._uncertainty import beyond_chance

#: Of the Butterworth low-pass that is assumed, as MNE's IIR filter has it.
_ORDER = 4
_DECIBELS = 10 / np.log(10)
#: Bursts of Gaussian noise at a fixed threshold grow as about this power of its power.
_RATE_BY_POWER = 2.0


def _of(result: Saved) -> Array:
    """Return nepers of power: by the filter and by the ends, in each of two bands."""
    if result.signals is None or "span_duration" not in result.signals:
        return np.zeros(4)
    columns = result.signals["lowpass"], result.signals["span_duration"]
    lowpass, seconds = (np.fmax.reduce(one.to_numpy()) for one in columns)
    n = result.graphs["cross"].attrs["ratio"][1]
    freqs = np.r_[np.linspace(*result.band, 21), n * np.mean(result.fundamental)]
    lost = np.nan_to_num(2 * np.log1p((freqs / lowpass) ** (2 * _ORDER)))
    widths = np.ptp([result.band, result.fundamental], axis=1)
    return np.r_[lost[:-1].mean(), lost[-1], 1 / (seconds * widths)]


def unequal_losses(term: Hypothesis, people: Sequence[Person]) -> Array:
    """Return a term's effect in each loss; (loss, label, 1)."""
    table = np.array([np.mean([*map(_of, one.results)], axis=0) for one in people])
    return beyond_chance(estimate(term, table)).T[..., None]


def loss_bias(measure: str, values: Array, losses: Array) -> Array:
    """Return how far those may have moved an effect; (2, label, measure)."""
    mean, quantity = np.abs(np.nan_to_num(mean_of(values))), quantity_of(measure)
    if measure in ("power_uncorrected", "power_corrected"):
        lost = _DECIBELS * losses[::2] + 0 * mean  # so the truth lies to one side
        return np.array([np.minimum(lost, 0), np.maximum(lost, 0)]).sum(axis=1)
    band, harmonic = np.abs(losses[:2]) + np.abs(losses[2:])
    if quantity == "power":  # the harmonic over the band
        most = mean * np.maximum(band, harmonic)
    elif quantity in ("connectivity", "wpli", "envelope_correlation", "burst_duration"):
        most = mean * band
    elif quantity == "burst_rate":
        most = mean * band * _RATE_BY_POWER
    elif quantity == "coupling":
        most = mean * harmonic
    elif measure in SHAPE:  # an amplitude, where coupling is a square
        most = mean * harmonic / 2
    else:  # a ratio within one recording, or a function of which nothing is known
        most = 0 * mean * band
    return np.array([-most, most])
