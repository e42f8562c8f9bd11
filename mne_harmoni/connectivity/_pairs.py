"""The seed-target pairs of a network, and sums of products over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._signal.phase import inner
from .._utils.types import Array

_MATMUL_ADVANTAGE = 30  # a matrix product is about this much faster for each pair
_AT_ONCE = 2**13  # pairs


@dataclass(frozen=True)
class Pairs:
    """Row indices of the seeds and targets. Values by pair are flat arrays."""

    seeds: Array
    targets: Array
    #: The side of the matrix if these are all its entries, row by row.
    n_full: int | None = None

    @classmethod
    def full(cls, n: int) -> "Pairs":
        """Return all n by n pairs."""
        return cls(np.repeat(np.arange(n), n), np.tile(np.arange(n), n), n)

    @cached_property
    def _distinct(self) -> tuple:
        return tuple(
            np.unique(ends, return_inverse=True) for ends in (self.seeds, self.targets)
        )

    def products(self, a: Array, b: Array) -> Array:
        """Return the sum over time of ``a[seed] conj(b[target])``."""
        if self.n_full and a is b:  # Hermitian, so half the work
            both = a.view(a.real.dtype)
            half = np.ascontiguousarray(a.imag) @ np.ascontiguousarray(a.real).T
            return (both @ both.T + 1j * (half - half.T)).ravel()
        if self.n_full:
            return (a @ b.conj().T).ravel()
        (rows, row_of), (columns, column_of) = self._distinct
        if len(rows) * len(columns) <= _MATMUL_ADVANTAGE * len(self.seeds):
            return (a[rows] @ b[columns].conj().T)[row_of, column_of]
        size = max(1, 2**18 // a.shape[1])
        batches = (slice(i, i + size) for i in range(0, len(self.seeds), size))
        return np.hstack([inner(a[self.seeds[i]], b[self.targets[i]]) for i in batches])

    def by_block(self, a: Array, b: Array) -> Iterator[tuple[slice, Array]]:
        """Yield some pairs and their sums by block, given (block, row, time)."""
        if not (n := self.n_full):
            blocks = zip(a, b, strict=True)
            yield slice(None), np.array([self.products(*ends) for ends in blocks])
            return
        right, size = b.conj().mT, max(1, _AT_ONCE // n)
        for top in range(0, n, size):
            sums = a[:, top : top + size] @ right
            yield slice(top * n, (top + size) * n), sums.reshape(len(a), -1)

    def turned(self) -> "Pairs":
        """Return the same pairs, each with its ends exchanged."""
        return Pairs(self.targets, self.seeds)

    def swapped(self, values: Array) -> Array:
        """Turn the full ``products(a, b)`` into ``products(b, a)``."""
        assert self.n_full
        return values.reshape(self.n_full, -1).conj().T.ravel()
