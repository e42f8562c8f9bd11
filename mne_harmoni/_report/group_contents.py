"""What the report of a group shows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._graphs.graph import Graph

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame

    from ..stats import GroupComparison

#: The networks and measures that a group compares, and what a reader calls them.
NETWORKS = {
    "cross_corrected": "Corrected cross-frequency network",
    "harmonic_corrected": "Corrected harmonic-band network",
}
MEASURES = {
    "harmonic_size": "Harmonic size",
    "crest_sharpness": "Crest sharpness",
    "rise_steepness": "Rise steepness",
}


@dataclass(frozen=True)
class Person:
    """The mean of one person's recordings at one level."""

    graphs: dict[str, Graph]
    signals: DataFrame
    covariates: list[float]


@dataclass(frozen=True)
class Contrast:
    """The second level against the first."""

    column: str
    levels: tuple[str, str]
    paired: bool
    covariates: tuple[str, ...]
    people: tuple[list[Person], list[Person]]
    networks: dict[str, GroupComparison]
    #: The significant edges, and every region's test of each measure.
    edges: DataFrame
    regions: DataFrame


@dataclass(frozen=True)
class GroupSummary:
    """The mean networks of some recordings, and what the correction changed."""

    n_recordings: int
    means: dict[str, SpectralConnectivity]
    changed: DataFrame
    #: Each recording's harmonic size by node, if all have one.
    sizes: DataFrame | None
