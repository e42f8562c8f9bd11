"""Which edges differ between two conditions, or between two groups."""

from __future__ import annotations

import numpy as np

from ..._utils.checks import check_probability
from ..._utils.types import NetworkLike, Seed
from .._group import GroupComparison
from .cohort import Cohort, People, listed
from .covariates import Covariates, as_numbers, centred, paired
from .evened import Evened
from .linear import Effects


def compare_networks(
    before: People,
    after: People,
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
    key: str = "cross_corrected",
) -> GroupComparison:
    """Find the edges that differ between two conditions of the same people.

    As in the Harmoni paper, absolute values are Fisher-transformed and z-scored
    within each network, and each edge gets a paired t-test over the people who have
    it. What differs by construction does not count; see :ref:`groups`.

    Parameters
    ----------
    before, after : list | array, shape (n_people, n_nodes, n_nodes)
        An entry for each person, in the same order, as in :func:`group_significance`.
        Arrays carry no level of chance, so theirs count as equal.
    standardize : bool
        With z-scores, an edge "rises" when it gains on the others, even if its
        value falls. False tests the Fisher-transformed values themselves.
    correction : "bonferroni" | "fdr" | "max" | "nbs"
        How the number of edges is allowed for: Bonferroni's correction, Benjamini
        and Hochberg's false discovery rate, resampling of the largest t, or the
        network-based statistic (Zalesky et al. 2010). The last gives each edge the
        p-value of its cluster, and so says nothing about single edges.
    alpha : float
        The level of ``significant``.
    directed : bool | None
        As in :func:`roc_curve`.
    covariates : array, shape (n_people, n_covariates) | tuple | None
        Numbers for each person, such as age. Or a tuple of two such tables for what
        changes between the conditions, such as the rhythm's SNR; the test is then
        of the difference where they do not change. A column that is the same in both
        tables counts as one for each person.
    leakage : Connectivity | array, shape (n_nodes, n_nodes) | None
        From :func:`~mne_harmoni.label_leakage`. With it, ``"nbs"`` joins edges that
        are alike by 0.5 or more; without it, those that share a node.
    threshold : float
        For ``"nbs"``, the two-sided p-value from which an edge joins a cluster.
    n_permutations : int
        For ``"max"`` and ``"nbs"``.
    random_state : None | int | numpy.random.Generator
        Their seed.
    key : str
        The network to take from a dict or an analysis.

    Returns
    -------
    GroupComparison
        With ``difference``, ``t``, ``pvalues``, ``significant`` and ``effect_size``.
    """
    check_probability("alpha", alpha)
    sides = {"before": listed(before, "before"), "after": listed(after, "after")}
    if (n := len(sides["before"])) != len(sides["after"]):
        raise ValueError(
            "before and after must list the networks of the same 2+ people."
        )
    if isinstance(covariates, tuple):
        others = paired(*(as_numbers(one, n) for one in covariates))
    else:
        others = centred(as_numbers(covariates, n))
    cohort = Cohort.of(sides, key, directed)
    effects = Evened.of(cohort, standardize, paired=True).test(
        None, others, correction, leakage, threshold, n_permutations, random_state
    )
    return _comparison(cohort, effects, alpha)


def compare_groups(
    a: People,
    b: People,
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
    key: str = "cross_corrected",
) -> GroupComparison:
    """Find the edges that differ between two groups of different people.

    Absolute values are Fisher-transformed, and each edge gets Welch's t-test of ``b``
    minus ``a``. The networks are first brought to one level of chance. The groups may
    differ in size, spread and duration; see :ref:`groups`.

    Parameters
    ----------
    a, b : list | array, shape (n_people, n_nodes, n_nodes)
        An entry for each person, as in :func:`group_significance`. An edge is tested
        in those who have it. Arrays carry no level of chance, so theirs count as equal.
    standardize : bool
        Whether to z-score each network, as :func:`compare_networks` does.
    correction : "bonferroni" | "fdr" | "max" | "nbs"
        How the number of edges is allowed for: Bonferroni's correction, Benjamini
        and Hochberg's false discovery rate, resampling of the largest t, or the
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
    key : str
        The network to take from a dict or an analysis.

    Returns
    -------
    GroupComparison
        With ``difference``, ``t``, ``pvalues``, ``significant`` and ``effect_size``.
    """
    check_probability("alpha", alpha)
    cohort = Cohort.of({"a": listed(a, "a"), "b": listed(b, "b")}, key, directed)
    if isinstance(covariates, tuple):
        both = zip(covariates, cohort.sizes, strict=True)
        covariates = np.vstack([as_numbers(one, n) for one, n in both])
    groups = np.repeat([0, 1], cohort.sizes)
    others = centred(as_numbers(covariates, len(groups)))
    effects = Evened.of(cohort, standardize, paired=False).test(
        groups, others, correction, leakage, threshold, n_permutations, random_state
    )
    return _comparison(cohort, effects, alpha)


def _comparison(cohort: Cohort, found: Effects, alpha: float) -> GroupComparison:
    names, p = cohort.nodes.names, found.pvalues
    return GroupComparison(names, found.difference, found.t, p, p <= alpha, found.size)
