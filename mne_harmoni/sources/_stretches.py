"""Tell whether a waveform changes in the course of a recording, or with the event."""

import numpy as np

from .._data.recording import Recording
from .._settings import BY_CHANCE, LEAST_DATA, MOST_STRETCHES
from .._signal.analytic import divide
from .._signal.blocks import Blocks, ratio_pvalue, variance
from .._utils.types import Array


def events_of(recording: Recording) -> Array:
    """Return each reader's event code; all are 0 unless the data are epochs."""
    if recording.kind != "epochs":
        return np.zeros(len(recording.readers), int)
    return np.concatenate([epochs.events[:, 2] for epochs in recording.items])


def stretches_of(products: Array, per_unit: float, events: Array) -> Array:
    """Return the index of each sample's stretch; all 0 unless a harmonic changes.

    Stretches either follow one another in time or are the kinds of ``events``, which
    holds each sample's event code. Each row of ``products`` (n_rows, n_samples) is a
    predicted harmonic times the residual that one gain for all samples leaves. If the
    waveform is steady, its mean is 0 in every stretch. ``per_unit`` is the number of
    samples for each independent one.
    """
    n_samples = products.shape[1]
    n_stretches = min(int(n_samples / per_unit / LEAST_DATA), MOST_STRETCHES)
    in_time = np.arange(n_samples) * n_stretches // n_samples
    _, kinds, sizes = np.unique(events, return_inverse=True, return_counts=True)
    # An event that is too rare for a gain of its own goes with the commonest.
    kinds[sizes[kinds] < per_unit * LEAST_DATA / 2] = sizes.argmax()
    divisions = in_time, np.unique(kinds, return_inverse=True)[1]
    pvalues = [_steadiness(products, stretches, per_unit) for stretches in divisions]
    is_steady = min(pvalues) >= BY_CHANCE
    return np.zeros(n_samples, int) if is_steady else divisions[np.argmin(pvalues)]


def _steadiness(products: Array, stretches: Array, per_unit: float) -> float:
    """Return the Bonferroni p-value of the row that differs most between stretches.

    It is an F test of the variance between the stretches' means.
    """
    count = stretches.max() + 1
    if count < 2:
        return 1.0
    means = []
    variances = []
    n_independent = []
    for k in range(count):
        in_stretch = products[:, stretches == k]
        blocks = Blocks.over(in_stretch.shape[1], per_unit)
        means.append(in_stretch.mean(axis=1))
        variances.append(variance(blocks.errors(in_stretch)).astype(float))
        n_independent.append(blocks.n_independent)
    # Unequal variances lower the degrees of freedom (Satterthwaite).
    n_terms = divide(np.sum(variances, axis=0) ** 2, np.square(variances).sum(axis=0))
    ratio = divide(np.var(means, axis=0, ddof=1), np.mean(variances, axis=0))
    pvalues = ratio_pvalue(ratio, min(n_independent), 2 * n_terms * (count - 1) / count)
    return len(pvalues) * float(np.nan_to_num(pvalues, nan=1).min())
