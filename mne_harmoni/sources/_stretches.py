"""Tell whether a waveform changes in the course of a recording, or with the event."""

import numpy as np

from .._data.recording import Recording
from .._settings import BY_CHANCE, LEAST_DATA, MOST_STRETCHES
from .._signal.analytic import divide
from .._signal.blocks import Blocks, tail, variance
from .._utils.types import Array


def events_of(recording: Recording) -> Array:
    """Return each reader's event code; 0 for all but epochs."""
    if recording.kind != "epochs":
        return np.zeros(len(recording.readers), int)
    return np.concatenate([epochs.events[:, 2] for epochs in recording.items])


def stretches_of(products: Array, per_unit: float, events: Array) -> Array:
    """Return the stretch of each sample; all are in one unless a harmonic changes.

    Stretches follow one another in time, or are the kinds of ``events``. Each row of
    ``products`` is a shape times what one gain for all samples leaves of the band. If
    the waveform is steady, its mean is 0 in every stretch.
    """
    n_samples = products.shape[1]
    count = min(int(n_samples / per_unit / LEAST_DATA), MOST_STRETCHES)
    in_time = np.arange(n_samples) * count // n_samples
    _, kinds, sizes = np.unique(events, return_inverse=True, return_counts=True)
    # An event that is too rare for a gain of its own goes with the commonest.
    kinds[sizes[kinds] < per_unit * LEAST_DATA / 2] = sizes.argmax()
    ways = in_time, np.unique(kinds, return_inverse=True)[1]
    pvalues = [_steadiness(products, stretches, per_unit) for stretches in ways]
    is_steady = min(pvalues) >= BY_CHANCE
    return np.zeros(n_samples, int) if is_steady else ways[np.argmin(pvalues)]


def _steadiness(products: Array, stretches: Array, per_unit: float) -> float:
    """Return the p-value of the row whose mean differs most between stretches."""
    if (count := stretches.max() + 1) < 2:
        return 1.0
    means, chance, n_independent = [], [], []
    for k in range(count):
        part = products[:, stretches == k]
        blocks = Blocks.over(part.shape[1], per_unit)
        means.append(part.mean(axis=1))
        chance.append(variance(blocks.errors(part)).astype(float))
        n_independent.append(blocks.n_independent)
    # Where some stretches are louder, fewer of them count (Satterthwaite).
    n_terms = divide(np.sum(chance, axis=0) ** 2, np.square(chance).sum(axis=0))
    ratio = divide(np.var(means, axis=0, ddof=1), np.mean(chance, axis=0))
    pvalues = tail(ratio, min(n_independent), 2 * n_terms * (count - 1) / count)
    return len(pvalues) * float(np.nan_to_num(pvalues, nan=1).min())
