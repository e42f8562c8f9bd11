"""Move one signal in time against another, and count the draws that reach a value."""

import numpy as np

from .._utils.types import Array


def circular_shifts(rng: np.random.Generator, length: int, least: int, n: int) -> Array:
    """Draw ``n`` shifts of a ring of ``length`` that are ``least`` or more from 0.

    They repeat only if there are too few.
    """
    allowed = np.arange(least, length - least + 1)
    if len(allowed) < 2 * least:
        raise ValueError(
            "Too little clean data for surrogates: they need about "
            f"{4 * least / length:.1f} times as much."
        )
    return np.resize(rng.permutation(allowed), n)


def p_values(observed: Array, null: Array) -> Array:
    """Return the share of surrogates, and the data itself, that reach each value."""
    below = np.searchsorted(np.sort(null), observed, side="left")
    return np.where(
        np.isnan(observed), np.nan, (1 + len(null) - below) / (1 + len(null))
    )


def shuffled_segments(rng: np.random.Generator, length: int, n_segments: int) -> Array:
    """Return an order of samples that cuts a ring at random and shuffles its pieces."""
    (shift,) = circular_shifts(rng, length, max(1, length // (4 * n_segments)), 1)
    pieces = np.array_split(np.roll(np.arange(length), shift), n_segments)
    return np.concatenate([pieces[i] for i in rng.permutation(n_segments)])
