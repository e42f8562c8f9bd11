"""Fit the further multiples of a rhythm that lie in a wide band.

For example, 13-30 Hz holds the second and the third harmonic of a 9 Hz alpha. Both must
count as harmonic, even if the model was fitted to the second alone.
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
from ._cleaning import common_transfer, rows_by_stage
from ._estimator import HarmonicSources
from ._fitted import stages_of
from ._model import SourceModel
from ._refit import Levels, judged_in, refit
from ._samples import Samples

_USABLE = 0.98  # the share of the Nyquist frequency up to which a band may reach


class Beside(NamedTuple):
    """The fit of one multiple, usually beside the multiple that was asked for."""

    #: The fundamental (key 1) and the band of this multiple, in Hz.
    bands: dict[int, Band]
    model: SourceModel
    #: The indices of the sources whose harmonics are removed; None for all.
    rows: Array | None
    #: Of the samples on which the filters were fitted, the share that is in these data.
    share_of_fit: float


def multiples_in(band: Band, fundamental: Band) -> range:
    """Return the multiples, from 2 up, of ``fundamental`` that overlap ``band``."""
    low, high = fundamental
    return range(max(2, floor(band[0] / high) + 1), ceil(band[1] / low))


def _other_multiples(
    sensors: Recording, fundamental: Band, n: int, band: Band
) -> dict[int, Band]:
    """Return the band in which to fit each multiple in ``band``, except for ``n``.

    There are none if ``band`` is the default band of multiple ``n``.
    """
    if band == harmonic_bands(fundamental, [n])[n]:
        return {}
    low, high = fundamental
    bands = {}
    highest_usable = min(sensors.passband[1], _USABLE * sensors.sfreq / 2)
    for k in multiples_in(band, fundamental):
        fmin, fmax = harmonic_bands(fundamental, [k])[k]
        # A band that the data's own filter cuts into is shifted down.
        excess = max(fmax - highest_usable, 0)
        if k != n and excess < high - low:
            bands[k] = fmin - excess, fmax - excess
    return bands


def fits_beside(
    sensors: Recording, model: HarmonicSources, fit: SourceModel, band: Band
) -> list[Beside]:
    """Return a fit for each multiple in ``band`` other than that of ``fit``.

    A multiple that ``model`` was not fitted to gets the sources of ``fit``.
    """
    levels = Levels(model.alpha, model.min_share)
    rhythm = model.bands_[1]
    stages = stages_of(model)
    rows = rows_by_stage(stages, model.exclude)
    by_multiple = {
        stage.model.n: (stage, stage_rows)
        for stage, stage_rows in zip(stages, rows, strict=True)
    }
    fits = []
    for k, limits in _other_multiples(sensors, rhythm, fit.n, band).items():
        bands = {1: rhythm, k: limits}
        stage, excluded = by_multiple.get(k, by_multiple[fit.n])
        if k in by_multiple:
            transfer = common_transfer(stage, model.info_, sensors)
            sources, _, share_of_fit = refit(
                sensors, bands, stage.model, transfer, levels, None
            )
        else:  # no filter has seen this band
            sources = _at_multiple(sensors, bands, fit, levels)
            share_of_fit = 0.0
        fits.append(Beside(bands, sources, excluded, share_of_fit))
    return fits


def _at_multiple(
    sensors: Recording, bands: Mapping[int, Band], model: SourceModel, levels: Levels
) -> SourceModel:
    """Return the same sources, with their harmonics at the multiple of ``bands``."""
    k = max(bands)
    samples = Samples.of(sensors, bands, k)
    if not len(model):
        coef = local_coef(samples.x, samples.y, k)
        noise = covariance(samples.y)
        empty = SourceModel.empty(k, coef, noise, samples.n_independent)
        return empty.in_units(sensors.scale)
    # A partner at one multiple says nothing of another.
    sources = replace(model, coupled=np.zeros_like(model.coupled))
    return judged_in(sensors, samples, sources, 0.0, levels)
