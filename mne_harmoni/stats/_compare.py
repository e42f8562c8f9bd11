"""Which edges differ between two conditions or groups, or go with a score."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame, Series, concat

from .._utils.checks import listing
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, NetworkLike, Seed
from ._cohort import Cohort, People, listed
from ._design import Design
from ._labelled import on_same_nodes, plain_numbers, require_one_order
from ._model import network_model
from ._terms import TermTest, Test
from ._tests import EdgeTest

#: A row for each person, or a pair of such tables, one for each side.
Covariates: TypeAlias = "ArrayLike | DataFrame | tuple[ArrayLike, ArrayLike] | None"


@documented
def compare_networks(
    before: People,
    after: People,
    *,
    standardize: bool = True,
    adjustment: str = "bonferroni",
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

    For two groups of different people, use :func:`compare_groups`.

    As in the Harmoni paper, absolute values are Fisher-transformed and z-scored within
    each network, and each edge gets a paired t-test over the people who have it. What
    differs by construction does not count, and skewed changes are allowed for; see
    :ref:`groups`. Negative values are treated as in :func:`compare_groups`.

    Parameters
    ----------
    before : list | array, shape (n_people, n_nodes, n_nodes)
        The first condition, with an entry for each person as in
        :func:`group_significance`. Arrays carry no noise floor, so their floors count
        as equal.
    after : list | array, shape (n_people, n_nodes, n_nodes)
        The second condition, with the same people in the same order.
    standardize : bool
        Whether to z-score each network. An edge then "rises" when it gains on the
        others, even if its value falls. False tests the Fisher-transformed values
        themselves.
    %(adjustment)s
    covariates : array, shape (n_people, n_covariates) | tuple | None
        Numbers for each person, such as age. Or a tuple of two such tables for what
        changes between the conditions, such as the rhythm's SNR; the test is then
        of the difference where they do not change. A column that is the same in both
        tables counts as one for each person. DataFrames are matched by their columns,
        and must have one index, in the order of the networks.
    %(permutations)s

    Returns
    -------
    GroupComparison
        The test of ``after`` minus ``before``, with the matrices ``difference``, ``t``,
        ``pvalues``, ``significant`` and ``effect_size``. Edges that were not tested are
        NaN.

    See Also
    --------
    compare_groups : Compare different people.
    linear_model : Test more conditions, or several factors.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> before, after = np.random.default_rng(0).uniform(0.1, 0.2, (2, 12, 3, 3))
    >>> after[:, 0, 1] += 0.3
    >>> result = mh.stats.compare_networks(before, after, standardize=False)
    >>> np.argwhere(result.significant).tolist()
    [[0, 1]]
    """
    test = Test(adjustment, alpha, threshold, n_permutations, random_state)
    sides = {"before": listed(before, "before"), "after": listed(after, "after")}
    n = len(sides["before"])
    if n != len(sides["after"]):
        raise InputError(
            "before and after must list the networks of the same 2+ people."
        )
    pair = covariates if isinstance(covariates, tuple) else (covariates, covariates)
    tables = {f"covariates[{k}]": table for k, table in enumerate(pair)}
    require_one_order({"before": before, "after": after} | tables)
    numbers = _stacked(pair, [n, n])
    cohort = Cohort.of(sides, key, directed)
    side, people = np.divmod(np.arange(2 * n), n)
    table = numbers.assign(condition=side > 0)
    result = _last_column(cohort, table, people, test, leakage, standardize)
    return _comparison(cohort, result)


