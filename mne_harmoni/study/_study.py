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
    """Compute as much as can be, and say why the rest cannot."""
    study, refusal = None, ""
    try:
        results = [
            replace(one, further=taken.quantities_of(one.name))
            for one in read_group(units, notes)
        ]
        results, other_units = in_one_unit(results)
        levels = [", ".join(cell) for cell in product(*design.levels.values()) if cell]
        study = in_common(results, levels, notes)
        study.entries, study.other_units = entries_of(results, design), other_units
        if design.terms:
            require_one_band([r for one in study.entries.people for r in one.results])
        study.from_baseline = from_baseline(study.entries)
        study.contrasts = list(contrasts(design, study.entries)) if design.terms else []
    except InputError as error:
        refusal = f"No {'comparison' if study else 'group statistics'}: {error}"
    if study:
        refusal = refusal or study.other_units
        notes += [*_gaps(study), *_lacking(taken)]
        people = {result.name: result.person for result in results}
        rows = [*_left_out(study, results, design, summary)]
        rows += [
            (folder, people[folder], f"the recording, from the measure {name!r}", why)
            for folder, name, why in taken.failures()
        ]
        left_out = DataFrame(rows, columns=["recording", "person", "what", "reason"])
        study.tables = _tables(study) | {"left_out": left_out}
        study.methods = methods_of(study, design, taken.measures)
    return study, refusal


def _tested(found: Contrast) -> str:
    """Name a term, and its levels if they are two, as of several pairs."""
    pair = " against ".join(found.levels[::-1])
    return found.term.name + f" ({pair})" * (len(found.levels) == 2)


def _gaps(study: Study) -> Iterator[str]:
    if not (study.contrasts and study.entries):
        return
    if names := same_at_several_levels(study.entries.people):
        note = (
            f"{listing(names)} have the same signals at several levels. Check "
            "that no file was copied by mistake."
        )
        warn(note)
        yield note
    for found in study.contrasts:
        if found.without:
            yield (
                f"Not in the test of {_tested(found)}, for lack of a level: "
                f"{listing(found.without)}."
            )
    if names := [result.name for result in study.recordings if not result.has_power]:
        yield (
            "The power is not known, for want of a source model or from an older "
            f"version, of {listing(names)}. It is compared in the others."
        )
    if names := [r.name for r in study.recordings if len(r.measures) < 3]:
        yield (
            f"The reliability is without {listing(names)}, which are too short or were "
            "not analysed as part of a study; --overwrite mends the latter."
        )


def _lacking(taken: Taken) -> Iterator[str]:
    for name, rows in by(taken.failures(), lambda row: row[1]).items():
        folders = [folder for folder, _, _ in rows]
        who = "every recording" if len(rows) == len(taken.added) else listing(folders)
        yield f"The measure {name!r} failed in {who}, as for {folders[0]}: {rows[0][2]}"


def _tables(study: Study) -> dict[str, DataFrame]:
    tables = {"findings": study.findings, "changed_edges": study.changed}
    if isinstance(study.shared, Shared):
        tables["shared_edges"] = study.shared.edges
    if study.entries:
        tables["measures"] = tidy_table(study.entries)
        tables["reliability"] = split_half(study.entries)
    edges, regions, effects = [], [], []
    for found in study.contrasts:
        marks, term = {}, found.term.name
        if len(found.levels) == 2:
            marks["first_level"], marks["second_level"] = found.levels
        edges.append(found.edges.assign(**marks, term=term))
        regions.append(found.regions.assign(**marks, term=term))
        effects.append(found.effects.assign(term=term))
    if study.contrasts:
        tables["compared_edges"] = by_pvalue(edges)
        tables["compared_regions"] = by_pvalue(regions)
    if study.from_baseline is not None:
        effects.append(study.from_baseline)
    if effects:
        tables["effects"] = concat(effects).set_index("term").reset_index()
    return tables


def _left_out(
    study: Study, results: Sequence[Saved], design: Plan, summary: DataFrame
) -> Iterator[tuple[str, str, str, str]]:
    for row in summary[summary.status == "failed"].itertuples():
        yield row.recording, row.person, "the recording", row.message
    compared = study.entries.people if study.entries and study.contrasts else []
    counted = {r.name for one in (*study.people, *compared) for r in one.results}
    for result in results:
        if result.name not in counted:
            why = "a copy or another stage of one that counts"
            yield result.name, result.person, "the recording", why
        elif reason := design.reasons.get(result.unit.runs[0]):
            yield result.name, result.person, "the recording, from the tests", reason
    for found in study.contrasts:
        what = f"the person, from the test of {_tested(found)}"
        for person in found.without:
            yield "", person, what, "no recording at one of its levels"
    for result in results:
        for note in result.account.notes if result.name in counted else ():
            if note.startswith(("Left out", "Set aside")):
                yield result.name, result.person, "a part", note
        if rare := [n for n in result.nodes if n not in result.graphs["cross"].names]:
            what = f"the nodes {listing(rare, 500)}"
            yield result.name, result.person, what, "at most half have them"
