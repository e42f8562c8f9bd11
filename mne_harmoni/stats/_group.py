"""Statistics over people: asymmetry, changed edges, baseline against change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np
from scipy import stats

from .._graphs.graph import as_graph
from .._signal.phase import divide
from .._utils.checks import check_option, check_probability
from .._utils.types import Array, NetworkLike


def asymmetry_index(con: NetworkLike) -> float:
    r"""Return :math:`\|A - A^\top\| / (2 \|A\|)`, with Frobenius norms.

    Harmonics make a cross-frequency network symmetric, so correcting it raises this.

    Parameters
    ----------
    con : Connectivity | array, shape (n_nodes, n_nodes)
        The network, with its diagonal. Complex values count by their modulus, and
        pairs with a NaN in either direction are left out.

    Returns
    -------
    float
        From 0 (symmetric) to 1 (antisymmetric), and at most 0.71 if no value is
        negative. NaN if the network is empty.
    """
    values = as_graph(con).values
    values = np.abs(values) if np.iscomplexobj(values) else values
    values = np.where(np.isnan(values + values.T), 0, values)
    size = np.linalg.norm(values)
    return float(np.linalg.norm(values - values.T) / (2 * size)) if size else np.nan


@dataclass(frozen=True)
class BaselineTest:
    """The result of :func:`baseline_change_test`.

    Parameters
    ----------
    r : float
        The correlation of the baseline with its relative change.
    r_null : float
        The correlation that the arithmetic alone would give.
    z, pvalue : float
        The statistic and its two-sided p-value.
    """

    r: float
    r_null: float
    z: float
    pvalue: float


def baseline_change_test(before: NetworkLike, after: NetworkLike) -> BaselineTest:
    r"""Test whether the relative change depends on the baseline.

    :math:`(y - x) / x` contains :math:`x`, so the two correlate even by chance. As
    in the Harmoni paper (after Tu 2016), the correlation is tested with Fisher's z
    against :math:`-\sqrt{(1 - r_{xy}) / 2}`, not against 0.

    Parameters
    ----------
    before, after : array-like, shape (n_people,)
        One number for each person or run, such as the asymmetry index.

    Returns
    -------
    BaselineTest
        With ``r``, ``r_null``, ``z`` and ``pvalue``.
    """
    x, y = np.asarray(before, float), np.asarray(after, float)
    if x.ndim != 1 or x.shape != y.shape or len(x) < 4:
        raise ValueError(
            "before and after must each hold the same 4 or more numbers; got shapes "
            f"{x.shape} and {y.shape}."
        )
    if not np.isfinite([x, y]).all() or not x.all():
        raise ValueError("before and after must be finite, and before never 0.")
    change = (y - x) / x
    if any(np.ptp(values) <= 1e-12 * np.abs(values).max() for values in (x, y, change)):
        raise ValueError("before, after and the relative change must each vary.")
    r, r_null = (
        np.corrcoef(x, change)[0, 1],
        -np.sqrt((1 - np.corrcoef(x, y)[0, 1]) / 2),
    )
    z = (_fisher(r) - _fisher(r_null)) * np.sqrt(len(x) - 3)
    return BaselineTest(*map(float, (r, r_null, z, 2 * stats.norm.sf(abs(z)))))


def _fisher(values: Array | float) -> Array:
    return np.arctanh(np.clip(values, -1 + 1e-12, 1 - 1e-12))


@dataclass(frozen=True)
class GroupComparison:
    """The result of :func:`compare_networks`; matrices are NaN where not tested.

    Parameters
    ----------
    names : list of str
        The nodes.
    difference : array, shape (n_nodes, n_nodes)
        The mean of after minus before, in the transformed values.
    t : array, shape (n_nodes, n_nodes)
        The paired t statistic.
    pvalues : array, shape (n_nodes, n_nodes)
        Two-sided, and corrected for the number of edges.
    significant : array of bool, shape (n_nodes, n_nodes)
        Where the p-value is at most ``alpha``.
    """

    names: list[str]
    difference: Array
    t: Array
    pvalues: Array
    significant: Array


def compare_networks(
    before: Sequence[NetworkLike],
    after: Sequence[NetworkLike],
    *,
    standardize: bool = True,
    correction: str = "bonferroni",
    alpha: float = 0.05,
    directed: bool | None = None,
) -> GroupComparison:
    """Find the edges that change in a group, as the Harmoni paper does.

    Absolute values are Fisher-transformed and z-scored within each network, and
    each edge gets a paired t-test over the people who have it.

    Parameters
    ----------
    before, after : list of Connectivity | array, shape (n_people, n_nodes, n_nodes)
        One network for each person, in the same order. Nodes are matched by name.
    standardize : bool
        With z-scores, an edge "rises" when it gains on the others, even if its
        value falls. False tests the Fisher-transformed values themselves.
    correction : "bonferroni" | "fdr"
        Bonferroni's, or Benjamini and Hochberg's false discovery rate.
    alpha : float
        The level of ``significant``.
    directed : bool | None
        As in :func:`roc_curve`.

    Returns
    -------
    GroupComparison
        With ``difference``, ``t``, ``pvalues`` and ``significant``.
    """
    check_option("correction", correction, ("bonferroni", "fdr"))
    check_probability("alpha", alpha)
    if hasattr(before, "n_nodes") or len(before) != len(after) or len(before) < 2:
        raise ValueError(
            "before and after must list the networks of the same 2+ people."
        )
    first = as_graph(before[0], "before[0]", directed)
    edges = np.ones(first.values.shape, bool)
    edges = edges if first.directed else np.triu(edges, 1)
    values = np.empty((2, len(before), edges.sum()))
    for side, (name, group) in enumerate({"before": before, "after": after}.items()):
        for i, con in enumerate(group):
            graph = as_graph(con, f"{name}[{i}]", first.directed)
            values[side, i] = graph.aligned(first, f"{name}[{i}]").strength[edges]
    if (values > 1 + 1e-6).any():
        raise ValueError("Fisher's transform needs values of at most 1.")
    z = np.ma.masked_array(
        _fisher(values), np.broadcast_to(np.isnan(values).any(axis=0), values.shape)
    )
    if standardize:
        z = (z - z.mean(axis=2, keepdims=True)) / z.std(axis=2, keepdims=True)
    change = z[1] - z[0]
    count, mean = change.count(axis=0), change.mean(axis=0).filled(np.nan)
    t = divide(mean * np.sqrt(count), change.std(axis=0, ddof=1).filled(np.nan))
    p, tested = np.full(t.shape, np.nan), np.isfinite(t)
    if tested.any():
        adjust = (
            mne.stats.fdr_correction
            if correction == "fdr"
            else mne.stats.bonferroni_correction
        )
        p[tested] = adjust(2 * stats.t.sf(np.abs(t[tested]), count[tested] - 1))[1]

    def square(flat: Array) -> Array:
        matrix = np.full(edges.shape, np.nan)
        matrix[edges] = flat
        return matrix if first.directed else np.where(edges, matrix, matrix.T)

    return GroupComparison(
        first.names, square(mean), square(t), square(p), square(p) <= alpha
    )
