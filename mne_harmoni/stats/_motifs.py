"""The triangle-motif rule, as a baseline for the corrections."""

from __future__ import annotations

import numpy as np

from .._graphs.graph import Graph, as_graph, like
from .._utils.checks import check_probability
from .._utils.types import Array, NetworkLike


def drop_triangle_motifs(
    cross: NetworkLike,
    fundamental: NetworkLike,
    harmonic: NetworkLike,
    *,
    threshold: float | None = None,
) -> NetworkLike:
    """Zero each cross edge that local coupling and a within-band edge could explain.

    The edge from i to j goes if i has local coupling and a harmonic-band edge to
    j, or j has local coupling and a fundamental edge to i. Local coupling goes too.
    This is the rule of Siebenhühner et al. (2020) as the Harmoni paper describes
    it. It also drops genuine edges that close such a triangle.

    Parameters
    ----------
    cross, fundamental, harmonic : Connectivity | array, shape (n_nodes, n_nodes)
        The uncorrected networks of :func:`~mne_harmoni.harmonic_networks`.
    threshold : float | None
        The value from which an edge counts as present. None takes about the one
        that chance exceeds once in 100, from each network's duration and bands.

    Returns
    -------
    Connectivity | array
        ``cross`` with those edges at 0.
    """
    graph = as_graph(cross, "cross", directed=True)
    low, high = (
        _present(as_graph(con, name, directed=False).aligned(graph, name), threshold)
        for name, con in (("fundamental", fundamental), ("harmonic", harmonic))
    )
    local = np.diag(_present(graph, threshold))
    drop = (local[:, None] & high) | (local & low) | np.eye(len(local), dtype=bool)
    return like(
        cross, np.where(drop, 0 * graph.values, graph.values), correction="triangle"
    )


def _present(graph: Graph, threshold: float | None) -> Array:
    if threshold is not None:
        return graph.strength >= check_probability("threshold", threshold)
    if "duration" not in graph.attrs:
        raise ValueError(
            "threshold is needed for networks that do not carry a duration."
        )
    # By chance, coherency is complex Gaussian with variance 1 / (duration bandwidth).
    width = np.diff(np.reshape(graph.attrs["bands"], (2, 2))).max()
    factor = (
        2.576 / np.sqrt(2) if "imcoh" in graph.attrs["method"] else np.sqrt(np.log(100))
    )
    return graph.strength >= factor / np.sqrt(graph.attrs["duration"] * width)
