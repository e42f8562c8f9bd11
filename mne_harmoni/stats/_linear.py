"""Test one effect in many measures at once, beside covariates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import mne
import numpy as np
from scipy import stats

from .._signal.phase import divide
from .._signal.surrogates import p_values
from .._utils.types import Array

METHODS = ("bonferroni", "fdr", "max", "nbs")
#: Takes the measures beyond a threshold to a label for each one's cluster.
Clusters: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Effects:
    """The result for each measure; NaN where it was not tested."""

    difference: Array
    t: Array
    pvalues: Array
    size: Array


@dataclass(frozen=True)
class Model:
    """People by measures, with NaN where someone lacks one.

    ``groups`` marks the second group. Without it, the values are differences.
    """

    values: Array
    groups: Array | None
    covariates: Array

    @cached_property
    def _patterns(self) -> list[tuple[Array, Array]]:
        """The people who have some measures, and those measures."""
        present, which = np.unique(
            np.isfinite(self.values), axis=1, return_inverse=True
        )
        return [(rows, which.ravel() == i) for i, rows in enumerate(present.T)]

    @cached_property
    def _design(self) -> Array:
        """The effect first, and then what else explains the values."""
        ones = np.ones((len(self.values), 1))
        effect = ones if self.groups is None else np.c_[self.groups, ones]
        return np.c_[effect, self.covariates]

    def fit(self, values: Array, design: Array) -> Array:
        """Return the effect, its error, its degrees of freedom and the spread.

        Each group keeps its own variance, so without covariates this is Welch's test.
        """
        out = np.full((4, values.shape[1]), np.nan)
        for rows, columns in self._patterns:
            x, y = design[rows], values[np.ix_(rows, columns)]
            sides = np.array(
                [x[:, 0] == k for k in ((1,) if self.groups is None else (0, 1))]
            )
            if len(x) <= x.shape[1] or sides.sum(axis=1).min() < 2:
                continue
            inverse = np.linalg.pinv(x)
            dofs = sides @ (1 - np.vecdot(x, inverse.T))
            variances = (
                sides @ (y - x @ (inverse @ y)) ** 2 / np.maximum(dofs, 1e-9)[:, None]
            )
            parts = (sides @ inverse[0] ** 2)[:, None] * variances
            # Values that are all the same leave only rounding.
            total = np.where(
                parts.sum(axis=0) > 1e-24 * np.mean(y**2, axis=0),
                parts.sum(axis=0),
                np.nan,
            )
            out[:, columns] = (
                inverse[0] @ y,
                np.sqrt(total),
                divide(total**2, (1 / np.maximum(dofs, 1e-9)) @ parts**2),
                np.sqrt(dofs @ variances / dofs.sum()),
            )
        return out

    def test(
        self,
        method: str,
        n_permutations: int,
        rng: np.random.Generator,
        slack: Array | float = 0.0,
        threshold: float = 0.01,
        clusters: Clusters | None = None,
    ) -> Effects:
        """Test what each effect has beyond ``slack``, allowing for their number."""
        if np.linalg.matrix_rank(self._design) < self._design.shape[1]:
            raise ValueError(
                "The covariates cannot be told from each other or from the effect. "
                "Leave out those that are constant or follow from the others."
            )
        if len(self._design) <= self._design.shape[1]:
            raise ValueError("There are too few people for so many covariates.")
        effect, error, dof, spread = self.fit(self.values, self._design)
        beyond = np.sign(effect) * np.maximum(np.abs(effect) - slack, 0) / error
        p, tested = np.full(len(effect), np.nan), np.isfinite(beyond)
        if tested.any() and method in ("bonferroni", "fdr"):
            adjust = (
                mne.stats.fdr_correction
                if method == "fdr"
                else mne.stats.bonferroni_correction
            )
            p[tested] = adjust(2 * stats.t.sf(np.abs(beyond[tested]), dof[tested]))[1]
        elif tested.any():
            cutoff = stats.t.isf(
                threshold / 2, len(self._design) - self._design.shape[1]
            )
            score = (
                np.abs
                if clusters is None
                else partial(_masses, cutoff=cutoff, clusters=clusters)
            )
            null = self._null(score, n_permutations, rng)
            p[tested] = p_values(score(np.nan_to_num(beyond)), null * (1 + 1e-9))[
                tested
            ]
        return Effects(
            effect, effect / error, p, np.where(tested, divide(effect, spread), np.nan)
        )

    def _null(
        self,
        score: Callable[[Array], Array],
        n_permutations: int,
        rng: np.random.Generator,
    ) -> Array:
        """Permute what the covariates leave (Freedman and Lane 1983)."""
        rest, others = self.values.copy(), self._design[:, 1:]
        for rows, columns in self._patterns if others.size else ():
            place = np.ix_(rows, columns)
            rest[place] -= others[rows] @ (np.linalg.pinv(others[rows]) @ rest[place])

        def largest(*samples: Array) -> float:
            if self.groups is None:
                effect, error, *_ = self.fit(rest * samples[0][:, None], self._design)
            else:
                design = np.empty_like(self._design)
                design[np.concatenate(samples).astype(int)] = self._design[
                    np.argsort(self.groups, kind="stable")
                ]
                effect, error, *_ = self.fit(rest, design)
            return float(score(np.nan_to_num(effect / error)).max())

        samples: list[Array]
        if self.groups is None:
            samples, kind = [np.ones(len(rest))], "samples"
        else:
            samples, kind = (
                [np.flatnonzero(self.groups == k) for k in (0, 1)],
                "independent",
            )
        return stats.permutation_test(
            samples,
            largest,
            permutation_type=kind,
            vectorized=False,
            n_resamples=n_permutations,
            random_state=rng,
        ).null_distribution


def _masses(t: Array, cutoff: float, clusters: Clusters) -> Array:
    """Return for each measure the summed statistic of its cluster, or 0."""
    out = np.zeros(len(t))
    for sign in (1, -1):
        if len(members := np.flatnonzero(sign * t > cutoff)):
            labels = clusters(members)
            out[members] = np.bincount(labels, sign * t[members])[labels]
    return out
