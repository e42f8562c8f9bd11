"""The recordings' saved results, on the nodes that the group shares, by person."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import Graph, as_graph
from .._report.contents import Findings
from .._report.group_contents import Person
from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import Array
from ..analysis._saving import read_results
from ..stats._people.cohort import common_nodes
from ..viz._findings import ends_in_mri
from .units import Unit, by, last_stages

if TYPE_CHECKING:
    from mne import Label
    from pandas import DataFrame


@dataclass(frozen=True)
class Result:
    """What the group needs of one folder. Older releases saved less."""

    name: str
    unit: Unit
    #: A hash of the recording's contents.
    contents: str
    graphs: dict[str, Graph]
    signals: DataFrame | None
    findings: DataFrame | None
    #: In millimetres of the MRI: (source or partner, row of the findings, axis).
    places: Array | None
    labels: Sequence[Label] | None

    @property
    def person(self) -> str:
        """The person, or else the file that is taken for one."""
        return self.unit.person or self.unit.source


def read_group(units: Mapping[Path, Unit], notes: list[str]) -> list[Result]:
    """Read the folders, with the nodes that most of them have."""
    if len(units) < 2:
        raise ValueError("they need two or more finished recordings.")
    results = [_read(folder, unit) for folder, unit in units.items()]
    names = {result.name: result.graphs["cross"].names for result in results}
    if len(kept := common_nodes(names)) < 2:
        raise ValueError("they need two or more channels or labels.")
    if rare := {name for own in names.values() for name in own} - set(kept):
        notes.append(f"Left out, as at most half have them: {listing(sorted(rare))}.")
    if gaps := [n for n in kept if any(n not in own for own in names.values())]:
        notes.append(f"Tested only in those who have them: {listing(gaps)}.")
    return [
        replace(
            result,
            graphs={key: graph.on(kept) for key, graph in result.graphs.items()},
            signals=None if result.signals is None else result.signals.reindex(kept),
        )
        for result in results
    ]


def _read(folder: Path, unit: Unit) -> Result:
    summary, _, record = read_results(folder, whole=False)
    graphs = {key: as_graph(con) for key, con in summary.networks.items()}
    if test := summary.tests.get("cross"):
        graphs["cross_corrected"] = as_graph(test)
    signals, table, places = summary.signals, None, None
    if signals is not None:
        signals = signals.drop(columns="node").set_axis(graphs["cross"].names)
    if isinstance(found := summary.findings, Findings):
        table = found.table.assign(kind=found.kinds)
        places = found.forward and np.array(ends_in_mri(table, found.forward))
    contents = record["input"]
    return Result(
        folder.name, unit, contents, graphs, signals, table, places, summary.labels
    )


def counted_once(
    results: Sequence[Result], notes: list[str] | None = None
) -> list[Result]:
    """Return the results without copies and without other stages of a recording."""
    stages = last_stages(result.unit for result in results)
    staged = sorted((r for r in results if r.unit in stages), key=lambda r: r.name)
    copies = by(staged, lambda result: (result.contents, result.unit.runs[0].condition))
    if notes is not None:
        if others := [r.name for r in results if r.unit not in stages]:
            notes.append(
                "The group counts one processing stage of each recording, and not "
                f"{listing(others)}. To choose, give only that stage's files."
            )
            warn(notes[-1])
        if same := [result.name for own in copies.values() for result in own[1:]]:
            notes.append(f"Not counted, as identical to another: {listing(same)}.")
    return [own[0] for own in copies.values()]


def people_of(results: Sequence[Result]) -> dict[str, Person]:
    """Return each person's recordings as one, in the order of their names."""
    from pandas import concat

    people = {}
    for own in by(sorted(results, key=lambda r: r.person), lambda r: r.person).values():
        tables = [result.signals for result in own if result.signals is not None]
        signals = None
        if len(tables) == len(own):
            signals = concat(tables).groupby(level=0, sort=False).mean()
        people[own[0].person] = Person(
            {key: [result.graphs[key] for result in own] for key in own[0].graphs},
            signals,
        )
    return people
