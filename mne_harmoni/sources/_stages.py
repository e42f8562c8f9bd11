"""One model for each rhythm and multiple, each fitted to what earlier rhythms leave."""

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
    return any(isinstance(one, list | tuple | np.ndarray) for one in given)


def _plan(
    recording: Recording, fundamental: Fundamentals, multiples: list[int], bands: Bands
) -> list[dict[int, Band]]:
    """Return the bands of each rhythm, the slowest first."""
    if isinstance(fundamental, str) and fundamental not in ("auto", "all"):
        raise InputError(
            f"fundamental must be 'auto', 'all' or (fmin, fmax); got {fundamental!r}."
        )
    if not is_several(fundamental):
        band = resolve_bands(recording, fundamental, [], None)[1]  # type: ignore[arg-type]
        given = given_bands(bands, multiples)
        # A band around the usual one does not bear on the fit, so it may touch others.
        fitted = {k: fitted_band(band, k, limits) for k, limits in given.items()}
        return [harmonic_bands(band, multiples, fitted) | given]
    if bands:
        raise InputError(
            "bands names the harmonics of one rhythm, but fundamental names several. "
            "Leave bands out, or fit one rhythm."
        )
    if isinstance(fundamental, str):
        return _every_rhythm(recording, multiples)
    rhythms = sorted({check_band("Each fundamental", one) for one in fundamental})
    return [harmonic_bands(one, multiples) for one in rhythms]


def _every_rhythm(recording: Recording, multiples: list[int]) -> list[dict[int, Band]]:
    """Return the rhythms that are no harmonic, with their possible multiples."""
    table, out, reasons = rhythms_of(recording), [], []
    own = table[table.harmonic_of.isna() & table.artifact.isna()]
    for row in own.itertuples():
        bands = {1: (float(row.fmin), float(row.fmax))}
        for n in multiples:
            try:
                wanted = harmonic_bands(bands[1], [n])
                with muted():
                    require_data(recording.for_bands(wanted), bands[1])
                bands |= wanted
            except InputError as error:
                reasons.append(f"Harmonic {n} of {row.frequency:.3g} Hz stays. {error}")
        out += [bands] if len(bands) > 1 else []
    if not out:
        cause = reasons[0] if reasons else "The spectrum has no clear peak."
        raise InputError(
            f"fundamental='all' found no rhythm to fit. {cause} See find_rhythms, or "
            "give the fundamental's limits yourself."
        )
    for reason in reasons:
        logger.warning(reason)
    return out


def fit_stages(
    recording: Recording,
    fundamental: Fundamentals,
    multiples: list[int],
    bands_given: Bands,
    alpha: float,
    least: float,
) -> list[Stage]:
    """Fit the rhythms in turn, so that nothing is explained twice."""
    rhythms = _plan(recording, fundamental, multiples, bands_given)
    for bands in rhythms:  # before any slow work
        with muted():
            require_data(recording.for_bands(bands), bands[1])
    if len(rhythms) > 1:
        n_values = len(recording.names) * sum(one.n_times for one in recording.readers)
        check_memory(8 * n_values, "Fitting several rhythms", "Use less data.")
        recording = loaded(recording)
    stages: list[Stage] = []
    for bands in rhythms:
        own, first = recording.for_bands(bands), len(stages)
        if first:  # the samples have changed, and all that was known of them
            own = replace(own)
        for n in list(bands)[1:]:
            fitted = {1: bands[1], n: fitted_band(bands[1], n, bands[n])}
            model = fit_model(own, fitted, n, alpha, least)
            _say_found(model, bands[1])
            left = share_left(own, fitted, model)
            stages.append(Stage(fitted, model, bands[n], left))
        # The channels' own harmonics stay: taking them would break the data's rank.
        for stage in stages[first:] if bands is not rhythms[-1] else ():
            subtract_predicted(own, stage, np.arange(len(stage.model)))
    if not any(len(stage.model) for stage in stages):
        warn(
            f"Found no source of a harmonic beyond chance in {recording.duration:.3g} "
            "s of clean data, so the result is Harmoni's."
        )
    return stages


def _say_found(model: SourceModel, fundamental: Band) -> None:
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
