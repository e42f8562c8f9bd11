"""The sampling error of any mean over time, from the scatter of its sums over blocks.

Blocks that outlast the signals' memory are close to independent, so their scatter needs
no assumption about spectra, or about amplitudes that rise and fall together. The data's
end is joined to their start to form a ring, on which the blocks overlap by half under a
sine taper, so that all samples count alike. Every variance, null distribution and
interval of an edge, a source or a power comes from here. See "Sampling error" in
doc/methods.rst.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._settings import BLOCK_LENGTHS, ENOUGH_BLOCKS, FEWEST_BLOCKS
from .._utils.errors import InputError
from .._utils.types import Array

#: The 95% radius of a complex Gaussian error, in units of its root mean square.
RADIUS = 1.73


def block_length(total: float, per_unit: float) -> float:
    """Return the length of a block in samples, for data of ``total`` samples.

    ``per_unit`` is the number of samples in one inverse bandwidth.
    """
    limits = np.multiply(BLOCK_LENGTHS, per_unit)
    return float(np.clip(2 * total / ENOUGH_BLOCKS, *limits))


def block_starts(total: float, length: float, most: float) -> tuple[Array, float]:
    """Return the starts of evenly spaced blocks, and their length, in samples.

    ``length`` is adjusted so that the blocks overlap by half round a ring of ``total``
    samples. If that takes over ``most`` blocks, ``most`` are spread further apart, and
    may leave gaps.
    """
    count = max(int(2 * total / length + 1e-9), FEWEST_BLOCKS)
    n_kept = int(min(count, most))
    return np.arange(n_kept) * total / n_kept, 2 * total / count


@dataclass(frozen=True)
class Blocks:
    """Tapered blocks on a ring of samples, which give the sampling error of a mean."""

    #: Where each block starts on the ring.
    starts: Array
    #: The length of every block.
    length: float
    #: The position of each sample on the ring, in rising order.
    places: Array
    #: The length of the ring.
    total: float

    @classmethod
    def over(cls, n_times: int, per_unit: float, most: float = np.inf) -> "Blocks":
        """Cover all samples, with longer blocks if there would be over ``most``.

        ``per_unit`` is the number of samples in one inverse bandwidth.
        """
        length = max(block_length(n_times, per_unit), 2 * n_times / most)
        places = np.arange(n_times) + 0.5
        return cls(*block_starts(n_times, length, most), places, n_times)

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def _tapers(self) -> tuple[Array, Array]:
        """Each block's sample indices and its sine taper, both (block, sample).

        Blocks with fewer samples than the longest are padded, with a taper of 0.
        """
        # Two turns of the ring, so that a block can run past its end.
        places = np.r_[self.places, self.places + self.total]
        first, last = np.searchsorted(places, [self.starts, self.starts + self.length])
        indices = first[:, None] + np.arange((last - first).max())
        inside = indices < last[:, None]
        indices = np.minimum(indices, len(places) - 1)
        angles = np.pi * (places[indices] - self.starts[:, None]) / self.length
        return indices % len(self.places), (np.sin(angles) * inside).astype(np.float32)

    @cached_property
    def cover(self) -> Array:
        """Each sample's sum of squared tapers, from 0 to 1: its weight in errors."""
        indices, taper = self._tapers
        return np.bincount(indices.ravel(), taper.ravel() ** 2, len(self.places))

    @cached_property
    def _centred(self) -> tuple[float, float]:
        """The traces of the centred sums' covariance, and of its square.

        Each block's sum is taken to have unit variance before centring.
        """
        spacing = np.minimum((self.starts[1] - self.starts[0]) / self.length, 1)
        # The autocorrelation of a sine taper. Each block overlaps only its two
        # neighbours.
        correlation = (1 - spacing) * np.cos(np.pi * spacing) + np.sin(
            np.pi * spacing
        ) / np.pi
        row_sum = 1 + 2 * correlation
        return len(self) - row_sum, len(self) * (1 + 2 * correlation**2) - row_sum**2

    @property
    def n_independent(self) -> float:
        """The degrees of freedom of the blocks' scatter, by Satterthwaite's rule."""
        return float(self._centred[0] ** 2 / self._centred[1])

    @property
    def tapers(self) -> Array:
        """The weights of each block's samples, (block, sample)."""
        return self._tapers[1]

    def cut(self, signals: Array) -> list[Array]:
        """Return each block as (row, sample): a view, unless it goes round the ring."""
        pieces = []
        for indices in self._tapers[0]:
            if indices[-1] - indices[0] == len(indices) - 1:
                pieces.append(signals[:, indices[0] : indices[-1] + 1])
            else:
                pieces.append(signals.take(indices, 1))
        return pieces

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
        """Return the errors of the mean over time of each row, (block, row)."""
        mean = values.mean(axis=1, keepdims=True)
        pieces = zip(self.cut(values), self.tapers, strict=True)
        return self.from_sums(
            np.array([(piece - mean) @ taper for piece, taper in pieces])
        )

    def product_errors(self, a: Array, b: Array) -> Array:
        """Return the errors of ``<a_i conj(b_j)>``, (block, i, j)."""
        sums = np.empty((len(self), len(a), len(b)), np.result_type(a, b))
        pieces = zip(self.cut(a), self.cut(b), self.tapers, strict=True)
        for block, (x, y, taper) in enumerate(pieces):
            sums[block] = x @ (y.conj() * taper).T
        return self.from_sums(sums)

    def residual_errors(self, a: Array, b: Array) -> Array:
        """Return ``product_errors`` with each row of ``b`` regressed out of ``a``."""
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
        phasors = np.exp(2j * np.pi * rng.random((n, len(self)))).astype(np.complex64)
        return np.sign(phasors.real) if real else phasors


