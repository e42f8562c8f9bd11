"""All that is computed of a group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from mne import Label
from mne_connectivity import SpectralConnectivity
from pandas import DataFrame, Series

from .._data.graph import Graph
from .._signal.analytic import divide
from .._utils.types import Array
from ..stats import GroupSignificance, TermTest

#: The networks and measures that a group compares, and what a reader calls them.
NETWORKS = {
    "cross_corrected": "Corrected cross-frequency network",
    "harmonic_corrected": "Corrected harmonic-band network",
}
MEASURES = {
    "harmonic_size": "Harmonic size",
    "crest_sharpness": "Crest sharpness",
    "rise_steepness": "Rise steepness",
    "power_left": "Power beside the harmonic",
}
WHOLE = "all"
#: What is compared before and after the correction, with its title and unit.
QUANTITIES = {
    "power": ("The band's power", "dB"),
    "connectivity": ("The band's connectivity", "squared imaginary coherence"),
    "coupling": ("Cross-frequency coupling", "squared coherence"),
}
VERSIONS = {
    "uncorrected": "as recorded",
    "corrected": "without the harmonic",
    "difference": "as recorded less without the harmonic",
}
#: The columns of the tidy table, each with what it is and its unit.
COMPARED = {
    f"{quantity}_{version}": (f"{title}, {text}", unit)
    for quantity, (title, unit) in QUANTITIES.items()
    for version, text in VERSIONS.items()
}
COLUMNS = COMPARED | {
    "harmonic_size": ("The harmonic's size", "share of the rhythm's amplitude"),
    "crest_sharpness": ("Its real part", "share of the rhythm's amplitude"),
    "rise_steepness": ("Its imaginary part", "share of the rhythm's amplitude"),
    "snr": ("The rhythm's band over its 1/f background", "dB"),
}


def mean_of(arrays: Sequence[Array] | Array) -> Array:
    """Return each entry's mean over the arrays that have it."""
    known = np.isfinite(arrays)
    return divide(np.sum(np.where(known, arrays, 0), axis=0), np.sum(known, axis=0))


@dataclass(frozen=True)
class Person:
    """One person's recordings: all, or those at one level."""

    name: str
    graphs: dict[str, list[Graph]]
    #: The mean of their tables, by node. Release 0.1 saved no signals.
    signals: DataFrame | None
    measures: DataFrame
    halves: list[DataFrame | None]

    def mean(self, key: str) -> Array:
        """Return the mean of a network."""
        return mean_of([graph.values for graph in self.graphs[key]])


@dataclass(frozen=True)
class Entries:
    """Each person at each level, with a row of the model's variables."""

    table: DataFrame
    people: list[Person]
    #: The nodes of each, beginning with all.
    regions: dict[str, list[str]]

    @property
    def nodes(self) -> list[str]:
        """The names of all nodes."""
        return self.regions[WHOLE]

    @property
    def names(self) -> Series:
        """Each entry's person."""
        return Series([one.name for one in self.people])

    @property
    def cells(self) -> Series:
        """Each entry's levels, as one name."""
        factors = self.table.select_dtypes("category").to_numpy()
        return Series([", ".join(row) for row in factors])

    def some(self, table: DataFrame) -> Entries:
        """Return the entries of some of the table's rows."""
        people = [self.people[k] for k in table.index]
        return replace(self, table=table.reset_index(drop=True), people=people)

    def means(self, key: str) -> Array:
        """Return each entry's network."""
        return np.array([one.mean(key) for one in self.people])

    def by_node(self, measure: str, half: int = 0) -> Array:
        """Return (entry, node), of all data or of half 1 or 2."""
        name = "power_corrected" if measure == "power_left" else measure
        tables = ([one.measures, *one.halves][half] for one in self.people)
        gap = np.full(len(self.nodes), np.nan)
        return np.array([gap if own is None else own[name] for own in tables])

    def by_region(self, measure: str, half: int = 0) -> Array:
        """Return (entry, region): the mean over the nodes that each has."""
        return self.in_regions(self.by_node(measure, half))

    def in_regions(self, values: Array) -> Array:
        """Return (entry, node) as (entry, region)."""
        rows = (np.isin(self.nodes, own) for own in self.regions.values())
        return np.transpose([mean_of(values.T[own]) for own in rows])


@dataclass(frozen=True)
class Contrast:
    """The tests of one term."""

    name: str
    variables: tuple[str, ...]
    #: Those that count.
    entries: Entries
    networks: dict[str, TermTest]
    #: The significant edges, every node's test of each measure, and the effects
    #: before and after the correction in each region.
    edges: DataFrame
    regions: DataFrame
    effects: DataFrame
    #: The people who lack the sessions for it.
    without: list[str]
    #: Whether it has a part between people, and whether signs were flipped.
    between: bool
    flipped: bool
    n_permutations: int

    @property
    def within(self) -> bool:
        """Whether it lies wholly within people."""
        return not self.between

    @property
    def labels(self) -> list[str]:
        """What each of its coefficients is."""
        return self.networks["cross_corrected"].labels

    @property
    def smallest_pvalue(self) -> float:
        """What even the clearest effect would get."""
        return self.networks["cross_corrected"].smallest_pvalue

    @property
    def has_number(self) -> bool:
        """Whether its effect is a slope."""
        return any(self.entries.table[v].dtype != "category" for v in self.variables)

    @property
    def levels(self) -> tuple[str, ...]:
        """Its levels, if it is one factor."""
        if len(self.variables) > 1 or self.has_number:
            return ()
        return tuple(
            self.entries.table[self.variables[0]]
            .cat.remove_unused_categories()
            .cat.categories
        )


@dataclass(frozen=True)
class Shared:
    """The test of some people's corrected cross networks."""

    test: GroupSignificance
    edges: DataFrame
    n_people: int
    #: Whether they are enough for any edge to be significant.
    is_testable: bool
    #: The edges that they share uncorrected, and those of them that go.
    n_apparent: int
    n_gone: int
    #: The edges beyond chance that the correction's residual bias could explain.
    n_faint: int


@dataclass(frozen=True)
class Common:
    """What the people of a cohort have in common."""

    n_recordings: int
    n_people: int
    #: The files that were each taken for a person, and the people with a source model.
    n_unknown: int
    n_fitted: int
    correction: str
    #: Whether any recording has an evoked response.
    evoked: bool
    findings: DataFrame
    #: In millimetres of the MRI: (source or partner, row of the findings, axis).
    places: Array | None
    labels: Sequence[Label] | None
    #: Summed over recordings: the edges that seem coupled, and those that go.
    n_apparent: int
    n_gone: int
    n_flips: int
    #: Each is a test, or why there is none.
    shared: Shared | str
    by_level: dict[str, Shared | str]


@dataclass(frozen=True)
class GroupSummary:
    """The mean networks of some people, and what the correction changed."""

    means: dict[str, SpectralConnectivity]
    changed: DataFrame
    #: Each person's harmonic size by node, if all have one.
    sizes: DataFrame | None
    #: The same for the harmonic's share of its band's power.
    shares: DataFrame | None = None


@dataclass
class Study:
    """All that is computed of a group."""

    common: Common
    group: GroupSummary
    covariates: tuple[str, ...]
    entries: Entries | None = None
    contrasts: list[Contrast] = field(default_factory=list)
    #: By the name of each one's file.
    tables: dict[str, DataFrame] = field(default_factory=dict)
    #: The paragraphs and their references.
    methods: tuple[list[str], list[str]] = ([], [])
