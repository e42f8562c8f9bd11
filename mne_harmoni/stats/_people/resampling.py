"""Ways to deal people out anew when there is no effect, and p-values from them."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from ..._signal.surrogates import p_values
from ..._utils.types import Array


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
    """Return all ways to turn ``n`` people's signs, or ``most`` random ones."""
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
