"""People's networks, matched by node, as tables of recordings by edges."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np
from pandas import DataFrame, RangeIndex, Series
from scipy.sparse import coo_array, csgraph

from .._data.graph import Graph, as_graph
from .._utils.checks import check_memory, listing
from .._utils.errors import InputError
from .._utils.types import Array, NetworkLike
from ..connectivity._ghosts import leakage_matrix, squared_likeness
from ._design import ROUNDING
from ._labelled import plain_numbers
from ._terms import Clusters

#: One recording's network, or something that holds it by its key.
Recorded: TypeAlias = "NetworkLike | Mapping[str, NetworkLike] | HasNetworks"
#: For each person one recording, or a list of them.
People: TypeAlias = "Sequence[Recorded | Sequence[Recorded]]"

#: mne-connectivity's methods in which a negative value means less coupling than 0 does.
#: Their mean by chance does not depend on the number of epochs either.
SIGNED_METHODS = ("envelope correlation", "ppc", "pli2_unbiased", "wpli2_debiased")

#: A diagonal with no value above this is taken to be zeroed by a correction.
_ZEROED = 1e-4
#: The likeness by leakage from which two edges join one cluster.
_ALIKE = 0.5
#: The copies of all networks that a test holds at once.
_COPIES = 10


def _is_one(given: object) -> bool:
    """Tell whether this is a single recording's network or analysis, not a list."""
    if isinstance(given, Mapping | Graph):
        return True
    return any(hasattr(given, name) for name in ("n_nodes", "con", "networks"))


def holds_networks(given: Any) -> bool:
    """Tell whether a list, which may be nested, holds networks and not numbers."""
    while isinstance(given, list | tuple | Series) and len(given):
        given = next(iter(given))
    return _is_one(given) and not hasattr(given, "columns")


def listed(people: People, name: str, fewest: int = 2) -> list[Any]:
    """Return people's entries as a list; refuse fewer than ``fewest``."""
    entries = [] if _is_one(people) else list(people)
    if len(entries) < fewest:
        raise InputError(f"{name} must list the networks of {fewest} or more people.")
    return entries


def _graph(
    given: Any, key: str, name: str, directed: bool | None, n_people: int
) -> Graph:
    """Read one recording's network from an analysis, dict, container or matrix.

    ``name`` is for error messages, and ``n_people`` for the check of memory.
    """
    if hasattr(given, "networks"):
        tests = {f"{short}_corrected": test for short, test in given.tests.items()}
        given = given.networks | tests
    if isinstance(given, Mapping):
        if key not in given:
            raise InputError(
                f"{name} has no network {key!r}; choose key from {listing(given)}."
            )
        given = given[key]
    n = getattr(given, "n_nodes", None) or max(getattr(given, "shape", ()), default=0)
    what = f"Testing {n_people:,} networks of {n:,} nodes"
    check_memory(8 * _COPIES * n_people * int(n) ** 2, what, "Use fewer nodes.")
    if isinstance(given, np.ma.MaskedArray):
        given = np.where(np.ma.getmaskarray(given), np.nan, given.data)
    if not isinstance(given, DataFrame):
        return as_graph(given, name, directed)
    if not (given.index.is_unique and set(given.index) == set(given.columns)):
        if not given.index.equals(RangeIndex(len(given.columns))):
            raise InputError(f"{name} must have the same nodes as rows and as columns.")
        given = given.set_axis(given.columns)
    if set(given.index) == set(range(len(given))):
        given = given.sort_index()
    matrix = given[given.index]
    matrix = matrix if np.iscomplexobj(matrix) else plain_numbers(matrix)
    return replace(as_graph(matrix, name, directed), names=list(map(str, given.index)))


