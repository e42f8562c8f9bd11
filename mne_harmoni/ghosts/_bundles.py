"""Tables of a network's strongest edges, with their bundles and their fate."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._graphs.graph import Graph, as_graph
from .._utils.checks import check_probability, check_whole
from .._utils.types import Array, NetworkLike

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_TESTED = 1500  # significant edges in a figure, which is then full
_ROUNDING = 1e-6  # what a correction leaves of local coupling is no edge


def strongest(graph: Graph, n_edges: int | None) -> Array:
    """Return the flat indices of the strongest edges, strongest first."""
    if n_edges is None:
        tested = graph.threshold is not None
        n_edges = max(1, graph.shown.sum() if tested else round(graph.mask.sum() / 100))
    strength = np.where(graph.shown, graph.strength, 0).ravel()
    order = np.argsort(-strength, kind="stable")[: check_whole("n_edges", n_edges, 1)]
    return order[strength[order] > _ROUNDING * strength.max()]


def readable_count(graph: Graph) -> int:
    """Return how many edges to show a reader: 1%, but neither one nor thousands."""
    if graph.threshold is not None:
        return _MOST_TESTED
    return int(np.clip(round(graph.mask.sum() / 100), 10, 100))


def leakage_matrix(leakage: NetworkLike, graph: Graph) -> Array:
    """Return the checked leakage between the nodes of a graph."""
    mixing = as_graph(leakage, "leakage", directed=False)
    leak = np.nan_to_num(mixing.aligned(graph, "leakage").strength)
    if (
        mixing.attrs.get("method", "leakage") not in ("leakage", None)
        or leak.max() > 1.001
    ):
        raise ValueError(
            "leakage must come from label_leakage, or lie between 0 and 1."
        )
    np.fill_diagonal(leak, 1)
    return leak


def _bundles(
    graph: Graph, edges: Array, leakage: NetworkLike, threshold: float
) -> tuple[Array, Array]:
    """Return each edge's bundle, and the position of each bundle's peak."""
    check_probability("threshold", threshold)
    if leakage is None:
        return np.arange(len(edges)), np.arange(len(edges))
    leak = leakage_matrix(leakage, graph)
    rows, columns = np.divmod(edges, len(leak))
    bundle, peaks = np.empty(len(edges), int), np.empty(0, int)
    for i, (row, column) in enumerate(zip(rows, columns, strict=True)):
        alike = leak[row, rows[peaks]] * leak[column, columns[peaks]]
        if not graph.directed:
            alike = np.maximum(
                alike, leak[row, columns[peaks]] * leak[column, rows[peaks]]
            )
        if len(peaks) and np.sqrt(alike.max()) >= threshold:
            bundle[i] = alike.argmax()
        else:
            bundle[i], peaks = len(peaks), np.append(peaks, i)
    return bundle, peaks


def _table(graph: Graph, edges: Array, **columns: Any) -> DataFrame:
    from pandas import DataFrame

    rows, cols = np.divmod(edges, len(graph.names))
    names = np.array(graph.names, dtype=object)
    return DataFrame(
        {
            "seed": names[rows],
            "target": names[cols],
            **columns,
            "row": rows,
            "column": cols,
        }
    )


def public(table: DataFrame) -> DataFrame:
    """Drop the node positions, which only the figures need."""
    return table.drop(columns=["row", "column"])


def bundle_table(
    graph: Graph, leakage: NetworkLike, n_edges: int | None, threshold: float = 0.5
) -> DataFrame:
    """Return the table of ``bundle_edges``; without leakage, every edge is a peak."""
    edges = strongest(graph, n_edges)
    bundle, peaks = _bundles(graph, edges, leakage, threshold)
    is_peak = np.isin(np.arange(len(edges)), peaks)
    return _table(
        graph,
        edges,
        value=graph.strength.ravel()[edges],
        bundle=bundle,
        is_peak=is_peak,
    )


def counterpart(before: NetworkLike, after: Graph) -> Graph:
    """Read the uncorrected network that belongs to a corrected one."""
    graph = as_graph(before, "before", after.directed).aligned(after, "before")
    for key in ("ratio", "method"):
        one, other = graph.attrs.get(key), after.attrs.get(key)
        if one is not None and other is not None and not np.array_equal(one, other):
            raise ValueError(
                "before and after must be one network without and with correction, "
                f"but their {key} differs: {one} and {other}."
            )
    if after.attrs.get("correction") == "none" != graph.attrs.get("correction", "none"):
        raise ValueError("before is corrected and after is not. Are they swapped?")
    if after.threshold is None:
        return graph
    return replace(graph, threshold=after.threshold, passed=None)


def with_threshold(after: Graph, before: NetworkLike) -> Graph:
    """Give a corrected network the threshold of the uncorrected, if it has none."""
    if after.threshold is not None:
        return after
    return replace(
        after, threshold=as_graph(before, "before", after.directed).threshold
    )


def change_table(
    before: NetworkLike,
    after: Graph,
    leakage: NetworkLike,
    n_edges: int | None,
    threshold: float = 0.5,
    removed_below: float = 0.5,
) -> DataFrame:
    """Return the table of ``classify_edges``."""
    after = with_threshold(after, before)
    before = counterpart(before, after)
    old, new = before.strength.ravel(), after.strength.ravel()
    edges = np.union1d(strongest(before, n_edges), strongest(after, n_edges))
    edges = edges[np.isfinite(old[edges] + new[edges])]
    edges = edges[np.argsort(-new[edges], kind="stable")]
    stays = new[edges] >= check_probability("removed_below", removed_below) * old[edges]
    kept = np.flatnonzero(
        stays if after.threshold is None else after.shown.ravel()[edges]
    )
    bundle, peak = np.full(len(edges), -1), np.arange(len(edges))
    bundle[kept], peaks = _bundles(after, edges[kept], leakage, threshold)
    peak[kept] = kept[peaks][bundle[kept]]
    is_ghost, link = peak != np.arange(len(edges)), " -> " if after.directed else " - "
    ends = np.divmod(edges[peak], len(after.names))
    named = [after.names[i] + link + after.names[j] for i, j in zip(*ends, strict=True)]
    return _table(
        after,
        edges,
        before=old[edges],
        after=new[edges],
        status=np.select([bundle < 0, is_ghost], ["removed", "ghost"], "retained"),
        bundle=bundle,
        ghost_of=[
            name if ghost else None for name, ghost in zip(named, is_ghost, strict=True)
        ],
    )
