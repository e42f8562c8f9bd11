"""Four versions of a recording, and what their values say of any measure's harmonic."""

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
    """A measure as recorded, and what the two parts of the harmonic add to it."""

    recorded: Array
    by_predicted: Array
    by_hidden: Array
    #: What the hidden part would add if the measure were linear in the power.
    in_proportion: Array
    #: The standard error that chance in the fit gives.
    error: Array


class Versions:
    """As recorded, less the predicted harmonic, and two steps along the hidden one.

    A recording without a harmonic has only the first.
    """

    def __init__(
        self,
        signals: HarmonicSignals,
        filters: LabelFilters | None,
        bads: Sequence[str],
    ) -> None:
        self.signals, self._filters, self._bads = signals, filters, bads
        sensors = signals.sensors.every_epoch()
        check_memory(
            16 * len(sensors.names) * sum(map(len, sensors.spans)),
            "The harmonics and a copy of inst",
            "Crop or resample it.",
        )
        spans = sensors.spans if signals.multiples else []
        self._harmonics = [(span, signals.in_span(span)) for span in spans]
        # With a of the prediction left in, two steps of 1 / 4a times the excess differ
        # by just the hidden power. A smaller a stays nearer to the cleaned data.
        left_in = np.sqrt(np.clip(signals.doubts.least_rest, LEAST_REST, 1)) / 2
        self._left_in = left_in
        steps = [(left_in - 1, way / 4 / left_in) for way in (1, -1)]
        #: How much of the prediction and of its excess each version gains.
        self._weights = [(0, 0), (-1, 0), *steps] if spans else [(0, 0)]

    def __len__(self) -> int:
        return len(self._weights)

    def nodes(self, number: int) -> Recording:
        """Return a version on new objects, of the sensors or of any labels."""
        sensors, weights = self.signals.sensors, self._weights[number]
        copy = editable_copy(sensors, float)
        mark_uncorrected(copy, self._bads)
        for span, parts in self._harmonics if any(weights) else ():
            for start, stop in chunks(0, len(span), len(sensors.names)):
                change = np.tensordot(weights, parts[..., start:stop], 1)
                data = copy.read(span, start, stop) + change * sensors.units[:, None]
                copy.readers[span.reader].write(span.start + start, slice(None), data)
        copy = replace(copy, spans=sensors.spans, overlapping=sensors.overlapping)
        if not (filters := self._filters):
            return replace(copy, held=None)
        items = as_items(courses_of(replace(filters, recording=copy)))
        labels = mixed(copy, filters.weights, filters.names)
        return replace(labels, items=items, readers=readers_of(items, filters.names))

    def contributions(self, values: Sequence[Array]) -> Contributions:
        """Split a measure, given its value in each version."""
        recorded, *others = values
        if len(self) > 1 and all(np.array_equal(recorded, x, True) for x in others):
            warn(
                "measure gave exactly the same with and without the harmonic. Check "
                "that it measures its argument, and no other variable."
            )
        cleaned, more, less = others or [recorded] * 3
        hidden, error, _ = self.signals.doubts
        with np.errstate(invalid="ignore"):  # a measure may be infinite
            most = predicted = recorded - cleaned
            if (left_in := self._left_in) < 0.5:
                # A strong harmonic can saturate a measure, such as decibels or a count,
                # which then answers far more to what is left than to what was taken.
                added = left_in**2 + (hidden / 4 / left_in) ** 2
                near = ((more + less) / 2 - cleaned) / added
                most = np.where(np.abs(near) > np.abs(predicted), near, predicted)
            doubtful = hidden * most, error * most
            return Contributions(recorded, predicted, more - less, *doubtful)


def with_and_without(conditions: Sequence[Contributions]) -> Array:
    """Return one condition, or the first less the second.

    The rows are the value as recorded, corrected, and the ends of that one's interval.
    """
    with np.errstate(invalid="ignore"):
        recorded, by_predicted, by_hidden, in_proportion, _ = np.subtract.reduce(
            np.array(conditions)
        )
        corrected = recorded - by_predicted - by_hidden
    # How much is hidden is doubtful in both conditions alike, but chance is their own.
    doubtful = ROUGH * np.maximum(np.abs(by_hidden), np.abs(in_proportion))
    errors = [doubtful, *(one.error for one in conditions)]
    reach = 1.96 * np.linalg.norm(errors, axis=0)
    return np.array([recorded, corrected, corrected - reach, corrected + reach])
