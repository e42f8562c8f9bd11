"""Which edges go with a score, such as age."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._utils.types import Array, NetworkLike, Seed
from .cohort import Cohort, People, listed
from .compare import as_numbers, one_term
from .linear import Test

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame


@dataclass(frozen=True)
class NetworkCorrelation:
    """The result of :func:`correlate_networks`; matrices are NaN where not tested.

    Parameters
    ----------
    names : list of str
        The nodes.
    r : array, shape (n_nodes, n_nodes)
        Pearson's correlation of the transformed values with the score, given any
        covariates.
    slope : array, shape (n_nodes, n_nodes)
        Their change for one unit of the score.
    t : array, shape (n_nodes, n_nodes)
        The slope over its standard error.
    pvalues : array, shape (n_nodes, n_nodes)
        Two-sided, and corrected for the number of edges. They count only the part of
        a slope that noise floors and the correction's residual bias cannot explain.
    significant : array of bool, shape (n_nodes, n_nodes)
        Where the p-value is at most ``alpha``.
    """

    names: list[str]
    r: Array
    slope: Array
    t: Array
    pvalues: Array
    significant: Array


def correlate_networks(
    networks: People,
    scores: ArrayLike,
    *,
    key: str = "cross_corrected",
    standardize: bool = False,
    correction: str = "max",
    alpha: float = 0.05,
    directed: bool | None = None,
    covariates: ArrayLike | DataFrame | None = None,
    leakage: NetworkLike | None = None,
    threshold: float = 0.01,
    n_permutations: int = 1000,
    random_state: Seed = None,
) -> NetworkCorrelation:
    """Find the edges that rise or fall with a score across people.

    Absolute values are Fisher-transformed and brought to one level of chance, so a
    score that goes with the recordings' length finds nothing. Each edge is regressed
    on the score, and its spread may change with the score; see :ref:`groups`.

    Parameters
    ----------
    networks : list
        An entry for each of 4 or more people, as in :func:`group_significance`, or an
        array of shape (n_people, n_nodes, n_nodes).
    scores : array-like, shape (n_people,)
        A number for each, in the same order, such as an age or a test's result.
    key, standardize, correction, alpha, directed : various
        As in :func:`compare_groups`.
    covariates : array, shape (n_people, n_covariates) | None
        Further numbers to allow for. Include the rhythm's SNR.
    leakage, threshold, n_permutations, random_state : various
        As in :func:`compare_groups`.

    Returns
    -------
    NetworkCorrelation
        With ``r``, ``slope``, ``t``, ``pvalues`` and ``significant``.
    """
    test = Test(correction, alpha, threshold, n_permutations, random_state)
    people = listed(networks, "networks", 4)
    numbers = as_numbers(scores, len(people), "scores")
    if numbers.shape[1] != 1:
        raise ValueError(
            f"scores must hold one number for each person; got shape {numbers.shape}. "
            "Pass the others as covariates."
        )
    cohort = Cohort.of({"networks": people}, key, directed)
    others, rows = as_numbers(covariates, len(people)), np.arange(len(people))
    found = one_term(cohort, numbers[:, 0], others, rows, test, leakage, standardize)
    figures = found.effect, found.statistic, found.pvalues, found.significant
    return NetworkCorrelation(cohort.nodes.names, found.effect_size, *figures)
