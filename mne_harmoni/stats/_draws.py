"""Ways to deal out people's values anew."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations
from math import log
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaln

from .._signal.blocks import p_values
from .._utils.checks import check_memory
from .._utils.types import Array


class Draws(NamedTuple):
    """Whose value each person gets, and with which sign; (draw, person)."""

    sources: Array
    signs: Array
    #: "flipped" and "permuted" deal out what the other terms leave of the values.
    #: "rescaled" permutes residuals and "drawn" takes them with replacement; both give
    #: them the spread of the group that they come to.
    kind: Literal["flipped", "permuted", "rescaled", "drawn"]
    #: Whether these are all that there are, the data themselves included.
    exact: bool = False

    def batches(self, size: int) -> Iterator[Draws]:
        """Yield some draws at a time."""
        for some in (slice(k, k + size) for k in range(0, len(self.signs), size)):
            yield self._replace(sources=self.sources[some], signs=self.signs[some])

    def share(self, count: Array) -> Array:
        """Return a count over the draws as a share of them and of the data."""
        if self.exact:
            return np.maximum(count, 1) / len(self.signs)
        return (count + 1) / (len(self.signs) + 1)


def reaching(observed: Array, null: Array) -> Array:
    """Return how many of the null's values reach each observed one."""
    p = p_values(observed, null + 1e-7 * np.abs(null))  # rounding breaks no tie
    return np.round(p * (len(null) + 1)) - 1


def check_draws(count: int, n: int) -> None:
    """Refuse more draws of ``n`` people than fit into the memory."""
    what = f"{count:,} permutations of {n:,} people"
    check_memory(32 * count * n, what, "Lower n_permutations.")


def _signs(count: int, n: int, rng: np.random.Generator) -> Array:
    check_draws(count, n)
    return rng.choice((1.0, -1.0), (count, n))


def sign_flips(n: int, most: int, rng: np.random.Generator) -> Draws:
    """Return all sign flips of ``n`` people, or ``most`` random ones."""
    if exact := 2**n <= most:
        check_draws(2**n, n)
        signs = 1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    else:
        signs = _signs(most, n, rng)
    return Draws(np.broadcast_to(np.arange(n), signs.shape), signs, "flipped", exact)


def shuffles(n: int, count: int, rng: np.random.Generator) -> Draws:
    """Return random permutations. Their signs count only once they are "rescaled"."""
    signs = _signs(count, n, rng)
    sources = rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)
    return Draws(sources, signs, "permuted")


def all_splits(kinds: Array, most: int) -> Draws | None:
    """Return all ways to deal people to places of some kinds, if ``most`` will do."""
    sizes, n = np.bincount(kinds), len(kinds)
    if (ways := gammaln(n + 1) - gammaln(sizes + 1).sum()) > log(most) + 1e-9:
        return None
    check_draws(round(np.exp(ways)), n)
    orders, done = np.arange(n)[None], 0
    for size in sizes:  # each kind picks from those who are left
        left = range(done, n)
        picks = [
            [*range(done), *some, *(k for k in left if k not in some)]
            for some in combinations(left, size)
        ]
        orders, done = orders[:, picks].reshape(-1, n), done + size
    sources = orders[:, np.argsort(np.argsort(kinds))]
    return Draws(sources, np.ones(sources.shape), "permuted", exact=True)


def with_replacement(
    n: int, count: int, rng: np.random.Generator, flipped: float = 0.0
) -> Draws:
    """Return draws that give everyone anyone's residual, a share of them flipped."""
    check_draws(count, n)
    sources = rng.integers(n, size=(count, n))
    return Draws(sources, np.where(rng.random((count, n)) < flipped, -1.0, 1), "drawn")
