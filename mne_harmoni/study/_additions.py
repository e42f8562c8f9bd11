"""Optional outputs that a worker adds to results: further measures, cleaned files."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pandas import DataFrame

from .._utils.errors import InputError
from .._utils.messages import collected_warnings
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

#: The key of ``Added.errors`` for a cleaned file; all other keys name a measure.
CLEANED = ""
#: The keys of a folder's record that say what its results were made from.
_ORIGIN = "input", "band_input", "protocol", "settings"


class Wanted(NamedTuple):
    """The further measures and cleaned files that the user asked for."""

    measures: Sequence[Measure] = ()
    #: Where the cleaned copies of each input file go.
    cleaned: Mapping[Input, Sequence[Target]] = {}


@dataclass
class Added:
    """The further measures, errors and messages that were added to one analysis."""

    #: The table of each measure, by the measure's name.
    tables: dict[str, DataFrame] = field(default_factory=dict)
    #: The error message of each failed measure, or of the cleaned file (``CLEANED``).
    errors: dict[str, str] = field(default_factory=dict)
    #: Messages for the user: warnings, and the paths of the files that were written.
    lines: list[str] = field(default_factory=list)

    def warned_of(self, warnings: Sequence[str]) -> None:
        """Add each distinct warning to the messages for the user."""
        self.lines += [f"Warning: {text}" for text in dict.fromkeys(warnings)]

    @property
    def complaints(self) -> list[str]:
        """The error messages, each with the name of the output that is missing."""
        return [
            f"No cleaned file: {why}" if name == CLEANED else f"No {name!r}: {why}"
            for name, why in self.errors.items()
        ]


class Taken(NamedTuple):
    """A study's further measures, and their results in every recording."""

    measures: Sequence[Measure]
    #: By the name of each recording's folder.
    added: Mapping[str, Added]

    @property
    def marks(self) -> dict[str, str]:
        """A short hash of each table's values, by ``"folder/measure"``."""
        return {
            f"{folder}/{name}": tag(table.to_csv(float_format="%.6g"))
            for folder, added in self.added.items()
            for name, table in added.tables.items()
        }

    def quantities_of(self, folder: str) -> dict[str, Further]:
        """Return a folder's quantities by name, in the order of the measures."""
        tables = self.added[folder].tables
        quantities = {}
        for measure in self.measures:
            if measure.name not in tables:
                continue
            for name, rows in tables[measure.name].groupby("measure", sort=False):
                if name in quantities:
                    raise InputError(f"two measures give {name!r}. Rename one.")
                quantities[name] = Further.of(rows, measure.is_built_in)
        return quantities

    def failures(self) -> Iterator[tuple[str, str, str]]:
        """Yield the folder, the measure's name and the error of each failure."""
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
    #: Returns the recording, prepared and fitted with the person's other recordings.
    given: Callable[[], Given]
    #: The unit's files as they were read, before any screening or referencing.
    originals: Sequence[Sensors]
    added: Added


def add_wanted(analyses: Sequence[Finished], wanted: Wanted, overwrite: bool) -> None:
    """Add the missing measures and cleaned files to one person's analyses.

    The tables, errors and messages go into each analysis's ``added``.
    """
    records = {
        analysis.folder: read_record(analysis.folder) or {} for analysis in analyses
    }
    current = []
    for analysis in analyses:
        if is_older(records[analysis.folder]):
            why = "An older version made its results. Pass --overwrite."
            analysis.added.errors = {measure.name: why for measure in wanted.measures}
            if wanted.cleaned:
                analysis.added.errors[CLEANED] = why
        else:
            current.append(analysis)
    # The bands and the bursts' threshold are those of all conditions together.
    conditions = sorted({str(analysis.unit.runs[0].condition) for analysis in current})
    origins = {
        analysis.folder: {key: records[analysis.folder].get(key) for key in _ORIGIN}
        | {"analysis_version": ANALYSIS_VERSION}
        for analysis in current
    }
    all_origins = sorted(
        json.dumps(origin, sort_keys=True) for origin in origins.values()
    )
    try:
        _measure(current, wanted.measures, repr((conditions, all_origins)))
    except (OSError, ValueError) as error:  # such as a full disk
        for analysis in current:
            analysis.added.tables.clear()
            analysis.added.errors = {
                measure.name: one_line(error) for measure in wanted.measures
            }
    # A file is cleaned whole, and so only once for all its conditions.
    by_files = {analysis.unit.files: analysis for analysis in current}
    for analysis in by_files.values():
        with collected_warnings() as warnings:
            try:
                _clean(analysis, wanted.cleaned, origins[analysis.folder], overwrite)
            except Exception as error:  # each writer has its own ways to fail
                analysis.added.errors[CLEANED] = one_line(error)
        analysis.added.warned_of(warnings)


def _measure(
    analyses: Sequence[Finished], measures: Sequence[Measure], origin: str
) -> None:
    """Take the measures, save them, and put them into each analysis's ``added``.

    A built-in measure is read from the folders if all of them hold it with the same
    methods and ``origin``, a text that identifies the data and the settings. A user's
    function is always called, since it may have changed.
    """
    if not measures:
        return
    saved = [read_measures(analysis.folder) for analysis in analyses]
    hashes = {measure.name: tag(measure.methods + origin) for measure in measures}
    lacking = []
    for measure in measures:
        earlier = [by_name.get(measure.name, ("", None)) for by_name in saved]
        is_current = all(old_hash == hashes[measure.name] for old_hash, _ in earlier)
        if measure.is_built_in and is_current:
            for analysis, (_, table) in zip(analyses, earlier, strict=True):
                analysis.added.tables[measure.name] = table
        else:
            lacking.append(measure)
    if not lacking:
        return
    parts = [
        Part(analysis.given(), analysis.unit.runs[0].condition) for analysis in analyses
    ]
    take_measures(parts, lacking)
    for analysis, part in zip(analyses, parts, strict=True):
        analysis.added.tables |= part.tables
        analysis.added.errors |= part.errors
        new = {name: (hashes[name], table) for name, table in part.tables.items()}
        with collected_warnings() as warnings:
            if new:
                add_measures(analysis.folder, new)
        analysis.added.warned_of([*part.warnings, *warnings])


def _clean(
    analysis: Finished,
    targets: Mapping[Input, Sequence[Target]],
    origin: Mapping[str, object],
    overwrite: bool,
) -> None:
    """Write the cleaned copies of an analysis's files that are not there yet."""
    for index, file in enumerate(analysis.unit.files):
        lacking = [
            target
            for target in targets.get(file, ())
            if not is_written(target, origin, overwrite)
        ]
        if not lacking:
            continue
        given = analysis.given()
        clean, model = cleaned_copy(
            analysis.originals[index], given.route.runs[index], given.model
        )
        for target in lacking:
            path = write_cleaned(target, clean, model, origin)
            analysis.added.lines.append(f"Wrote {path}.")
