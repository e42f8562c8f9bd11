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
from .._utils.messages import muted, overheard, warn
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
_N_VERSIONS = 4


@dataclass
class Part:
    """A recording or its condition, and by each measure's name what became of it."""

    given: Given
    condition: str | None
    #: A row for each quantity and node.
    tables: dict[str, DataFrame] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @contextmanager
    def taking(self, *measures: Measure) -> Iterator[None]:
        """Keep warnings and any error, which must not stop the other measures."""
        with overheard() as said:
            try:
                yield
            except Exception as error:  # a user's function may raise anything
                for one in measures:
                    self.errors.setdefault(one.name, one_line(error))
        self.warnings += said


def take_measures(parts: Sequence[Part], measures: Sequence[Measure]) -> None:
    """Fill the tables of one person's parts."""
    for alike in groups_of(parts, lambda a, b: in_one_scale(a.given, b.given)):
        for on_same_data in by(measures, lambda one: one.events).values():
            _take(alike, on_same_data)


def _take(parts: Sequence[Part], measures: Sequence[Measure]) -> None:
    """Go through the versions, each in all parts, since bursts share a threshold."""
    ready = []
    for part in parts:
        with part.taking(*measures):
            ready.append((part, _versions(part, measures[0].events)))
    values: dict[tuple[int, str], list[DataFrame]] = {}
    for number in range(_N_VERSIONS):
        found: dict[str, dict[int, Any]] = {one.name: {} for one in measures}
        for k, (part, versions) in enumerate(ready):
            with part.taking(*measures):
                nodes = versions.nodes(min(number, len(versions) - 1))
            for one in (one for one in measures if one.name not in part.errors):
                with part.taking(one), muted() if number else nullcontext():
                    found[one.name][k] = one.of_nodes(nodes, part.given.band)
        for one in (one for one in measures if found[one.name]):
            tables = one.finish(list(found[one.name].values()))
            for k, table in zip(found[one.name], tables, strict=True):
                values.setdefault((k, one.name), []).append(table)
    for k, (part, versions) in enumerate(ready):
        for one in (one for one in measures if one.name not in part.errors):
            with part.taking(one):
                part.tables[one.name] = _table(one, versions, values[k, one.name])


def _table(measure: Measure, versions: Versions, values: list[DataFrame]) -> DataFrame:
    first = values[0]
    if not all(set(one) == set(first) for one in values):
        raise InputError("It returned other keys once the harmonic was taken out.")
    numbers = [one.reindex_like(first).to_numpy(float).T.ravel() for one in values]
    found = versions.contributions(numbers)
    recorded, corrected, low, high = with_and_without([found])
    # With its sign, so that the error that two conditions share cancels.
    doubt = np.copysign(high - corrected, found.in_proportion + found.by_hidden)
    rows = np.c_[recorded, corrected, low, high, doubt]
    table = DataFrame(rows, columns=["recorded", "corrected", "low", "high", "doubt"])
    table.insert(0, "measure", np.repeat(first.columns, len(first)))
    table.insert(1, "node", np.tile(first.index, first.shape[1]))
    is_finite = np.isfinite(rows).all(axis=1)
    if not is_finite.any():
        raise InputError("It gave no finite number.")
    if (
        not is_finite.all()
        and len(nodes := table.node[~is_finite].unique())
        and not measure.is_built_in
    ):
        warn(f"{measure.name!r} has no finite number in {listing(nodes)}.")
    table = table[is_finite]
    titles, units = zip(*map(measure.title_and_unit, table.measure), strict=True)
    return table.assign(unit=units, title=titles)


def _versions(part: Part, events: Events | None) -> Versions:
    given, condition = part.given, part.condition
    runs = given.route.runs
    if events and kind_of(runs[0]) == "raw":
        runs = _around_events(runs, condition, events)
    else:
        runs = runs if condition is None else in_condition(runs, condition, [])
        runs = _of_events(runs, events.names) if events and events.names else runs
    with muted():  # the analysis has said what is left out
        try:
            return _versions_under(given.model, runs, given)
        except InputError:  # as where a condition is too short for all sources
            if given.fitted.model is None:
                raise
            own = given.model_of(given.part(condition))
            return _versions_under(own, runs, given)


def _versions_under(
    model: HarmonicSources, runs: list[Sensors], given: Given
) -> Versions:
    n, head = given.options.n, given.head
    request = PowerRequest(runs, "auto", (1, n), None, model, Reduction(None, None))
    numbers = [3, *multiples_in(given.band, model.bands_[1])]
    filters = None
    if head:
        filters = replace(request, head=Reduction(**head)).filters
    return Versions(HarmonicSignals.of(request, numbers), filters, [])


def _of_events(runs: Sequence[Sensors], names: Sequence[str]) -> list[Sensors]:
    """Return the epochs that have any of some names."""
    kept = []
    for epochs in runs:
        known = {tag for name in epochs.event_id for tag in (name, *name.split("/"))}
        if own := [name for name in names if name in known]:
            kept.append(epochs[own])
    if not any(map(len, kept)):
        raise InputError(f"There are no epochs of {listing(names)}.")
    return [epochs for epochs in kept if len(epochs)]


def _around_events(
    runs: Sequence[Sensors], condition: str | None, events: Events
) -> list[Sensors]:
    """Cut epochs from whole runs, since a baseline lies before its condition."""
    names, within = list(events.names), condition
    if condition is not None and (condition in names or not names):
        names, within = [condition], None
    if not names:
        raise InputError(
            "It needs Epochs, or the annotations to cut them around as "
            f"{flag('events')} or {flag('conditions')}."
        )
    kept = []
    for run in runs:
        marks, sfreq = run.annotations, run.info["sfreq"]
        onsets = marks.onset[np.any([marks_called(marks, n) for n in names], axis=0)]
        if within is not None:
            blocks = marks[marks_called(marks, within)]
            since = onsets[:, None] - blocks.onset + 0.5 / sfreq
            onsets = onsets[((since >= 0) & (since < blocks.duration)).any(axis=1)]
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
            kept += [epochs] if len(epochs) else []
    if not kept:
        where = "" if within is None else f" during {within!r}"
        known = {text for run in runs for text in run.annotations.description}
        raise InputError(
            f"There is no {listing(names)}{where} with room for the windows. The "
            f"recording's annotations are {listing(sorted(known)) or 'none'}."
        )
    return kept
