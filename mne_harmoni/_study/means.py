"""The recordings' saved results, their means, and what the correction changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.containers import Measure, spectral_container
from .._graphs.graph import Graph, as_graph
from .._report.group_contents import GroupSummary
from .._utils.types import Array
from ..analysis._folders import read_network
from ..connectivity._networks import network_set
from ..stats import GroupComparison, compare_networks

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame


@dataclass(frozen=True)
class Result:
    """One recording's saved results, on the nodes that the group shares."""

    name: str
    graphs: dict[str, Graph]
    signals: DataFrame | None


def read_result(folder: Path, nodes: Graph) -> Result:
    """Read a recording's networks and signals, for some nodes."""
    from pandas import read_csv

    graphs = {key: as_graph(read_network(folder, key)) for key in network_set(2, "any")}
    signals = None
    if (file := folder / "signals.csv").is_file():  # release 0.1 wrote none
        signals = read_csv(file).set_axis(graphs["cross"].names).loc[nodes.names]
    aligned = {key: graph.aligned(nodes, key) for key, graph in graphs.items()}
    return Result(folder.name, aligned, signals)


def summarize_group(results: Sequence[Result]) -> GroupSummary:
    """Average the networks, and compare them before and after correction."""
    import pandas as pd

    stacks = {
        key: [result.graphs[key] for result in results] for key in results[0].graphs
    }
    changed = []
    for key in ("harmonic", "cross"):
        sides = {"before": stacks[key], "after": stacks[f"{key}_corrected"]}
        test = compare_networks(*sides.values(), standardize=False)
        changed.append(significant_edges(key, test, sides))
    sizes = [r.signals.harmonic_size for r in results if r.signals is not None]
    return GroupSummary(
        len(results),
        {key: _container(graphs) for key, graphs in stacks.items()},
        pd.concat(changed).sort_values("pvalue", kind="stable"),
        pd.DataFrame(sizes) if len(sizes) == len(results) else None,
    )


def mean_values(graphs: Sequence[Graph]) -> Array:
    """Return each edge's mean over the networks that have it."""
    return np.ma.masked_invalid([g.values for g in graphs]).mean(axis=0).filled(np.nan)


def significant_edges(
    key: str, test: GroupComparison, sides: Mapping[str, Sequence[Graph]]
) -> DataFrame:
    """Return a row for each significant edge, with its mean on each side."""
    from pandas import DataFrame

    at = np.nonzero(test.significant if "cross" in key else np.triu(test.significant))
    seeds, targets = (np.array(test.names, object)[ends] for ends in at)
    assert test.effect_size is not None
    return DataFrame(
        {
            "network": key,
            "seed": seeds,
            "target": targets,
            **{name: mean_values(graphs)[at] for name, graphs in sides.items()},
            "t": test.t[at],
            "pvalue": test.pvalues[at],
            "effect_size": test.effect_size[at],
        }
    )


def _container(graphs: Sequence[Graph]) -> SpectralConnectivity:
    attrs = graphs[0].attrs
    fundamental, limits = (
        np.mean([graph.attrs[key] for graph in graphs], axis=0).tolist()
        for key in ("fundamental", "bands")
    )
    m, n = map(int, attrs["ratio"])
    bands = {1: tuple(fundamental), m: tuple(limits[:2]), n: tuple(limits[2:])}
    measure = Measure((m, n), attrs["method"], attrs["correction"])
    values = mean_values(graphs).ravel()
    return spectral_container(
        values, graphs[0].names, measure, bands, n_recordings=len(graphs)
    )
