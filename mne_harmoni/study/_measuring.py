"""Take the further measures of a person's conditions, with and without the harmonic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
from pandas import DataFrame

from .._data.objects import kind_of
from .._head.label_filters import Reduction
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import collected_warnings, muted, warn
from .._utils.types import Sensors
from ..analysis._channels import in_condition, marks_called
from ..analysis._options import flag
from ..sources import HarmonicSources
from ..sources._harmonic_signals import HarmonicSignals
from ..sources._multiples import multiples_in
from ..sources._power import PowerRequest
from ..sources._versions import Versions, with_and_without
from ._dispatch import one_line
from ._measures import Events, Measure
from ._person import Given, groups_of, in_one_scale
from ._units import by

_MARGIN = 0.5  # seconds beyond the windows, for the band-pass to settle
#: As recorded, less the predicted harmonic, and two steps that probe the hidden part
#: of the harmonic. See ``Versions``, and the label ``effect`` in doc/methods.rst.
_N_VERSIONS = 4


@dataclass
class Part:
    """A recording or a condition, with the results of its further measures."""

    given: Given
    condition: str | None
    #: By each measure's name, a table with a row for each quantity and node.
    tables: dict[str, DataFrame] = field(default_factory=dict)
    #: By the name of each measure that failed, the message of its first error.
    errors: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def taking(self, *measures: Measure) -> Iterator[None]:
        """Record warnings, and any error as that of ``measures``, so others go on."""
        with collected_warnings() as warnings:
            try:
                yield
            except Exception as error:  # a user's function may raise anything
                for measure in measures:
                    self.errors.setdefault(measure.name, one_line(error))
        self.warnings += warnings


def take_measures(parts: Sequence[Part], measures: Sequence[Measure]) -> None:
    """Take the measures in one person's parts, and fill their tables and errors.

    Parts are measured together only if their data are in the same scale.
    """
    for in_same_scale in groups_of(parts, lambda a, b: in_one_scale(a.given, b.given)):
        for on_same_data in by(measures, lambda measure: measure.events).values():
            _take(in_same_scale, on_same_data)


def _take(parts: Sequence[Part], measures: Sequence[Measure]) -> None:
    """Take measures that need the same epochs, in every version of every part.

    The outer loop is over versions, since the bursts of one version have one threshold
    in all parts.
    """
    ready = []
    for part in parts:
        with part.taking(*measures):
            ready.append((part, _versions(part, measures[0].events)))
    # By the part's index in ``ready`` and the measure's name: a table for each version.
    tables: dict[tuple[int, str], list[DataFrame]] = {}
    for number in range(_N_VERSIONS):
        # By the measure's name and the part's index: what ``of_nodes`` gave.
        values: dict[str, dict[int, Any]] = {measure.name: {} for measure in measures}
        for index, (part, versions) in enumerate(ready):
            with part.taking(*measures):
                # A recording without a harmonic has only the first version.
                nodes = versions.nodes(min(number, len(versions) - 1))
            for measure in measures:
                if measure.name in part.errors:
                    continue
                # Later versions would only repeat the warnings of the first.
                with part.taking(measure), muted() if number else nullcontext():
                    values[measure.name][index] = measure.of_nodes(
                        nodes, part.given.band
                    )
        for measure in measures:
            by_part = values[measure.name]
            if not by_part:
                continue
            finished = measure.finish(list(by_part.values()))
            for index, table in zip(by_part, finished, strict=True):
                tables.setdefault((index, measure.name), []).append(table)
    for index, (part, versions) in enumerate(ready):
        for measure in measures:
            if measure.name in part.errors:
                continue
            with part.taking(measure):
                by_version = tables[index, measure.name]
                part.tables[measure.name] = _table(measure, versions, by_version)


def _table(measure: Measure, versions: Versions, values: list[DataFrame]) -> DataFrame:
    """Combine a measure's table of each version into a row by quantity and node.

    A row has the value as recorded and corrected, the corrected value's interval from
    ``low`` to ``high``, and its signed half-width ``doubt``. Rows that are not finite
    are dropped.
    """
    first = values[0]
    if not all(set(version) == set(first) for version in values):
        raise InputError("It returned other keys once the harmonic was taken out.")
    numbers = [
        version.reindex_like(first).to_numpy(float).T.ravel() for version in values
    ]
    contributions = versions.contributions(numbers)
    recorded, corrected, low, high = with_and_without([contributions])
    # The interval's half-width gets the sign of the hidden harmonic's contribution, so
    # that the error that two conditions share cancels in their difference.
    doubt = np.copysign(
        high - corrected, contributions.in_proportion + contributions.by_hidden
    )
    rows = np.c_[recorded, corrected, low, high, doubt]
    table = DataFrame(rows, columns=["recorded", "corrected", "low", "high", "doubt"])
    table.insert(0, "measure", np.repeat(first.columns, len(first)))
    table.insert(1, "node", np.tile(first.index, first.shape[1]))
    is_finite = np.isfinite(rows).all(axis=1)
    if not is_finite.any():
        raise InputError("It gave no finite number.")
    if not is_finite.all() and not measure.is_built_in:
        nodes = table.node[~is_finite].unique()
        warn(f"{measure.name!r} has no finite number in {listing(nodes)}.")
    table = table[is_finite]
    titles, units = zip(*map(measure.title_and_unit, table.measure), strict=True)
    return table.assign(unit=units, title=titles)


def _versions(part: Part, events: Events | None) -> Versions:
    """Return the versions of a part's data, cut to its condition or around events.

    They rest on the person's model or, if that cannot be applied, on a model that is
    fitted to this part alone.
    """
    given = part.given
    condition = part.condition
    runs = given.route.runs
    if events and kind_of(runs[0]) == "raw":
        runs = _around_events(runs, condition, events)
    else:
        if condition is not None:
            runs = in_condition(runs, condition, [])
        if events and events.names:
            runs = _of_events(runs, events.names)
    with muted():  # the analysis has said what is left out
        try:
            return _versions_under(given.model, runs, given)
        except InputError:  # such as a condition that is too short for all sources
            if given.fitted.model is None:
                raise
            part_model = given.model_of(given.part(condition))
            return _versions_under(part_model, runs, given)


def _versions_under(
    model: HarmonicSources, runs: list[Sensors], given: Given
) -> Versions:
    """Return the versions of some runs under a model, in any labels or on the sensors.

    The harmonics are the study's multiple ``n``, the third, and any in the measured
    band, as far as the data hold them.
    """
    n = given.options.n
    head = given.head
    request = PowerRequest(runs, "auto", (1, n), None, model, Reduction(None, None))
    multiples = [3, *multiples_in(given.band, model.bands_[1])]
    filters = None
    if head:
        filters = replace(request, head=Reduction(**head)).filters
    return Versions(HarmonicSignals.of(request, multiples), filters, [])


def _of_events(runs: Sequence[Sensors], names: Sequence[str]) -> list[Sensors]:
    """Return the epochs that have any of the event names, or tags, in ``names``."""
    kept = []
    for epochs in runs:
        known = {tag for name in epochs.event_id for tag in (name, *name.split("/"))}
        present = [name for name in names if name in known]
        if present:
            kept.append(epochs[present])
    if not any(map(len, kept)):
        raise InputError(f"There are no epochs of {listing(names)}.")
    return [epochs for epochs in kept if len(epochs)]


def _around_events(
    runs: Sequence[Sensors], condition: str | None, events: Events
) -> list[Sensors]:
    """Cut epochs around events, from each Raw that has any.

    The runs are whole, since a baseline lies before its condition. A condition gets the
    events of its own name if that is among ``events.names``, or if those are empty.
    Otherwise it gets the events that occur during its annotations.
    """
    names = list(events.names)
    within = condition
    if condition is not None and (condition in names or not names):
        names = [condition]
        within = None
    if not names:
        raise InputError(
            "It needs Epochs, or the annotations to cut them around as "
            f"{flag('events')} or {flag('conditions')}."
        )
    kept = []
    for run in runs:
        marks = run.annotations
        sfreq = run.info["sfreq"]
        is_event = np.any([marks_called(marks, name) for name in names], axis=0)
        onsets = marks.onset[is_event]
        if within is not None:
            blocks = marks[marks_called(marks, within)]
            since_block = onsets[:, None] - blocks.onset + 0.5 / sfreq
            is_inside = (since_block >= 0) & (since_block < blocks.duration)
            onsets = onsets[is_inside.any(axis=1)]
        samples = np.unique(np.round(onsets * sfreq).astype(int))
        if len(samples):
            epochs = mne.Epochs(
                run,
                np.c_[samples, 0 * samples, 0 * samples + 1],
                tmin=events.tmin - _MARGIN,
                tmax=events.tmax + _MARGIN,
                baseline=None,
                proj=False,
                reject_by_annotation=False,  # only the marked samples are left out
                preload=True,
                verbose="error",
            )
            if len(epochs):
                kept.append(epochs)
    if not kept:
        where = "" if within is None else f" during {within!r}"
        known = {text for run in runs for text in run.annotations.description}
        raise InputError(
            f"There is no {listing(names)}{where} with room for the windows. The "
            f"recording's annotations are {listing(sorted(known)) or 'none'}."
        )
    return kept
