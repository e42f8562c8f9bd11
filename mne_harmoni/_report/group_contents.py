"""What the report of a group shows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import Graph
from .._utils.types import Array

if TYPE_CHECKING:
    from mne import Label
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame, Series

    from ..stats import GroupComparison, GroupSignificance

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


def mean_of(arrays: Sequence[Array] | Array) -> Array:
    """Return each entry's mean over the arrays that have it."""
    return np.ma.masked_invalid(arrays).mean(axis=0).filled(np.nan)


@dataclass(frozen=True)
class Person:
    """One person's recordings: all, or those at one level."""

    graphs: dict[str, list[Graph]]
    #: The mean of their tables, by node. Release 0.1 saved none.
    signals: DataFrame | None

    def mean(self, key: str) -> Array:
        """Return the mean of a network."""
        return mean_of([graph.values for graph in self.graphs[key]])

    def measure(self, name: str) -> Series:
        """Return a column of the signals."""
        assert self.signals is not None
        return self.signals[name]


def measures_of(people: Iterable[Person]) -> list[str]:
    """Return the measures that all have; short recordings and old results lack one."""
    tables = [person.signals for person in people]
    return [m for m in MEASURES if all(t is not None and m in t for t in tables)]


@dataclass(frozen=True)
class Contrast:
    """The second of two levels against the first, or the trend with a score."""

    column: str
    covariates: tuple[str, ...]
    #: By level; with a score there is one list.
    people: list[list[Person]]
    networks: dict[str, GroupComparison]
    #: The significant edges, and every region's test of each measure.
    edges: DataFrame
    regions: DataFrame
    levels: tuple[str, ...] = ()
    paired: bool = False
    scores: Array | None = None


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
