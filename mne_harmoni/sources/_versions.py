"""Split any measure by evaluating it on four versions of a recording.

With the recording ``x``, the predicted harmonic ``P`` and the excess ``D`` that stands
for the hidden harmonic, the versions are ``x``, ``x - P``, and ``x - (1 - a) P`` plus
and minus ``D / 4a``. See "Any measure" in doc/methods.rst.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.objects import as_items
from .._data.outputs import editable_copy, mark_uncorrected
from .._data.readers import chunks, readers_of
from .._data.recording import Recording
from .._data.views import mixed
from .._head.label_filters import LabelFilters
from .._head.labels import courses_of
from .._settings import LEAST_REST, ROUGH
from .._utils.checks import check_memory
from .._utils.messages import warn
from .._utils.types import Array
from ._harmonic_signals import HarmonicSignals


class Contributions(NamedTuple):
    """A measure as recorded, and what the two parts of the harmonic add to it.

    Each array has an entry for each of the measure's numbers.
    """

    recorded: Array
    #: What the predicted part of the harmonic adds.
    by_predicted: Array
    #: What the part that noise hides adds.
    by_hidden: Array
    #: What the hidden part would add if the measure were linear in the power.
    in_proportion: Array
    #: The standard error that comes from sampling error in the fit.
    error: Array


class Versions:
    """The versions of a recording on which a measure is evaluated.

    They are: as recorded, without the predicted harmonic, and with a step up and a step
    down along the hidden harmonic. A recording without a harmonic has only the first.
    """

    def __init__(
        self,
        signals: HarmonicSignals,
        filters: LabelFilters | None,
        bads: Sequence[str],
    ) -> None:
        self.signals = signals
        self._filters = filters
        self._bads = bads
        sensors = signals.sensors.every_epoch()
        check_memory(
            16 * len(sensors.names) * sum(map(len, sensors.spans)),
            "The harmonics and a copy of inst",
            "Crop or resample it.",
        )
        spans = sensors.spans if signals.multiples else []
        self._harmonics = [(span, signals.in_span(span)) for span in spans]
        # ``left_in`` is the formula's ``a``, the share of the prediction that stays in.
        # The two steps then differ in power by exactly the hidden power. A smaller
        # ``a`` probes the measure nearer to the cleaned data.
        left_in = np.sqrt(np.clip(signals.doubts.least_rest, LEAST_REST, 1)) / 2
        self._left_in = left_in
        steps = [(left_in - 1, sign / 4 / left_in) for sign in (1, -1)]
        #: By version: the weights with which the prediction and its excess are added.
        self._weights = [(0, 0), (-1, 0), *steps] if spans else [(0, 0)]

    def __len__(self) -> int:
        return len(self._weights)

    def nodes(self, number: int) -> Recording:
        """Return the version ``number`` on new MNE objects, as sensors or labels."""
        sensors = self.signals.sensors
        weights = self._weights[number]
        copy = editable_copy(sensors, float)
        mark_uncorrected(copy, self._bads)
        harmonics = self._harmonics if any(weights) else []
        for span, prediction_and_excess in harmonics:
            for start, stop in chunks(0, len(span), len(sensors.names)):
                chunk = prediction_and_excess[..., start:stop]
                change = np.tensordot(weights, chunk, 1)
                data = copy.read(span, start, stop) + change * sensors.units[:, None]
                copy.readers[span.reader].write(span.start + start, slice(None), data)
        copy = replace(copy, spans=sensors.spans, overlapping=sensors.overlapping)
        filters = self._filters
        if not filters:
            return replace(copy, held=None)
        items = as_items(courses_of(replace(filters, recording=copy)))
        labels = mixed(copy, filters.weights, filters.names)
        return replace(labels, items=items, readers=readers_of(items, filters.names))

    def contributions(self, values: Sequence[Array]) -> Contributions:
        """Split a measure, given its numbers in each version."""
        recorded, *changed = values
        if len(self) > 1 and all(
            np.array_equal(recorded, value, equal_nan=True) for value in changed
        ):
            warn(
                "measure gave exactly the same with and without the harmonic. Check "
                "that it measures its argument, and no other variable."
            )
        if changed:
            cleaned, step_up, step_down = changed
        else:
            cleaned = step_up = step_down = recorded
        hidden, error, _ = self.signals.doubts
        left_in = self._left_in
        with np.errstate(invalid="ignore"):  # a measure may be infinite
            predicted = recorded - cleaned
            # The measure's change for each unit of predicted power.
            slope = predicted
            if left_in < 0.5:
                # A strong harmonic can saturate a measure, such as decibels or a count.
                # The slope near the cleaned data is then the steeper, and counts.
                added_power = left_in**2 + (hidden / 4 / left_in) ** 2
                near = ((step_up + step_down) / 2 - cleaned) / added_power
                slope = np.where(np.abs(near) > np.abs(predicted), near, predicted)
            return Contributions(
                recorded=recorded,
                by_predicted=predicted,
                by_hidden=step_up - step_down,
                in_proportion=hidden * slope,
                error=error * slope,
            )


def with_and_without(conditions: Sequence[Contributions]) -> Array:
    """Return a measure in one condition, or in the first less the second.

    The four rows are the value as recorded, the corrected value, and the lower and
    upper end of the corrected value's 95% interval.
    """
    with np.errstate(invalid="ignore"):
        recorded, by_predicted, by_hidden, in_proportion, _ = np.subtract.reduce(
            np.array(conditions)
        )
        corrected = recorded - by_predicted - by_hidden
    # The error of the correction for attenuation is common to both conditions, whereas
    # each has its own sampling error.
    attenuation_error = ROUGH * np.maximum(np.abs(by_hidden), np.abs(in_proportion))
    errors = [attenuation_error, *(condition.error for condition in conditions)]
    half_width = 1.96 * np.linalg.norm(errors, axis=0)
    return np.array(
        [recorded, corrected, corrected - half_width, corrected + half_width]
    )
