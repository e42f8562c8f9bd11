"""What a worker adds to a person's results, if asked: measures and cleaned files."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pandas import DataFrame

from .._utils.errors import InputError
from .._utils.messages import overheard
from .._utils.types import Sensors
from ..analysis._folders import ANALYSIS_VERSION, is_older, read_record, tag
from ._cleaned import Target, cleaned_copy, is_written, write_cleaned
from ._dispatch import one_line
from ._inputs import Input
from ._measure_files import add_measures, read_measures
from ._measures import Measure
from ._measuring import Part, take_measures
from ._person import Given
from ._results import Further
from ._units import Unit

#: Among an analysis's errors, in place of a measure's name.
CLEANED = ""
#: The keys of a folder's record that say what its results were made from.
_ORIGIN = "input", "band_input", "protocol", "settings"


class Wanted(NamedTuple):
    """What was asked for beside the analyses."""

    measures: Sequence[Measure] = ()
    cleaned: Mapping[Input, Sequence[Target]] = {}


@dataclass
class Added:
    """What one analysis got."""

    #: By each measure's name.
    tables: dict[str, DataFrame] = field(default_factory=dict)
    #: By what could not be made, why.
    errors: dict[str, str] = field(default_factory=dict)
    lines: list[str] = field(default_factory=list)

    def warned_of(self, warnings: Sequence[str]) -> None:
        """Add warnings to the lines."""
        self.lines += [f"Warning: {text}" for text in dict.fromkeys(warnings)]

    @property
    def complaints(self) -> list[str]:
        """The errors, as a user is told them."""
        return [
            f"No cleaned file: {why}" if name == CLEANED else f"No {name!r}: {why}"
            for name, why in self.errors.items()
        ]


class Taken(NamedTuple):
    """A study's further measures, and by each folder's name what it got."""

    measures: Sequence[Measure]
    added: Mapping[str, Added]

    @property
    def marks(self) -> dict[str, str]:
        """A mark of each folder's values of each measure."""
        return {
            f"{folder}/{name}": tag(table.to_csv(float_format="%.6g"))
            for folder, added in self.added.items()
            for name, table in added.tables.items()
        }

    def quantities_of(self, folder: str) -> dict[str, Further]:
        """Return what all measures gave for a folder, in their order."""
        tables, found = self.added[folder].tables, {}
        for one in (one for one in self.measures if one.name in tables):
            for name, rows in tables[one.name].groupby("measure", sort=False):
                if name in found:
                    raise InputError(f"two measures give {name!r}. Rename one.")
                found[name] = Further.of(rows, one.is_built_in)
        return found

    def failures(self) -> Iterator[tuple[str, str, str]]:
        """Yield each folder and measure that has no values, and why."""
        for folder, added in self.added.items():
            yield from (
                (folder, name, why)
                for name, why in added.errors.items()
                if name != CLEANED
            )


class Finished(NamedTuple):
    """An analysis whose results are in a folder."""

    unit: Unit
    folder: Path
    #: Returns the recording, prepared and fitted with the person's others.
    given: Callable[[], Given]
    originals: Sequence[Sensors]
    added: Added


def add_wanted(analyses: Sequence[Finished], wanted: Wanted, overwrite: bool) -> None:
    """Give a person's analyses what they lack, and fill each one's ``added``."""
    records = {one.folder: read_record(one.folder) or {} for one in analyses}
    current = []
    for one in analyses:
        if is_older(records[one.folder]):
            why = "An older version made its results. Pass --overwrite."
            one.added.errors = {measure.name: why for measure in wanted.measures}
            one.added.errors |= {CLEANED: why} if wanted.cleaned else {}
        else:
            current.append(one)
    # The bands and the bursts' threshold are those of all conditions together.
    conditions = sorted({str(one.unit.runs[0].condition) for one in current})
    origins = {
        one.folder: {key: records[one.folder].get(key) for key in _ORIGIN}
        | {"analysis_version": ANALYSIS_VERSION}
        for one in current
    }
    together = sorted(json.dumps(one, sort_keys=True) for one in origins.values())
    try:
        _measure(current, wanted.measures, repr((conditions, together)))
    except (OSError, ValueError) as error:  # as of a full disk
        for one in current:
            one.added.tables.clear()
            one.added.errors = {m.name: one_line(error) for m in wanted.measures}
    for one in {one.unit.files: one for one in current}.values():
        with overheard() as said:
            try:
                _clean(one, wanted.cleaned, origins[one.folder], overwrite)
            except Exception as error:  # each writer has its own ways to fail
                one.added.errors[CLEANED] = one_line(error)
        one.added.warned_of(said)


def _measure(
    analyses: Sequence[Finished], measures: Sequence[Measure], origin: str
) -> None:
    """Take all but the saved built-in measures, since a function may have changed."""
    kept = [read_measures(one.folder) for one in analyses] if measures else []
    marks, lacking = {one.name: tag(one.methods + origin) for one in measures}, []
    for measure in measures:
        found = [own.get(measure.name, ("", None)) for own in kept]
        if measure.is_built_in and all(m == marks[measure.name] for m, _ in found):
            for one, (_, table) in zip(analyses, found, strict=True):
                one.added.tables[measure.name] = table
        else:
            lacking.append(measure)
    if not lacking:
        return
    parts = [Part(one.given(), one.unit.runs[0].condition) for one in analyses]
    take_measures(parts, lacking)
    for one, part in zip(analyses, parts, strict=True):
        one.added.tables |= part.tables
        one.added.errors |= part.errors
        with overheard() as said:
            if new := {name: (marks[name], t) for name, t in part.tables.items()}:
                add_measures(one.folder, new)
        one.added.warned_of([*part.warnings, *said])


def _clean(
    one: Finished,
    targets: Mapping[Input, Sequence[Target]],
    origin: Mapping[str, object],
    overwrite: bool,
) -> None:
    for k, file in enumerate(one.unit.files):
        own = targets.get(file, ())
        if lacking := [t for t in own if not is_written(t, origin, overwrite)]:
            given = one.given()
            copy = cleaned_copy(one.originals[k], given.route.runs[k], given.model)
            for target in lacking:
                one.added.lines.append(f"Wrote {write_cleaned(target, *copy, origin)}.")
