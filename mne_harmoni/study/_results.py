"""Read the recordings' saved results, align their nodes, and average by person."""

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

#: The values that are kept of each quantity of a further measure. "doubt" is the
#: half-width of the interval for the correction's uncertainty.
FURTHER_PARTS = "uncorrected", "corrected", "difference", "doubt"


class Further(NamedTuple):
    """A quantity that a further measure, such as wPLI, gave for a recording."""

    title: str
    unit: str
    is_built_in: bool
    #: By node, an array of shape (4,) with the values of ``FURTHER_PARTS``.
    by_node: dict[str, Array]

    @classmethod
    def of(cls, rows: DataFrame, is_built_in: bool) -> "Further":
        """Build a quantity from its rows in a measure's table."""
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
    """What the group analysis needs from a recording's folder of results.

    A field is None if the analysis did not make it, or an older release did not save
    it.
    """

    #: The name of the folder.
    name: str
    unit: Unit
    #: The contents of ``result.json``.
    record: Record
    #: The notes and warnings of the analysis.
    account: Account
    #: The recording's own nodes, which need not be the group's.
    nodes: list[str]
    #: The networks, with the keys of ``harmonic_networks``.
    graphs: dict[str, Graph]
    #: A row for each node, with its SNR and the harmonic's size and shape.
    signals: DataFrame | None
    #: A row for each source, with any partner.
    findings: DataFrame | None
    #: The positions of the sources and of their partners, in millimetres of the MRI;
    #: shape (2, n_findings, 3).
    places: Array | None
    labels: Sequence[Label] | None
    #: Tables with a row for each node: 0 for all data, and 1 and 2 for the halves if
    #: they were measured.
    measures: dict[int, DataFrame]
    #: Whether the harmonic's power was estimated.
    has_power: bool
    amplitude_unit: str
    #: By node and frequency: the ``total`` density, and the ``harmonic`` in it.
    densities: DataFrame | None
    #: The measurement info of the nodes, if they are channels.
    info: Info | None
    #: The quantities of the further measures, by name.
    further: Mapping[str, Further] = field(default_factory=dict)

    @property
    def band(self) -> Band:
        """The band whose power and connectivity are compared, in Hz."""
        low, high = self.graphs["harmonic"].attrs["bands"][2:]
        return float(low), float(high)

    @property
    def fundamental(self) -> Band:
        """The rhythm's band, in Hz."""
        low, high = self.graphs["cross"].attrs["fundamental"]
        return float(low), float(high)

    @property
    def fingerprint(self) -> bytes:
        """A key that is equal for identical signals, whatever their files or units."""
        return self.graphs["cross"].strength.round(9).tobytes()

    @property
    def person(self) -> str:
        """The person's name, or the recording's path if the person is unknown."""
        return self.unit.person or self.unit.source


def read_group(units: Mapping[Path, Unit], notes: list[str]) -> list[Saved]:
    """Read the folders of results, and keep the nodes that most of them have."""
    if len(units) < 2:
        raise InputError("they need two or more finished recordings.")
    results = [
        saved_of(read_results(folder, whole=False), folder.name, unit)
        for folder, unit in units.items()
    ]
    return on_common_nodes(results, notes)


def on_common_nodes(results: Sequence[Saved], notes: list[str]) -> list[Saved]:
    """Restrict all results to the nodes that over half of them have, in one order.

    A recording has NaN in the nodes that it lacks.
    """
    nodes_by_result = {result.name: result.nodes for result in results}
    kept = common_nodes(nodes_by_result)
    if len(kept) < 2:
        raise InputError("they need two or more channels or labels.")
    rare = {node for nodes in nodes_by_result.values() for node in nodes} - set(kept)
    if rare:
        notes.append(f"Left out, as at most half have them: {listing(sorted(rare))}.")
    incomplete = [
        node
        for node in kept
        if any(node not in nodes for nodes in nodes_by_result.values())
    ]
    if incomplete:
        notes.append(f"Tested only in those who have them: {listing(incomplete)}.")
    return [
        replace(
            result,
            graphs={key: graph.on(kept) for key, graph in result.graphs.items()},
            signals=None if result.signals is None else result.signals.reindex(kept),
            measures={
                half: table.reindex(kept) for half, table in result.measures.items()
            },
        )
        for result in results
    ]


