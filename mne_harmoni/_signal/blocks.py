"""The sampling error of any mean over time, from the scatter of its sums over blocks.

Blocks that outlast the signals' memory are close to independent, so their scatter
needs no assumption about spectra, or about amplitudes that rise and fall together.
They lie round a ring and overlap by half under a sine taper, so that all samples count
alike. Every variance, null distribution and interval of an edge, a source or a power
comes from here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._settings import BLOCK_LENGTHS, ENOUGH_BLOCKS, FEWEST_BLOCKS
from .._utils.errors import InputError
from .._utils.types import Array

#: In 95%, a complex error stays within this many of its root mean squares.
RADIUS = 1.73


def block_length(total: float, per_unit: float) -> float:
    """Return a block's samples, if ``per_unit`` of them last one over the bandwidth."""
    limits = np.multiply(BLOCK_LENGTHS, per_unit)
    return float(np.clip(2 * total / ENOUGH_BLOCKS, *limits))


def block_starts(total: float, length: float, most: float) -> tuple[Array, float]:
    """Return starts and a length; if ``most`` limits the blocks, they leave gaps."""
    count = max(int(2 * total / length + 1e-9), FEWEST_BLOCKS)
    return np.arange(kept := int(min(count, most))) * total / kept, 2 * total / count


@dataclass(frozen=True)
class Blocks:
    """Blocks on a ring of the length ``total``. ``places`` are those of the samples."""

    starts: Array
    length: float
    places: Array
    total: float

    @classmethod
    def over(cls, n_times: int, per_unit: float, most: float = np.inf) -> "Blocks":
        """Cover all samples, with longer blocks if there would be over ``most``."""
        length = max(block_length(n_times, per_unit), 2 * n_times / most)
        places = np.arange(n_times) + 0.5
        return cls(*block_starts(n_times, length, most), places, n_times)

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def _tapers(self) -> tuple[Array, Array]:
        """The samples of each block, and a sine over them, (block, sample)."""
        places = np.r_[self.places, self.places + self.total]
        first, last = np.searchsorted(places, [self.starts, self.starts + self.length])
        at = first[:, None] + np.arange((last - first).max())
        inside, at = at < last[:, None], np.minimum(at, len(places) - 1)
        angles = np.pi * (places[at] - self.starts[:, None]) / self.length
        return at % len(self.places), (np.sin(angles) * inside).astype(np.float32)

    @cached_property
    def cover(self) -> Array:
        """How far each sample counts in the blocks' scatter, from 0 to 1."""
        at, taper = self._tapers
        return np.bincount(at.ravel(), taper.ravel() ** 2, len(self.places))

    @cached_property
    def _centred(self) -> tuple[float, float]:
        """The traces of the centred sums' covariance, and of its square."""
        apart = np.minimum((self.starts[1] - self.starts[0]) / self.length, 1)
        shared = (1 - apart) * np.cos(np.pi * apart) + np.sin(np.pi * apart) / np.pi
        row = 1 + 2 * shared
        return len(self) - row, len(self) * (1 + 2 * shared**2) - row**2

    @property
    def n_independent(self) -> float:
        """How many independent sums their scatter is worth (Satterthwaite)."""
        return float(self._centred[0] ** 2 / self._centred[1])

    @property
    def tapers(self) -> Array:
        """The weights of each block's samples, (block, sample)."""
        return self._tapers[1]

    def cut(self, signals: Array) -> list[Array]:
        """Return each block as (row, sample): a view, unless it goes round the ring."""
        return [
            signals[:, at[0] : at[-1] + 1]
            if at[-1] - at[0] == len(at) - 1
            else signals.take(at, 1)
            for at in self._tapers[0]
        ]

    def from_sums(self, sums: Array) -> Array:
        """Turn the blocks' tapered sums (block, ...) into *errors*, in place.

        The errors' sum of squares is the variance of the mean over all samples, and
        the same goes for covariances.
        """
        total = len(self.places) * self.cover.sum()
        sums -= sums.mean(axis=0)
        sums *= float(np.sqrt(len(self) / self._centred[0] / total))
        return sums

    def errors(self, values: Array) -> Array:
        """Return the errors of each row's mean, (block, row)."""
        mean = values.mean(axis=1, keepdims=True)
        pieces = zip(self.cut(values), self.tapers, strict=True)
        return self.from_sums(np.array([(a - mean) @ taper for a, taper in pieces]))

    def product_errors(self, a: Array, b: Array) -> Array:
        """Return the errors of ``<a_i conj(b_j)>``, (block, i, j)."""
        sums = np.empty((len(self), len(a), len(b)), np.result_type(a, b))
        pieces = zip(self.cut(a), self.cut(b), self.tapers, strict=True)
        for block, (x, y, taper) in enumerate(pieces):
            sums[block] = x @ (y.conj() * taper).T
        return self.from_sums(sums)

    def residual_errors(self, a: Array, b: Array) -> Array:
        """Return ``product_errors`` of what each row of ``b`` leaves of ``a``."""
        power = np.abs(b) ** 2
        weights = (a @ b.conj().T) / power.sum(axis=1)
        return self.product_errors(a, b) - self.errors(power)[:, None] * weights

    def wild_weights(
        self, n: int, rng: np.random.Generator, real: bool = False
    ) -> Array:
        """Return weights (draw, block) that turn errors into draws of a mean's error.

        This is a wild bootstrap: each block gets a random phase, or a sign flip if the
        errors are ``real``.
        """
        turns = np.exp(2j * np.pi * rng.random((n, len(self)))).astype(np.complex64)
        return np.sign(turns.real) if real else turns


def variance(errors: Array) -> Array:
    """Return the variance that some errors (block, ...) stand for."""
    parts = (errors.real, errors.imag) if np.iscomplexobj(errors) else (errors,)
    return np.sum([np.einsum("b...,b...->...", part, part) for part in parts], axis=0)


def tail(ratio: Array, n_independent: Array | float, parts: Array | int = 2) -> Array:
    """Return how often chance gives a squared mean ``ratio`` times its variance.

    A complex mean has two ``parts``, and a real one has one.
    """
    return special.fdtrc(parts, parts * n_independent, ratio)


def circular_shifts(rng: np.random.Generator, length: int, least: int, n: int) -> Array:
    """Draw ``n`` shifts of a ring of ``length`` that are ``least`` or more from 0.

    They repeat only if there are too few.
    """
    allowed = np.arange(least, length - least + 1)
    if len(allowed) < 2 * least:
        raise InputError(
            "Too little clean data for surrogates: they need about "
            f"{4 * least / length:.1f} times as much."
        )
    return np.resize(rng.permutation(allowed), n)


def p_values(observed: Array, null: Array) -> Array:
    """Return the share of surrogates, and the data itself, that reach each value."""
    below = np.searchsorted(np.sort(null), observed, side="left")
    shares = (1 + len(null) - below) / (1 + len(null))
    return np.where(np.isnan(observed), np.nan, shares)


def shuffled_segments(rng: np.random.Generator, length: int, n_segments: int) -> Array:
    """Return an order of samples that cuts a ring at random and shuffles its pieces."""
    (shift,) = circular_shifts(rng, length, max(1, length // (4 * n_segments)), 1)
    pieces = np.array_split(np.roll(np.arange(length), shift), n_segments)
    return np.concatenate([pieces[i] for i in rng.permutation(n_segments)])
