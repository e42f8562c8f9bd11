"""What a study compares in each node, before and after the correction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import Graph, as_graph
from .._utils.types import Array
from ..stats._chance import chance_level

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame

_LEAST_LEFT = 1e-3  # of the band; a signal without noise must not give minus infinity
_SHAPE = ["harmonic_size", "crest_sharpness", "rise_steepness", "snr"]


def decibels(power: DataFrame) -> tuple[Array, Array]:
    """Return the band's power with and without the harmonic."""
    # Taking a column would copy the table's spectra each time.
    total, harmonic = power.to_numpy().T[
        power.columns.get_indexer(["total", "harmonic"])
    ]
    left = np.maximum(total - harmonic, _LEAST_LEFT * total)
    return 10 * np.log10(total), 10 * np.log10(left)


def node_means(edges: Array) -> Array:
    """Return the mean of each node's edges to and from the others."""
    own = np.where(np.eye(len(edges), dtype=bool), np.nan, edges)
    return np.ma.masked_invalid(np.c_[own, own.T]).mean(axis=1).filled(np.nan)


def _by_node(graph: Graph) -> Array:
    floor = chance_level(graph) if graph.chance is None else graph.chance
    return node_means(graph.strength**2 - floor**2)


def measures_of(
    networks: Mapping[str, SpectralConnectivity],
    power: DataFrame | None,
    signals: DataFrame | None,
) -> DataFrame:
    """Return a row for each node; what is not known is NaN."""
    from pandas import DataFrame, Index

    names = as_graph(networks["cross"]).names
    pairs = {
        "power": np.full((2, len(names)), np.nan) if power is None else decibels(power)
    }
    for name, key in (("connectivity", "harmonic"), ("coupling", "cross")):
        graphs = (as_graph(networks[own]) for own in (key, f"{key}_corrected"))
        pairs[name] = np.array([*map(_by_node, graphs)])
    table = DataFrame(index=Index(names, name="node"))
    for name, (before, after) in pairs.items():
        table[f"{name}_uncorrected"], table[f"{name}_corrected"] = before, after
        table[f"{name}_difference"] = before - after
    table[_SHAPE] = np.nan if signals is None else signals[_SHAPE].to_numpy()
    return table
