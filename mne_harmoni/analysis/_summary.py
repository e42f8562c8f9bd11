"""All that one recording shows, and the outcome that follows from it.

Saved results name these classes and their fields, so a new field needs a default.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from mne import Forward, Info, Label
from mne_connectivity import SpectralConnectivity
from pandas import DataFrame

from .._data.archive import archived
from .._data.graph import Graph
from .._settings import ENOUGH_DATA
from .._upgrade import Upgraded
from .._utils.types import Array, NetworkLike
from ..sources import HarmonicSources
from ..sources._fitted import model_of
from ..stats import EdgeSignificance
from ..stats._noise_floor import nominal_floor
from ..waveform._profile import Profile
from ._density import ARBITRARY


@archived
@dataclass
class Account:
    """How some networks came about."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    methods: str = ""
    #: What screening left out, if that is known.
    left_out: DataFrame | None = None

    def has_note(self, beginning: str) -> bool:
        """Tell whether a note begins with some words."""
        return any(note.startswith(beginning) for note in self.notes)


@archived
@dataclass(frozen=True)
class Findings(Upgraded):
    """A fitted model, and its table with places if there is a head model."""

    model: HarmonicSources
    table: DataFrame
    #: The forward model's frames, and no more of it.
    forward: Forward | None
    profiles: list[Profile]

    @property
    def kinds(self) -> Array:
        """The kind of each row."""
        return model_of(self.model).kinds

    @property
    def is_short(self) -> bool:
        """Whether there were too few data to keep a genuine coupling reliably."""
        return bool(model_of(self.model).n_independent < ENOUGH_DATA)


@archived
@dataclass(frozen=True)
class Compared:
    """The power and the networks of the band that a study compares its people in."""

    #: ``"harmonic"`` and ``"harmonic_corrected"``.
    networks: Mapping[str, Graph]
    power: DataFrame | None


@archived
@dataclass(frozen=True)
class Summary(Upgraded):
    """A recording's networks, and what follows from them and from its signals."""

    networks: Mapping[str, SpectralConnectivity]
    cross: Graph
    labels: Sequence[Label] | None
    leakage: NetworkLike | None
    #: Of the corrected ``"cross"`` and ``"harmonic"`` networks, where they were tested.
    tests: Mapping[str, EdgeSignificance]
    #: The fate of their significant or strongest edges.
    changes: dict[str, DataFrame]
    #: Of the nodes, if they are channels.
    info: Info | None = None
    #: The signal with the strongest harmonic, with and without it.
    strongest: tuple[Profile, Profile] | None = None
    #: The verdicts on the signals with the strongest harmonics, or why there are none.
    verdicts: DataFrame | str | None = None
    #: A row for each signal, with its harmonic's size and shape.
    signals: DataFrame | None = None
    rhythms: DataFrame | None = None
    #: The source model, or why there is none.
    findings: Findings | str | None = None
    #: How many significant edges are left once the sources' harmonics are gone too.
    n_unmixed: int | None = None
    #: Whether the fundamental is a peak that was searched for and found.
    at_peak: bool = False
    #: The table of ``harmonic_power``, if there is a model.
    power: DataFrame | None = None
    #: The share of the cross coupling that harmonics explain, and its 95% limits.
    explained: tuple[float, float, float] | None = None
    #: The nodes' measures in each half of the data, if they were asked for.
    halves: DataFrame | None = None
    #: Whether the sources were found in other data, or in more.
    of_other_data: bool = False
    #: The unit of the nodes' amplitudes.
    unit: str = ARBITRARY
    #: Set if a study's band is not the one that is reported.
    compared: Compared | None = None
    #: By node and frequency: the density, and the harmonic's part of it.
    densities: DataFrame | None = None

    @property
    def has_rhythm(self) -> bool:
        """Whether the fundamental holds a peak of its own, or that is not known."""
        if (rhythms := self.rhythms) is None:
            return True
        inside = rhythms.frequency.between(*self.cross.attrs["fundamental"])
        if inside.any() and not in_brain(rhythms)[inside].any():
            return False
        return self.at_peak or bool((inside & rhythms.harmonic_of.isna()).any())

    @property
    def reach(self) -> float:
        """About the strongest cross edge that chance alone would give."""
        n_edges = max(self.cross.mask.sum(), 2)
        return float(min(1, nominal_floor(self.cross) * np.sqrt(np.log(n_edges))))


def in_brain(rhythms: DataFrame) -> Array:
    """Mark the peaks that are no artefact."""
    return rhythms.artifact.isna().to_numpy()


class Decision(NamedTuple):
    """As the attributes of ``HarmonicAnalysis``."""

    outcome: str
    pvalue: float
    explained: tuple[float, float, float]
    upper_bound: float


def decision_of(summary: Summary) -> Decision:
    """Read it off the source model; what an earlier release did not keep is NaN."""
    outcome = "none" if summary.has_rhythm else "no rhythm"
    pvalue, bound = np.nan, np.nan
    if isinstance(summary.findings, Findings):
        model = model_of(summary.findings.model)
        pvalue = np.nan if model.pvalue is None else model.pvalue
        if model.coupled.any():
            outcome, pvalue = "coupling", model.pvalues[model.coupled].min()
        elif model.n_rhythms:
            outcome = "none"
    if (test := summary.tests.get("cross")) and test.upper_bound is not None:
        bound = np.nanmax(test.upper_bound)
    explained = summary.explained or (np.nan, np.nan, np.nan)
    return Decision(outcome, float(pvalue), explained, float(bound))
