"""The harmonics of sources and of single channels, with their gains in some data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._signal.analytic import divide
from .._utils.types import Array
from ._model import SourceModel
from ._power_split import Split
from ._refit import beyond_chance


class Terms(NamedTuple):
    """Harmonics that each have one field and one course: a source's or a channel's.

    Filters and fields are (term, channel), in units of the recording's scale.
    """

    filters: Array
    #: The weights of the two ``shapes`` in each course.
    mixes: Array
    fields: Array
    #: (term, stretch), their mean square, and the variance of one gain.
    gains: Array
    size: Array
    chance: Array
    #: The course's power in the band, and the share of the term that is not chance.
    power: Array
    real: Array
    #: Whether it is a mix of several rhythms.
    displaced: Array
    #: The spectra of the fundamental and of its noise.
    rhythm: Array
    noise: Array


def _mean(split: Split, by_stretch: ArrayLike) -> Array:
    return np.average(np.asarray(by_stretch), 0, np.bincount(split.stretches))


def terms_of_sources(
    split: Split, model: SourceModel, rows: Array | None
) -> Terms | None:
    """Return the terms of some of a model's sources, or of all."""
    if not (sources := split.sources):
        return None
    fits = [sources.gains(part) for part in split.in_stretches(split.whole)]
    gains = np.transpose([gain for gain, _, _ in fits])
    size = _mean(split, np.abs(gains.T) ** 2)
    chance = _mean(split, [np.diag(cov).real for _, cov, _ in fits])
    # The field was fitted to these data too, in each dimension of its subspace.
    n_fitted = model.spaces[sources.rows].any(axis=2).sum(axis=1) / len(fits) + 1
    real = 1 - n_fitted * divide(chance, size)
    terms = Terms(
        model.filters[sources.rows] * split.nodes.units,
        sources.mixes,
        sources.fields,
        gains,
        size,
        chance,
        np.mean(np.abs(sources.courses) ** 2, axis=1),
        np.nan_to_num(real).clip(0, sources.real),
        model.displaced[sources.rows],
        sources.spectra.rhythm,
        sources.spectra.noise,
    )
    return terms if rows is None else _chosen(terms, np.isin(sources.rows, rows))


def terms_of_channels(split: Split) -> Terms:
    """Return the channels' own harmonics, where they are beyond chance."""
    fits = [split.own_gains(part) for part in split.in_stretches(split.whole)]
    gains = np.transpose([gain for gain, _, _ in fits])
    chance, power = _mean(split, [fit[1:] for fit in fits])
    size = _mean(split, np.abs(gains.T) ** 2)
    score = np.nan_to_num(divide(size, chance))
    each = np.eye(count := len(gains))
    real = 1 - 1 / np.maximum(score, 1)
    terms = Terms(
        each,
        np.tile([1, 0], (count, 1)),
        each,
        gains,
        size,
        chance,
        power,
        real,
        np.zeros(count, bool),
        split.spectra.rhythm,
        split.spectra.noise,
    )
    return _chosen(terms, beyond_chance(len(fits) * score, len(fits)) > 0)


def _chosen(terms: Terms, marks: Array) -> Terms:
    return Terms(*(values[marks] for values in terms))