def _tested_values(graph: Graph, title: str) -> Array:
    """Return a network's values, without the sign only where that is a phase."""
    values, method = graph.values, graph.attrs.get("method")
    if np.iscomplexobj(values):
        return graph.strength
    if method in SIGNED_METHODS:
        return values
    negative = values < -ROUNDING
    if method == "imcoh" and graph.directed:
        return graph.strength  # across bands, the two directions are unrelated
    if method in ("imcoh", None):
        # An antisymmetric matrix is an imaginary coherency, whose sign is a phase.
        negative &= ~np.isclose(values, -values.T, atol=ROUNDING)
    if negative.any():
        raise InputError(
            f"{title} has negative values, down to {values[negative].min():.2g}, and "
            "this test would drop their sign. To test changes or other signed values, "
            "give them to linear_model as one array. If only their size counts, as in "
            "an imaginary coherency, give the absolute values."
        )
    return graph.strength


@dataclass(frozen=True)
class Cohort:
    """The networks of all recordings in a test, on the same nodes.

    They belong to one or two *sides*: the groups or conditions that are compared.
    """

    graphs: list[Graph]
    #: How error messages name each recording, such as ``"before[3]"``.
    titles: list[str]
    #: The number of each recording's person. The second side's follow the first's.
    owners: Array
    #: The number of people on each side.
    sizes: list[int]

    @classmethod
    def of(
        cls, sides: Mapping[str, list[Any]], key: str, directed: bool | None
    ) -> Cohort:
        """Read the people of each side. A network that lacks a node has NaN there."""
        graphs = {}
        owners = []
        people = [
            (f"{side}[{i}]", entry)
            for side in sides
            for i, entry in enumerate(sides[side])
        ]
        for owner, (name, entry) in enumerate(people):
            if isinstance(entry, list | tuple) and entry and all(map(_is_one, entry)):
                runs = {f"{name}[{i}]": run for i, run in enumerate(entry)}
            else:
                runs = {name: entry}
            for title, run in runs.items():
                graphs[title] = _graph(run, key, title, directed, len(people))
                directed = graphs[title].directed
                owners.append(owner)
        sizes = [len(side) for side in sides.values()]
        return cls(_matched(graphs), list(graphs), np.array(owners), sizes)

    @property
    def nodes(self) -> Graph:
        """The first network, whose nodes and direction all the others share."""
        return self.graphs[0]

    @cached_property
    def edges(self) -> Array:
        """The mask of the entries that are tested, shape (n_nodes, n_nodes)."""
        edges = np.ones(self.nodes.values.shape, bool)
        edges = edges if self.nodes.directed else np.triu(edges, 1)
        # Local coupling is not tested if a correction has taken it from a whole side.
        side = self.owners >= self.sizes[0]
        empty = np.array([_has_no_local(graph) for graph in self.graphs])
        if any(empty[side == k].all() for k in np.unique(side)):
            np.fill_diagonal(edges, False)
        return edges

    def table(self, matrices: Sequence[Array | None]) -> Array | None:
        """Stack a matrix of each recording into the shape (n_recordings, n_edges).

        Returns None if any matrix is None.
        """
        rows = [matrix[self.edges] for matrix in matrices if matrix is not None]
        return np.array(rows) if len(rows) == len(matrices) else None

    @cached_property
    def values(self) -> Array:
        """The values that are tested, shape (n_recordings, n_edges)."""
        matrices = map(_tested_values, self.graphs, self.titles)
        return np.array([matrix[self.edges] for matrix in matrices])

    def require_comparable(
        self, paired: bool = False, people: Array | None = None
    ) -> None:
        """Refuse networks of different kinds, and any network that is given twice.

        If ``paired``, the two sides may be the same data, before and after a
        correction. One person's entries may repeat too, if ``people`` gives each
        entry's person.
        """
        sides = paired & (self.owners >= self.sizes[0])
        for name in ("method", "correction", "ratio"):
            kinds_by_side = defaultdict(set)
            for graph, side in zip(self.graphs, sides, strict=True):
                if name in graph.attrs:
                    kind = str(np.array(graph.attrs[name]).tolist())
                    # Only the correction may differ between the sides.
                    group = side if name == "correction" else False
                    kinds_by_side[group].add(kind)
            for kinds in kinds_by_side.values():
                if len(kinds) > 1:
                    raise InputError(
                        f"networks must have one {name}; got {listing(sorted(kinds))}. "
                        "Compute them all alike."
                    )
        person_of = np.arange(len(sides)) if people is None else people[self.owners]
        seen: dict[object, int] = {}
        for k, row in enumerate(self.values):
            first = seen.setdefault((sides[k], row.tobytes()), k)
            # Different people's networks are equal too if they are empty.
            if person_of[first] != person_of[k] and np.nan_to_num(row).any():
                raise InputError(
                    f"{self.titles[k]} repeats {self.titles[first]}. Give each "
                    "recording once."
                )

    def square(self, flat: Array) -> Array:
        """Reshape (..., n_edges) to (..., n_nodes, n_nodes), NaN where not tested."""
        matrix = np.full((*flat.shape[:-1], *self.edges.shape), np.nan)
        matrix[..., self.edges] = flat
        return (
            matrix if self.nodes.directed else np.where(self.edges, matrix, matrix.mT)
        )

    def clusters(self, leakage: NetworkLike | None) -> Clusters:
        """Return a function that labels edges by their cluster.

        Edges are joined by their leakage or, without it, by a node that they share.
        """
        rows, columns = np.nonzero(self.edges)
        n = len(self.edges)

        def by_node(members: Array) -> Array:
            # Across bands, a node's two bands are two nodes.
            offset = n if self.nodes.directed else 0
            ends = rows[members], columns[members] + offset
            graph = coo_array((np.ones(len(members)), ends), shape=(2 * n, 2 * n))
            return csgraph.connected_components(graph, directed=False)[1][ends[0]]

        if leakage is None:
            return by_node
        leak = leakage_matrix(leakage, self.nodes)

        def by_leakage(members: Array) -> Array:
            what = f"Joining {len(members):,} edges by their leakage"
            check_memory(
                24 * len(members) ** 2, what, "Lower threshold, or use fewer nodes."
            )
            edges = n * rows[members] + columns[members]
            alike = squared_likeness(leak, edges, edges, self.nodes.directed)
            return csgraph.connected_components(alike >= _ALIKE**2, directed=False)[1]

        return by_leakage


