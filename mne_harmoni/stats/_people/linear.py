"""Test one effect in many measures at once, beside covariates.

Each measure gets a linear model in which each class of people keeps its own variance.
For two groups without covariates, that is Welch's test. With a score, each person has
their own (MacKinnon and White's HC2).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import mne
import numpy as np
from scipy import stats

from ..._signal.phase import divide
from ..._utils.types import Array
from .resampling import Draws, all_splits, shuffles, sign_flips, with_replacement

METHODS = ("bonferroni", "fdr", "max", "nbs")
#: Takes the measures beyond a threshold to a label for each one's cluster.
Clusters: TypeAlias = Callable[[Array], Array]

_LEAST_SKEW = 0.1
_AT_ONCE = 2**17  # statistics


@dataclass(frozen=True)
class Effects:
    """The result for each measure; NaN where it was not tested."""

    difference: Array
    t: Array
    pvalues: Array
    #: Cohen's d.
    size: Array
    #: The correlation with the predictor, given the covariates.
    r: Array


@dataclass(frozen=True)
class _Part:
    """Some measures, and the people who have them."""

    rows: Array
    columns: Array
    #: The effect first, and then what else explains the values.
    x: Array
    y: Array
    #: (class, person)
    classes: Array
    #: Whether the variance may differ even within a class.
    each_own: bool

    @cached_property
    def inverse(self) -> Array:
        return np.linalg.pinv(self.x)

    @cached_property
    def freedom(self) -> Array:
        """The share of each person's variance that stays in their residual."""
        return np.maximum(1 - np.vecdot(self.x, self.inverse.T), 1e-9)

    @cached_property
    def dofs(self) -> Array:
        return self.classes @ self.freedom

    @cached_property
    def weights(self) -> Array:
        """What each person's squared residual adds to the effect's variance."""
        if self.each_own:
            return self.inverse[0] ** 2 / self.freedom
        return self.classes @ self.inverse[0] ** 2 / self.dofs @ self.classes

    @cached_property
    def residuals(self) -> Array:
        return self.y - self.x @ (self.inverse @ self.y)

    @cached_property
    def unexplained(self) -> Array:
        """What all but the effect leaves of the values (Freedman and Lane 1983)."""
        others = self.x[:, 1:]
        return self.y - others @ (np.linalg.pinv(others) @ self.y)

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation by class and measure."""
        return np.sqrt(self.classes @ self.residuals**2 / self.dofs[:, None])

    @cached_property
    def standardized(self) -> Array:
        return np.nan_to_num(divide(self.residuals, self.classes.T @ self.spreads))

    def fit(self) -> tuple[Array, ...]:
        """Return the effect, its error and degrees of freedom, d, r and its lean.

        The lean is the effect's skew if the values have a skew of 1.
        """
        squares = self.residuals**2
        parts = (self.classes * self.weights) @ squares
        effect, variance = self.inverse[0] @ self.y, parts.sum(axis=0)
        # Values that are all the same leave only rounding.
        variance[variance <= 1e-24 * np.mean(self.y**2, axis=0)] = np.nan
        dof = divide(variance**2, 1 / self.dofs @ parts**2)
        if self.each_own:
            dof = np.minimum(dof, self.weights.sum() ** 2 / np.sum(self.weights**2))
        size = divide(effect, np.sqrt(squares.sum(axis=0) / self.dofs.sum()))
        whole = np.linalg.norm(self.unexplained, axis=0)
        r = divide(effect / np.linalg.norm(self.inverse[0]), whole)
        lean = self.classes @ self.inverse[0] ** 3 @ self.spreads**3 / variance**1.5
        return effect, np.sqrt(variance), dof, size, r, lean

    def redrawn(self, rows: Array, signs: Array, rescaled: bool) -> Array:
        """Return t for each draw, from sums alone, so that no draw is written out."""
        pool = self.standardized if rescaled else self.unexplained
        scales = self.spreads if rescaled else np.ones(len(self.classes))
        picks = (rows[..., None] == np.arange(len(pool))) * signs[..., None]
        moments = weighted = squares = np.zeros(1)
        for own, scale in zip(self.classes, scales, strict=True):
            weights = own * self.weights
            moments = moments + scale * _times((self.x.T * own) @ picks, pool)
            weighted = weighted + scale * _times((self.x.T * weights) @ picks, pool)
            squares = squares + scale**2 * (weights @ np.abs(picks) @ pool**2)
        coef = self.inverse @ self.inverse.T @ moments
        fitted = 2 * weighted - (self.x.T * self.weights) @ self.x @ coef
        variance = squares - np.einsum("dqm,dqm->dm", coef, fitted)
        least = 1e-15 * np.mean(self.unexplained**2, axis=0) + np.finfo(float).tiny
        return coef[:, 0] / np.sqrt(np.maximum(variance, least))


def _times(stack: Array, matrix: Array) -> Array:
    """Multiply as one matrix, which is far faster than as many small ones."""
    return (stack.reshape(-1, len(matrix)) @ matrix).reshape(*stack.shape[:-1], -1)


@dataclass(frozen=True)
class Model:
    """People by measures, with NaN where someone lacks one.

    ``predictor`` marks the second group, or holds scores. Without it, the values are
    differences.
    """

    values: Array
    predictor: Array | None
    covariates: Array
    #: Whether differences do not lie evenly about 0 even without an effect.
    skewed: bool = False

    @cached_property
    def _design(self) -> Array:
        ones = np.ones((len(self.values), 1))
        if self.predictor is None:
            design = np.c_[ones, self.covariates]
        else:
            design = np.c_[
                self.predictor - self.predictor.mean(), ones, self.covariates
            ]
        if np.linalg.matrix_rank(design) < min(design.shape):
            raise ValueError(
                "The covariates cannot be told from each other or from the effect. "
                "Leave out those that follow from the others."
            )
        if len(design) <= design.shape[1]:
            raise ValueError("There are too few people for so many covariates.")
        return design

    @cached_property
    def _groups(self) -> Array | None:
        """Who is in the second group, if the predictor makes two."""
        if self.predictor is None:
            return None
        levels, counts = np.unique(self.predictor, return_counts=True)
        two = len(levels) == 2 and counts.min() > 1
        return self.predictor == levels[1] if two else None

    @cached_property
    def _classes(self) -> Array:
        """(class, person)."""
        if (second := self._groups) is None:
            return np.ones((1, len(self.values)))
        return np.array([~second, second], float)

    @property
    def _has_score(self) -> bool:
        return self.predictor is not None and self._groups is None

    @cached_property
    def _parts(self) -> list[_Part]:
        present = np.isfinite(self.values)
        keys = np.ascontiguousarray(np.packbits(present, axis=0).T)
        _, first, which = np.unique(
            keys.view(f"V{keys.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        parts = []
        for i, rows in enumerate(present[:, first].T):
            x, classes = self._design[rows], self._classes[:, rows]
            enough = len(x) > x.shape[1] and classes.sum(axis=1).min() >= 2
            if enough and np.linalg.matrix_rank(x) == x.shape[1]:
                columns = np.flatnonzero(which == i)
                y = self.values[np.ix_(rows, columns)]
                parts.append(_Part(rows, columns, x, y, classes, self._has_score))
        return parts

    @cached_property
    def _fits(self) -> Array:
        fits = np.full((6, self.values.shape[1]), np.nan)
        for part in self._parts:
            fits[:, part.columns] = part.fit()
        return fits

    def systematic(self, table: Array) -> Array:
        """Return the size of the effect in another table, less its standard error.

        What differs between people at random is in a test's own error already.
        """
        effect, error, *_ = replace(self, values=table)._fits  # noqa: SLF001
        return np.fmax(np.abs(effect) - np.nan_to_num(error), 0)

    @property
    def _skew(self) -> float:
        """The skew of all measures' residuals, as far as it is beyond doubt."""
        cubes = np.hstack([np.mean(p.standardized**3, axis=0) for p in self._parts])
        n, size = len(self.values), abs(cubes.mean())
        if size < max(_LEAST_SKEW, 3 * np.sqrt(6 / n / len(cubes))):
            return 0.0
        # Residuals are less skewed than the values behind them.
        return float(cubes.mean() * n / max(n - 6 * len(self._classes), n / 2))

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
        effect, error, dof, size, r, lean = self._fits
        beyond = np.sign(effect) * np.maximum(np.abs(effect) - slack, 0) / error
        p, tested = np.full(len(effect), np.nan), np.isfinite(beyond)
        if tested.any() and method in ("bonferroni", "fdr"):
            adjust = (
                mne.stats.fdr_correction
                if method == "fdr"
                else mne.stats.bonferroni_correction
            )
            p[tested] = adjust(_two_sided(beyond, dof, self._skew * lean)[tested])[1]
        elif tested.any():
            cutoff = stats.t.isf(threshold / 2, np.subtract(*self._design.shape))
            score = (
                np.abs
                if clusters is None
                else partial(_masses, cutoff=cutoff, clusters=clusters)
            )
            observed = score(np.nan_to_num(beyond))
            for draws, rescaled in self._schemes(n_permutations, rng):
                null = [
                    score(t * tested).max() for t in self._null(draws, rescaled, rng)
                ]
                p = np.fmax(p, draws.pvalues(observed, np.array(null)))
        size, r, p = np.where(tested, [size, r, p], np.nan)
        return Effects(effect, effect / error, p, size, r)

    def _schemes(
        self, most: int, rng: np.random.Generator
    ) -> Iterator[tuple[Draws, bool]]:
        """Yield the nulls to beat, and whether each is rescaled by class.

        Permuting people is exact if the classes vary alike, and else fails, the more
        the more their sizes differ. Drawing from everyone's standardized residuals
        keeps each class's spread and their common skew, but is blunt with few people.
        Turning signs keeps each person's spread, but no skew.
        """
        n, groups = len(self.values), self._groups
        if self._has_score:
            yield shuffles(n, most, rng), False
        if groups is None:
            yield sign_flips(n, most, rng), False
            if not self.skewed:
                return
        if groups is not None and (splits := all_splits(groups, most)):
            yield splits, False
            if abs(2 * groups.sum() - n) <= 1:
                return
        yield with_replacement(n, most, rng), True

    def _null(
        self, draws: Draws, rescaled: bool, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield every measure's t in each draw."""
        n, n_measures = self.values.shape
        size = max(1, _AT_ONCE // max(n_measures, n * n))
        spare = rng.random(draws.rows.shape)  # in place of one who lacks a measure
        for top in range(0, len(spare), size):
            some = slice(top, top + size)
            t = np.zeros((len(spare[some]), n_measures))
            for part in self._parts:
                drawn, signs = draws.rows[some, part.rows], draws.signs[some, part.rows]
                rows = np.where(
                    part.rows[drawn],
                    np.cumsum(part.rows)[drawn] - 1,
                    (spare[some, part.rows] * len(part.y)).astype(int),
                )
                t[:, part.columns] = part.redrawn(rows, signs, rescaled)
            yield from t


def _two_sided(t: Array, dof: Array, skew: Array) -> Array:
    """Return Student's p, raised in the tail that an effect's skew makes heavier.

    That is by Hall's (1992) transformation, on the normal scale.
    """
    p = 2 * stats.t.sf(np.abs(t), dof)
    z = np.sign(t) * stats.norm.isf(np.maximum(p / 2, 1e-300))
    evened = z + skew * z**2 / 3 + skew**2 * z**3 / 27
    return np.where(skew * t < 0, np.maximum(p, 2 * stats.norm.sf(np.abs(evened))), p)


def _masses(t: Array, cutoff: float, clusters: Clusters) -> Array:
    """Return for each measure the summed statistic of its cluster, or 0."""
    out = np.zeros(len(t))
    for sign in (1, -1):
        if len(members := np.flatnonzero(sign * t > cutoff)):
            labels = clusters(members)
            out[members] = np.bincount(labels, sign * t[members])[labels]
    return out
