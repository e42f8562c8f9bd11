"""Choose the group's folder, and write its tables, texts and report."""

import json
from collections.abc import Mapping
from pathlib import Path

from pandas import DataFrame

from .._utils.checks import listing
from .._utils.files import clear_stages
from .._utils.messages import logger
from .._utils.spreadsheets import write_csv, write_tidy
from ..analysis._folders import (
    Described,
    Record,
    has_settings,
    is_older,
    is_whole,
    older_note,
    read_record,
    tag,
    writing,
)
from ._additions import Taken
from ._answer import group_answer
from ._design import Plan
from ._entries import sidecar
from ._report import write_report
from ._shared import Study
from ._study import study_of
from ._units import Unit


def write_group(
    out: Path,
    summary: DataFrame,
    units: Mapping[Path, Unit],
    design: Plan,
    taken: Taken,
    settings: Described,
    overwrite: bool,
) -> tuple[Path, Record]:
    """Compute and write the group's results, and return their folder and record.

    ``units`` has each finished analysis by its folder, and ``summary`` a row for every
    recording, even a failed one. Without ``overwrite``, a folder that is up to date or
    of an older release stays as it is.
    """
    units = dict(sorted(units.items(), key=lambda item: item[0].name))
    records = {folder.name: read_record(folder) or {} for folder in units}
    failed = summary.status == "failed"
    record: Record = {
        "members": {
            name: member_record.get("input") for name, member_record in records.items()
        },
        "people": {folder.name: unit.person for folder, unit in units.items()},
        "failed": sorted(summary.path[failed]),
        "settings": settings,
        "comparison": "",
        "measures": taken.marks,
    }
    if design.terms or design.regions:
        # These hashes tell a later run whether it asks the same of the same rows.
        model = design.terms, design.formula, design.levels, design.covariates
        members = [unit.member for unit in units.values()]
        record["question"] = tag(repr((*model, design.regions)))
        record["comparison"] = tag(repr([(*model, design.regions), members]))
        record["rows"] = {
            folder.name: tag(repr(unit.member)) for folder, unit in units.items()
        }
    folder, old = _folder(out, record, overwrite)
    if old and not overwrite:
        if is_older(old):
            logger.info(f"{folder}: {older_note(old)}")
            return folder, old
        if record.items() <= old.items() and is_whole(folder, old):
            _say(old)
            return folder, old

    notes: list[str] = []
    older = [name for name, member_record in records.items() if is_older(member_record)]
    if older:
        notes.append(
            f"An older version made {listing(older)}; --overwrite renews them."
        )
    study, refusal = study_of(units, design, taken, summary, notes)
    record["answer"] = list(group_answer(study, design)) if study else []
    record["refusal"] = refusal
    record["notes"] = list(dict.fromkeys(notes))
    _say(record)
    summary = summary.assign(status=summary.status.where(failed, "done"))
    with writing(folder, study.means if study else {}, record, old) as draft:
        write_csv(summary, draft / "summary.csv")
        if study:
            _write_study(study, draft)
        write_report(record, study, summary, draft)
    return folder, record


def _write_study(study: Study, folder: Path) -> None:
    """Write a study's tables, its methods and the sidecar of its tidy table."""
    for name, rows in study.tables.items():
        if name == "measures":
            write_tidy(rows, folder / f"{name}.csv")
        else:
            write_csv(rows, folder / f"{name}.csv")
    paragraphs, references = study.methods
    texts = {"methods.txt": "\n\n".join([*paragraphs, *references]) + "\n"}
    if study.entries:
        texts["measures.json"] = json.dumps(sidecar(study.entries), indent=2)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="replace")


def _say(record: Record) -> None:
    """Log the group's answer and notes."""
    lines = [*record["answer"], *record["notes"]]
    if lines:
        logger.info("\n    ".join(["The group:", *lines]))


def _folder(out: Path, record: Record, overwrite: bool) -> tuple[Path, Record | None]:
    """Return the group's folder, and the record that it holds if there is any.

    The folder is ``group`` if that is free, is to be overwritten, or holds a part of
    this cohort with the same settings and question. Otherwise its name gets a hash.
    """
    plain = out / "group"
    clear_stages(plain)
    old = read_record(plain)
    if not plain.exists():
        return plain, None
    if old and "members" in old:
        extends_old = old["members"].items() <= record["members"].items()
        extends_old &= old.get("people", {}).items() <= record["people"].items()
        extends_old &= old.get("measures", {}).items() <= record["measures"].items()
        if is_older(old):
            extends_old = (
                old["members"] == record["members"] and not record["comparison"]
            )
        elif old["comparison"]:  # it must be the same question, of the same rows
            extends_old &= old["question"] == record.get("question")
            extends_old &= old["rows"].items() <= record.get("rows", {}).items()
        if overwrite or (extends_old and has_settings(old, record)):
            return plain, old
    question = [record["members"], record["settings"], record["comparison"]]
    if record["measures"]:
        question.append(dict(sorted(record["measures"].items())))
    marked = out / f"group-{tag(repr(question))}"
    clear_stages(marked)
    return marked, read_record(marked)
