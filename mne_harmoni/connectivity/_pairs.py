"""The seed-target pairs of a network, and sums of products over them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.containers import BYTES_PER_PAIR
from .._signal.analytic import inner
from .._utils.checks import check_memory, listing
from .._utils.errors import InputError
from .._utils.types import Array, Indices

_MATMUL_ADVANTAGE = 30  # a matrix product is about this much faster for each pair
_PAIRS_PER_BATCH = 2**12


@dataclass(frozen=True)
class Pairs:
    """The channel indices of each pair's seed and target, each of shape (n_pairs,)."""

    seeds: Array
    targets: Array
    #: The number of nodes if the pairs are all entries of a matrix, row by row.
    n_full: int | None = None

    @classmethod
    def full(cls, n: int) -> "Pairs":
        """Return all n by n pairs."""
        return cls(np.repeat(np.arange(n), n), np.tile(np.arange(n), n), n)

    @cached_property
    def _distinct(self) -> tuple:
        """For seeds and for targets: the distinct channels, and each pair's index."""
        both = self.seeds, self.targets
        return tuple(np.unique(ends, return_inverse=True) for ends in both)

    def products(self, a: Array, b: Array, imag: bool = False) -> Array:
        """Return each pair's sum over time of ``a[seed] conj(b[target])``.

        ``a`` and ``b`` have the shape (n_channels, n_samples). With ``imag``, the real
        part may be left out.
        """
        if self.n_full and a is b:  # Hermitian, so half the work
            interleaved = a.view(a.real.dtype)
            half = np.ascontiguousarray(a.imag) @ np.ascontiguousarray(a.real).T
            real = 0 if imag else interleaved @ interleaved.T
            return (real + 1j * (half - half.T)).ravel()
        if self.n_full:
            return (a @ b.conj().T).ravel()
        (rows, row_of), (columns, column_of) = self._distinct
        if len(rows) * len(columns) <= _MATMUL_ADVANTAGE * len(self.seeds):
            return (a[rows] @ b[columns].conj().T)[row_of, column_of]
        size = max(1, 2**18 // a.shape[1])
        batches = (slice(i, i + size) for i in range(0, len(self.seeds), size))
        return np.hstack([inner(a[self.seeds[i]], b[self.targets[i]]) for i in batches])

    def by_block(
        self, a: list[Array], b: list[Array], tapers: Array, imag: bool = False
    ) -> Iterator[tuple[slice, Array]]:
        """Yield a slice of the pairs and its tapered sums, shape (n_blocks, n_pairs).

        ``a`` and ``b`` list the seeds' and the targets' blocks. With ``imag``, only the
        imaginary parts are formed, which is half the work.
        """
        blocks = list(zip(a, b, tapers, strict=True))
        n = self.n_full
        if not n:
            sums = np.array([self.products(x * taper, y) for x, y, taper in blocks])
            yield slice(None), sums.imag if imag else sums
            return
        n_rows = max(1, _PAIRS_PER_BATCH // n)
        dtype = np.float32 if imag else np.complex64
        for first_row in range(0, n, n_rows):
            sums = np.empty((len(blocks), min(n_rows, n - first_row), n), dtype)
            for block_sums, (x, y, taper) in zip(sums, blocks, strict=True):
                x = x[first_row : first_row + n_rows]
                if imag:
                    # Im(x conj(y)) is the real dot product of -i x and y.
                    np.matmul(
                        (x * (-1j * taper)).view(dtype), y.view(dtype).T, out=block_sums
                    )
                else:
                    # Conjugating the few seeds and the result saves a copy of the
                    # targets.
                    np.matmul(x.conj() * taper, y.T, out=block_sums)
            sums = np.conj(sums, out=sums).reshape(len(blocks), -1)
            yield slice(first_row * n, (first_row + n_rows) * n), sums

    def turned(self) -> "Pairs":
        """Return the same pairs with seeds and targets exchanged."""
        return Pairs(self.targets, self.seeds)

    def swapped(self, values: Array) -> Array:
        """Turn the full ``products(a, b)`` into ``products(b, a)``."""
        assert self.n_full
        return values.reshape(self.n_full, -1).conj().T.ravel()


class Wanted(NamedTuple):
    """The pairs to measure, and how their containers are laid out."""

    pairs: Pairs
    names: list[str]
    indices: str | tuple[list[int], ...]


def wanted_pairs(
    nodes: list[str], names: list[str], indices: Indices, n_results: int
) -> Wanted:
    """Return the pairs that ``indices`` asks for, if the results fit into memory.

    Positions in ``indices`` count ``names``, which include bad and unpicked channels.
    ``nodes`` are the channels that are measured.
    """
    n = len(nodes)
    if indices is None:
        _check_size(n * n, n_results)
        return Wanted(Pairs.full(n), nodes, "all")
    if not isinstance(indices, tuple | list | np.ndarray) or len(indices) != 2:
        raise TypeError(f"indices must be (seeds, targets); got {indices!r}.")
    seeds, targets = (np.atleast_1d(ends) for ends in indices)
    if seeds.ndim != 1 or seeds.shape != targets.shape or not seeds.size:
        raise InputError(
            "indices must be two flat lists of one length, not empty; got shapes "
            f"{seeds.shape} and {targets.shape}. See "
            "mne_connectivity.seed_target_indices."
        )
    _check_size(len(seeds), n_results)
    chosen = tuple(_positions(ends, names) for ends in (seeds, targets))
    rows = {name: row for row, name in enumerate(nodes)}
    absent = {names[i] for ends in chosen for i in ends} - set(rows)
    if absent:
        raise InputError(
            f"indices points to channels that are bad or not picked: "
            f"{listing(sorted(absent))}. Indices count all channels of inst."
        )
    seeds, targets = (np.array([rows[names[i]] for i in ends]) for ends in chosen)
    return Wanted(Pairs(seeds, targets), names, chosen)


def _positions(ends: Array, names: list[str]) -> list[int]:
    """Return the positions in ``names`` of nodes given by name or by position."""
    if ends.dtype.kind in "UO":
        index = {name: i for i, name in enumerate(names)}
        unknown = [name for name in ends if name not in index]
        if unknown:
            raise InputError(f"indices names unknown channels: {listing(unknown)}.")
        return [index[name] for name in ends]
    if ends.dtype.kind not in "iu":
        raise TypeError(f"indices must hold whole numbers or names; got {ends.dtype}.")
    if ends.min() < 0 or ends.max() >= len(names):
        raise InputError(
            f"indices must lie between 0 and {len(names) - 1}; got {ends.min()} to "
            f"{ends.max()}."
        )
    return ends.tolist()


def _check_size(n_pairs: int, n_results: int) -> None:
    """Refuse ``n_results`` networks of ``n_pairs`` that would not fit into memory."""
    check_memory(
        n_pairs * (2 * BYTES_PER_PAIR + 32 * n_results + min(n_results, 5) * 80),
        f"A result with {n_pairs:,} pairs",
        "Reduce sources to labels with label_time_courses, choose channels with "
        "picks or pairs with indices, or average over epochs.",
    )
