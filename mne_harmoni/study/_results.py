"""The recordings' saved results, on the nodes that the group shares, by person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mne import Info, Label
from pandas import DataFrame, concat

from .._data.graph import Graph, as_graph
from .._signal.analytic import divide
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from .._utils.types import Array, Band
from ..analysis._folders import Record
from ..analysis._measures import saved_measures
from ..analysis._saving import Results, read_results
from ..analysis._summary import Account, Findings
from ..stats._cohort import common_nodes
from ..viz._findings import ends_in_mri
from ._units import Unit, by, last_stages

#: What is kept of a further quantity. The last is the reach of its interval.
FURTHER_PARTS = "uncorrected", "corrected", "difference", "doubt"


class Further(NamedTuple):
    """One quantity of a further measure, in one recording."""

    title: str
    unit: str
    is_built_in: bool
    #: The ``FURTHER_PARTS`` in each node.
    by_node: dict[str, Array]

    @classmethod
    def of(cls, rows: DataFrame, is_built_in: bool) -> "Further":
        """Read its rows of a measure's table."""
        parts = (
            rows.recorded,
            rows.corrected,
            rows.recorded - rows.corrected,
            rows.doubt,
        )
        by_node = dict(zip(rows.node, np.transpose(parts), strict=True))
        return cls(rows.title.iloc[0], rows.unit.iloc[0], is_built_in, by_node)


@dataclass(frozen=True)
class Saved:
    """What the group needs of one folder. Older releases saved less."""

    name: str
    unit: Unit
    record: Record
    account: Account
    #: Its own, which need not be the group's.
    nodes: list[str]
    graphs: dict[str, Graph]
    signals: DataFrame | None
    findings: DataFrame | None
    #: In millimetres of the MRI: (source or partner, row of the findings, axis).
    places: Array | None
    labels: Sequence[Label] | None
    #: By node: of all data, and of each half if those were measured.
    measures: dict[int, DataFrame]
    has_power: bool
    amplitude_unit: str
    #: By node and frequency: the ``total`` density, and the ``harmonic`` in it.
    densities: DataFrame | None
    #: Of the nodes, if they are channels.
    info: Info | None
    further: Mapping[str, Further] = field(default_factory=dict)

    @property
    def band(self) -> Band:
        """The band whose power and connectivity are compared."""
        low, high = self.graphs["harmonic"].attrs["bands"][2:]
        return float(low), float(high)

    @property
    def fundamental(self) -> Band:
        """The rhythm's band."""
        low, high = self.graphs["cross"].attrs["fundamental"]
        return float(low), float(high)

    @property
    def fingerprint(self) -> bytes:
        """What is the same for the same signals, whatever their files or units."""
        return self.graphs["cross"].strength.round(9).tobytes()

    @property
    def person(self) -> str:
        """The person, or else the file that is taken for one."""
        return self.unit.person or self.unit.source


def read_group(units: Mapping[Path, Unit], notes: list[str]) -> list[Saved]:
    """Read the folders, with the nodes that most of them have."""
    if len(units) < 2:
        raise InputError("they need two or more finished recordings.")
    results = [
        saved_of(read_results(folder, whole=False), folder.name, unit)
        for folder, unit in units.items()
    ]
    return on_common_nodes(results, notes)


def on_common_nodes(results: Sequence[Saved], notes: list[str]) -> list[Saved]:
    """Return the results with the nodes that most of them have."""
    names = {result.name: result.nodes for result in results}
    if len(kept := common_nodes(names)) < 2:
        raise InputError("they need two or more channels or labels.")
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


def saved_of(results: Results, name: str, unit: Unit) -> Saved:
    """Return what the group needs of a recording's results."""
    summary, account, record = results
    graphs = {key: as_graph(con) for key, con in summary.networks.items()}
    if summary.compared:
        graphs |= summary.compared.networks
    if test := summary.tests.get("cross"):
        graphs["cross_corrected"] = as_graph(test)
    nodes = graphs["cross"].names
    signals, table, places = summary.signals, None, None
    if signals is not None:
        signals = signals.drop(columns="node").set_axis(nodes)
    if isinstance(found := summary.findings, Findings):
        table = found.table.assign(kind=found.kinds)
        places = found.forward and np.array(ends_in_mri(table, found.forward))
    measures = {0: saved_measures(summary)}
    if summary.halves is not None:
        measures |= {
            k: own.drop(columns="half") for k, own in summary.halves.groupby("half")
        }
    return Saved(
        name,
        unit,
        record,
        account,
        nodes,
        graphs,
        signals,
        table,
        places,
        summary.labels,
        measures,
        has_power=summary.power is not None,
        amplitude_unit=summary.unit,
        densities=summary.densities,
        info=summary.info,
    )


def counted_once(
    results: Sequence[Saved], notes: list[str] | None = None
) -> list[Saved]:
    """Return the results without copies and without other stages of a recording."""
    stages = last_stages(result.unit for result in results)
    staged = sorted((r for r in results if r.unit in stages), key=lambda r: r.name)
    files = by(staged, lambda r: (r.record["input"], r.unit.runs[0].condition))
    copies = by((own[0] for own in files.values()), lambda r: (r.person, r.fingerprint))
    if notes is not None:
        if others := [r.name for r in results if r.unit not in stages]:
            notes.append(
                "The group counts one processing stage of each recording, and not "
                f"{listing(others)}. To choose, give only that stage's files."
            )
            warn(notes[-1])
        alike = [*files.values(), *copies.values()]
        if same := [result.name for own in alike for result in own[1:]]:
            notes.append(
                f"Not counted twice, as identical to another: {listing(same)}."
            )
    return [own[0] for own in copies.values()]


def mean_of(arrays: Sequence[Array] | Array) -> Array:
    """Return each entry's mean over the arrays that have it."""
    known = np.isfinite(arrays)
    return divide(np.sum(np.where(known, arrays, 0), axis=0), np.sum(known, axis=0))


def _mean_table(tables: Sequence[DataFrame | None]) -> DataFrame | None:
    if any(table is None for table in tables):
        return None
    if len(tables) == 1:
        return tables[0]
    return concat(tables).groupby(level=0, sort=False).mean()


class Person:
    """One person's recordings as their mean: of all, or of those at one level."""

    def __init__(self, results: Sequence[Saved]) -> None:
        self.name, self.results = results[0].person, results
        self.graphs = {k: [r.graphs[k] for r in results] for k in results[0].graphs}
        #: By node. Release 0.1 saved no signals.
        self.signals = _mean_table([result.signals for result in results])
        #: Of all data, and of each half.
        self.measures = [
            _mean_table([result.measures.get(k) for result in results])
            for k in range(3)
        ]

    def further(self, quantity: str, nodes: Sequence[str]) -> Array:
        """Return a further quantity as (node, part); NaN where it is not known."""
        gap = np.full(len(FURTHER_PARTS), np.nan)
        known = [
            r.further[quantity].by_node for r in self.results if quantity in r.further
        ]
        return mean_of(
            np.array([[own.get(n, gap) for n in nodes] for own in known or [{}]])
        )

    def mean(self, key: str) -> Array:
        """Return the mean of a network."""
        return mean_of([graph.values for graph in self.graphs[key]])


def people_of(results: Sequence[Saved]) -> list[Person]:
    """Return each person's recordings as one, in the order of their names."""
    people = by(sorted(results, key=lambda r: r.person), lambda r: r.person)
    return [Person(theirs) for theirs in people.values()]
