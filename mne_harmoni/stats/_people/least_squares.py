"""A linear model of many measures, for the data and for redrawn people.

Each class of people keeps its own variance. For two groups without covariates, that is
Welch's test. With a score, each person has their own (HC2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._signal.phase import divide
from ..._utils.types import Array


@dataclass(frozen=True)
class Part:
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
