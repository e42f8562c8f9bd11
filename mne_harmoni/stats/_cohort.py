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

#: mne-connectivity's methods for which a negative value is less than none. Their
#: mean by chance does not depend on the number of epochs either.
SIGNED_METHODS = ("envelope correlation", "ppc", "pli2_unbiased", "wpli2_debiased")

_ZEROED, _ALIKE = 1e-4, 0.5
#: The copies of all networks that a test holds at once.
_COPIES = 10


def _is_one(given: object) -> bool:
    """Tell a recording from a list of them; a matrix may be lists too."""
    if isinstance(given, Mapping | Graph):
        return True
    return any(hasattr(given, name) for name in ("n_nodes", "con", "networks"))


def holds_networks(given: Any) -> bool:
    """Tell a list of networks from numbers."""
    while isinstance(given, list | tuple | Series) and len(given):
        given = next(iter(given))
    return _is_one(given) and not hasattr(given, "columns")


def listed(people: People, name: str, fewest: int = 2) -> list[Any]:
    """Require the networks of some people."""
    if _is_one(people) or len(entries := list(people)) < fewest:
        raise InputError(f"{name} must list the networks of {fewest} or more people.")
    return entries


def _graph(
    given: Any, key: str, name: str, directed: bool | None, n_people: int
) -> Graph:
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
    """All recordings of one or two sides, on the same nodes."""

    graphs: list[Graph]
    titles: list[str]
    #: Each recording's person, counted on through the sides.
    owners: Array
    #: The number of people on each side.
    sizes: list[int]

    @classmethod
    def of(
        cls, sides: Mapping[str, list[Any]], key: str, directed: bool | None
    ) -> Cohort:
        """Read the sides' people. One who lacks a node has NaN there."""
        graphs, owners = {}, []
        people = [(f"{s}[{i}]", one) for s in sides for i, one in enumerate(sides[s])]
        for owner, (name, one) in enumerate(people):
            several = isinstance(one, list | tuple) and one and all(map(_is_one, one))
            runs = {f"{name}[{i}]": one[i] for i in range(len(one))} if several else {}
            for title, run in (runs or {name: one}).items():
                graphs[title] = _graph(run, key, title, directed, len(people))
                directed = graphs[title].directed
                owners.append(owner)
        sizes = [len(side) for side in sides.values()]
        return cls(_matched(graphs), list(graphs), np.array(owners), sizes)

    @property
    def nodes(self) -> Graph:
        """A network that stands for all."""
        return self.graphs[0]

    @cached_property
    def edges(self) -> Array:
        """Which entries of a matrix are tested."""
        edges = np.ones(self.nodes.values.shape, bool)
        edges = edges if self.nodes.directed else np.triu(edges, 1)
        side = self.owners >= self.sizes[0]
        empty = np.array([_has_no_local(graph) for graph in self.graphs])
        if any(empty[side == k].all() for k in np.unique(side)):
            np.fill_diagonal(edges, False)
        return edges

    def table(self, matrices: Sequence[Array | None]) -> Array | None:
        """Return a matrix of each recording as (recording, edge), if all have one."""
        rows = [one[self.edges] for one in matrices if one is not None]
        return np.array(rows) if len(rows) == len(matrices) else None

    @cached_property
    def values(self) -> Array:
        """What is tested, (recording, edge)."""
        matrices = map(_tested_values, self.graphs, self.titles)
        return np.array([matrix[self.edges] for matrix in matrices])

    def require_comparable(
        self, paired: bool = False, people: Array | None = None
    ) -> None:
        """Refuse networks of different kinds, and any that comes twice.

        The sides of pairs may be the same data, before and after a correction. So may
        the entries of one person, if ``people`` says whose each is.
        """
        sides = paired & (self.owners >= self.sizes[0])
        for name in ("method", "correction", "ratio"):
            kinds_by_side = defaultdict(set)
            for graph, side in zip(self.graphs, sides, strict=True):
                if name in graph.attrs:
                    kind = str(np.array(graph.attrs[name]).tolist())
                    kinds_by_side[side and name == "correction"].add(kind)
            for kinds in kinds_by_side.values():
                if len(kinds) > 1:
                    raise InputError(
                        f"networks must have one {name}; got {listing(sorted(kinds))}. "
                        "Compute them all alike."
                    )
        whose = np.arange(len(sides)) if people is None else people[self.owners]
        seen: dict[object, int] = {}
        for k, row in enumerate(self.values):
            first = seen.setdefault((sides[k], row.tobytes()), k)
            # Different people's networks are equal too if they are empty.
            if whose[first] != whose[k] and np.nan_to_num(row).any():
                raise InputError(
                    f"{self.titles[k]} repeats {self.titles[first]}. Give each "
                    "recording once."
                )

    def square(self, flat: Array) -> Array:
        """Return the last axis, of edges, as a matrix."""
        out = np.full((*flat.shape[:-1], *self.edges.shape), np.nan)
        out[..., self.edges] = flat
        return out if self.nodes.directed else np.where(self.edges, out, out.mT)

    def clusters(self, leakage: NetworkLike | None) -> Clusters:
        """Return what joins edges: their leakage, or else a node that they share."""
        (rows, columns), n = np.nonzero(self.edges), len(self.edges)

        def by_node(members: Array) -> Array:
            # Across bands, a node's two bands are two nodes.
            ends = rows[members], columns[members] + n * self.nodes.directed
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
    """Return the nodes that over half of some networks have, whatever their order."""
    count = Counter(name for own in names.values() for name in own)
    kept = {name for name, n in count.items() if 2 * n > len(names)}
    having = {title: kept & set(own) for title, own in names.items()}
    odd = min(having, key=lambda title: len(having[title]))
    if 2 * len(having[odd]) < min(map(len, names.values())):
        raise InputError(
            f"{odd} and the others share only {len(having[odd])} channels or labels "
            "by name. Give recordings of one kind."
        )
    fullest = max(having, key=lambda title: len(having[title]))
    order = [name for name in names[fullest] if name in kept]
    return order + sorted(kept - set(order))


def _matched(graphs: Mapping[str, Graph]) -> list[Graph]:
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
    """What the tests of people read of an analysis."""

    @property
    def networks(self) -> Mapping[str, NetworkLike]: ...