def common_nodes(names: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the nodes that over half of the networks have.

    ``names`` maps each network's title to its nodes, which may be in any order.
    """
    count = Counter(name for nodes in names.values() for name in nodes)
    kept = {name for name, n in count.items() if 2 * n > len(names)}
    shared = {title: kept & set(nodes) for title, nodes in names.items()}
    sparsest = min(shared, key=lambda title: len(shared[title]))
    if 2 * len(shared[sparsest]) < min(map(len, names.values())):
        raise InputError(
            f"{sparsest} and the others share only {len(shared[sparsest])} "
            "channels or labels by name. Give recordings of one kind."
        )
    fullest = max(shared, key=lambda title: len(shared[title]))
    order = [name for name in names[fullest] if name in kept]
    return order + sorted(kept - set(order))


def _matched(graphs: Mapping[str, Graph]) -> list[Graph]:
    """Put all networks on the same nodes: by name if all have names."""
    known = {t: g.names for t, g in graphs.items() if g.named or g.attrs}
    if len(known) == len(graphs):
        names = common_nodes(known)
        return [graph.on(names) for graph in graphs.values()]
    first = graphs[next(iter(known or graphs))]  # arrays are matched by position
    return [replace(g.aligned(first, t), names=first.names) for t, g in graphs.items()]


def _has_no_local(graph: Graph) -> bool:
    """Tell whether a correction has taken the local coupling out."""
    if "ratio" in graph.attrs:
        return 1 in graph.attrs["ratio"] and graph.attrs["correction"] != "none"
    return not (np.diag(graph.strength) > _ZEROED).any()


class HasNetworks(Protocol):
    """An analysis, as far as the tests of people read it."""

    @property
    def networks(self) -> Mapping[str, NetworkLike]: ...
