"""Convert any network to one full matrix with its node names.

The input may be a container from this package or from mne-connectivity, an array, or
the result of a test of edges.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._upgrade import Upgraded
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, Attrs, NetworkLike, SpectralConnectivity
from .archive import archived

#: Graph's fields that hold a number for each pair, and the container attributes that
#: they are read from.
_BY_PAIR = {
    "floor": "chance",
    "uncorrected": "uncorrected",
    "residual_bias": "residual_bias",
}


@archived
@dataclass(frozen=True)
class Graph(Upgraded):
    """A network as a square matrix, with what is known about its edges.

    All arrays have the shape (n_nodes, n_nodes), with seeds as rows and targets as
    columns.
    """

    #: The edges' values, real or complex; NaN where there is none.
    values: Array
    names: list[str]
    #: True across bands, where rows and columns differ and the diagonal counts.
    directed: bool
    #: The container's attributes; empty for an array.
    attrs: Attrs
    #: If edges were tested: the strength that an edge must exceed to be shown.
    threshold: float | None = None
    #: Each edge's noise floor, if known.
    floor: Array | None = None
    #: Each edge's strength before the correction, if known.
    uncorrected: Array | None = None
    #: Its strength with all put back that the correction may have taken wrongly.
    conservative: Array | None = None
    #: If edges were tested: 1 for significant ones. Exceeding the threshold is not
    #: enough.
    passed: Array | None = None
    #: After the spatial correction: the error that its fit leaves in each edge.
    residual_bias: Array | None = None

    @property
    def strength(self) -> Array:
        """The absolute values."""
        return np.abs(self.values)

    @property
    def mask(self) -> Array:
        """Which entries are edges; an undirected edge counts in the upper triangle."""
        finite = np.isfinite(self.values)
        return finite if self.directed else np.triu(finite, 1)

    @property
    def shown(self) -> Array:
        """Which edges to show: all, or only the significant ones after a test."""
        if self.threshold is None:
            return self.mask
        beyond = self.mask & (self.strength > self.threshold)
        if self.passed is not None:
            return beyond & (self.passed == 1)
        if self.attrs["correction"] != "none" and 1 in self.attrs["ratio"]:
            np.fill_diagonal(beyond, False)  # never tested
        return beyond

    @property
    def dead(self) -> Array:
        """Which nodes have no value at all, as seed or as target."""
        gaps = np.isnan(self.values)
        return np.asarray(gaps.all(axis=0) & gaps.all(axis=1))

    @property
    def named(self) -> bool:
        """Whether the nodes have real names, and not just "0", "1", ..."""
        return self.names != [str(i) for i in range(len(self.names))]

    def on(self, names: list[str]) -> Graph:
        """Return this graph on the nodes ``names``; nodes that it lacks get NaN."""
        if names == self.names:
            return self
        index = {name: i for i, name in enumerate(self.names)}
        # A missing node points at the last row and column, which are padded with NaN.
        rows = [index.get(name, -1) for name in names]
        selection = np.ix_(rows, rows)
        matrices: dict[str, Any] = {
            key: np.pad(matrix, (0, 1), constant_values=np.nan)[selection]
            for key, matrix in vars(self).items()
            if isinstance(matrix, np.ndarray)
        }
        return replace(self, names=names, **matrices)

    def aligned(self, other: Graph, what: str) -> Graph:
        """Return this graph with the nodes of ``other``, in their order.

        Nodes are matched by name if both graphs have names, and else by position.
        ``what`` names this graph in errors.
        """
        # In containers, numbers are names too: create_info(4, ...) gives such channels.
        shuffled = self.attrs and other.attrs and set(self.names) == set(other.names)
        if (shuffled or (self.named and other.named)) and self.names != other.names:
            known = set(self.names)
            missing = [name for name in other.names if name not in known]
            if missing:
                raise InputError(f"{what} lacks the nodes {listing(missing)}.")
            return self.on(other.names)
        if len(self.names) != len(other.names):
            raise InputError(
                f"{what} has {len(self.names)} nodes, not {len(other.names)}."
            )
        return self


def as_graph(
    con: NetworkLike, name: str = "con", directed: bool | None = None
) -> Graph:
    """Convert a container, a square array or a test of one network to a Graph.

    ``name`` is the argument's name in errors. Unless ``directed`` or the container's
    ratio says otherwise, a matrix is undirected if its absolute values are symmetric or
    it is only half filled.
    """
    if isinstance(con, Graph):
        return con
    if hasattr(con, "threshold") and hasattr(con, "con"):  # from edge_significance
        graph = as_graph(con.con, name, directed)
        return replace(
            graph,
            threshold=con.threshold,
            conservative=vars(con).get("conservative"),
            passed=np.asarray(vars(con)["significant"], float),
        )
    if hasattr(con, "significant") and hasattr(con, "con"):  # from group_significance
        graph = as_graph(con.con, name, directed)
        return replace(graph, values=graph.values * con.significant, threshold=0.0)
    attrs: Attrs = {}
    by_pair: dict[str, Any] = {}
    if not isinstance(con, np.ndarray) and hasattr(con, "n_nodes"):
        attrs = dict(con.attrs)
        values = _dense(con, name)
        names = [str(node) for node in np.atleast_1d(con.names)]
        by_pair = {
            field: _by_pair(con, attrs.pop(key, None))
            for field, key in _BY_PAIR.items()
        }
        if directed is None and "ratio" in attrs:
            directed = bool(attrs["ratio"][0] != attrs["ratio"][1])
        elif directed is None and "spec_method" in attrs:  # one band, by construction
            is_granger = str(attrs.get("method")).startswith("gc")
            directed = True if is_granger else None
    else:
        values = np.asarray(con)
        if values.dtype.kind not in "biufc":
            raise TypeError(
                f"{name} must be one network, as a container or a square array; got "
                f"{type(con).__name__}."
            )
        values = values[..., 0] if values.shape[2:] == (1,) else values
        if values.ndim != 2 or len(values) != values.shape[1]:
            raise InputError(
                f"{name} must be a square matrix; got shape {values.shape}."
            )
        names = [str(i) for i in range(len(values))]
    values = values.astype(complex if np.iscomplexobj(values) else float)
    if np.isinf(values).any():
        raise InputError(f"{name} holds infinite values.")
    if not directed:
        values = _mirrored(values, attrs, known=directed is False)
        by_pair = {k: np.fmax(m, m.T) for k, m in by_pair.items() if m is not None}
    if directed is None:
        directed = is_directed(np.abs(values))
    return Graph(values, names, directed, attrs, **by_pair)


def _by_pair(con: SpectralConnectivity, flat: list[float] | None) -> Array | None:
    """Return a flat attribute as a matrix; None if it is absent or of another size."""
    if flat is None:
        return None
    values = np.array(flat, float)
    if values.size != con.xarray.size:
        return None
    return _as_matrix(con, values)


def _dense(con: SpectralConnectivity, name: str) -> Array:
    """Return a container's network as a matrix; refuse one that holds several."""
    if isinstance(con.indices, tuple):
        values = con.get_data("raveled")
        is_single = values.size == len(values) and np.ndim(con.indices[0]) == 1
    else:
        values = con.get_data("dense")
        is_single = values.size == con.n_nodes**2
    if con.is_epoched or not is_single:
        raise InputError(
            f"{name} holds several networks (shape {values.shape}). Average over "
            "frequencies (faverage=True) and epochs (combine()), or pass one matrix."
        )
    return _as_matrix(con, values)


