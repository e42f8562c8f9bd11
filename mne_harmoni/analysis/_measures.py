"""The measures that a study compares in each node, before and after the correction."""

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
    off_diagonal = np.where(np.eye(len(edges), dtype=bool), np.nan, edges)
    return (
        np.ma.masked_invalid(np.c_[off_diagonal, off_diagonal.T])
        .mean(axis=1)
        .filled(np.nan)
    )


def _by_node(graph: Graph) -> Array:
    """Return each node's mean squared edge strength, less the squared noise floor."""
    floor = nominal_floor(graph) if graph.floor is None else graph.floor
    return node_means(graph.strength**2 - floor**2)


def measures_of(
    networks: Mapping[str, NetworkLike],
    power: DataFrame | None,
    signals: DataFrame | None,
    unit: str,
    compared: Compared | None,
) -> DataFrame:
    """Return the table of ``HarmonicAnalysis.measures``, with NaN for unknown values.

    If ``compared`` is given, its band replaces the reported band.
    """
    if compared:
        networks = {**networks, **compared.networks}
        power = compared.power
    names = as_graph(networks["cross"]).names
    unknown = Decibels(*np.full((3, len(names)), np.nan))
    levels = unknown if power is None else decibels(power, unit)
    pairs = {"power": np.array(levels[:2])}
    for name, key in (("connectivity", "harmonic"), ("coupling", "cross")):
        graphs = (
            as_graph(networks[network_key]) for network_key in (key, f"{key}_corrected")
        )
        pairs[name] = np.array([*map(_by_node, graphs)])
    table = DataFrame(index=Index(names, name="node"))
    for name, (before, after) in pairs.items():
        table[f"{name}_uncorrected"] = before
        table[f"{name}_corrected"] = after
        table[f"{name}_difference"] = before - after
    table["power_background"] = levels.background
    table[_SHAPE] = np.nan if signals is None else signals[_SHAPE].to_numpy()
    return table


def saved_measures(summary: Summary) -> DataFrame:
    """Return the table of measures for a recording's summary."""
    return measures_of(
        summary.networks, summary.power, summary.signals, summary.unit, summary.compared
    )


def _stretched(bands: Mapping[int, Band], sfreq: float) -> dict[int, Band]:
    """Return bands whose filters attenuate a harmonic just as much as its rhythm.

    The harmonic's band is n times as wide as the fundamental's. In a band of equal
    width, a harmonic would shrink as soon as the rhythm lay off the centre, as it does
    if its frequency differs between two conditions.
    """
    n = max(bands)
    (low, high) = bands[1]
    return {1: bands[1], n: (n * low, min(n * high, max(0.49 * sfreq, bands[n][1])))}


def describe_signals(
    recording: Nodes, cross: Graph, split: DataFrame | None, unit: str
) -> DataFrame:
    """Return the table of ``HarmonicAnalysis.signals``, with a row for each node.

    ``split`` is the table of ``harmonic_power``. The harmonic's coefficient is
    corrected for its attenuation by noise in the fundamental, and its size for the bias
    of chance, so that neither depends on SNR or duration.
    """
    bands = bands_of(cross)
    n = max(bands)
    power, background = periodic_power(recording, bands)[1]
    rhythm_share = np.clip(1 - divide(background, power), 0, 1)
    boost = noise_boost(rhythm_share, n)
    wide_bands = _stretched(bands, recording.sfreq)
    coef = fit_coef(recording.uncorrected(), wide_bands)[n] * boost
    local_coherence = np.diag(cross.strength)
    chance_ratio = divide(np.array(nominal_floor(cross)), local_coherence)
    table = DataFrame({"node": cross.names})
    with np.errstate(divide="ignore"):
        table["snr"] = 10 * np.log10(divide(power, background))
        table["local_coherence"] = local_coherence
        table["harmonic_size"] = np.abs(coef) * np.sqrt(
            np.clip(1 - chance_ratio**2, 0, 1)
        )
        table["crest_sharpness"] = coef.real
        table["rise_steepness"] = coef.imag
        table["noise_factor"] = boost
        table["chance_size"] = np.abs(coef) * chance_ratio
        table["power_around_rhythm"] = density_around(recording, bands, unit)
        # A low-pass near the Nyquist frequency only prevents aliasing, and is ignored.
        lowpass = recording.passband[1]
        table["lowpass"] = lowpass if lowpass < 0.45 * recording.sfreq else np.nan
        table["span_duration"] = recording.duration / len(recording.spans)
        if split is not None:
            table["harmonic_share"] = split.share.to_numpy()
            table["power_corrected"] = decibels(split, unit).without_harmonic
    return table
