"""One regression of many measures, each in the people who have it.

A measure is one tested value, such as an edge or a region's power. Each person has a
variance of their own (HC2). The statistic is the *length* (norm) of what the term
explains, over the length that these variances give it by chance. For one coefficient
that is a signed t, which for two groups is Welch's. For several it is the root of an F.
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

#: A part has about this many values, so that they stay in the processor's cache.
_VALUES_PER_PART = 2**13
_MIN_MEASURES_PER_PART = 16


@dataclass(frozen=True)
class Part:
    """The regression of a batch of measures.

    Arrays have the shape (n_measures, ..., n_rows), and the rows run over contrasts
    and, within each, over people. A row is 0 where a person lacks the measure, so
    missing values need no code of their own. If the same people have all measures, they
    share one design, and ``present``, ``basis`` and ``root`` have a first axis of
    length 1.
    """

    #: The indices of these measures among all.
    measures: Array
    #: The observations, shape (n_measures, n_rows).
    y: Array
    #: Each person's group by the term's factors.
    cells: Array
    #: Who has each measure, shape (n_measures, n_people).
    present: Array
    #: An orthonormal basis of the design. It begins with the basis of the term's
    #: columns, less what the other columns explain of them.
    basis: Array
    #: The matrix that takes the term's coefficients to those in the basis.
    root: Array

    @classmethod
    def all_of(cls, hypothesis: Hypothesis, values: Array) -> Iterator[Part]:
        """Split values of shape (n_rows, n_measures) into parts.

        Measures that cannot be tested are left out.
        """
        n_columns = hypothesis.tested.shape[2] + hypothesis.others.shape[2]
        check_memory(
            8 * values.shape[1] * (3 * len(values) + hypothesis.n_rows * n_columns),
            f"Testing {values.shape[1]:,} values of {len(hypothesis.people):,} people",
            "Use fewer nodes.",
        )
        observed = hypothesis.observed(values).T
        present = np.asarray(np.isfinite(observed).all(axis=1))
        complete = present.all(axis=1)
        incomplete = ~complete & (present.sum(axis=1) > 1)
        size = max(_VALUES_PER_PART // hypothesis.n_rows, _MIN_MEASURES_PER_PART)
        # Complete measures are kept apart, since they can share one design.
        for indices in map(np.flatnonzero, (complete, incomplete)):
            for start in range(0, len(indices), size):
                measures = indices[start : start + size]
                part = cls._of(hypothesis, measures, observed, present[measures])
                if len(part.measures):
                    yield part

    @classmethod
    def _of(
        cls, hypothesis: Hypothesis, measures: Array, observed: Array, present: Array
    ) -> Part:
        """Return the part for some measures, without those that cannot be tested."""
        present = present[:1] if (present == present[0]).all() else present
        rows = np.tile(present, observed.shape[1])[:, None]
        y = np.where(rows[:, 0], observed[measures].reshape(len(measures), -1), 0)
        tested, others = (
            rows * table.T.reshape(-1, y.shape[1])
            for table in (hypothesis.tested, hypothesis.others)
        )
        _, sizes, others = np.linalg.svd(others, full_matrices=False)
        in_rank = sizes > ROUNDING
        others = (others * in_rank[..., None])[:, in_rank.any(axis=0)]
        # The term's columns, less what the other columns explain of them.
        partialled = tested - tested @ others.mT @ others
        left, sizes, right = np.linalg.svd(partialled, full_matrices=False)
        basis = rows * np.concatenate([left @ right, others], axis=1)
        root = left * sizes[:, None] @ left.mT
        part = cls(measures, y, hypothesis.cells, present, basis, root)
        tolerance = ROUNDING * np.linalg.norm(tested, axis=(1, 2))[:, None]
        testable = np.sum(sizes > tolerance, axis=1) == partialled.shape[1]
        # The variance of someone who is fitted exactly is not known.
        testable = testable & (part.weights.max(axis=1) < 1 / ROUNDING)
        if testable.all():
            return part
        kept = np.broadcast_to(testable, len(y))
        design = present[testable], basis[testable], root[testable]
        return cls(measures[kept], y[kept], hypothesis.cells, *design)

    @property
    def own(self) -> Array:
        """The vectors of the basis that belong to the tested term."""
        return self.basis[:, : self.root.shape[1]]

    @cached_property
    def freedom(self) -> Array:
        """The share of a row's variance left in its residual: 1 - leverage."""
        return np.maximum(1 - np.sum(self.basis**2, axis=1), ROUNDING**2)

    @cached_property
    def weights(self) -> Array:
        """What each row's squared residual adds to the statistic's denominator."""
        return np.sum(self.own**2, axis=1) / self.freedom

    def _without(self, basis: Array) -> Array:
        """Return the observations less their projection on an orthonormal basis."""
        return self.y - (self.y[:, None] @ basis.mT @ basis)[:, 0]

    @cached_property
    def residuals(self) -> Array:
        """The residuals of the full model."""
        return self._without(self.basis)

    @cached_property
    def unexplained(self) -> Array:
        """The residuals of the model without the term (Freedman and Lane 1983)."""
        return self._without(self.basis[:, self.root.shape[1] :])

    def length(self, coef: Array) -> Array:
        """Return the term's length, given coefficients along the second axis."""
        term_coef = coef[:, : self.root.shape[1]]
        return (
            term_coef[:, 0]
            if term_coef.shape[1] == 1
            else np.linalg.norm(term_coef, axis=1)
        )

    def split(self, rows: Array) -> Array:
        """Reshape the last axis, of rows, to (n_contrasts, n_people)."""
        return rows.reshape(*rows.shape[:-1], -1, len(self.cells))

    @cached_property
    def groups(self) -> Array:
        """The membership of the term's groups as 0 or 1, (n_people, n_groups)."""
        return (self.cells[:, None] == np.unique(self.cells)).astype(float)

    @cached_property
    def group_freedom(self) -> Array:
        """Each group's degrees of freedom, shape (n_measures, n_groups)."""
        return self.split(self.freedom).sum(axis=1) * self.present @ self.groups

    @property
    def has_pair(self) -> Array:
        """Where the smaller of two groups has two people, too few for a spread."""
        counts = self.present @ self.groups
        return (counts.min(axis=1) == 2) & (counts.shape[1] == 2)

    def _error(self, variances: Array) -> tuple[Array, Array]:
        """Return the standard error and Satterthwaite's degrees of freedom.

        ``variances`` holds each person's share, shape (n_measures, n_people).
        """
        by_group = variances @ self.groups
        total = by_group.sum(axis=1)
        # Values that are all the same leave only rounding.
        total[np.sum(self.residuals**2, 1) <= 1e-24 * np.sum(self.y**2, 1)] = np.nan
        denominator = np.nansum(divide(by_group**2, self.group_freedom), axis=1)
        return np.sqrt(total), np.where(self.has_pair, 1, divide(total**2, denominator))

    def fit(self) -> dict[str, Array]:
        """Return the term's statistics, with the measures along the last axis.

        ``length`` over ``noise`` is the statistic, with ``dof`` degrees of freedom,
        from ``n`` people. ``spread`` is the residuals' standard deviation, and ``r``
        the partial correlation. ``effect``, ``error`` and ``error_dof`` have a row for
        each coefficient, and ``gram`` is the Gram matrix of the term's columns once the
        other columns are regressed out.
        """
        squares = self.residuals**2
        inverse = np.linalg.inv(self.root) @ self.own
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
