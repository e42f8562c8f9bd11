"""The results of one recording, and the outcome that follows from them.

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
    """The log of an analysis: its notes, its warnings and the start of its methods."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    methods: str = ""
    #: What screening left out, if that is known.
    left_out: DataFrame | None = None

    def has_note(self, beginning: str) -> bool:
        """Tell whether any note starts with the given words."""
        return any(note.startswith(beginning) for note in self.notes)


@archived
@dataclass(frozen=True)
class Findings(Upgraded):
    """A fitted model and its table of sources, located if there is a head model."""

    model: HarmonicSources
    table: DataFrame
    #: The forward model, stripped down to its coordinate frame and its transform.
    forward: Forward | None
    #: The waveforms and spectra of the first few sources.
    profiles: list[Profile]

    @property
    def kinds(self) -> Array:
        """Each source's kind, such as "harmonic", "partner" or an artefact."""
        return model_of(self.model).kinds

    @property
    def is_short(self) -> bool:
        """Whether the data were too short to detect a genuine coupling reliably."""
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
    """A recording's networks, with the tests and tables that describe them."""

    networks: Mapping[str, SpectralConnectivity]
    #: The uncorrected cross-frequency network.
    cross: Graph
    labels: Sequence[Label] | None
    leakage: NetworkLike | None
    #: The tests of the corrected ``"cross"`` and ``"harmonic"`` networks, if any.
    tests: Mapping[str, EdgeSignificance]
    #: For both networks, ``classify_edges`` of the significant or strongest edges.
    changes: dict[str, DataFrame]
    #: The measurement info, if the nodes are channels.
    info: Info | None = None
    #: The signal with the strongest harmonic, with and without it.
    strongest: tuple[Profile, Profile] | None = None
    #: The verdicts on the signals with the strongest harmonics, or why there are none.
    verdicts: DataFrame | str | None = None
    #: A row for each signal, with its harmonic's size and shape.
    signals: DataFrame | None = None
    #: The table of spectral peaks, as from ``find_rhythms``.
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
    #: Whether the model was fitted on other data, or on more than these.
    of_other_data: bool = False
    #: The unit of the nodes' amplitudes.
    unit: str = ARBITRARY
    #: Set if a study's band is not the one that is reported.
    compared: Compared | None = None
    #: By node and frequency: the density, and the harmonic's part of it.
    densities: DataFrame | None = None

    @property
    def has_rhythm(self) -> bool:
        """Whether the fundamental has a peak that is no harmonic and no artefact.

        It is True if the peaks are not known.
        """
        rhythms = self.rhythms
        if rhythms is None:
            return True
        in_band = rhythms.frequency.between(*self.cross.attrs["fundamental"])
        if in_band.any() and not in_brain(rhythms)[in_band].any():
            return False
        return self.at_peak or bool((in_band & rhythms.harmonic_of.isna()).any())

    @property
    def reach(self) -> float:
        """The approximate strength of the strongest cross-frequency edge by chance."""
        n_edges = max(self.cross.mask.sum(), 2)
        # The largest of n Rayleigh-distributed edges is about sqrt(log n) times their
        # root mean square.
        return float(min(1, nominal_floor(self.cross) * np.sqrt(np.log(n_edges))))


def in_brain(rhythms: DataFrame) -> Array:
    """Return a mask of the spectral peaks that are not artefacts."""
    return rhythms.artifact.isna().to_numpy()


class Decision(NamedTuple):
    """The attributes of ``HarmonicAnalysis`` that sum up its answer."""

    outcome: str
    pvalue: float
    explained: tuple[float, float, float]
    upper_bound: float


def decision_of(summary: Summary) -> Decision:
    """Return a summary's outcome and sizes; values that are not known are NaN."""
    outcome = "none" if summary.has_rhythm else "no rhythm"
    pvalue = np.nan
    bound = np.nan
    if isinstance(summary.findings, Findings):
        model = model_of(summary.findings.model)
        pvalue = np.nan if model.pvalue is None else model.pvalue
        if model.coupled.any():
            outcome = "coupling"
            pvalue = model.pvalues[model.coupled].min()
        elif model.n_rhythms:
            outcome = "none"
    test = summary.tests.get("cross")
    if test and test.upper_bound is not None:
        bound = np.nanmax(test.upper_bound)
    explained = summary.explained or (np.nan, np.nan, np.nan)
    return Decision(outcome, float(pvalue), explained, float(bound))