def saved_of(results: Results, name: str, unit: Unit) -> Saved:
    """Return what the group analysis needs from a recording's results."""
    summary, account, record = results
    graphs = {key: as_graph(con) for key, con in summary.networks.items()}
    if summary.compared:
        graphs |= summary.compared.networks
    test = summary.tests.get("cross")
    if test:
        graphs["cross_corrected"] = as_graph(test)
    nodes = graphs["cross"].names
    signals = summary.signals
    if signals is not None:
        signals = signals.drop(columns="node").set_axis(nodes)
    findings_table = None
    places = None
    findings = summary.findings
    if isinstance(findings, Findings):
        findings_table = findings.table.assign(kind=findings.kinds)
        if findings.forward:
            places = np.array(ends_in_mri(findings_table, findings.forward))
    measures = {0: saved_measures(summary)}
    if summary.halves is not None:
        measures |= {
            half: rows.drop(columns="half")
            for half, rows in summary.halves.groupby("half")
        }
    return Saved(
        name,
        unit,
        record,
        account,
        nodes,
        graphs,
        signals,
        findings_table,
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
    """Drop duplicates, and all but one processing stage of each recording.

    If ``notes`` is given, sentences that name the dropped results are added to it.
    """
    stages = last_stages(result.unit for result in results)
    staged = sorted(
        (result for result in results if result.unit in stages),
        key=lambda result: result.name,
    )
    # Duplicates are found by the hash of their files, and then by their networks.
    same_file = by(
        staged, lambda result: (result.record["input"], result.unit.runs[0].condition)
    )
    same_signals = by(
        (copies[0] for copies in same_file.values()),
        lambda result: (result.person, result.fingerprint),
    )
    if notes is not None:
        other_stages = [result.name for result in results if result.unit not in stages]
        if other_stages:
            notes.append(
                "The group counts one processing stage of each recording, and not "
                f"{listing(other_stages)}. To choose, give only that stage's files."
            )
            warn(notes[-1])
        groups = [*same_file.values(), *same_signals.values()]
        duplicates = [result.name for copies in groups for result in copies[1:]]
        if duplicates:
            notes.append(
                f"Not counted twice, as identical to another: {listing(duplicates)}."
            )
    return [copies[0] for copies in same_signals.values()]


def mean_of(arrays: Sequence[Array] | Array) -> Array:
    """Return the mean of the finite values along the first axis; NaN if none are."""
    is_finite = np.isfinite(arrays)
    return divide(
        np.sum(np.where(is_finite, arrays, 0), axis=0), np.sum(is_finite, axis=0)
    )


def _mean_table(tables: Sequence[DataFrame | None]) -> DataFrame | None:
    """Return the mean of tables that are indexed by node; None if any is missing."""
    if any(table is None for table in tables):
        return None
    if len(tables) == 1:
        return tables[0]
    return concat(tables).groupby(level=0, sort=False).mean()


class Person:
    """The mean of a person's saved results: of all, or of those at one level."""

    def __init__(self, results: Sequence[Saved]) -> None:
        self.name = results[0].person
        self.results = results
        #: By the network's key, that network of each recording.
        self.graphs = {
            key: [result.graphs[key] for result in results] for key in results[0].graphs
        }
        #: The mean of ``Saved.signals``; None for results of release 0.1.
        self.signals = _mean_table([result.signals for result in results])
        #: The mean of ``Saved.measures``: of all data, and of each half.
        self.measures = [
            _mean_table([result.measures.get(half) for result in results])
            for half in range(3)
        ]

    def further(self, quantity: str, nodes: Sequence[str]) -> Array:
        """Return a further quantity's mean, shape (n_nodes, 4); NaN where unknown.

        The columns are the ``FURTHER_PARTS``.
        """
        missing = np.full(len(FURTHER_PARTS), np.nan)
        by_recording = [
            result.further[quantity].by_node
            for result in self.results
            if quantity in result.further
        ]
        if not by_recording:
            by_recording = [{}]  # which gives NaN in every node
        values = [
            [by_node.get(node, missing) for node in nodes] for by_node in by_recording
        ]
        return mean_of(np.array(values))

    def mean(self, key: str) -> Array:
        """Return a network's mean over the recordings, shape (n_nodes, n_nodes)."""
        return mean_of([graph.values for graph in self.graphs[key]])


def people_of(results: Sequence[Saved]) -> list[Person]:
    """Group the results by person, in the order of the people's names."""
    people = by(
        sorted(results, key=lambda result: result.person), lambda result: result.person
    )
    return [Person(recordings) for recordings in people.values()]
