"""The tables and curves that illustrate a result in its report.

They are computed before anything is drawn, and no test or finding depends on them.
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

_MOST_SHOWN = 8  # sources with a waveform, and signals with a verdict
_CURVE = 120.0  # seconds of data that give a smooth waveform and spectrum


def bands_of(cross: Graph) -> dict[int, Band]:
    """Return a cross-frequency network's two bands in Hz, keyed by multiple."""
    low, high, harmonic_low, harmonic_high = map(float, cross.attrs["bands"])
    return {1: (low, high), int(cross.attrs["ratio"][1]): (harmonic_low, harmonic_high)}


def summarize(
    networks: Mapping[str, SpectralConnectivity],
    tests: Mapping[str, EdgeSignificance],
    labels: Sequence[Label] | None,
    leakage: NetworkLike | None,
) -> Summary:
    """Return a summary of the networks, with each edge's fate under the correction."""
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
    """Add verdicts on the nodes with the strongest local coupling to a summary.

    The strongest node's waveform is added too, with and without its harmonic.
    """
    local_coherence = np.diag(summary.cross.strength)
    bands = bands_of(summary.cross)
    rows = np.argsort(-local_coherence, kind="stable")[:_MOST_SHOWN]
    rows = rows[np.isfinite(local_coherence[rows])]
    if not len(rows):
        return summary
    top_nodes = loaded(picked(nodes, rows))
    verdicts: DataFrame | str
    try:
        verdicts = verdicts_of(top_nodes, harmonic_bands(bands[1], [2]))
    except InputError as error:  # networks need less data than a verdict does
        verdicts = str(error)
    strongest = _without_harmonic(_longest(picked(top_nodes, [0])), bands)
    return replace(summary, verdicts=verdicts, strongest=strongest)


def _longest(recording: Recording) -> Recording:
    """Keep only the longest spans, until they last ``_CURVE`` seconds together."""
    spans = sorted(recording.spans, key=len, reverse=True)
    last_needed = np.searchsorted(
        np.cumsum([*map(len, spans)]), _CURVE * recording.sfreq
    )
    return replace(recording, spans=spans[: last_needed + 1])


def _without_harmonic(
    signal: Recording, bands: Mapping[int, Band]
) -> tuple[Profile, Profile]:
    """Return a signal's profile before and after Harmoni; the signal is overwritten."""
    (before,) = profiles_of(signal, bands[1])
    subtract_own_harmonics(signal, bands, "broadband", fit_coef(signal, bands))
    return before, profiles_of(signal, bands[1])[0]


@muted()
def all_rhythms(
    recording: Recording, model: HarmonicSources | str | None = None
) -> DataFrame | None:
    """Return the table of spectral peaks, or None if the data allow no search."""
    known = None
    if isinstance(model, HarmonicSources):
        known = model_of(model), model.bands_
    try:
        return rhythms_of(recording, known=known)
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
    profiles = []
    filters = model.filters_[:_MOST_SHOWN]
    if len(filters) and sensors is not None:
        names = [f"source {k}" for k in range(len(filters))]
        sources = mixed(_longest(sensors), filters, names)
        profiles = profiles_of(sources, model.bands_[1])
    if forward is None:
        return Findings(model, model.to_data_frame(), None, profiles)
    table = model.to_data_frame(forward, labels, subjects_dir=subjects_dir)
    frames = Forward({key: forward[key] for key in ("coord_frame", "mri_head_t")})
    return Findings(model, table, frames, profiles)
