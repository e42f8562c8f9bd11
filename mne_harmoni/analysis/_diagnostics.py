"""The tables and curves with which a page illustrates a result.

They are made before anything is drawn, and no test or finding rests on them.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from mne import Forward, Label
from mne_connectivity import SpectralConnectivity
from pandas import DataFrame

from .._data.bands import harmonic_bands
from .._data.graph import Graph, as_graph
from .._data.own_harmonics import fit_coef, subtract_own_harmonics
from .._data.recording import Recording
from .._data.views import loaded, mixed, picked
from .._utils.errors import InputError
from .._utils.messages import muted
from .._utils.types import Band, FilePath, LabelSpec, NetworkLike
from ..connectivity._ghosts import classify_edges, readable_count
from ..sources import HarmonicSources
from ..sources._fitted import model_of
from ..sources._rhythms import rhythms_of
from ..stats import EdgeSignificance
from ..waveform._profile import Profile, profiles_of
from ..waveform._verdicts import verdicts_of
from ._summary import Findings, Summary

_MOST_SHOWN = 8  # sources, and signals with a verdict
_CURVE = 120.0  # seconds


def bands_of(cross: Graph) -> dict[int, Band]:
    """Return the bands of a cross network."""
    low, high, first, last = map(float, cross.attrs["bands"])
    return {1: (low, high), int(cross.attrs["ratio"][1]): (first, last)}


def summarize(
    networks: Mapping[str, SpectralConnectivity],
    tests: Mapping[str, EdgeSignificance],
    labels: Sequence[Label] | None,
    leakage: NetworkLike | None,
) -> Summary:
    """Return what the networks alone show."""
    cross = as_graph(networks["cross"], "networks['cross']")
    changes = {
        key: classify_edges(
            networks[key],
            tests.get(key, networks[f"{key}_corrected"]),
            leakage,
            n_edges=None if key in tests else readable_count(as_graph(networks[key])),
        )
        for key in ("cross", "harmonic")
    }
    return Summary(networks, cross, labels, leakage, tests, changes)


@muted()
def with_waveforms(summary: Summary, nodes: Recording) -> Summary:
    """Add verdicts on the nodes with the strongest harmonics, and the first's wave."""
    local, bands = np.diag(summary.cross.strength), bands_of(summary.cross)
    rows = np.argsort(-local, kind="stable")[:_MOST_SHOWN]
    if not len(rows := rows[np.isfinite(local[rows])]):
        return summary
    few = loaded(picked(nodes, rows))
    verdicts: DataFrame | str
    try:
        verdicts = verdicts_of(few, harmonic_bands(bands[1], [2]))
    except InputError as error:  # networks need less data than a verdict does
        verdicts = str(error)
    strongest = _without_harmonic(_longest(picked(few, [0])), bands)
    return replace(summary, verdicts=verdicts, strongest=strongest)


def _longest(recording: Recording) -> Recording:
    """Return as few spans as are enough for a smooth curve."""
    spans = sorted(recording.spans, key=len, reverse=True)
    enough = np.searchsorted(np.cumsum([*map(len, spans)]), _CURVE * recording.sfreq)
    return replace(recording, spans=spans[: enough + 1])


def _without_harmonic(
    one: Recording, bands: Mapping[int, Band]
) -> tuple[Profile, Profile]:
    """Return a signal's profile before and after Harmoni, which overwrites it."""
    (before,) = profiles_of(one, bands[1])
    subtract_own_harmonics(one, bands, "broadband", fit_coef(one, bands))
    return before, profiles_of(one, bands[1])[0]


@muted()
def all_rhythms(
    recording: Recording, model: HarmonicSources | str | None = None
) -> DataFrame | None:
    """Return the spectrum's peaks, if the data allow a search."""
    fitted = isinstance(model, HarmonicSources) and (model_of(model), model.bands_)
    try:
        return rhythms_of(recording, known=fitted or None)
    except InputError:
        return None


def describe_model(
    model: HarmonicSources,
    sensors: Recording | None,
    forward: Forward | None,
    labels: LabelSpec,
    subjects_dir: FilePath | None = None,
) -> Findings:
    """Locate a fitted model's sources, and measure their waveforms."""
    profiles, filters = [], model.filters_[:_MOST_SHOWN]
    if len(filters) and sensors is not None:
        names = [f"source {k}" for k in range(len(filters))]
        sources = mixed(_longest(sensors), filters, names)
        profiles = profiles_of(sources, model.bands_[1])
    if forward is None:
        return Findings(model, model.to_data_frame(), None, profiles)
    table = model.to_data_frame(forward, labels, subjects_dir=subjects_dir)
    frames = Forward({key: forward[key] for key in ("coord_frame", "mri_head_t")})
    return Findings(model, table, frames, profiles)