def _as_matrix(con: SpectralConnectivity, values: Array) -> Array:
    """Arrange a value for each of a container's pairs by seed and target."""
    if not isinstance(con.indices, tuple):
        return values.reshape(con.n_nodes, con.n_nodes)
    matrix = np.full((con.n_nodes, con.n_nodes), np.nan, values.dtype)
    # Read from a file, the indices are masked arrays.
    matrix[tuple(np.asarray(ends, int) for ends in con.indices)] = values.ravel()
    return matrix


def _mirrored(values: Array, attrs: Attrs, known: bool) -> Array:
    """Fill in the missing triangle of an undirected network.

    mne-connectivity leaves one triangle at 0, and pairs that were not computed are NaN.
    ``known`` says that the network is undirected. If that is not known, and it is not
    mne-connectivity's, it is mirrored only if one triangle is full and the other empty.
    """
    # Some measures change when seed and target are swapped.
    sign = -1 if attrs.get("method") in ("imcoh", "phase-slope-index") else 1
    mirror = 1 - values.T if attrs.get("method") == "dpli" else sign * values.conj().T
    lower = np.tri(len(values), k=-1, dtype=bool)
    filled = np.nan_to_num(values) != 0
    is_foreign = bool(attrs) and "ratio" not in attrs
    for half in (lower, lower.T):
        is_complete = (
            len(values) > 2 and (values[half] != 0).all() and filled[half].any()
        )
        if not filled[~half].any() and (known or is_foreign or is_complete):
            return np.where(half.T & ~np.isnan(values.T), mirror, values)
    if known or is_foreign:
        return np.where(np.isnan(values), mirror, values)
    return values


def network_like(con: NetworkLike, values: Array, **attrs: object) -> NetworkLike:
    """Return the matrix ``values`` as an array or a container, whichever ``con`` is."""
    if isinstance(con, np.ndarray) or not hasattr(con, "n_nodes"):
        return values
    copy = con.copy()
    if isinstance(con.indices, tuple):
        values = values[tuple(np.asarray(ends, int) for ends in con.indices)]
    elif con.indices == "symmetric":
        values = values[np.triu_indices(len(values))]
    copy.xarray.data = values.reshape(copy.xarray.shape)
    copy.attrs.update(attrs)
    return copy


def is_directed(sizes: Array) -> bool:
    """Tell whether a matrix of strengths differs from its transpose."""
    return not np.allclose(sizes, sizes.T, rtol=1e-5, atol=0, equal_nan=True)
