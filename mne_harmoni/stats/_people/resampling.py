"""Ways to deal people out anew when there is no effect, and p-values from them."""

from itertools import combinations, permutations, product
from math import comb, factorial
from typing import NamedTuple

import numpy as np

from ..._signal.surrogates import p_values
from ..._utils.types import Array


class Draws(NamedTuple):
    """Whose values each person gets, and with which sign; both (draw, person)."""

    rows: Array
    signs: Array
    #: Whether these are all that there are, the data themselves included.
    exact: bool = False

    @classmethod
    def of(cls, rows: Array, exact: bool = False) -> "Draws":
        """Return draws that keep their signs."""
        return cls(rows, np.ones(rows.shape), exact)

    def pvalues(self, observed: Array, null: Array) -> Array:
        """Return the share of the draws, and of the data, that reach each value."""
        p = p_values(observed, null + 1e-7 * np.abs(null))  # rounding breaks no tie
        if not self.exact:
            return p
        return np.maximum(np.round(p * (len(null) + 1)) - 1, 1) / len(null)


def sign_flips(n: int, most: int, rng: np.random.Generator) -> Draws:
    """Return all ways to turn ``n`` people's signs, or ``most`` random ones."""
    if exact := 2**n <= most:
        signs = np.array(list(product((1.0, -1.0), repeat=n)))
    else:
        signs = rng.choice((1.0, -1.0), (most, n))
    return Draws(np.broadcast_to(np.arange(n), signs.shape), signs, exact)


def shuffles(n: int, most: int, rng: np.random.Generator) -> Draws:
    """Return all orders of ``n`` people, or ``most`` random ones."""
    if factorial(n) <= most:
        return Draws.of(np.array(list(permutations(range(n)))), exact=True)
    return Draws.of(rng.permuted(np.tile(np.arange(n), (most, 1)), axis=1))


def all_splits(second: Array, most: int) -> Draws | None:
    """Return all ways to form two groups of these sizes, unless there are too many."""
    n, size = len(second), int(second.sum())
    if comb(n, size) > most:
        return None
    rows = np.empty((comb(n, size), n), int)
    for row, chosen in zip(rows, combinations(range(n), size), strict=True):
        row[second], row[~second] = chosen, sorted(set(range(n)) - set(chosen))
    return Draws.of(rows, exact=True)


def with_replacement(n: int, count: int, rng: np.random.Generator) -> Draws:
    """Return draws in which each person gets anyone's values."""
    return Draws.of(rng.integers(n, size=(count, n)))
