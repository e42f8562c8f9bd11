"""Tell whether a waveform changes in the course of a recording."""

import numpy as np

from .._signal.analytic import divide
from .._signal.blocks import Blocks, tail, variance
from .._utils.types import Array
from ._settings import BY_CHANCE, LEAST_DATA, MOST_STRETCHES


def stretches_of(products: Array, per_unit: float) -> Array:
    """Return the stretch of each sample; all are in one unless a harmonic changes.

    Each row of ``products`` is a shape times what one gain for all samples leaves of
    the band. If the waveform is steady, its mean is 0 in every stretch.
    """
    n_samples = products.shape[1]
    count = min(int(n_samples / per_unit / LEAST_DATA), MOST_STRETCHES)
    steady = np.zeros(n_samples, int)
    if count < 2:
        return steady
    stretches = np.arange(n_samples) * count // n_samples
    parts = np.split(products, np.flatnonzero(np.diff(stretches)) + 1, axis=1)
    blocks = [Blocks.over(part.shape[1], per_unit) for part in parts]
    means = np.array([part.mean(axis=1) for part in parts])
    chance = np.array(
        [variance(b.errors(p)) for b, p in zip(blocks, parts, strict=True)]
    )
    chance = chance.astype(float)
    scatter = np.var(means, axis=0, ddof=1)
    # Where some stretches are louder, fewer of them count (Satterthwaite).
    n_terms = divide(chance.sum(axis=0) ** 2, np.sum(chance**2, axis=0))
    pvalues = tail(
        divide(scatter, chance.mean(axis=0)),
        blocks[0].n_independent,
        2 * n_terms * (count - 1) / count,
    )
    return stretches if (pvalues < BY_CHANCE / len(pvalues)).any() else steady