def variance(errors: Array) -> Array:
    """Return a mean's variance: the sum over blocks of its squared errors.

    ``errors`` has the shape (block, ...), as ``Blocks.from_sums`` returns it.
    """
    components = (errors.real, errors.imag) if np.iscomplexobj(errors) else (errors,)
    return np.sum([np.einsum("b...,b...->...", x, x) for x in components], axis=0)


def ratio_pvalue(
    ratio: Array, n_independent: Array | float, parts: Array | int = 2
) -> Array:
    """Return the p-value of ``ratio``, a squared mean over its estimated variance.

    This is an F-test. ``n_independent`` is the variance's degrees of freedom, and
    ``parts`` is 2 for a complex mean and 1 for a real one.
    """
    return special.fdtrc(parts, parts * n_independent, ratio)


def circular_shifts(rng: np.random.Generator, length: int, least: int, n: int) -> Array:
    """Draw ``n`` shifts of a ring of ``length`` samples, ``least`` or more from 0.

    A shift is repeated only if fewer than ``n`` are allowed.
    """
    allowed = np.arange(least, length - least + 1)
    if len(allowed) < 2 * least:
        raise InputError(
            "Too little clean data for surrogates: they need about "
            f"{4 * least / length:.1f} times as much."
        )
    return np.resize(rng.permutation(allowed), n)


def p_values(observed: Array, null: Array) -> Array:
    """Return each observed value's p-value against surrogates; NaN stays NaN.

    It is the fraction of ``null`` that reaches the value, with the observation itself
    counted as one more surrogate.
    """
    n_below = np.searchsorted(np.sort(null), observed, side="left")
    pvalues = (1 + len(null) - n_below) / (1 + len(null))
    return np.where(np.isnan(observed), np.nan, pvalues)


def shuffled_segments(rng: np.random.Generator, length: int, n_segments: int) -> Array:
    """Return sample indices that cut a ring at random and shuffle the segments."""
    (shift,) = circular_shifts(rng, length, max(1, length // (4 * n_segments)), 1)
    pieces = np.array_split(np.roll(np.arange(length), shift), n_segments)
    return np.concatenate([pieces[i] for i in rng.permutation(n_segments)])
