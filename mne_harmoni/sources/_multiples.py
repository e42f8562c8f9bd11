"""The multiples of a rhythm that a wide band holds beside the one that is measured.

13-30 Hz holds the second and the third harmonic of a 9 Hz alpha, and both are harmonic.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from .._data.bands import harmonic_bands
from .._data.recording import Recording
from .._signal.analytic import covariance
from .._utils.types import Array, Band
from ._assembly import local_coef
from ._cleaning import rows_by_stage, ways_to
from ._estimator import HarmonicSources
from ._fitted import stages_of
from ._model import SourceModel
from ._refit import Levels, judged_in, refit
from ._samples import Samples

_USABLE = 0.98  # of the Nyquist frequency


class Beside(NamedTuple):
    """The fit of another multiple."""

    bands: dict[int, Band]
    model: SourceModel
    #: The sources whose harmonics go; None for all.
    rows: Array | None
    #: The share of the search's samples that are among these data.
    share_of_fit: float


def multiples_in(band: Band, fundamental: Band) -> range:
    """Return the multiples of a rhythm that reach into a band."""
    low, high = fundamental
    return range(max(2, floor(band[0] / high) + 1), ceil(band[1] / low))


def _other_multiples(
    sensors: Recording, fundamental: Band, n: int, band: Band
) -> dict[int, Band]:
    """Return where to fit each multiple but ``n`` that reaches into ``n``'s band."""
    if band == harmonic_bands(fundamental, [n])[n]:
        return {}
    (low, high), found = fundamental, {}
    top = min(sensors.passband[1], _USABLE * sensors.sfreq / 2)
    for k in multiples_in(band, fundamental):
        first, last = harmonic_bands(fundamental, [k])[k]
        # A band that the data's own filter cuts into moves down.
        excess = max(last - top, 0)
        if k != n and excess < high - low:
            found[k] = first - excess, last - excess
    return found


def fits_beside(
    sensors: Recording, model: HarmonicSources, fit: SourceModel, band: Band
) -> list[Beside]:
    """Return a fit for each other multiple that lies in the band of ``fit``.

    A multiple that the model was not fitted to gets the sources of ``fit``.
    """
    levels, rhythm = Levels(model.alpha, model.min_share), model.bands_[1]
    stages = stages_of(model)
    rows = rows_by_stage(stages, model.exclude)
    by_multiple = {s.model.n: (s, own) for s, own in zip(stages, rows, strict=True)}
    found = []
    for k, limits in _other_multiples(sensors, rhythm, fit.n, band).items():
        bands = {1: rhythm, k: limits}
        stage, excluded = by_multiple.get(k, by_multiple[fit.n])
        if k in by_multiple:
            way = next(filter(None, ways_to([stage], model.info_, sensors)), None)
            sources, _, share = refit(sensors, bands, stage.model, way, levels, None)
        else:  # no filter has seen this band
            sources, share = _at_multiple(sensors, bands, fit, levels), 0.0
        found.append(Beside(bands, sources, excluded, share))
    return found


def _at_multiple(
    sensors: Recording, bands: Mapping[int, Band], model: SourceModel, levels: Levels
) -> SourceModel:
    """Return the same sources, with their harmonics at the multiple of ``bands``."""
    k = max(bands)
    samples = Samples.of(sensors, bands, k)
    if not len(model):
        coef, noise = local_coef(samples.x, samples.y, k), covariance(samples.y)
        empty = SourceModel.empty(k, coef, noise, samples.n_independent)
        return empty.in_units(sensors.scale)
    # A partner at one multiple says nothing of another.
    sources = replace(model, coupled=np.zeros_like(model.coupled))
    return judged_in(sensors, samples, sources, 0.0, levels)
