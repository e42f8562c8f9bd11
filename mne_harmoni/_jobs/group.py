"""The group analysis of a cohort's saved results."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._graphs.graph import Graph, as_graph
from .._report.group_page import draw_group
from .._report.page import Section, paragraphs, table
from .._summary.group import summarize_group
from .._utils.checks import listing
from .._utils.messages import logger
from .folders import Record, is_older, is_whole, older_note, read_record, tag, writing
from .settings import Described
from .tables import read_network, write_csv

if TYPE_CHECKING:
    from pandas import DataFrame


def write_group(
    out: Path, summary: DataFrame, settings: Described, overwrite: bool
) -> tuple[Path, str]:
    """Write the group's folder; return it, and why it has no statistics, if so."""
    done = summary[summary.status != "failed"]
    members = {
        name: (read_record(out / name) or {}).get("input")
        for name in sorted(done.recording)
    }
    failed = sorted(summary[summary.status == "failed"].path)
    record: Record = {"members": members, "failed": failed, "settings": settings}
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
        return folder, old["refusal"]

    summary = summary.assign(
        status=summary.status.where(summary.status == "failed", "done")
    )
    page = Section(mne.Report(title="mne-harmoni: group", verbose=False), "Group")
    page.html(
        "Recordings", table(summary.drop(columns="path").astype({"n_nodes": float}))
    )
    notes, refusal, group = [], "", None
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
    except ValueError as error:
        refusal = f"No group statistics: {error}"
        page.html("Statistics", paragraphs(refusal))
    else:
        group = summarize_group(
            done, lambda key: [read_network(out / name, key) for name in members], nodes
        )
        draw_group(page, group, notes)
    record["refusal"] = refusal
    with writing(folder, group.means if group else {}, record) as draft:
        write_csv(summary, draft / "summary.csv")
        if group:
            write_csv(group.changed, draft / "changed_edges.csv")
        page.save(draft)
    return folder, refusal


def _folder(out: Path, record: Record, overwrite: bool) -> Path:
    """Return ``group``, unless another cohort's results are there."""
    plain, old = out / "group", read_record(out / "group")
    if not plain.exists():
        return plain
    if old and "members" in old:
        grown = old["members"].items() <= record["members"].items()
        if is_older(old):
            grown = old["members"] == record["members"]
        if overwrite or (
            grown and old["settings"].items() <= record["settings"].items()
        ):
            return plain
    return out / f"group-{tag(repr([record['members'], record['settings']]))}"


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