@documented
def compare_groups(
    a: People,
    b: People,
    *,
    standardize: bool = False,
    adjustment: str = "max",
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
    minus ``a``. The networks are first matched in noise floor. The groups may
    differ in size, spread and duration; see :ref:`groups`.

    For two conditions of the same people, use :func:`compare_networks`.

    mne-connectivity's containers of envelope correlation, ``"ppc"``,
    ``"pli2_unbiased"`` and ``"wpli2_debiased"`` keep their sign. Any other negative
    values are refused, except in an imaginary coherency or an antisymmetric array.
    Test changes and other signed arrays with :func:`linear_model`.

    Parameters
    ----------
    a : list | array, shape (n_a, n_nodes, n_nodes)
        The first group, with an entry for each person as in :func:`group_significance`.
        An edge is tested in the people who have it. Arrays carry no noise floor, so
        their floors count as equal.
    b : list | array, shape (n_b, n_nodes, n_nodes)
        The second group, in the same form.
    standardize : bool
        Whether to z-score each network, as :func:`compare_networks` does.
    %(adjustment)s
    covariates : array, shape (n_a + n_b, n_covariates) | tuple | None
        Numbers for the people of ``a`` and then of ``b``, in one table or a tuple of
        two. Include the rhythm's SNR: it alone moves a corrected edge.
    %(permutations)s

    Returns
    -------
    GroupComparison
        The test of ``b`` minus ``a``, with the matrices ``difference``, ``t``,
        ``pvalues``, ``significant`` and ``effect_size``. Edges that were not tested are
        NaN.

    See Also
    --------
    compare_networks : Compare two conditions of the same people.
    correlate_networks : Relate the edges to a score.
    linear_model : Test more groups, or several factors.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> controls, patients = np.random.default_rng(0).uniform(0.1, 0.2, (2, 12, 3, 3))
    >>> patients[:, 0, 1] += 0.3
    >>> result = mh.stats.compare_groups(controls, patients, random_state=0)
    >>> np.argwhere(result.significant).tolist()
    [[0, 1]]
    """
    test = Test(adjustment, alpha, threshold, n_permutations, random_state)
    cohort = Cohort.of({"a": listed(a, "a"), "b": listed(b, "b")}, key, directed)
    people = np.arange(sum(cohort.sizes))
    if isinstance(covariates, tuple):
        for name, side, side_covariates in zip("ab", (a, b), covariates, strict=False):
            require_one_order({name: side, "its covariates": side_covariates})
        numbers = _stacked(covariates, cohort.sizes)
    else:
        if isinstance(a, Series) and isinstance(b, Series):
            everyone = concat([a, b])
            if everyone.index.is_unique:
                require_one_order({"a with b": everyone, "covariates": covariates})
        numbers = _as_numbers(covariates, len(people))
    table = numbers.assign(group=people >= cohort.sizes[0])
    result = _last_column(cohort, table, people, test, leakage, standardize)
    return _comparison(cohort, result)


def _comparison(cohort: Cohort, result: TermTest) -> GroupComparison:
    """Return the test of a two-level term as a comparison of networks."""
    matrices = result.effect, result.statistic, result.pvalues, result.significant
    return GroupComparison(cohort.nodes.names, *matrices, result.effect_size)


def _last_column(
    cohort: Cohort,
    table: DataFrame,
    people: Array,
    test: Test,
    leakage: NetworkLike | None,
    standardize: bool,
) -> TermTest:
    """Test a table's last column in networks, with the others as covariates."""
    name = table.columns[-1]
    design = Design.beside(table, name, people)
    tested = design.hypotheses()[:1]
    return network_model(cohort, design, tested, test, leakage, standardize)[name]


def _stacked(tables: tuple[Any, ...], sizes: list[int]) -> DataFrame:
    """Stack the covariates of two sides, of ``sizes`` people, into one table."""
    if len(tables) != 2:
        raise InputError(
            "A tuple of covariates must hold two tables, one for each side."
        )
    first, second = (_as_numbers(*pair) for pair in zip(tables, sizes, strict=True))
    named = all(isinstance(table, DataFrame) for table in tables)
    if first.shape[1] != second.shape[1] or (named and set(first) != set(second)):
        raise InputError("The two tables of covariates must have the same columns.")
    second = second if named else second.set_axis(first.columns, axis=1)
    return concat([first, second], ignore_index=True)


def _as_numbers(
    table: ArrayLike | DataFrame | None, n_people: int, name: str = "covariates"
) -> DataFrame:
    """Return a table with a row of finite numbers for each person."""
    if table is None:
        return DataFrame(index=range(n_people))
    if isinstance(table, list) and table and isinstance(table[0], Series):
        table = DataFrame(on_same_nodes(table, name))
    try:
        numbers = plain_numbers(table)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be numbers; code categories as 0 and 1."
        ) from error
    numbers = numbers[:, None] if numbers.ndim == 1 else numbers
    if numbers.ndim != 2 or len(numbers) != n_people:
        raise InputError(
            f"{name} must have a row of finite numbers for each of {n_people} "
            f"people; got shape {numbers.shape}."
        )
    gaps = np.flatnonzero(~np.isfinite(numbers).all(axis=1))
    if len(gaps):
        raise InputError(
            f"{name} must be finite numbers, but are not in the rows {listing(gaps)}. "
            "Leave those people out."
        )
    titles = DataFrame(table).columns if isinstance(table, DataFrame | Series) else None
    if titles is not None and not titles.is_unique:
        raise InputError(f"The columns of {name} must have different names.")
    return DataFrame(numbers, columns=titles).rename(columns="covariate {}".format)


