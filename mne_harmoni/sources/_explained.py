"""Small formulas for the regression of the harmonic band on the sources' warps."""

import numpy as np

from .._settings import RIDGE
from .._utils.types import Array


def roughness(n: int) -> float:
    """Return the factor by which warping by ``n`` magnifies a small error's power.

    Half of the error lies in the amplitude, which the warp keeps. The other half lies
    in the phase, which it multiplies by ``n``.
    """
    return (n**2 + 1) / 2


def normalized(filters: Array) -> Array:
    """Return the rows scaled to unit length."""
    return filters / np.linalg.norm(filters, axis=-1, keepdims=True)


def mean_product(a: Array, b: Array) -> Array:
    """Return the matrix ``<a_i conj(b_j)>`` of means over time, for rows of signals."""
    return (a @ b.conj().T).astype(complex) / a.shape[1]


def regression(y: Array, w: Array) -> Array:
    """Return the least-squares ``B`` of ``y = B w + rest``, shape (len(y), len(w)).

    The ridge assumes that the rows of ``w`` have a power of about 1.
    """
    gram = mean_product(w, w) + RIDGE * np.eye(len(w))
    return np.linalg.solve(gram.T, mean_product(y, w).T).T


def trust_in(power: Array, chance: Array) -> Array:
    """Return the share of a measured power that exceeds its chance level, from 0 to 1.

    This is the positive-part shrinkage factor of James and Stein.
    """
    return 1 - chance / np.maximum(power, chance + 1e-300)
