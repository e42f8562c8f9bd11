"""Fit a model (a *stage*) for each rhythm and multiple, the slowest rhythm first."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from .._data.bands import (
    Bands,
    Fundamental,
    fitted_band,
    given_bands,
    harmonic_bands,
    resolve_bands,
)
from .._data.recording import Recording
from .._data.views import loaded
from .._settings import ENOUGH_DATA
from .._utils.checks import check_band, check_memory
from .._utils.errors import InputError
from .._utils.messages import logger, muted, warn
from .._utils.types import Band
from ._fit import fit_model
from ._model import SourceModel, Stage
from ._projection import share_left
from ._removal import subtract_predicted
from ._rhythms import rhythms_of
from ._samples import require_data

Fundamentals: TypeAlias = Fundamental | Sequence[Band]


def is_several(fundamental: Fundamentals) -> bool:
    """Tell whether the argument is ``"all"`` or a list of bands."""
    if isinstance(fundamental, str):
        return fundamental == "all"
    given = fundamental if isinstance(fundamental, list | tuple | np.ndarray) else ()
    return any(isinstance(entry, list | tuple | np.ndarray) for entry in given)


def _plan(
    recording: Recording, fundamental: Fundamentals, multiples: list[int], bands: Bands
) -> list[dict[int, Band]]:
    """Return each rhythm's bands by multiple, with the slowest rhythm first."""
    if isinstance(fundamental, str) and fundamental not in ("auto", "all"):
        raise InputError(
            f"fundamental must be 'auto', 'all' or (fmin, fmax); got {fundamental!r}."
        )
    if not is_several(fundamental):
        band = resolve_bands(recording, fundamental, [], None)[1]  # type: ignore[arg-type]
        given = given_bands(bands, multiples)
        # A band that contains the default one does not affect the fit, so it may
        # overlap other bands.
        fitted = {k: fitted_band(band, k, limits) for k, limits in given.items()}
        return [harmonic_bands(band, multiples, fitted) | given]
    if bands:
        raise InputError(
            "bands names the harmonics of one rhythm, but fundamental names several. "
            "Leave bands out, or fit one rhythm."
        )
    if isinstance(fundamental, str):
        return _every_rhythm(recording, multiples)
    rhythms = sorted({check_band("Each fundamental", rhythm) for rhythm in fundamental})
    return [harmonic_bands(rhythm, multiples) for rhythm in rhythms]


def _every_rhythm(recording: Recording, multiples: list[int]) -> list[dict[int, Band]]:
    """Return the bands of every peak that is neither a harmonic nor an artefact.

    A multiple that the data do not allow is left out, and logged.
    """
    table = rhythms_of(recording)
    planned = []
    reasons = []
    rhythms = table[table.harmonic_of.isna() & table.artifact.isna()]
    for row in rhythms.itertuples():
        bands = {1: (float(row.fmin), float(row.fmax))}
        for n in multiples:
            try:
                wanted = harmonic_bands(bands[1], [n])
                with muted():
                    require_data(recording.for_bands(wanted), bands[1])
                bands |= wanted
            except InputError as error:
                reasons.append(f"Harmonic {n} of {row.frequency:.3g} Hz stays. {error}")
        if len(bands) > 1:
            planned.append(bands)
    if not planned:
        cause = reasons[0] if reasons else "The spectrum has no clear peak."
        raise InputError(
            f"fundamental='all' found no rhythm to fit. {cause} See find_rhythms, or "
            "give the fundamental's limits yourself."
        )
    for reason in reasons:
        logger.warning(reason)
    return planned


def fit_stages(
    recording: Recording,
    fundamental: Fundamentals,
    multiples: list[int],
    bands_given: Bands,
    alpha: float,
    min_share: float,
) -> list[Stage]:
    """Fit each rhythm to what the slower ones leave, so nothing is explained twice."""
    rhythms = _plan(recording, fundamental, multiples, bands_given)
    for bands in rhythms:  # refuse short data before any slow work
        with muted():
            require_data(recording.for_bands(bands), bands[1])
    if len(rhythms) > 1:
        n_values = len(recording.names) * sum(
            reader.n_times for reader in recording.readers
        )
        check_memory(8 * n_values, "Fitting several rhythms", "Use less data.")
        recording = loaded(recording)
    stages: list[Stage] = []
    for bands in rhythms:
        usable = recording.for_bands(bands)
        n_earlier = len(stages)
        if n_earlier:  # the subtraction has changed the samples, so drop all caches
            usable = replace(usable)
        for n in list(bands)[1:]:
            fitted = {1: bands[1], n: fitted_band(bands[1], n, bands[n])}
            model = fit_model(usable, fitted, n, alpha, min_share)
            _say_found(model, bands[1])
            left = share_left(usable, fitted, model)
            stages.append(Stage(fitted, model, bands[n], left))
        if bands is not rhythms[-1]:
            # The channels' own harmonics stay: removing them would change the rank.
            for stage in stages[n_earlier:]:
                subtract_predicted(usable, stage, np.arange(len(stage.model)))
    if not any(len(stage.model) for stage in stages):
        warn(
            f"Found no source of a harmonic beyond chance in {recording.duration:.3g} "
            "s of clean data, so the result is Harmoni's."
        )
    return stages


def _say_found(model: SourceModel, fundamental: Band) -> None:
    """Log the number of sources and partners, with a warning for short data."""
    width = fundamental[1] - fundamental[0]
    seconds = model.n_independent / width
    logger.info(
        f"Sources of harmonic {model.n}: {model.n_rhythms}, with a partner: "
        f"{model.coupled.sum()}. The fit used {seconds:.0f} s, without spikes."
    )
    if len(model) and model.n_independent < ENOUGH_DATA:
        logger.warning(
            f"{seconds:.3g} s are little data for the spatial correction; these bands "
            f"want {ENOUGH_DATA / width:.3g} s. Weak sources stay in, and weak genuine "
            "coupling can go with the harmonics."
        )
