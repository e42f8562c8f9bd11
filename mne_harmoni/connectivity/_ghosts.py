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

#: The largest number of significant edges that a figure shows.
_MOST_TESTED = 1500
#: A value under this fraction of the strongest edge is rounding error, such as a
#: correction leaves of local coupling.
_ROUNDING = 1e-6
#: The columns with the indices of an edge's nodes, which only the figures need.
_POSITIONS = ["row", "column"]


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
    r"""Compute the source leakage between each pair of labels.

    Leakage is how alike two labels' time courses look when all sources are independent.
    Use it to tell which edges of a network may be copies of one another. Give the same
    arguments as to :func:`label_time_courses`, so that the spatial filters are the
    same.

    With the label filters :math:`W` and the lead field :math:`L`, the leakage is the
    absolute correlation matrix of :math:`W L L^\top W^\top`.

    Parameters
    ----------
    inst : Raw | Epochs | list
        The sensor data, on which the filters depend.
    labels : list of Label | path-like | tuple | list of str
        The brain regions, in any form that :func:`label_time_courses` takes.
    inverse : InverseOperator | Beamformer | array
        The operator that takes the sensors to the sources or labels.
    forward : Forward
        The forward model. Sources on a surface are taken along their normals, and
        the data's reference and applied projectors are applied to it.
    src : SourceSpaces | None
        The source space. None takes that of ``forward``.
    inverse_method : "eLORETA" | "sLORETA" | "dSPM" | "MNE"
        The method with which an inverse operator is applied.
    lambda2 : float
        The regularisation of an inverse operator, as in MNE: one over the squared SNR.
    mode : "pca_flip" | "mean_flip" | "mean"
        How the sources of a label are combined into one time course.
    center : bool | None
        Whether DC offsets are left out when the filters are fitted. None keeps them,
        unless they hold more power than the signal.
    fit_band : tuple of float | list of tuple | None
        The band or bands, in Hz, in which the filters are fitted. None fits them on the
        broadband data.
    picks : str | array-like | None
        The channels of the columns, if ``inverse`` is a matrix. None infers them from
        the number of columns.
    %(reject)s
    %(verbose)s

    Returns
    -------
    Connectivity
        A full, symmetric matrix from 0 to 1, with 1 on the diagonal.

    See Also
    --------
    bundle_edges : Group the edges that leakage could make from one edge.
    classify_edges : Mark the probable ghosts in a corrected network.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> forward = mh.datasets.template_forward(verbose=False)
    >>> labels = mh.datasets.template_labels()
    >>> raw = mh.simulation.simulate_head(
    ...     forward, labels, duration=10, random_state=0
    ... ).raw
    >>> inverse = mh.datasets.template_inverse(raw.info, forward=forward, verbose=False)
    >>> leakage = mh.label_leakage(raw, labels[:3], inverse, forward, verbose=False)
    >>> leakage.get_data("dense").diagonal().round(2).tolist()
    [1.0, 1.0, 1.0]
    """
    from mne_connectivity import Connectivity

    check_forward(forward)
    src = forward["src"] if src is None else src
    reduction = Reduction(
        labels, inverse, src, inverse_method, lambda2, mode, center, fit_band
    )
    filters = sensor_filters(inst, reduction, picks, reject_by_annotation)
    fields = fields_through(filters.weights, filters.recording, forward)
    fields = divide(fields, np.linalg.norm(fields, axis=1, keepdims=True))
    values = np.minimum(np.abs(fields @ fields.T), 1).ravel()
    attrs: Attrs = {"method": "leakage", "harmoni_format": FORMAT_VERSION}
    return Connectivity(values, len(fields), filters.names, **attrs)


