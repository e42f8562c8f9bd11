"""Source leakage, and the ghost edges that it puts around each true edge."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from mne import Forward, SourceSpaces
from pandas import DataFrame

from .._data.containers import FORMAT_VERSION
from .._data.graph import Graph, as_graph
from .._head.label_filters import Reduction, sensor_filters
from .._head.lead_fields import check_forward, fields_through
from .._head.moments import FitBand
from .._signal.analytic import divide
from .._utils.checks import check_probability, check_whole
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged
from .._utils.types import (
    Array,
    Attrs,
    Connectivity,
    Inst,
    LabelSpec,
    NetworkLike,
    Operator,
    Picks,
)

_MOST_TESTED = 1500  # significant edges in a figure, which is then full
_ROUNDING = 1e-6  # what a correction leaves of local coupling is no edge
_POSITIONS = ["row", "column"]  # of an edge's nodes, which only the figures need


@logged
def label_leakage(
    inst: Inst,
    labels: LabelSpec,
    inverse: Operator,
    forward: Forward,
    *,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    center: bool | None = None,
    fit_band: FitBand = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> Connectivity:
    r"""Return how alike each two labels look when all sources are independent.

    With the label filters :math:`W` and the lead field :math:`L`, this is the
    absolute correlation matrix of :math:`W L L^\top W^\top`.

    Parameters
    ----------
    inst : Raw | Epochs | list
        The sensor data, on which the filters depend.
    labels : list of Label | path-like | tuple | list of str
        As in :func:`label_time_courses`.
    inverse : InverseOperator | Beamformer | array
        As in :func:`label_time_courses`.
    forward : Forward
        The forward model. Sources on a surface are taken along their normals, and
        the data's reference and applied projectors are applied to it.
    src, inverse_method, lambda2, mode, center, fit_band, picks : various
        Give what you gave :func:`label_time_courses`; the filters are then the same.
        ``src`` defaults to that of ``forward``.
    %(reject)s
    %(verbose)s

    Returns
    -------
    Connectivity
        A full, symmetric matrix from 0 to 1, with 1 on the diagonal.
    """
    from mne_connectivity import Connectivity

    check_forward(forward)
    src = forward["src"] if src is None else src
    how = Reduction(
        labels, inverse, src, inverse_method, lambda2, mode, center, fit_band
    )
    filters = sensor_filters(inst, how, picks, reject_by_annotation)
    seen = fields_through(filters.weights, filters.recording, forward)
    seen = divide(seen, np.linalg.norm(seen, axis=1, keepdims=True))
    values = np.minimum(np.abs(seen @ seen.T), 1).ravel()
    attrs: Attrs = {"method": "leakage", "harmoni_format": FORMAT_VERSION}
    return Connectivity(values, len(seen), filters.names, **attrs)


def bundle_edges(
    con: NetworkLike,
    leakage: NetworkLike,
    *,
    n_edges: int | None = None,
    threshold: float = 0.5,
) -> DataFrame:
    """Group the strongest edges into bundles that leakage could make from one edge.

    Two edges are alike by the geometric mean of the leakage between their seeds
    and between their targets; without direction, by the better of both pairings.
    Strongest first, an edge joins the bundle whose peak it is most alike to, or
    starts a new one. The idea is from Wang et al. (2018).

    Parameters
    ----------
    con : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The network. Edges that are NaN or 0 are left out, and of a test's result all
        but the significant ones.
    leakage : Connectivity | array, shape (n_nodes, n_nodes)
        From :func:`label_leakage`.
    n_edges : int | None
        How many edges; by default the strongest 1%, or all significant ones.
    threshold : float
        The likeness from which an edge joins a bundle.

    Returns
    -------
    pandas.DataFrame
        A row for each edge, strongest first: the names ``seed`` and ``target``,
        the absolute ``value``, the number of its ``bundle`` and ``is_peak``.

    Notes
    -----
    A peak is a best guess at where the coupling is, not proof: the true edge is
    often another member of the bundle, and a bundle can hide several true edges.
    """
    if leakage is None:
        raise TypeError("leakage must be the result of label_leakage; got None.")
    table = bundle_table(as_graph(con), leakage, n_edges, threshold)
    return table.drop(columns=_POSITIONS)


def classify_edges(
    before: NetworkLike,
    after: NetworkLike,
    leakage: NetworkLike | None = None,
    *,
    n_edges: int | None = None,
    threshold: float = 0.5,
    removed_below: float = 0.5,
) -> DataFrame:
    """Say which edges were harmonics, which stay, and which are probably ghosts.

    Parameters
    ----------
    before, after : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        One network without and with correction. If either is a test's result, both
        share its threshold (that of ``after`` first): only edges beyond it are
        listed, and those that fall under it are the removed ones.
    leakage : Connectivity | array, shape (n_nodes, n_nodes) | None
        From :func:`label_leakage`. Without it, no edge is called a ghost.
    n_edges : int | None
        This many of the strongest edges of each network; by default 1%.
    threshold : float
        As in :func:`bundle_edges`.
    removed_below : float
        An edge counts as removed if less than this share of it is left.

    Returns
    -------
    pandas.DataFrame
        A row for each edge, strongest after correction first, with ``seed``,
        ``target``, the absolute values ``before`` and ``after``, and ``status``:
        ``"removed"``, ``"retained"`` or ``"ghost"``. For a ghost, ``ghost_of`` names
        the stronger edge that it probably mirrors. ``bundle`` is -1 if removed.

    Notes
    -----
    Without :func:`~mne_harmoni.stats.edge_significance`, the status only describes,
    and a retained edge may be chance. It is a best guess at where the coupling is.
    """
    graph = as_graph(after, "after")
    table = change_table(before, graph, leakage, n_edges, threshold, removed_below)
    return table.drop(columns=_POSITIONS)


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
    method = mixing.attrs.get("method")
    if method not in ("leakage", None) or leak.max() > 1.001:
        raise InputError(
            "leakage must come from label_leakage, or lie between 0 and 1."
        )
    np.fill_diagonal(leak, 1)
    return leak


def squared_likeness(leak: Array, edges: Array, others: Array, directed: bool) -> Array:
    """Compare each edge with each of some others; both are flat indices."""
    i, j = np.divmod(edges[:, None], len(leak))
    k, m = np.divmod(others, len(leak))
    alike = leak[i, k] * leak[j, m]
    return alike if directed else np.maximum(alike, leak[i, m] * leak[j, k])


def _bundles(
    graph: Graph, edges: Array, leakage: NetworkLike, threshold: float
) -> tuple[Array, Array]:
    """Return each edge's bundle, and the position of each bundle's peak."""
    check_probability("threshold", threshold)
    if leakage is None:
        return np.arange(len(edges)), np.arange(len(edges))
    leak = leakage_matrix(leakage, graph)
    bundle, peaks = np.empty(len(edges), int), np.empty(0, int)
    for i in range(len(edges)):
        (alike,) = squared_likeness(leak, edges[[i]], edges[peaks], graph.directed)
        if len(peaks) and np.sqrt(alike.max()) >= threshold:
            bundle[i] = alike.argmax()
        else:
            bundle[i], peaks = len(peaks), np.append(peaks, i)
    return bundle, peaks


def _table(graph: Graph, edges: Array, **columns: Any) -> DataFrame:
    rows, cols = np.divmod(edges, len(graph.names))
    names = np.array(graph.names, dtype=object)
    table = DataFrame({"seed": names[rows], "target": names[cols], **columns})
    return table.assign(row=rows, column=cols)


def bundle_table(
    graph: Graph, leakage: NetworkLike, n_edges: int | None, threshold: float = 0.5
) -> DataFrame:
    """Return the table of ``bundle_edges``; without leakage, every edge is a peak."""
    edges = strongest(graph, n_edges)
    bundle, peaks = _bundles(graph, edges, leakage, threshold)
    is_peak = np.isin(np.arange(len(edges)), peaks)
    values = graph.strength.ravel()[edges]
    return _table(graph, edges, value=values, bundle=bundle, is_peak=is_peak)


def counterpart(before: NetworkLike, after: Graph) -> Graph:
    """Read the uncorrected network that belongs to a corrected one."""
    graph = as_graph(before, "before", after.directed).aligned(after, "before")
    for key in ("ratio", "method"):
        one, other = graph.attrs.get(key), after.attrs.get(key)
        if one is not None and other is not None and not np.array_equal(one, other):
            raise InputError(
                "before and after must be one network without and with correction, "
                f"but their {key} differs: {one} and {other}."
            )
    if after.attrs.get("correction") == "none" != graph.attrs.get("correction", "none"):
        raise InputError("before is corrected and after is not. Are they swapped?")
    if after.threshold is None:
        return graph
    return replace(graph, threshold=after.threshold, passed=None)


def with_threshold(after: Graph, before: NetworkLike) -> Graph:
    """Give a corrected network the threshold of the uncorrected, if it has none."""
    if after.threshold is not None:
        return after
    threshold = as_graph(before, "before", after.directed).threshold
    return replace(after, threshold=threshold)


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
    if after.threshold is not None:
        stays = after.shown.ravel()[edges]
    kept = np.flatnonzero(stays)
    bundle, peak = np.full(len(edges), -1), np.arange(len(edges))
    bundle[kept], peaks = _bundles(after, edges[kept], leakage, threshold)
    peak[kept] = kept[peaks][bundle[kept]]
    is_ghost, link = peak != np.arange(len(edges)), " -> " if after.directed else " - "
    ends = np.divmod(edges[peak], len(after.names))
    named = [after.names[i] + link + after.names[j] for i, j in zip(*ends, strict=True)]
    ghost_of = [name if is_ghost[k] else None for k, name in enumerate(named)]
    status = np.select([bundle < 0, is_ghost], ["removed", "ghost"], "retained")
    sizes = {"before": old[edges], "after": new[edges]}
    return _table(
        after, edges, **sizes, status=status, bundle=bundle, ghost_of=ghost_of
    )
