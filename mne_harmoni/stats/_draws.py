"""The resamplings of people from which null distributions are made."""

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
    """A set of resamplings of people."""

    #: Whose value each person gets, shape (n_draws, n_people).
    sources: Array
    #: The sign that the value gets, shape (n_draws, n_people).
    signs: Array
    #: "flipped" and "permuted" resample the residuals of the model without the term.
    #: "rescaled" permutes the full model's residuals and "drawn" takes them with
    #: replacement; both scale them to the spread of the group that they are given to.
    kind: Literal["flipped", "permuted", "rescaled", "drawn"]
    #: Whether these are all possible draws, the data themselves included.
    exact: bool = False

    def batches(self, size: int) -> Iterator[Draws]:
        """Yield the draws in batches of ``size``."""
        for batch in (slice(k, k + size) for k in range(0, len(self.signs), size)):
            yield self._replace(sources=self.sources[batch], signs=self.signs[batch])

    def share(self, count: Array) -> Array:
        """Turn the number of draws that reach a statistic into its p-value."""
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
    """Return random signs, shape (count, n)."""
    check_draws(count, n)
    return rng.choice((1.0, -1.0), (count, n))


def sign_flips(n: int, max_draws: int, rng: np.random.Generator) -> Draws:
    """Return all sign flips of ``n`` people, or ``max_draws`` random ones if fewer."""
    exact = 2**n <= max_draws
    if exact:
        check_draws(2**n, n)
        # The binary digits of each draw's number say who is flipped.
        signs = 1.0 - 2 * (np.arange(2**n)[:, None] >> np.arange(n) & 1)
    else:
        signs = _signs(max_draws, n, rng)
    return Draws(np.broadcast_to(np.arange(n), signs.shape), signs, "flipped", exact)


def shuffles(n: int, count: int, rng: np.random.Generator) -> Draws:
    """Return random permutations. Their signs count only once they are "rescaled"."""
    signs = _signs(count, n, rng)
    sources = rng.permuted(np.tile(np.arange(n), (count, 1)), axis=1)
    return Draws(sources, signs, "permuted")


def all_splits(kinds: Array, most: int) -> Draws | None:
    """Return all distinct permutations of people, or None if there are over ``most``.

    ``kinds`` numbers the people from 0. Permuting people of one kind changes nothing.
    """
    sizes = np.bincount(kinds)
    n = len(kinds)
    log_count = gammaln(n + 1) - gammaln(sizes + 1).sum()  # the multinomial coefficient
    if log_count > log(most) + 1e-9:
        return None
    check_draws(round(np.exp(log_count)), n)
    orders = np.arange(n)[None]
    done = 0
    for size in sizes:  # each kind picks from those who are left
        remaining = range(done, n)
        picks = [
            [*range(done), *chosen, *(k for k in remaining if k not in chosen)]
            for chosen in combinations(remaining, size)
        ]
        orders = orders[:, picks].reshape(-1, n)
        done += size
    sources = orders[:, np.argsort(np.argsort(kinds))]
    return Draws(sources, np.ones(sources.shape), "permuted", exact=True)


def with_replacement(
    n: int, count: int, rng: np.random.Generator, flipped: float = 0.0
) -> Draws:
    """Return bootstrap draws, with each sign flipped with the chance ``flipped``."""
    check_draws(count, n)
    sources = rng.integers(n, size=(count, n))
    return Draws(sources, np.where(rng.random((count, n)) < flipped, -1.0, 1), "drawn")
