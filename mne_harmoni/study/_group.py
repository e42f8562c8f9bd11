"""The group's folder: which one it is, and writing it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from pandas import DataFrame

from .._utils.checks import listing
from .._utils.files import clear_stages
from .._utils.messages import logger
from .._utils.spreadsheets import write_csv, write_tidy
from ..analysis._folders import (
    Described,
    Record,
    TakenError,
    has_settings,
    is_older,
    is_whole,
    older_note,
    read_record,
    tag,
    writing,
)
from ..analysis._page import MOST_ROWS, Section, bullets, paragraphs, table
from ._design import Plan
from ._entries import sidecar
from ._report import draw_group
from ._study import answer_of, study_of
from ._summary import Study
from ._units import Unit


def write_group(
    out: Path,
    summary: DataFrame,
    units: Mapping[str, Unit],
    design: Plan,
    settings: Described,
    overwrite: bool,
) -> tuple[Path, Record]:
    """Write the group's folder, given each unit by its folder's name."""
    done = summary.recording[summary.status != "failed"]
    units = {name: units[name] for name in sorted(done)}
    records = {name: read_record(out / name) or {} for name in units}
    question = (
        design.terms,
        design.formula,
        design.levels,
        design.covariates,
        design.regions,
    )
    record: Record = {
        "members": {name: own.get("input") for name, own in records.items()},
        "people": {name: unit.person for name, unit in units.items()},
        "failed": sorted(summary[summary.status == "failed"].path),
        "settings": settings,
        "comparison": tag(repr([question, [u.member for u in units.values()]]))
        if design.terms or design.regions
        else "",
    }
    try:
        return _write(out, record, summary, units, records, design, overwrite)
    except TakenError:  # by another command's group, which must stay
        return _write(out, record, summary, units, records, design, False)


def _write(
    out: Path,
    record: Record,
    summary: DataFrame,
    units: Mapping[str, Unit],
    records: Mapping[str, Record],
    design: Plan,
    overwrite: bool,
) -> tuple[Path, Record]:
    folder, old = _folder(out, record, overwrite)
    record = record.copy()
    if old and is_older(old) and not overwrite:
        logger.info(f"{folder}: {older_note(old)}")
        return folder, old
    if (
        old
        and not overwrite
        and all(old.get(key) == value for key, value in record.items())
        and is_whole(folder, old)
    ):
        _say(old)
        return folder, old

    notes: list[str] = []
    if older := [name for name, own in records.items() if is_older(own)]:
        notes.append(
            f"An older version made {listing(older)}; --overwrite renews them."
        )
    study, refusal = study_of(
        {out / name: units[name] for name in units}, design, summary, notes
    )
    record["answer"] = answer_of(study, design) if study else []
    record["refusal"], record["notes"] = refusal, list(dict.fromkeys(notes))
    _say(record)
    summary = summary.assign(
        status=summary.status.where(summary.status == "failed", "done")
    )
    with writing(folder, study.group.means if study else {}, record, old) as draft:
        write_csv(summary, draft / "summary.csv")
        if study:
            _write_study(study, draft)
        _page(record, study, summary, draft).save(draft)
    return folder, record


def _write_study(study: Study, folder: Path) -> None:
    for name, rows in study.tables.items():
        (write_tidy if name == "measures" else write_csv)(rows, folder / f"{name}.csv")
    texts = {"methods.txt": "\n\n".join([*study.methods[0], *study.methods[1]]) + "\n"}
    if study.entries:
        texts["measures.json"] = json.dumps(sidecar(study.entries), indent=2)
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8", errors="replace")


def _page(
    record: Record, study: Study | None, summary: DataFrame, folder: Path
) -> Section:
    page = replace(Section.new("mne-harmoni: group"), folder=folder)
    sentences = filter(None, [*record["answer"], record["refusal"]])
    page.html("The answer", paragraphs(*sentences))
    if record["notes"]:
        page.html("Warnings", bullets(record["notes"]))
    if study:
        draw_group(page, study)
        if len(rows := study.tables["left_out"]):
            lead = paragraphs(f"left_out.csv has all {len(rows)} rows.")
            page.html("What was left out", table(rows.head(MOST_ROWS)) + lead)
    shown = summary.drop(columns=["path", "asymmetry_before", "asymmetry_after"])
    page.html("Recordings", table(shown.astype({"n_nodes": float})))
    return page


def _say(record: Record) -> None:
    if lines := [*record["answer"], *record["notes"]]:
        logger.info("\n    ".join(["The group:", *lines]))


def _folder(out: Path, record: Record, overwrite: bool) -> tuple[Path, Record | None]:
    """Return ``group``, unless another cohort's results are there, and its record."""
    clear_stages(plain := out / "group")
    old = read_record(plain)
    if not plain.exists():
        return plain, None
    if old and "members" in old:
        grown = old["members"].items() <= record["members"].items()
        if is_older(old):
            grown = old["members"] == record["members"] and not record["comparison"]
        elif old["comparison"] and old["members"] == record["members"]:
            grown = old["comparison"] == record["comparison"]  # another question
        if overwrite or (grown and has_settings(old, record)):
            return plain, old
    question = [record["members"], record["settings"], record["comparison"]]
    marked = out / f"group-{tag(repr(question))}"
    clear_stages(marked)
    return marked, read_record(marked)
