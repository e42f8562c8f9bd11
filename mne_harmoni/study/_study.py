"""The group analysis of a cohort's saved results."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from pandas import DataFrame, concat

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from ._additions import Taken
from ._comparable import in_one_unit, require_one_band, same_at_several_levels
from ._contrasts import Contrast, by_pvalue, contrasts
from ._design import Plan
from ._entries import entries_of, split_half, tidy_table
from ._from_baseline import from_baseline
from ._methods import methods_of
from ._results import Saved, read_group
from ._shared import Shared, Study, in_common
from ._units import Unit, by


def study_of(
    units: Mapping[Path, Unit],
    design: Plan,
    taken: Taken,
    summary: DataFrame,
    notes: list[str],
) -> tuple[Study | None, str]:
    """Run the group analysis as far as the data allow.

    Return the study, or None if nothing could be computed, and a message that says
    what could not be computed and why. The message is empty if nothing is missing.
    Remarks for the user are added to ``notes``.
    """
    study = None
    refusal = ""
    try:
        results = [
            replace(result, further=taken.quantities_of(result.name))
            for result in read_group(units, notes)
        ]
        results, other_units = in_one_unit(results)
        levels = [", ".join(cell) for cell in product(*design.levels.values()) if cell]
        study = in_common(results, levels, notes)
        study.entries = entries_of(results, design)
        study.other_units = other_units
        if design.terms:
            require_one_band(
                [result for person in study.entries.people for result in person.results]
            )
        study.from_baseline = from_baseline(study.entries)
        study.contrasts = list(contrasts(design, study.entries)) if design.terms else []
    except InputError as error:
        refusal = f"No {'comparison' if study else 'group statistics'}: {error}"
    if study:
        refusal = refusal or study.other_units
        notes += [*_notes_on_gaps(study), *_notes_on_failed_measures(taken)]
        people = {result.name: result.person for result in results}
        rows = [*_left_out(study, results, design, summary)]
        rows += [
            (
                folder,
                people[folder],
                f"the recording, from the measure {name!r}",
                reason,
            )
            for folder, name, reason in taken.failures()
        ]
        left_out = DataFrame(rows, columns=["recording", "person", "what", "reason"])
        study.tables = _tables(study) | {"left_out": left_out}
        study.methods = methods_of(study, design, taken.measures)
    return study, refusal


def _term_name(contrast: Contrast) -> str:
    """Return a term's name, with its two levels if it compares a pair."""
    if len(contrast.levels) != 2:
        return contrast.term.name
    reference, level = contrast.levels
    return f"{contrast.term.name} ({level} against {reference})"


def _notes_on_gaps(study: Study) -> Iterator[str]:
    """Yield notes on duplicate data, and on who is missing from a test or a table."""
    if not (study.contrasts and study.entries):
        return
    names = same_at_several_levels(study.entries.people)
    if names:
        note = (
            f"{listing(names)} have the same signals at several levels. Check "
            "that no file was copied by mistake."
        )
        warn(note)
        yield note
    for contrast in study.contrasts:
        if contrast.without:
            yield (
                f"Not in the test of {_term_name(contrast)}, for lack of a level: "
                f"{listing(contrast.without)}."
            )
    names = [result.name for result in study.recordings if not result.has_power]
    if names:
        yield (
            "The power is not known, for want of a source model or from an older "
            f"version, of {listing(names)}. It is compared in the others."
        )
    # Complete results have three tables of measures: of all data and of each half.
    names = [result.name for result in study.recordings if len(result.measures) < 3]
    if names:
        yield (
            f"The reliability is without {listing(names)}, which are too short or were "
            "not analysed as part of a study; --overwrite mends the latter."
        )


def _notes_on_failed_measures(taken: Taken) -> Iterator[str]:
    """Yield a note for each further measure that failed, with its first reason."""
    for name, rows in by(taken.failures(), lambda row: row[1]).items():
        folders = [folder for folder, _, _ in rows]
        who = "every recording" if len(rows) == len(taken.added) else listing(folders)
        folder, _, reason = rows[0]
        yield f"The measure {name!r} failed in {who}, as for {folder}: {reason}"


def _tables(study: Study) -> dict[str, DataFrame]:
    """Return the group's tables, by the name of their file."""
    tables = {"findings": study.findings, "changed_edges": study.changed}
    if isinstance(study.shared, Shared):
        tables["shared_edges"] = study.shared.edges
    if study.entries:
        tables["measures"] = tidy_table(study.entries)
        tables["reliability"] = split_half(study.entries)
    edges, regions, effects = [], [], []
    for contrast in study.contrasts:
        term = contrast.term.name
        level_columns = {}
        if len(contrast.levels) == 2:
            level_columns["first_level"], level_columns["second_level"] = (
                contrast.levels
            )
        edges.append(contrast.edges.assign(**level_columns, term=term))
        regions.append(contrast.regions.assign(**level_columns, term=term))
        effects.append(contrast.effects.assign(term=term))
    if study.contrasts:
        tables["compared_edges"] = by_pvalue(edges)
        tables["compared_regions"] = by_pvalue(regions)
    if study.from_baseline is not None:
        effects.append(study.from_baseline)
    if effects:
        # Going through the index makes "term" the first column.
        tables["effects"] = concat(effects).set_index("term").reset_index()
    return tables


def _left_out(
    study: Study, results: Sequence[Saved], design: Plan, summary: DataFrame
) -> Iterator[tuple[str, str, str, str]]:
    """Yield the rows of ``left_out.csv``: recording, person, what, and the reason."""
    for row in summary[summary.status == "failed"].itertuples():
        yield row.recording, row.person, "the recording", row.message
    compared = study.entries.people if study.entries and study.contrasts else []
    counted = {
        result.name for entry in (*study.people, *compared) for result in entry.results
    }
    for result in results:
        if result.name not in counted:
            why = "a copy or another stage of one that counts"
            yield result.name, result.person, "the recording", why
            continue
        reason = design.reasons.get(result.unit.runs[0])
        if reason:
            yield result.name, result.person, "the recording, from the tests", reason
    for contrast in study.contrasts:
        what = f"the person, from the test of {_term_name(contrast)}"
        for person in contrast.without:
            yield "", person, what, "no recording at one of its levels"
    for result in results:
        for note in result.account.notes if result.name in counted else ():
            if note.startswith(("Left out", "Set aside")):
                yield result.name, result.person, "a part", note
        rare = [
            node for node in result.nodes if node not in result.graphs["cross"].names
        ]
        if rare:
            what = f"the nodes {listing(rare, 500)}"
            yield result.name, result.person, what, "at most half have them"
