"""The patterns that a source's harmonic can have, and how well they are known."""

from dataclasses import dataclass

import numpy as np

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
