"""What the report of a group shows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import ttest_rel

from .._graphs.containers import Measure, spectral_container
from .._graphs.graph import Graph, as_graph
from ..stats import baseline_change_test, compare_networks

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame


@dataclass(frozen=True)
class GroupSummary:
    """The mean networks of some recordings, and what the correction changed."""

    n_recordings: int
    means: dict[str, SpectralConnectivity]
    changed: DataFrame
    #: Sentences on the cross network's asymmetry.
    asymmetry: list[str]


def summarize_group(
    done: DataFrame, read: Callable[[str], list[SpectralConnectivity]], nodes: Graph
) -> GroupSummary:
    """Compare before and after; ``read`` returns everyone's network of a key."""
    return GroupSummary(len(done), *_compare(read, nodes), _asymmetry(done))


def _compare(
    read: Callable[[str], list[SpectralConnectivity]], nodes: Graph
) -> tuple[dict[str, SpectralConnectivity], DataFrame]:
    """Return the mean networks, and a row for each edge that changed."""
    import pandas as pd

    means, changed = {}, []
    for key in ("fundamental", "harmonic", "cross"):
        stacks = []
        for name in (key, f"{key}_corrected")[: 1 + (key != "fundamental")]:
            graphs = [as_graph(con).aligned(nodes, name) for con in read(name)]
            stacks.append([graph.values for graph in graphs])
            means[name] = _mean(graphs, nodes.names)
        if len(stacks) == 2:
            before, after = stacks
            test = compare_networks(
                before, after, standardize=False, directed=key == "cross"
            )
            rows, columns = np.nonzero(
                test.significant if key == "cross" else np.triu(test.significant)
            )
            old, new = (
                as_graph(means[name]).values[rows, columns]
                for name in (key, f"{key}_corrected")
            )
            ends = np.array(nodes.names, object)
            edges = {
                "network": key,
                "seed": ends[rows],
                "target": ends[columns],
                "before": old,
                "after": new,
            }
            changed.append(
                pd.DataFrame(
                    edges
                    | {
                        "t": test.t[rows, columns],
                        "pvalue": test.pvalues[rows, columns],
                    }
                )
            )
    return means, pd.concat(changed).sort_values("pvalue", kind="stable")


def _mean(graphs: Sequence[Graph], names: list[str]) -> SpectralConnectivity:
    attrs = graphs[0].attrs
    values = np.ma.masked_invalid([graph.values for graph in graphs]).mean(axis=0)
    fundamental, limits = (
        np.mean([graph.attrs[key] for graph in graphs], axis=0).tolist()
        for key in ("fundamental", "bands")
    )
    m, n = map(int, attrs["ratio"])
    bands = {1: tuple(fundamental), m: tuple(limits[:2]), n: tuple(limits[2:])}
    network = Measure((m, n), attrs["method"], attrs["correction"])
    return spectral_container(
        values.filled(np.nan).ravel(), names, network, bands, n_recordings=len(graphs)
    )


def _asymmetry(done: DataFrame) -> list[str]:
    before, after = done.asymmetry_before.to_numpy(), done.asymmetry_after.to_numpy()
    lines = [
        f"The cross network's mean asymmetry went from {before.mean():.2f} to "
        f"{after.mean():.2f}."
    ]
    if np.ptp(after - before) > 1e-9:
        test = ttest_rel(after, before)
        lines[0] += (
            f" Paired t({test.df}) = {test.statistic:.2f}, p = {test.pvalue:.2g}."
        )
        if len(before) >= 4:
            fit = baseline_change_test(before, after)
            lines.append(
                "Its relative change correlates with its baseline at r = "
                f"{fit.r:.2f}, where arithmetic alone gives {fit.r_null:.2f} (p = "
                f"{fit.pvalue:.2g})."
            )
    return lines
