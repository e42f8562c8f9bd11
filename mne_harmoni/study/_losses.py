"""Bounds for the power that a low-pass filter and the ends of spans may have taken.

Neither loss is known exactly, so neither is undone. Where they differ with a term, the
term's intervals widen by as much. See "Unequal filters and epochs" in doc/methods.rst.
"""

from collections.abc import Sequence

import numpy as np

from .._utils.types import Array
from ..stats._design import Hypothesis
from ..stats._estimates import estimate
from ._entries import SHAPE, quantity_of
from ._results import Person, Saved, mean_of
from ._uncertainty import beyond_chance

#: The order of the Butterworth low-pass that is assumed, as in MNE's IIR filter.
_ORDER = 4
#: Turns a natural logarithm of power into dB.
_DECIBELS = 10 / np.log(10)
#: At a fixed threshold, the rate of bursts in Gaussian noise grows about as the noise's
#: power raised to this exponent.
_RATE_BY_POWER = 2.0


def _losses_of(result: Saved) -> Array:
    """Return a recording's four losses, as natural logarithms of power ratios.

    They are the low-pass's loss in the measured band and at the harmonic, and then the
    loss at the spans' ends in the same two. All are 0 if the results do not hold the
    spans' duration.
    """
    if result.signals is None or "span_duration" not in result.signals:
        return np.zeros(4)
    columns = result.signals["lowpass"], result.signals["span_duration"]
    lowpass, span_duration = (np.fmax.reduce(column.to_numpy()) for column in columns)
    n = result.graphs["cross"].attrs["ratio"][1]
    freqs = np.r_[np.linspace(*result.band, 21), n * np.mean(result.fundamental)]
    # The factor 2 is for filtering both ways. Without a low-pass, its limit is NaN.
    lost = np.nan_to_num(2 * np.log1p((freqs / lowpass) ** (2 * _ORDER)))
    widths = np.ptp([result.band, result.fundamental], axis=1)
    # The ends of a span cost about one inverse bandwidth of its duration.
    return np.r_[lost[:-1].mean(), lost[-1], 1 / (span_duration * widths)]


def unequal_losses(term: Hypothesis, people: Sequence[Person]) -> Array:
    """Return a term's effect in each of the four losses, shape (4, n_labels, 1)."""
    losses = np.array(
        [
            np.mean([_losses_of(result) for result in person.results], axis=0)
            for person in people
        ]
    )
    return beyond_chance(estimate(term, losses)).T[..., None]


def loss_bias(measure: str, values: Array, losses: Array) -> Array:
    """Return how far below and above an effect unequal losses may put the truth.

    ``values`` has shape (n_entries, n_places), where places are nodes or regions, and
    ``losses`` is from ``unequal_losses``. The result has shape (2, n_labels, n_places).
    """
    mean = np.abs(np.nan_to_num(mean_of(values)))
    quantity = quantity_of(measure)
    if measure in ("power_uncorrected", "power_corrected"):
        # Power can only have been lost, so each of the band's two losses widens the
        # interval to one side. Adding 0 * mean broadcasts them to every place.
        lost = _DECIBELS * losses[::2] + 0 * mean
        return np.array([np.minimum(lost, 0), np.maximum(lost, 0)]).sum(axis=1)
    in_band, at_harmonic = np.abs(losses[:2]) + np.abs(losses[2:])
    if quantity == "power":  # the difference, a ratio of the harmonic to the band
        bound = mean * np.maximum(in_band, at_harmonic)
    elif quantity in ("connectivity", "wpli", "envelope_correlation", "burst_duration"):
        bound = mean * in_band
    elif quantity == "burst_rate":
        bound = mean * in_band * _RATE_BY_POWER
    elif quantity == "coupling":
        bound = mean * at_harmonic
    elif measure in SHAPE:  # an amplitude, where coupling is a square
        bound = mean * at_harmonic / 2
    else:  # a ratio within one recording, or a function of which nothing is known
        bound = 0 * mean * in_band
    return np.array([-bound, bound])
