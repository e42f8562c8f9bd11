"""Statistics over people: asymmetry, baseline against change, and their records."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._graphs.graph import as_graph
from .._utils.types import Array, NetworkLike


def asymmetry_index(con: NetworkLike, diagonal: bool = True) -> float:
    r"""Return :math:`\|A - A^\top\| / (2 \|A\|)`, with Frobenius norms.

    The Harmoni paper reports that correction raises this. That is no evidence of
    genuine coupling: it rises as much on channels from different people, and with the
    diagonal, which correction zeroes, even in pure noise.

    Parameters
    ----------
    con : Connectivity | array, shape (n_nodes, n_nodes)
        The network. Complex values count by their modulus, and
        pairs with a NaN in either direction are left out.
    diagonal : bool
        Whether local coupling counts. Leave it out to compare before and after.

    Returns
    -------
    float
        From 0 (symmetric) to 1 (antisymmetric), and at most 0.71 if no value is
        negative. NaN if the network is empty.
    """
    values = as_graph(con).values
    values = np.abs(values) if np.iscomplexobj(values) else values
    values = np.where(np.isnan(values + values.T), 0, values)
    if not diagonal:
        np.fill_diagonal(values, 0)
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
        One number for each person or run, such as the asymmetry index (whose rise is
        no evidence of genuine coupling).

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
    z = (fisher(r) - fisher(r_null)) * np.sqrt(len(x) - 3)
    return BaselineTest(*map(float, (r, r_null, z, 2 * stats.norm.sf(abs(z)))))


def fisher(values: Array | float) -> Array:
    """Return Fisher's transform, finite even at 1."""
    return np.arctanh(np.clip(values, -1 + 1e-12, 1 - 1e-12))


@dataclass(frozen=True)
class GroupComparison:
    """The result of :func:`compare_networks` and :func:`compare_groups`.

    Matrices are NaN where not tested. All is for the second side minus the first.

    Parameters
    ----------
    names : list of str
        The nodes.
    difference : array, shape (n_nodes, n_nodes)
        The mean difference in the transformed values, given any covariates.
    t : array, shape (n_nodes, n_nodes)
        The paired or Welch's t statistic.
    pvalues : array, shape (n_nodes, n_nodes)
        Two-sided, and corrected for the number of edges. They count only the part of
        a difference that noise floors and residual bias cannot explain.
    significant : array of bool, shape (n_nodes, n_nodes)
        Where the p-value is at most ``alpha``.
    effect_size : array, shape (n_nodes, n_nodes)
        Cohen's d: the difference over the standard deviation of the paired
        differences, or within the groups.
    """

    names: list[str]
    difference: Array
    t: Array
    pvalues: Array
    significant: Array
    effect_size: Array | None = None
