"""One regression of many measures, each in the people who have it.

Each person has a variance of their own (HC2). The statistic is the length of what the
term explains, over the length that these variances give it: a signed t for one
coefficient, which for two groups is Welch's, and else the root of an F.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._signal.analytic import divide
from .._utils.checks import check_memory
from .._utils.types import Array
from ._design import ROUNDING, Hypothesis

#: A part has about so many values, which stay in the cache, and at least some measures.
_VALUES, _FEWEST = 2**13, 16


@dataclass(frozen=True)
class Part:
    """Some measures. Arrays are (measure, ..., row), and rows are (contrast, person).

    Rows are 0 where a person lacks the measure, so gaps take no route of their own. If
    the same people have all measures, one design stands for them all.
    """

    measures: Array
    y: Array
    cells: Array
    #: Who has each measure; (measure, person).
    present: Array
    #: An orthonormal basis. It begins with that of the term's columns less what the
    #: others explain, and ``root`` takes the term's coefficients to those in the basis.
    basis: Array
    root: Array

    @classmethod
    def all_of(cls, hypothesis: Hypothesis, values: Array) -> Iterator[Part]:
        """Divide the measures of (row, measure), and leave out what has no test."""
        n_columns = hypothesis.tested.shape[2] + hypothesis.others.shape[2]
        check_memory(
            8 * values.shape[1] * (3 * len(values) + hypothesis.n_rows * n_columns),
            f"Testing {values.shape[1]:,} values of {len(hypothesis.people):,} people",
            "Use fewer nodes.",
        )
        observed = hypothesis.observed(values).T
        present = np.asarray(np.isfinite(observed).all(axis=1))
        whole, size = present.all(axis=1), max(_VALUES // hypothesis.n_rows, _FEWEST)
        for alike in map(np.flatnonzero, (whole, ~whole & (present.sum(axis=1) > 1))):
            for start in range(0, len(alike), size):
                measures = alike[start : start + size]
                part = cls._of(hypothesis, measures, observed, present[measures])
                if len(part.measures):
                    yield part

    @classmethod
    def _of(
        cls, hypothesis: Hypothesis, measures: Array, observed: Array, present: Array
    ) -> Part:
        present = present[:1] if (present == present[0]).all() else present
        rows = np.tile(present, observed.shape[1])[:, None]
        y = np.where(rows[:, 0], observed[measures].reshape(len(measures), -1), 0)
        tested, others = (
            rows * table.T.reshape(-1, y.shape[1])
            for table in (hypothesis.tested, hypothesis.others)
        )
        _, sizes, others = np.linalg.svd(others, full_matrices=False)
        counts = sizes > ROUNDING
        others = (others * counts[..., None])[:, counts.any(axis=0)]
        x = tested - tested @ others.mT @ others
        left, sizes, right = np.linalg.svd(x, full_matrices=False)
        basis = rows * np.concatenate([left @ right, others], axis=1)
        root = left * sizes[:, None] @ left.mT
        part = cls(measures, y, hypothesis.cells, present, basis, root)
        least = ROUNDING * np.linalg.norm(tested, axis=(1, 2))[:, None]
        told = np.sum(sizes > least, axis=1) == x.shape[1]
        # The variance of someone who is fitted exactly is not known.
        if (told := told & (part.weights.max(axis=1) < 1 / ROUNDING)).all():
            return part
        kept = np.broadcast_to(told, len(y))
        design = present[told], basis[told], root[told]
        return cls(measures[kept], y[kept], hypothesis.cells, *design)

    @property
    def own(self) -> Array:
        """The term's part of the basis."""
        return self.basis[:, : self.root.shape[1]]

    @cached_property
    def freedom(self) -> Array:
        """The share of each row's variance that stays in its residual."""
        return np.maximum(1 - np.sum(self.basis**2, axis=1), ROUNDING**2)

    @cached_property
    def weights(self) -> Array:
        """What each row's squared residual adds to the statistic's denominator."""
        return np.sum(self.own**2, axis=1) / self.freedom

    def _without(self, basis: Array) -> Array:
        return self.y - (self.y[:, None] @ basis.mT @ basis)[:, 0]

    @cached_property
    def residuals(self) -> Array:
        return self._without(self.basis)

    @cached_property
    def unexplained(self) -> Array:
        """What all but the term leaves of the values (Freedman and Lane 1983)."""
        return self._without(self.basis[:, self.root.shape[1] :])

    def length(self, coef: Array) -> Array:
        """Return the term's length, given coefficients along the second axis."""
        own = coef[:, : self.root.shape[1]]
        return own[:, 0] if own.shape[1] == 1 else np.linalg.norm(own, axis=1)

    def split(self, rows: Array) -> Array:
        """Return the last axis, of rows, as (contrast, person)."""
        return rows.reshape(*rows.shape[:-1], -1, len(self.cells))

    @cached_property
    def groups(self) -> Array:
        """Who is in each of the term's groups; (person, group)."""
        return (self.cells[:, None] == np.unique(self.cells)).astype(float)

    @cached_property
    def group_freedom(self) -> Array:
        """Each group's degrees of freedom; (measure, group)."""
        return self.split(self.freedom).sum(axis=1) * self.present @ self.groups

    @property
    def has_pair(self) -> Array:
        """Where one of two groups is of two people, whose spread tells too little."""
        counts = self.present @ self.groups
        return (counts.min(axis=1) == 2) & (counts.shape[1] == 2)

    def _error(self, variances: Array) -> tuple[Array, Array]:
        """Return the root of people's variances, and Satterthwaite's freedom."""
        parts = variances @ self.groups
        whole = parts.sum(axis=1)
        # Values that are all the same leave only rounding.
        whole[np.sum(self.residuals**2, 1) <= 1e-24 * np.sum(self.y**2, 1)] = np.nan
        unsure = np.nansum(divide(parts**2, self.group_freedom), axis=1)
        return np.sqrt(whole), np.where(self.has_pair, 1, divide(whole**2, unsure))

    def fit(self) -> dict[str, Array]:
        """Return the term's test and sizes, and each coefficient with its error.

        The measures are along the last axis.
        """
        squares, inverse = self.residuals**2, np.linalg.inv(self.root) @ self.own
        noise, dof = self._error(self.split(self.weights * squares).sum(axis=1))
        scaled = inverse.swapaxes(0, 1) / np.sqrt(self.freedom) * self.residuals
        variances = self.split(scaled).sum(axis=2) ** 2
        errors, dofs = np.stack([self._error(each) for each in variances], axis=1)
        length = self.length(np.sum(self.own * self.y[:, None], axis=2))
        return {
            "length": length,
            "noise": noise,
            "dof": dof,
            "n": self.present.sum(axis=1),
            "spread": np.sqrt(squares.sum(axis=1) / self.group_freedom.sum(axis=1)),
            "r": divide(length, np.linalg.norm(self.unexplained, axis=1)),
            "effect": np.sum(inverse * self.y[:, None], axis=2).T,
            "gram": (self.root @ self.root).T,
            "error": errors,
            "error_dof": dofs * len(self.cells) / self.y.shape[1],
        }
