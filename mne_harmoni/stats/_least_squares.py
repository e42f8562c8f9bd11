"""One regression of many measures, for the data and for redrawn people.

Each person has a variance of their own (HC2). The statistic is the length of what the
term explains, over the length that these variances give it: a signed t for one
coefficient, which for two groups is Welch's, and else the root of an F.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import factorial, prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._signal.analytic import divide
from .._signal.blocks import p_values
from .._utils.types import Array
from ._design import ROUNDING, Hypothesis


@dataclass(frozen=True)
class Part:
    """Some measures, and the people who have them. Rows are (person, contrast)."""

    people: Array
    measures: Array
    cells: Array
    #: The term's columns less what the others explain, and an orthonormal basis that
    #: begins with theirs.
    x: Array
    basis: Array
    y: Array

    @classmethod
    def all_of(cls, hypothesis: Hypothesis, values: Array) -> Iterator[Part]:
        """Divide the measures by who has them, and leave out what has no test."""
        observed = hypothesis.observed(values)
        present = np.asarray(np.isfinite(observed).all(axis=1))
        keys = np.ascontiguousarray(np.packbits(present, axis=0).T)
        _, which = np.unique(keys.view(f"V{keys.shape[1]}")[:, 0], return_inverse=True)
        for measures in np.split(np.argsort(which), np.cumsum(np.bincount(which))[:-1]):
            if (people := present[:, measures[0]]).sum() < 2:
                continue
            tables = hypothesis.tested, hypothesis.others, observed[..., measures]
            n_rows = people.sum() * observed.shape[1]
            tested, others, y = (table[people].reshape(n_rows, -1) for table in tables)
            others, sizes, _ = np.linalg.svd(others, full_matrices=False)
            others = others[:, sizes > ROUNDING]
            x = tested - others @ (others.T @ tested)
            left, sizes, right = np.linalg.svd(x, full_matrices=False)
            basis = np.hstack([left @ right, others])
            part = cls(people, measures, hypothesis.cells[people], x, basis, y)
            told = np.sum(sizes > ROUNDING * np.linalg.norm(tested)) == x.shape[1]
            # The variance of someone who is fitted exactly is not known.
            if told and part.weights.max() < 1 / ROUNDING:
                yield part

    @cached_property
    def freedom(self) -> Array:
        """The share of each row's variance that stays in its residual."""
        return np.maximum(1 - np.sum(self.basis**2, axis=1), ROUNDING**2)

    @cached_property
    def weights(self) -> Array:
        """What each row's squared residual adds to the statistic's denominator."""
        return np.sum(self.basis[:, : self.x.shape[1]] ** 2, axis=1) / self.freedom

    @cached_property
    def residuals(self) -> Array:
        return self.y - self.basis @ (self.basis.T @ self.y)

    @cached_property
    def unexplained(self) -> Array:
        """What all but the term leaves of the values (Freedman and Lane 1983)."""
        others = self.basis[:, self.x.shape[1] :]
        return self.y - others @ (others.T @ self.y)

    def _length(self, coef: Array) -> Array:
        own = coef[..., : self.x.shape[1], :]
        return own[..., 0, :] if own.shape[-2] == 1 else np.linalg.norm(own, axis=-2)

    def _by_person(self, rows: Array) -> Array:
        return rows.reshape(len(self.cells), -1, *rows.shape[1:]).sum(axis=1)

    def _error(self, variances: Array) -> tuple[Array, Array]:
        """Return the root of people's variances, and Satterthwaite's freedom."""
        cells = self.cells == np.unique(self.cells)[:, None]
        parts, free = cells @ variances, cells @ self._by_person(self.freedom)
        whole = parts.sum(axis=0)
        # Values that are all the same leave only rounding.
        whole[np.sum(self.residuals**2, 0) <= 1e-24 * np.sum(self.y**2, 0)] = np.nan
        return np.sqrt(whole), divide(whole**2, 1 / free @ parts**2)

    def fit(self) -> dict[str, Array]:
        """Return the term's test and sizes, and each coefficient with its error."""
        squares, inverse = self.residuals**2, np.linalg.pinv(self.x)
        noise, dof = self._error(self._by_person(self.weights[:, None] * squares))
        scaled = inverse / np.sqrt(self.freedom)
        variances = (self._by_person(a[:, None] * self.residuals) ** 2 for a in scaled)
        errors, dofs = np.stack([self._error(each) for each in variances], axis=1)
        length = self._length(self.basis.T @ self.y)
        return {
            "length": length,
            "noise": noise,
            "dof": dof,
            "n": np.full(len(dof), len(self.cells)),
            "spread": np.sqrt(squares.sum(axis=0) / self.freedom.sum()),
            "r": divide(length, np.linalg.norm(self.unexplained, axis=0)),
            "effect": inverse @ self.y,
            "gram": (self.x.T @ self.x)[..., None],
            "error": errors,
            "error_dof": dofs * len(self.cells) / len(self.y),
        }

    def _dealt(self, draws: Draws, columns: Array, signed: bool = True) -> Array:
        """Return the columns that each draw's people get, as (draw, column, row)."""
        places, signs = draws.places[:, self.people], draws.signs[:, self.people]
        n = len(self.cells)
        own = columns.T.reshape(columns.shape[1], n, -1)
        if draws.kind == "drawn":
            draw, place = np.indices(places.shape).reshape(2, -1)
            whose = draw * n + places.ravel() * n // len(self.people)
            ones, shape = np.ones(len(draw)), (len(own), *places.shape, -1)
            picks = sparse.csr_array((ones, (whose, place)), (len(draw), n))
            own = np.reshape([picks @ column for column in own], shape)
        else:
            own = own[:, places if self.people.all() else places.argsort().argsort()]
        own = own * signs[..., None] if signed else own
        return own.swapaxes(0, 1).reshape(len(places), columns.shape[1], -1)

    def repeats(self, draws: Draws) -> Array:
        """Mark the draws in which even a perfect effect is as large as in the data."""
        own = self.basis[:, : self.x.shape[1]]
        kept = np.sum((self._dealt(draws, own) @ own) ** 2, axis=(1, 2))
        return kept > own.shape[1] * (1 - ROUNDING)

    @cached_property
    def _groups(self) -> list[tuple[Array, Array]]:
        """Each group's rows, and its spread in each measure relative to everyone's."""
        rows = np.repeat(self.cells, len(self.y) // len(self.cells))
        rows, squares = rows == np.unique(rows)[:, None], self.residuals**2
        own = rows @ squares / (rows @ self.freedom)[:, None]
        own = np.sqrt(divide(own, squares.mean(axis=0)))
        return list(zip(rows, np.where(own > ROUNDING, own, 1), strict=True))

    def redrawn(self, draws: Draws) -> Array:
        """Return the statistic of each draw, from sums alone."""
        pool = self.residuals if draws.kind == "drawn" else self.unexplained
        groups = [(np.ones(len(self.y)), np.ones(1))]
        if draws.kind != "plain":
            groups = self._groups
            pool = pool / sum(np.outer(*group) for group in groups)
        weighted = self.basis * self.weights[:, None]
        sums = squares = np.zeros(1)
        for rows, spread in groups:
            dealt = self._dealt(draws, np.c_[self.basis, weighted] * rows[:, None])
            # As one matrix, which is far faster than many small ones.
            sums = sums + dealt.reshape(-1, len(pool)) @ (spread * pool)
            dealt = self._dealt(draws, (self.weights * rows)[:, None], signed=False)
            squares = squares + dealt[:, 0] @ (spread * pool) ** 2
        coef, own = sums.reshape(len(squares), 2, -1, pool.shape[1]).swapaxes(0, 1)
        fitted = 2 * own - weighted.T @ self.basis @ coef
        variance = squares - np.einsum("dqm,dqm->dm", coef, fitted)
        least = 1e-15 * squares + np.finfo(float).tiny
        return self._length(coef) / np.sqrt(np.maximum(variance, least))


class Draws(NamedTuple):
    """Whose place in the design each person takes, and their sign; (draw, person)."""

    places: Array
    signs: Array
    #: Whether these are all that there are, the data themselves included.
    exact: bool = False
    #: "rescaled" gives a residual the spread of the group that it comes to. So does
    #: "drawn", whose ``places`` say whose residual each place gets.
    kind: str = "plain"

    def batches(self, size: int) -> Iterator[Draws]:
        """Yield some draws at a time."""
        for some in (slice(k, k + size) for k in range(0, len(self.signs), size)):
            yield self._replace(places=self.places[some], signs=self.signs[some])

    def share(self, count: Array) -> Array:
        """Return a count over the draws as a share of them and of the data."""
        if self.exact:
            return np.maximum(count, 1) / len(self.signs)
        return (count + 1) / (len(self.signs) + 1)


def reaching(observed: Array, null: Array) -> Array:
    """Return how many of the null's values reach each observed one."""
    p = p_values(observed, null + 1e-7 * np.abs(null))  # rounding breaks no tie
    return np.round(p * (len(null) + 1)) - 1


def sign_flips(n: int, most: int, rng: np.random.Generator) -> Draws:
    """Return all sign flips of ``n`` people, or ``most`` random ones."""
    if exact := 2**n <= most:
        signs = np.array(list(product((1.0, -1.0), repeat=n)))
    else:
        signs = rng.choice((1.0, -1.0), (most, n))
    return Draws(np.broadcast_to(np.arange(n), signs.shape), signs, exact)


def permutations(kinds: Array, most: int, rng: np.random.Generator) -> Draws:
    """Return all ways to deal out places of some kinds, or ``most`` random ones."""
    _, first, sizes = np.unique(kinds, return_index=True, return_counts=True)
    if exact := factorial(len(kinds)) // prod(map(factorial, sizes)) <= most:
        orders: set[tuple[int, ...]] = {()}
        for one in np.repeat(first, sizes).tolist():
            orders = {(*o[:k], one, *o[k:]) for o in orders for k in range(len(o) + 1)}
        places = np.array(sorted(orders))
    else:
        places = rng.permuted(np.tile(np.arange(len(kinds)), (most, 1)), axis=1)
    return Draws(places, np.ones(places.shape), exact)


def with_replacement(n: int, count: int, rng: np.random.Generator) -> Draws:
    """Return draws in which each place gets anyone's residual."""
    return Draws(rng.integers(n, size=(count, n)), np.ones((count, n)), kind="drawn")
