"""The harmonics of sources and of single channels, with their gains in some data.

Each is one term ``g_k a_k u_k`` of the model under "Any measure" in doc/methods.rst.
"""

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
    """Harmonics of sources or channels, each with one field and one time course.

    Every array has a row for each term. Filters and fields have the shape (n_terms,
    n_channels), and are in units of the recording's scale.
    """

    filters: Array
    #: The weights of the two ``shapes`` in each time course, (n_terms, 2).
    mixes: Array
    fields: Array
    #: The complex gains, (n_terms, n_stretches).
    gains: Array
    #: The gains' mean square over the stretches.
    size: Array
    #: The sampling variance of one gain.
    chance: Array
    #: The time course's power in the band.
    power: Array
    #: The share of the term's power that is not chance.
    real: Array
    #: Whether the source is a mix of several rhythms.
    displaced: Array
    #: The spectra of the fundamental's rhythm and of its noise, as in ``Rhythms``.
    rhythm: Array
    noise: Array


def _mean(split: Split, by_stretch: ArrayLike) -> Array:
    """Average values over the stretches, weighted by the stretches' lengths."""
    return np.average(np.asarray(by_stretch), 0, np.bincount(split.stretches))


def terms_of_sources(
    split: Split, model: SourceModel, rows: Array | None
) -> Terms | None:
    """Return the terms of the sources in ``rows`` (None for all).

    The result is None if the split has no sources.
    """
    sources = split.sources
    if not sources:
        return None
    fits = [sources.gains(stretch) for stretch in split.in_stretches(split.whole)]
    gains = np.transpose([gain for gain, _, _ in fits])
    size = _mean(split, np.abs(gains.T) ** 2)
    chance = _mean(split, [np.diag(cov).real for _, cov, _ in fits])
    # The field was fitted to these data too, in each dimension of its subspace.
    n_fitted = model.spaces[sources.rows].any(axis=2).sum(axis=1) / len(fits) + 1
    real = 1 - n_fitted * divide(chance, size)
    terms = Terms(
        filters=model.filters[sources.rows] * split.nodes.units,
        mixes=sources.mixes,
        fields=sources.fields,
        gains=gains,
        size=size,
        chance=chance,
        power=np.mean(np.abs(sources.courses) ** 2, axis=1),
        real=np.nan_to_num(real).clip(0, sources.real),
        displaced=model.displaced[sources.rows],
        rhythm=sources.spectra.rhythm,
        noise=sources.spectra.noise,
    )
    return terms if rows is None else _chosen(terms, np.isin(sources.rows, rows))


def terms_of_channels(split: Split) -> Terms:
    """Return the terms of the channels whose own harmonic is beyond chance."""
    fits = [split.own_gains(stretch) for stretch in split.in_stretches(split.whole)]
    gains = np.transpose([gain for gain, _, _ in fits])
    chance, power = _mean(split, [fit[1:] for fit in fits])
    size = _mean(split, np.abs(gains.T) ** 2)
    score = np.nan_to_num(divide(size, chance))
    n_channels = len(gains)
    identity = np.eye(n_channels)
    real = 1 - 1 / np.maximum(score, 1)
    terms = Terms(
        filters=identity,
        mixes=np.tile([1, 0], (n_channels, 1)),  # the warp without its steeper form
        fields=identity,
        gains=gains,
        size=size,
        chance=chance,
        power=power,
        real=real,
        displaced=np.zeros(n_channels, bool),
        rhythm=split.spectra.rhythm,
        noise=split.spectra.noise,
    )
    return _chosen(terms, beyond_chance(len(fits) * score, len(fits)) > 0)


def _chosen(terms: Terms, mask: Array) -> Terms:
    """Return the terms that a boolean mask selects."""
    return Terms(*(values[mask] for values in terms))