@dataclass(frozen=True, repr=False)
class NetworkCorrelation(EdgeTest):
    """The result of :func:`correlate_networks`; matrices are NaN where not tested.

    Parameters
    ----------
    names : list of str
        The names of the nodes.
    r : array, shape (n_nodes, n_nodes)
        Pearson's correlation of the transformed values with the score, given any
        covariates.
    slope : array, shape (n_nodes, n_nodes)
        The change in the transformed values for one unit of the score.
    t : array, shape (n_nodes, n_nodes)
        The slope over its standard error.
    pvalues : array, shape (n_nodes, n_nodes)
        Two-sided, and corrected for the number of edges. They count only the part of
        a slope that noise floors and the correction's residual bias cannot explain.
    significant : array of bool, shape (n_nodes, n_nodes)
        Where the p-value is at most ``alpha``.

    See Also
    --------
    correlate_networks : The function that returns this result.
    """

    names: list[str]
    r: Array
    slope: Array
    t: Array
    pvalues: Array
    significant: Array

    def _matrices(self) -> tuple[list[str], dict[str, Array | None]]:
        return self.names, {"r": self.r, "slope": self.slope, "t": self.t}


@documented
def correlate_networks(
    networks: People,
    scores: ArrayLike,
    *,
    key: str = "cross_corrected",
    standardize: bool = False,
    adjustment: str = "max",
    alpha: float = 0.05,
    directed: bool | None = None,
    covariates: ArrayLike | DataFrame | None = None,
    leakage: NetworkLike | None = None,
    threshold: float = 0.01,
    n_permutations: int = 1000,
    random_state: Seed = None,
) -> NetworkCorrelation:
    """Find the edges that rise or fall with a score across people.

    For several scores, or scores together with factors, use :func:`linear_model`.

    Absolute values are Fisher-transformed and matched in noise floor, so a score that
    goes with the recordings' length finds nothing. Each edge is regressed on the score,
    and its spread may change with the score; see :ref:`groups`. Negative values are
    treated as in :func:`compare_groups`.

    Parameters
    ----------
    networks : list | array, shape (n_people, n_nodes, n_nodes)
        An entry for each of 4 or more people, as in :func:`group_significance`.
    scores : array-like, shape (n_people,)
        A number for each person, in the same order, such as an age or a test's result.
    standardize : bool
        Whether to z-score each network, as :func:`compare_networks` does.
    %(adjustment)s
    covariates : array, shape (n_people, n_covariates) | None
        Further numbers to allow for. Include the rhythm's SNR. A pandas object must
        have the index of ``scores``. None allows for nothing.
    %(permutations)s

    Returns
    -------
    NetworkCorrelation
        With the matrices ``r``, ``slope``, ``t``, ``pvalues`` and ``significant``.
        Edges that were not tested are NaN.

    See Also
    --------
    compare_groups : Compare two groups of people.
    linear_model : Test any design.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> age = np.linspace(20, 70, 16)
    >>> networks = np.random.default_rng(0).uniform(0.1, 0.2, (16, 3, 3))
    >>> networks[:, 0, 1] += age / 200
    >>> result = mh.stats.correlate_networks(networks, age, random_state=0)
    >>> bool(result.significant[0, 1]), bool(result.r[0, 1] > 0.8)
    (True, True)
    """
    test = Test(adjustment, alpha, threshold, n_permutations, random_state)
    entries = listed(networks, "networks", 4)
    people = np.arange(len(entries))
    require_one_order(
        {"networks": networks, "scores": scores, "covariates": covariates}
    )
    numbers = _as_numbers(scores, len(people), "scores")
    if numbers.shape[1] != 1:
        raise InputError(
            f"scores must hold one number for each person; got shape {numbers.shape}. "
            "Pass the others as covariates."
        )
    cohort = Cohort.of({"networks": entries}, key, directed)
    table = _as_numbers(covariates, len(people)).assign(score=numbers.iloc[:, 0])
    result = _last_column(cohort, table, people, test, leakage, standardize)
    matrices = result.effect, result.statistic, result.pvalues, result.significant
    return NetworkCorrelation(cohort.nodes.names, result.effect_size, *matrices)


@dataclass(frozen=True, repr=False)
class GroupComparison(EdgeTest):
    """The result of :func:`compare_networks` and :func:`compare_groups`.

    Matrices are NaN where not tested. Differences are the second group or condition
    minus the first.

    Parameters
    ----------
    names : list of str
        The names of the nodes.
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

    See Also
    --------
    compare_networks : Compare two conditions of the same people.
    compare_groups : Compare two groups of different people.
    """

    names: list[str]
    difference: Array
    t: Array
    pvalues: Array
    significant: Array
    effect_size: Array | None = None

    def _matrices(self) -> tuple[list[str], dict[str, Array | None]]:
        matrices = {"difference": self.difference, "t": self.t}
        return self.names, {**matrices, "effect_size": self.effect_size}
