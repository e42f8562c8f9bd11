"""Test one effect in many measures at once, beside covariates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeAlias

import mne
import numpy as np
from scipy import stats

from ..._utils.types import Array
from .least_squares import Part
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
    def _parts(self) -> list[Part]:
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
                parts.append(Part(rows, columns, x, y, classes, self._has_score))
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