def bundle_edges(
    con: NetworkLike,
    leakage: NetworkLike,
    *,
    n_edges: int | None = None,
    threshold: float = 0.5,
) -> DataFrame:
    """Group the strongest edges into bundles that leakage could make from one edge.

    Use it to reduce a network to a few distinct couplings. To compare a network before
    and after a correction, use :func:`classify_edges`.

    The likeness of two edges is the geometric mean of the leakage between their seeds
    and between their targets. In an undirected network, the better of both pairings
    counts. Strongest first, an edge joins the bundle whose peak (strongest edge) it is
    most like, or starts a new one. The idea is from Wang et al. (2018).

    Parameters
    ----------
    con : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The network. Edges that are NaN or 0 are left out. Of a test's result, only the
        significant edges are used.
    leakage : Connectivity | array, shape (n_nodes, n_nodes)
        The leakage between the nodes, from :func:`label_leakage`.
    n_edges : int | None
        How many of the strongest edges to group. None takes the strongest 1%, or all
        significant edges of a test's result.
    threshold : float
        The smallest likeness, between 0 and 1, at which an edge joins a bundle.

    Returns
    -------
    pandas.DataFrame
        A row for each edge, strongest first: the names ``seed`` and ``target``, the
        absolute ``value``, the number of its ``bundle``, and ``is_peak``, which marks
        the strongest edge of each bundle.

    See Also
    --------
    label_leakage : Compute the leakage between labels.
    classify_edges : Also say which edges a correction removed.

    Notes
    -----
    A peak is a best guess at where the coupling is, not proof: the true edge is often
    another member of the bundle, and a bundle can hide several true edges.

    Examples
    --------
    Nodes 1 and 2 leak into each other, so their edges with node 0 form one bundle.

    >>> import mne_harmoni as mh
    >>> con = [[0, 0.6, 0.4], [0.6, 0, 0], [0.4, 0, 0]]
    >>> leakage = [[1, 0, 0], [0, 1, 0.8], [0, 0.8, 1]]
    >>> mh.bundle_edges(con, leakage, n_edges=2)
      seed target  value  bundle  is_peak
    0    0      1    0.6       0     True
    1    0      2    0.4       0    False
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

    This compares one network before and after a correction. A ghost is a copy of a
    stronger edge that leakage makes. For a single network, use :func:`bundle_edges`.

    Parameters
    ----------
    before : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The network without correction.
    after : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The same network with correction. If either network is a test's result, both
        share its threshold (that of ``after`` if both are). Only edges beyond it are
        then listed, and those that fall under it count as removed.
    leakage : Connectivity | array, shape (n_nodes, n_nodes) | None
        The leakage between the nodes, from :func:`label_leakage`. With None, no edge is
        called a ghost.
    n_edges : int | None
        How many of the strongest edges of each network to list. None takes the
        strongest 1%, or all that are beyond a test's threshold.
    threshold : float
        The smallest likeness to a stronger edge, between 0 and 1, at which an edge is
        its ghost; see :func:`bundle_edges`.
    removed_below : float
        Without a test's result, an edge counts as removed if less than this fraction of
        its value is left.

    Returns
    -------
    pandas.DataFrame
        A row for each edge, strongest after correction first, with ``seed``,
        ``target``, the absolute values ``before`` and ``after``, and ``status``:
        ``"removed"``, ``"retained"`` or ``"ghost"``. For a ghost, ``ghost_of`` names
        the stronger edge that it probably mirrors. ``bundle`` is -1 if removed.

    See Also
    --------
    bundle_edges : Group the edges of a single network.
    mne_harmoni.stats.edge_significance : Test which edges are beyond chance.

    Notes
    -----
    Without :func:`~mne_harmoni.stats.edge_significance`, the status only describes,
    and a retained edge may be chance. It is a best guess at where the coupling is.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> before = [[0, 0.6, 0.4], [0.6, 0, 0], [0.4, 0, 0]]
    >>> after = [[0, 0.1, 0.4], [0.1, 0, 0], [0.4, 0, 0]]
    >>> table = mh.classify_edges(before, after, n_edges=2)
    >>> table[["seed", "target", "before", "after", "status"]]
      seed target  before  after    status
    0    0      2     0.4    0.4  retained
    1    0      1     0.6    0.1   removed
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
    """Return how many edges to show a reader: 1%, but between 10 and 100.

    For a test's result, all significant edges are shown, up to what a figure can hold.
    """
    if graph.threshold is not None:
        return _MOST_TESTED
    return int(np.clip(round(graph.mask.sum() / 100), 10, 100))


def leakage_matrix(leakage: NetworkLike, graph: Graph) -> Array:
    """Return the validated leakage matrix, in the order of a graph's nodes."""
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
    """Return the squared likeness of edges, shape (n_edges, n_others).

    ``edges`` and ``others`` are flat indices into the leakage matrix ``leak``. The edge
    from i to j is compared with the edge from k to m.
    """
    i, j = np.divmod(edges[:, None], len(leak))
    k, m = np.divmod(others, len(leak))
    alike = leak[i, k] * leak[j, m]
    return alike if directed else np.maximum(alike, leak[i, m] * leak[j, k])


def _bundles(
    graph: Graph, edges: Array, leakage: NetworkLike, threshold: float
) -> tuple[Array, Array]:
    """Return each edge's bundle number, and the index in ``edges`` of each peak."""
    check_probability("threshold", threshold)
    if leakage is None:
        return np.arange(len(edges)), np.arange(len(edges))
    leak = leakage_matrix(leakage, graph)
    bundle = np.empty(len(edges), int)
    peaks = np.empty(0, int)
    for i in range(len(edges)):
        (alike,) = squared_likeness(leak, edges[[i]], edges[peaks], graph.directed)
        if len(peaks) and np.sqrt(alike.max()) >= threshold:
            bundle[i] = alike.argmax()
        else:
            bundle[i] = len(peaks)
            peaks = np.append(peaks, i)
    return bundle, peaks


def _table(graph: Graph, edges: Array, **columns: Any) -> DataFrame:
    """Return a row for each edge (a flat index), with its nodes and ``columns``."""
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
    """Return the uncorrected network, with the corrected one's nodes and threshold."""
    graph = as_graph(before, "before", after.directed).aligned(after, "before")
    for key in ("ratio", "method"):
        in_before, in_after = graph.attrs.get(key), after.attrs.get(key)
        if (
            in_before is not None
            and in_after is not None
            and not np.array_equal(in_before, in_after)
        ):
            raise InputError(
                "before and after must be one network without and with correction, "
                f"but their {key} differs: {in_before} and {in_after}."
            )
    before_is_corrected = graph.attrs.get("correction", "none") != "none"
    if before_is_corrected and after.attrs.get("correction") == "none":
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
    # A removed edge is in no bundle, and counts as its own peak.
    bundle = np.full(len(edges), -1)
    peak = np.arange(len(edges))
    bundle[kept], peaks = _bundles(after, edges[kept], leakage, threshold)
    peak[kept] = kept[peaks][bundle[kept]]
    is_ghost = peak != np.arange(len(edges))
    link = " -> " if after.directed else " - "
    ends = np.divmod(edges[peak], len(after.names))
    named = [after.names[i] + link + after.names[j] for i, j in zip(*ends, strict=True)]
    ghost_of = [name if is_ghost[k] else None for k, name in enumerate(named)]
    status = np.select([bundle < 0, is_ghost], ["removed", "ghost"], "retained")
    sizes = {"before": old[edges], "after": new[edges]}
    return _table(
        after, edges, **sizes, status=status, bundle=bundle, ghost_of=ghost_of
    )
