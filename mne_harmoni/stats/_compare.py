"""Which edges differ between two conditions, or between two groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.sparse import coo_array, csgraph

from .._graphs.graph import Graph, as_graph
from .._signal.phase import divide
from .._utils.checks import as_generator, check_option, check_probability, check_whole
from .._utils.messages import warn
from .._utils.types import Array, NetworkLike, Seed
from ..ghosts._bundles import leakage_matrix
from ._chance import chance_level, with_noise
from ._group import GroupComparison, fisher
from ._linear import METHODS, Clusters, Model

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

#: A row for each person, or a pair of such tables, one for each side.
Covariates: TypeAlias = "ArrayLike | DataFrame | tuple[ArrayLike, ArrayLike] | None"

# Real spectra are not flat, so what evening out chance adds is known only this well.
_UNCERTAIN = 0.25
_ZEROED, _ALIKE = 1e-4, 0.5


def compare_networks(
    before: Sequence[NetworkLike],
    after: Sequence[NetworkLike],
    *,
    standardize: bool = True,
    correction: str = "bonferroni",
    alpha: float = 0.05,
    directed: bool | None = None,
    covariates: Covariates = None,
    leakage: NetworkLike | None = None,
    threshold: float = 0.01,
    n_permutations: int = 1000,
    random_state: Seed = None,
) -> GroupComparison:
    """Find the edges that differ between two conditions of the same people.

    As in the Harmoni paper, absolute values are Fisher-transformed and z-scored
    within each network, and each edge gets a paired t-test over the people who have
    it. What differs by construction does not count; see :ref:`groups`.

    Parameters
    ----------
    before, after : list of Connectivity | array, shape (n_people, n_nodes, n_nodes)
        One network for each person, in the same order. Nodes are matched by name.
        Arrays carry no duration or bands, so their chance levels count as equal.
    standardize : bool
        With z-scores, an edge "rises" when it gains on the others, even if its
        value falls. False tests the Fisher-transformed values themselves.
    correction : "bonferroni" | "fdr" | "max" | "nbs"
        How the number of edges is allowed for: Bonferroni's correction, Benjamini
        and Hochberg's false discovery rate, permutations of the largest t, or the
        network-based statistic (Zalesky et al. 2010). The last gives each edge the
        p-value of its cluster, and so says nothing about single edges.
    alpha : float
        The level of ``significant``.
    directed : bool | None
        As in :func:`roc_curve`.
    covariates : array, shape (n_people, n_covariates) | tuple | None
        Numbers for each person, such as age. Or a tuple of two such tables for what
        changes between the conditions, such as the rhythm's SNR; the test is then
        of the difference where they do not change.
    leakage : Connectivity | array, shape (n_nodes, n_nodes) | None
        From :func:`~mne_harmoni.label_leakage`. With it, ``"nbs"`` joins edges that
        are alike by 0.5 or more; without it, those that share a node.
    threshold : float
        For ``"nbs"``, the two-sided p-value from which an edge joins a cluster.
    n_permutations : int
        For ``"max"`` and ``"nbs"``.
    random_state : None | int | numpy.random.Generator
        Their seed.

    Returns
    -------
    GroupComparison
        With ``difference``, ``t``, ``pvalues``, ``significant`` and ``effect_size``.
    """
    if hasattr(before, "n_nodes") or len(before) != len(after) or len(before) < 2:
        raise ValueError(
            "before and after must list the networks of the same 2+ people."
        )
    sides = _Sides.of({"before": before, "after": after}, directed, standardize, True)
    if isinstance(covariates, tuple):
        first, second = (_numbers(one, len(before)) for one in covariates)
        others = second - first
    else:
        others = _centred(_numbers(covariates, len(before)))
    model = Model(sides.values[1] - sides.values[0], None, others)
    options = correction, alpha, leakage, threshold, n_permutations, random_state
    return sides.test(model, *options)


def compare_groups(
    a: Sequence[NetworkLike],
    b: Sequence[NetworkLike],
    *,
    standardize: bool = False,
    correction: str = "max",
    alpha: float = 0.05,
    directed: bool | None = None,
    covariates: Covariates = None,
    leakage: NetworkLike | None = None,
    threshold: float = 0.01,
    n_permutations: int = 1000,
    random_state: Seed = None,
) -> GroupComparison:
    """Find the edges that differ between two groups of different people.

    Absolute values are Fisher-transformed, and each edge gets Welch's t-test of ``b``
    minus ``a``. Networks of unequal duration or bandwidth are first brought to one
    level of chance; see :ref:`groups`.

    Parameters
    ----------
    a, b : list of Connectivity | array, shape (n_people, n_nodes, n_nodes)
        One network for each person. Nodes are matched by name. Arrays carry no
        duration or bands, so their chance levels count as equal.
    standardize : bool
        Whether to z-score each network, as :func:`compare_networks` does.
    correction : "bonferroni" | "fdr" | "max" | "nbs"
        How the number of edges is allowed for: Bonferroni's correction, Benjamini
        and Hochberg's false discovery rate, permutations of the largest t, or the
        network-based statistic (Zalesky et al. 2010). The last gives each edge the
        p-value of its cluster, and so says nothing about single edges.
    alpha : float
        The level of ``significant``.
    directed : bool | None
        As in :func:`roc_curve`.
    covariates : array, shape (n_a + n_b, n_covariates) | tuple | None
        Numbers for the people of ``a`` and then of ``b``, in one table or a tuple of
        two. Include the rhythm's SNR: it alone moves a corrected edge.
    leakage : Connectivity | array, shape (n_nodes, n_nodes) | None
        From :func:`~mne_harmoni.label_leakage`. With it, ``"nbs"`` joins edges that
        are alike by 0.5 or more; without it, those that share a node.
    threshold : float
        For ``"nbs"``, the two-sided p-value from which an edge joins a cluster.
    n_permutations : int
        For ``"max"`` and ``"nbs"``.
    random_state : None | int | numpy.random.Generator
        Their seed.

    Returns
    -------
    GroupComparison
        With ``difference``, ``t``, ``pvalues``, ``significant`` and ``effect_size``.
    """
    if any(hasattr(group, "n_nodes") or len(group) < 2 for group in (a, b)):
        raise ValueError("a and b must each list the networks of 2 or more people.")
    sides = _Sides.of({"a": a, "b": b}, directed, standardize, False)
    if isinstance(covariates, tuple):
        covariates = np.vstack(
            [_numbers(one, len(g)) for one, g in zip(covariates, (a, b), strict=True)]
        )
    others = _centred(_numbers(covariates, len(a) + len(b)))
    model = Model(np.vstack(sides.values), np.repeat([0, 1], [len(a), len(b)]), others)
    options = correction, alpha, leakage, threshold, n_permutations, random_state
    return sides.test(model, *options)


def _numbers(table: ArrayLike | DataFrame | None, n_people: int) -> Array:
    if table is None:
        return np.empty((n_people, 0))
    try:
        numbers = np.asarray(table, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            "covariates must be numbers; code categories as 0 and 1."
        ) from error
    numbers = numbers[:, None] if numbers.ndim == 1 else numbers
    if numbers.ndim != 2 or len(numbers) != n_people or not np.isfinite(numbers).all():
        raise ValueError(
            f"covariates must have a row of finite numbers for each of {n_people} "
            f"people; got shape {numbers.shape}."
        )
    return numbers


def _centred(numbers: Array) -> Array:
    centred = numbers - numbers.mean(axis=0)
    return np.nan_to_num(divide(centred, numbers.std(axis=0)))


@dataclass(frozen=True)
class _Sides:
    """The transformed edges of both sides, each (n_people, n_edges)."""

    nodes: Graph
    edges: Array
    values: list[Array]
    #: How much of a difference the chance levels could explain, by edge.
    slack: Array

    @classmethod
    def of(
        cls,
        given: Mapping[str, Sequence[NetworkLike]],
        directed: bool | None,
        standardize: bool,
        paired: bool,
    ) -> _Sides:
        name, group = next(iter(given.items()))
        first = as_graph(group[0], f"{name}[0]", directed)
        graphs = [
            [
                as_graph(con, f"{name}[{i}]", first.directed).aligned(
                    first, f"{name}[{i}]"
                )
                for i, con in enumerate(group)
            ]
            for name, group in given.items()
        ]
        edges = np.ones(first.values.shape, bool)
        edges = edges if first.directed else np.triu(edges, 1)
        if any(all(map(_has_no_local, side)) for side in graphs):
            np.fill_diagonal(edges, False)
        plain = [np.array([graph.strength[edges] for graph in side]) for side in graphs]
        if any((values > 1 + 1e-6).any() for values in plain):
            raise ValueError("Fisher's transform needs values of at most 1.")
        if paired:
            plain = [
                np.where(np.isnan(plain[0] + plain[1]), np.nan, one) for one in plain
            ]
        plain = [fisher(values) for values in plain]

        levels = [np.array([chance_level(graph) for graph in side]) for side in graphs]
        if np.isnan(np.concatenate(levels)).any():
            _warn_if_unequal(graphs)
            levels = [np.zeros(len(side)) for side in graphs]
        top = np.maximum(*levels) if paired else max(one.max() for one in levels)
        signed = "imcoh" in str(first.attrs.get("method"))
        values = [
            np.array(
                [
                    with_noise(row, noise, signed)
                    for row, noise in zip(rows, np.sqrt(top**2 - own**2), strict=True)
                ]
            )
            for rows, own in zip(plain, levels, strict=True)
        ]
        units = [np.ones((len(rows), 1)) for rows in values]
        if standardize:
            units = [
                np.ma.masked_invalid(rows).std(axis=1, keepdims=True).filled(np.nan)
                for rows in values
            ]
        added = [
            _mean(divide(new - old, unit))
            for new, old, unit in zip(values, plain, units, strict=True)
        ]
        slack = _UNCERTAIN * np.abs(added[1] - added[0])
        if (
            len({graph.attrs.get("correction") for side in graphs for graph in side})
            > 1
        ):
            # A correction also takes an unknown part of what chance put there.
            slack = slack + _mean(divide(np.reshape(top, (-1, 1)), units[0]))
        if standardize:
            values = [
                divide(rows - _mean(rows.T)[:, None], unit)
                for rows, unit in zip(values, units, strict=True)
            ]
        return cls(first, edges, values, slack)

    def test(
        self,
        model: Model,
        correction: str,
        alpha: float,
        leakage: NetworkLike | None,
        threshold: float,
        n_permutations: int,
        random_state: Seed,
    ) -> GroupComparison:
        check_option("correction", correction, METHODS)
        check_probability("alpha", alpha)
        effects = model.test(
            correction,
            check_whole("n_permutations", n_permutations, 1),
            as_generator(random_state),
            self.slack,
            check_probability("threshold", threshold),
            self._clusters(leakage) if correction == "nbs" else None,
        )
        difference, t, p, size = (self._square(flat) for flat in vars(effects).values())
        return GroupComparison(self.nodes.names, difference, t, p, p <= alpha, size)

    def _square(self, flat: Array) -> Array:
        matrix = np.full(self.edges.shape, np.nan)
        matrix[self.edges] = flat
        return matrix if self.nodes.directed else np.where(self.edges, matrix, matrix.T)

    def _clusters(self, leakage: NetworkLike | None) -> Clusters:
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
            i, j = rows[members], columns[members]
            alike = leak[np.ix_(i, i)] * leak[np.ix_(j, j)]
            if not self.nodes.directed:
                alike = np.maximum(alike, leak[np.ix_(i, j)] * leak[np.ix_(j, i)])
            return csgraph.connected_components(alike >= _ALIKE**2, directed=False)[1]

        return by_leakage


def _mean(rows: Array) -> Array:
    return np.ma.masked_invalid(rows).mean(axis=0).filled(0)


def _has_no_local(graph: Graph) -> bool:
    """Tell whether a correction has taken the local coupling out."""
    if "ratio" in graph.attrs:
        return 1 in graph.attrs["ratio"] and graph.attrs["correction"] != "none"
    return not (np.diag(graph.strength) > _ZEROED).any()


def _warn_if_unequal(graphs: list[list[Graph]]) -> None:
    counts = [
        np.mean([g.attrs.get("n_epochs_used") or np.nan for g in side])
        for side in graphs
    ]
    if max(counts) > 1.2 * min(counts):
        warn(
            f"The two sides have {counts[0]:.0f} and {counts[1]:.0f} epochs on "
            "average, "
            "so chance alone makes their networks differ. Equalise them."
        )
