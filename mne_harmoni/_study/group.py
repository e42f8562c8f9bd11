"""The group analysis of a cohort's saved results."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._graphs.graph import Graph, as_graph
from .._report.group_contents import Contrast
from .._report.group_page import describe_contrast, draw_contrast, draw_group
from .._report.page import Section, paragraphs, table
from .._utils.checks import listing
from .._utils.messages import logger
from .._utils.spreadsheets import write_csv
from ..analysis._folders import (
    Described,
    Record,
    is_older,
    is_whole,
    older_note,
    read_network,
    read_record,
    tag,
    writing,
)
from .contrast import contrast, person_of
from .design import Design, Member
from .means import Result, read_result, summarize_group

if TYPE_CHECKING:
    from pandas import DataFrame


class Study(NamedTuple):
    """A design, and each member by the name of its folder."""

    design: Design
    members: dict[str, Member]

    @property
    def described(self) -> str:
        """A mark that changes with anything that the comparison rests on."""
        design = self.design
        return tag(
            repr(
                [
                    design.column,
                    design.levels,
                    design.covariates,
                    sorted(self.members.items()),
                ]
            )
        )


def write_group(
    out: Path,
    summary: DataFrame,
    settings: Described,
    overwrite: bool,
    study: Study | None,
) -> tuple[Path, str]:
    """Write the group's folder; return it, and why it has no statistics, if so."""
    done = summary[summary.status != "failed"]
    members = {
        name: (read_record(out / name) or {}).get("input")
        for name in sorted(done.recording)
    }
    failed = sorted(summary[summary.status == "failed"].path)
    record: Record = {"members": members, "failed": failed, "settings": settings}
    record["comparison"] = study.described if study else ""
    folder = _folder(out, record, overwrite)
    old = read_record(folder) or {}
    if old and is_older(old) and not overwrite:
        logger.info(f"{folder}: {older_note(old)}")
        return folder, old["refusal"]
    if (
        not overwrite
        and all(old.get(key) == value for key, value in record.items())
        and is_whole(folder, old)
    ):
        _say(old["notes"])
        return folder, old["refusal"]

    summary = summary.assign(
        status=summary.status.where(summary.status == "failed", "done")
    )
    page = Section.new("mne-harmoni: group", "Group")
    notes, refusal, group, found = [], "", None, None
    if max(Counter(members.values()).values(), default=0) > 1:
        notes.append(
            "Some recordings have identical contents, and each of them counts."
        )
    if older := [n for n in members if is_older(read_record(out / n) or {})]:
        notes.append(
            f"An older version made {listing(older)}; --overwrite renews them."
        )
    try:
        nodes = _shared_nodes([out / name for name in members], notes)
        results = [read_result(out / name, nodes) for name in members]
        group = summarize_group(results)
        found = _contrast(study, results, notes) if study else None
    except ValueError as error:
        refusal = f"No group statistics: {error}"
        page.html("Statistics", paragraphs(refusal))
    if found:
        draw_contrast(Section(page.report, "Comparison"), found)
    shown = summary.drop(columns=["path", "asymmetry_before", "asymmetry_after"])
    page.html("Recordings", table(shown.astype({"n_nodes": float})))
    if group:
        draw_group(page, group, notes)
    record["refusal"], record["notes"] = (
        refusal,
        [*(describe_contrast(found) if found else ()), *notes],
    )
    _say(record["notes"])
    with writing(folder, group.means if group else {}, record) as draft:
        write_csv(summary, draft / "summary.csv")
        if group:
            write_csv(group.changed, draft / "changed_edges.csv")
        if found:
            write_csv(found.edges, draft / "compared_edges.csv")
            write_csv(found.regions, draft / "compared_regions.csv")
        page.save(draft)
    return folder, refusal


def _say(lines: list[str]) -> None:
    if lines:
        logger.info("\n    ".join(["The group:", *lines]))


def _contrast(study: Study, results: Sequence[Result], notes: list[str]) -> Contrast:
    design = study.design
    own: dict[str, dict[str, list[tuple[Result, Mapping[str, float]]]]] = {
        level: {} for level in design.levels
    }
    for result in results:
        if member := study.members.get(result.name):
            own[member.level].setdefault(member.person, []).append(
                (result, member.covariates)
            )
    sides = {
        level: {name: person_of(one, design.covariates) for name, one in people.items()}
        for level, people in own.items()
    }
    return contrast(design.column, sides, design.covariates, notes)


def _folder(out: Path, record: Record, overwrite: bool) -> Path:
    """Return ``group``, unless another cohort's results are there."""
    plain, old = out / "group", read_record(out / "group")
    if not plain.exists():
        return plain
    if old and "members" in old:
        grown = old["members"].items() <= record["members"].items()
        if is_older(old):
            grown = old["members"] == record["members"] and not record["comparison"]
        elif old["comparison"] and old["members"] == record["members"]:
            grown = old["comparison"] == record["comparison"]  # another question
        if overwrite or (
            grown and old["settings"].items() <= record["settings"].items()
        ):
            return plain
    question = [record["members"], record["settings"], record["comparison"]]
    return out / f"group-{tag(repr(question))}"


def _shared_nodes(folders: Sequence[Path], notes: list[str]) -> Graph:
    """Return an empty graph with the nodes that all recordings have."""
    if len(folders) < 2:
        raise ValueError("they need two or more finished recordings.")
    names = [as_graph(read_network(folder, "cross")).names for folder in folders]
    count = Counter(name for own in names for name in own)
    shared = [name for name in names[0] if count[name] == len(names)]
    if len(shared) < max(2, np.median([len(own) for own in names]) / 2):
        odd = min(
            range(len(names)), key=lambda i: sum(count[name] for name in names[i])
        )
        raise ValueError(
            f"the recordings share only {len(shared)} channels or labels by name, and "
            f"{folders[odd].name} fits least. Run recordings of one kind together."
        )
    if len(shared) < len(count):
        notes.append(
            "Left out, as not everyone has them: "
            f"{listing(sorted(set(count) - set(shared)))}."
        )
    return Graph(np.empty((0, 0)), shared, True, {"n_nodes": len(shared)})
