"""The group analysis of a cohort's saved results."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path

import pandas as pd
from pandas import DataFrame, concat

from .._utils.checks import listing
from ._answer import cautions, describe_contrast, group_answer
from ._contrasts import contrasts
from ._design import Plan
from ._entries import entries_of, split_half, tidy_table
from ._methods import methods_of
from ._results import Saved, counted_once, people_of, read_group
from ._shared import by_pvalue, in_common, summarize_group
from ._summary import Shared, Study
from ._units import Unit


def study_of(
    units: Mapping[Path, Unit], design: Plan, summary: DataFrame, notes: list[str]
) -> tuple[Study | None, str]:
    """Compute as much as can be, and say why the rest cannot."""
    study, refusal = None, ""
    try:
        results = read_group(units, notes)
        counted, known = counted_once(results, notes), {r.unit.level for r in results}
        levels = [
            c for own in product(*design.levels.values()) if (c := ", ".join(own))
        ]
        group = summarize_group([*people_of(counted).values()])
        common = in_common(results, [level for level in levels if level in known])
        study = Study(common, group, design.covariates)
        study.entries = entries_of(results, design)
        study.contrasts = list(contrasts(design, study.entries)) if design.terms else []
    except ValueError as error:
        refusal = f"No {'comparison' if study else 'group statistics'}: {error}"
    if study:
        notes += _gaps(study, counted)
        rows = _left_out(study, results, design, summary)
        columns = ["recording", "person", "what", "reason"]
        study.tables = _tables(study) | {
            "left_out": pd.DataFrame(rows, columns=columns)
        }
        study.methods = methods_of(
            [one.origin for one in counted], study, _model(design)
        )
    return study, refusal


def answer_of(study: Study, design: Plan) -> list[str]:
    """Return the sentences with which the group's report opens."""
    found, snr = study.contrasts, study.entries and "snr" in study.entries.table
    return [
        *group_answer(study.common),
        *(line for one in found for line in describe_contrast(one, design.covariates)),
        *cautions(found, bool(design.levels and not design.formula), bool(snr)),
    ]


def _model(design: Plan) -> str:
    if not design.terms:
        return ""
    formula = " + ".join([design.formula or design.terms[0][0], *design.covariates])
    text = f"Each measure got the linear model {formula!r}."
    if not design.formula and any(len(own) > 2 for own in design.levels.values()):
        text += " Levels were compared in pairs, with Bonferroni's correction."
    return text


def _gaps(study: Study, results: Sequence[Saved]) -> Iterator[str]:
    for one in study.contrasts:
        if one.without:
            yield (
                f"Not in the test of {one.name}, for lack of a session: "
                f"{listing(one.without)}."
            )
    if study.contrasts and (own := [r.name for r in results if not r.origin.has_power]):
        yield (
            "The power is not known, for want of a source model or from an older "
            f"version, of {listing(own)}. It is compared in the others."
        )
    if study.contrasts and (own := [r.name for r in results if len(r.measures) < 3]):
        yield (
            f"The reliability is without {listing(own)}, which are too short or were "
            "not analysed as part of a study; --overwrite mends the latter."
        )


def _tables(study: Study) -> dict[str, DataFrame]:
    tables = {"findings": study.common.findings, "changed_edges": study.group.changed}
    if isinstance(study.common.shared, Shared):
        tables["shared_edges"] = study.common.shared.edges
    if study.entries:
        tables["measures"] = tidy_table(study.entries)
        tables["reliability"] = split_half(study.entries)
    if found := study.contrasts:
        marks = [
            dict(zip(("first_level", "second_level"), one.levels, strict=False))
            if len(one.levels) == 2
            else {}
            for one in found
        ]
        for name in ("edges", "regions"):
            parts = (
                getattr(one, name).assign(**mark, term=one.name)
                for one, mark in zip(found, marks, strict=True)
            )
            tables[f"compared_{name}"] = by_pvalue(list(parts))
        effects = concat([one.effects.assign(term=one.name) for one in found])
        tables["effects"] = effects.set_index("term").reset_index()
    return tables


def _left_out(
    study: Study, results: Sequence[Saved], design: Plan, summary: DataFrame
) -> Iterator[tuple[str, str, str, str]]:
    for row in summary[summary.status == "failed"].itertuples():
        yield row.recording, row.person, "the recording", row.message
    counted = {result.name for result in counted_once(results)}
    for one in results:
        if one.name not in counted:
            yield (
                one.name,
                one.person,
                "the recording",
                "a copy or another stage of one that counts",
            )
        elif reason := design.reasons.get(one.unit.runs[0]):
            yield one.name, one.person, "the recording, from the tests", reason
    for found in study.contrasts:
        for person in found.without:
            yield (
                "",
                person,
                f"the person, from the test of {found.name}",
                "lacks a session",
            )
    for one in results:
        for note in one.notes if one.name in counted else ():
            if note.startswith(("Left out", "Set aside")):
                yield one.name, one.person, "a part", note
        if rare := [
            n for n in one.origin.cross.names if n not in one.graphs["cross"].names
        ]:
            yield (
                one.name,
                one.person,
                f"the nodes {listing(rare, 500)}",
                "at most half have them",
            )
