"""The recordings' saved results, on the nodes that the group shares, by person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from mne import Label
from pandas import DataFrame, concat

from .._data.graph import Graph, as_graph
from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import Array
from ..analysis._measures import measures_of
from ..analysis._saving import read_results
from ..analysis._summary import Findings
from ..stats._cohort import common_nodes
from ..viz._findings import ends_in_mri
from ._methods import Origin
from ._summary import Person
from ._units import Unit, by, last_stages


@dataclass(frozen=True)
class Saved:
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
    #: By node: of all data, and of each half if those were measured.
    measures: dict[int, DataFrame]
    notes: list[str]
    origin: Origin

    @property
    def person(self) -> str:
        """The person, or else the file that is taken for one."""
        return self.unit.person or self.unit.source


def read_group(units: Mapping[Path, Unit], notes: list[str]) -> list[Saved]:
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
            measures={k: own.reindex(kept) for k, own in result.measures.items()},
        )
        for result in results
    ]


def _read(folder: Path, unit: Unit) -> Saved:
    summary, account, record = read_results(folder, whole=False)
    graphs = {key: as_graph(con) for key, con in summary.networks.items()}
    if test := summary.tests.get("cross"):
        graphs["cross_corrected"] = as_graph(test)
    signals, table, places = summary.signals, None, None
    if signals is not None:
        signals = signals.drop(columns="node").set_axis(graphs["cross"].names)
    if isinstance(found := summary.findings, Findings):
        table = found.table.assign(kind=found.kinds)
        places = found.forward and np.array(ends_in_mri(table, found.forward))
    measures = {0: measures_of(summary.networks, summary.power, summary.signals)}
    if summary.halves is not None:
        measures |= {
            k: own.drop(columns="half") for k, own in summary.halves.groupby("half")
        }
    origin = Origin(
        record["settings"],
        record["versions"],
        account.methods,
        graphs["cross"],
        "band_from" in record,
        summary.power is not None,
    )
    return Saved(
        folder.name,
        unit,
        record["input"],
        graphs,
        signals,
        table,
        places,
        summary.labels,
        measures,
        account.notes,
        origin,
    )


def counted_once(
    results: Sequence[Saved], notes: list[str] | None = None
) -> list[Saved]:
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


def person_of(own: Sequence[Saved]) -> Person:
    """Return some recordings of one person as their mean."""

    def mean(tables: Sequence[DataFrame | None]) -> DataFrame | None:
        if any(table is None for table in tables):
            return None
        return (
            concat(tables).groupby(level=0, sort=False).mean() if own[1:] else tables[0]
        )

    whole, *halves = (mean([one.measures.get(k) for one in own]) for k in range(3))
    graphs = {key: [one.graphs[key] for one in own] for key in own[0].graphs}
    return Person(
        own[0].person, graphs, mean([one.signals for one in own]), whole, halves
    )


def people_of(results: Sequence[Saved]) -> dict[str, Person]:
    """Return each person's recordings as one, in the order of their names."""
    people = by(sorted(results, key=lambda r: r.person), lambda r: r.person)
    return {str(name): person_of(own) for name, own in people.items()}
