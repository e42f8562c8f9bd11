"""Each source's coupling, divided between its signal subspace and the outside.

All is in the harmonic band's dimensions once its rest is white. If there are only
harmonics, the outside holds sampling error: that of the coupling, and that of the
subspace's patterns times the harmonic.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._signal.blocks import Blocks, variance
from .._utils.types import Array
from ._explained import mean_product
from ._settings import COHERENT


@dataclass(frozen=True)
class Subspaces:
    """Patterns, and which of them span each source's signal subspace."""

    #: The sources' real parts and then their imaginary ones, on the dimensions of x.
    #: An imaginary part is the field of whatever follows its source at a lag.
    patterns: Array
    #: (source, pattern)
    members: Array
    coherency: Array
    #: The sampling errors of the sources' patterns, (block, dimension, source).
    errors: Array

    @classmethod
    def of(cls, x: Array, s: Array, blocks: Blocks) -> "Subspaces":
        """Regress the whitened fundamental on each source."""
        patterns, errors = mean_product(x, s).T, blocks.residual_errors(x, s)
        lagged = np.sum(patterns.imag**2, axis=1) - variance(errors.imag).sum(axis=0)
        coherency = mean_product(s, s)
        kin = np.abs(coherency) > COHERENT
        members = np.hstack([kin, np.diag(lagged > COHERENT**2)])
        return cls(
            np.vstack([patterns.real, patterns.imag]), members, coherency, errors
        )

    @property
    def kin(self) -> Array:
        """Marks for each source those that are coherent with it, itself included."""
        return self.members[:, : len(self.members)]

    def unmixed(self) -> Array:
        """Return each source's own field, by regressing on its kin together."""
        fields, moments = self.patterns[: len(self.kin)], self.coherency.real
        return np.array(
            [
                np.linalg.pinv(moments[np.ix_(kin, kin)])[kin[:k].sum()] @ fields[kin]
                for k, kin in enumerate(self.kin)
            ]
        )


@dataclass(frozen=True)
class Couplings:
    """The columns of ``B`` as rows, and their errors."""

    b: Array
    spaces: Subspaces
    #: Take a pattern from the fundamental to this band, and on to equal channels.
    carry: Array
    view: Array
    #: The warps' products, and the covariance between the rows of ``b``.
    gram: Array
    noise: Array
    #: By source: how much larger its noise is than the fit makes it look.
    inflation: Array
    #: By source: orthonormal rows that span its subspace.
    axes: list[Array]

    @classmethod
    def of(
        cls,
        b: Array,
        gram: Array,
        errors: Array,
        spaces: Subspaces,
        carry: Array,
        view: Array,
        free: Array,
    ) -> "Couplings":
        """``errors`` are those of the rest's products with the warps.

        ``free`` marks the sources whose filters were fitted to all of their coupling.
        """
        (count, m), errors = b.shape, errors.reshape(-1, len(b))
        # Whitening and regression have fitted the rest, which makes it look too small.
        fitted = (m / 2 + 2 * count) * variance(errors).min() / m
        errors = errors @ np.linalg.inv(gram) / np.sqrt(m * (1 - min(fitted, 0.75)))
        noise, each = errors.T @ errors.conj(), variance(errors)
        # A free filter has followed the noise outside, in each of its dimensions,
        # and what it gained by that is no signal that would hold it in place.
        followed = carry.shape[1] * each
        signal = np.maximum(np.vecdot(b, b).real - m * each - 2 * followed, followed)
        patterns = spaces.patterns @ carry.T
        axes = [linalg.orth(patterns[own].T, 1e-3).T for own in spaces.members]
        inflation = 1 + 2 * free * followed / signal
        return cls(b, spaces, carry, view, gram, noise, inflation, axes)

    def inside(self, fields: Array) -> Array:
        """Project ``fields`` (..., source, dimension) on the sources' subspaces."""
        parts = [fields[..., k, :] @ own.T @ own for k, own in enumerate(self.axes)]
        return np.stack(parts, axis=-2)

    def variance(self, k: int, mix: Array) -> float:
        """Return the noise in each dimension of a mix of the rows."""
        return float(self.inflation[k] * (mix @ self.noise @ mix.conj()).real)

    def power(self, patterns: Array) -> float:
        """Return the power of some patterns at the channels."""
        return float(np.sum(np.abs(patterns @ self.view.T) ** 2))

    def pattern_errors(self, k: int) -> Array:
        """Return the covariance of a source's pattern, if that has a length of 1.

        Chance mixes other rhythms into it, and so does a weak coherence with them.
        """
        spaces, rhythms = self.spaces, self.carry @ self.carry.T
        patterns = spaces.patterns[: len(self.b)] @ self.carry.T
        size = patterns[k] @ patterns[k]
        chance = variance(spaces.errors[..., k] @ self.carry.T).sum() / 2
        chance /= max(np.trace(rhythms) - size, 1e-9 * size)
        weak = (spaces.coherency[k].real * ~spaces.kin[k])[:, None] * patterns
        return (chance * rhythms + weak.T @ weak) / size
