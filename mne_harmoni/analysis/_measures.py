"""What a study compares in each node, before and after the correction."""

from collections.abc import Mapping

import numpy as np
from pandas import DataFrame, Index

from .._data.graph import Graph, as_graph
from .._data.own_harmonics import fit_coef
from .._data.peaks import periodic_power
from .._signal.analytic import divide
from .._utils.types import Array, Band, NetworkLike
from ..connectivity._sums import noise_boost
from ..sources._nodes import Nodes
from ..stats._noise_floor import nominal_floor
from ._density import Decibels, decibels, density_around
from ._diagnostics import bands_of
from ._summary import Compared, Summary

_SHAPE = ["harmonic_size", "crest_sharpness", "rise_steepness", "snr"]


def node_means(edges: Array) -> Array:
    """Return the mean of each node's edges to and from the others."""
    own = np.where(np.eye(len(edges), dtype=bool), np.nan, edges)
    return np.ma.masked_invalid(np.c_[own, own.T]).mean(axis=1).filled(np.nan)


def _by_node(graph: Graph) -> Array:
    floor = nominal_floor(graph) if graph.floor is None else graph.floor
    return node_means(graph.strength**2 - floor**2)


def measures_of(
    networks: Mapping[str, NetworkLike],
    power: DataFrame | None,
    signals: DataFrame | None,
    unit: str,
    compared: Compared | None,
) -> DataFrame:
    """Return a row for each node, of any ``compared`` band; the unknown is NaN."""
    if compared:
        networks, power = {**networks, **compared.networks}, compared.power
    names = as_graph(networks["cross"]).names
    unknown = Decibels(*np.full((3, len(names)), np.nan))
    levels = unknown if power is None else decibels(power, unit)
    pairs = {"power": np.array(levels[:2])}
    for name, key in (("connectivity", "harmonic"), ("coupling", "cross")):
        graphs = (as_graph(networks[own]) for own in (key, f"{key}_corrected"))
        pairs[name] = np.array([*map(_by_node, graphs)])
    table = DataFrame(index=Index(names, name="node"))
    for name, (before, after) in pairs.items():
        table[f"{name}_uncorrected"], table[f"{name}_corrected"] = before, after
        table[f"{name}_difference"] = before - after
    table["power_background"] = levels.background
    table[_SHAPE] = np.nan if signals is None else signals[_SHAPE].to_numpy()
    return table


def saved_measures(summary: Summary) -> DataFrame:
    """Return those of a recording's results."""
    parts = summary.networks, summary.power, summary.signals
    return measures_of(*parts, summary.unit, summary.compared)


def _stretched(bands: Mapping[int, Band], sfreq: float) -> dict[int, Band]:
    """Return bands that weaken a harmonic just as much as its rhythm.

    In a band that is only as wide as the rhythm's, a harmonic would shrink as soon as
    the rhythm lies off the centre, as it does if it moves between two conditions.
    """
    n, (low, high) = max(bands), bands[1]
    return {1: bands[1], n: (n * low, min(n * high, max(0.49 * sfreq, bands[n][1])))}


def describe_signals(
    recording: Nodes, cross: Graph, split: DataFrame | None, unit: str
) -> DataFrame:
    """Return a row for each node of a cross network.

    The harmonic's coefficient is freed of what noise in the fundamental takes from
    it, and its size of what chance adds, so that neither SNR nor duration moves it.
    """
    n = max(bands := bands_of(cross))
    power, floor = periodic_power(recording, bands)[1]
    share = np.clip(1 - divide(floor, power), 0, 1)
    boost = noise_boost(share, n)
    wide_bands = _stretched(bands, recording.sfreq)
    coef = fit_coef(recording.uncorrected(), wide_bands)[n] * boost
    local = np.diag(cross.strength)
    by_chance = divide(np.array(nominal_floor(cross)), local)
    table = DataFrame({"node": cross.names})
    with np.errstate(divide="ignore"):
        table["snr"] = 10 * np.log10(divide(power, floor))
        table["local_coherence"] = local
        table["harmonic_size"] = np.abs(coef) * np.sqrt(np.clip(1 - by_chance**2, 0, 1))
        table["crest_sharpness"], table["rise_steepness"] = coef.real, coef.imag
        table["noise_factor"], table["chance_size"] = boost, np.abs(coef) * by_chance
        table["power_around_rhythm"] = density_around(recording, bands, unit)
        lowpass = recording.passband[1]  # near Nyquist's, it only prevents aliasing
        table["lowpass"] = lowpass if lowpass < 0.45 * recording.sfreq else np.nan
        table["span_duration"] = recording.duration / len(recording.spans)
        if split is not None:
            table["harmonic_share"] = split.share.to_numpy()
            table["power_corrected"] = decibels(split, unit).without_harmonic
    return table
