"""The regression of the harmonic band on the warps of some filters' outputs."""

import numpy as np

from .._settings import RIDGE
from .._utils.types import Array


def roughness(n: int) -> float:
    """Return the power of a warp's change over that of its source's change."""
    return (n**2 + 1) / 2


def normalized(filters: Array) -> Array:
    """Return rows of unit length."""
    return filters / np.linalg.norm(filters, axis=-1, keepdims=True)


def mean_product(a: Array, b: Array) -> Array:
    """Return ``<a_i conj(b_j)>``."""
    return (a @ b.conj().T).astype(complex) / a.shape[1]


def regression(y: Array, w: Array) -> Array:
    """Return the ``B`` of ``y = B w + rest``, for rows ``w`` of about unit power."""
    gram = mean_product(w, w) + RIDGE * np.eye(len(w))
    return np.linalg.solve(gram.T, mean_product(y, w).T).T


def trust_in(power: Array, chance: Array) -> Array:
    """Return the share of a measured power that is not chance (James and Stein)."""
    return 1 - chance / np.maximum(power, chance + 1e-300)
