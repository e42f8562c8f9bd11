"""One model for each rhythm and multiple, each fitted to what earlier rhythms leave."""

from collections.abc import Sequence
from contextlib import nullcontext
from typing import TypeAlias

import numpy as np

from .._data.bands import Bands, Fundamental, given_bands, harmonic_bands, resolve_bands
from .._data.recording import Recording
from .._data.views import loaded
from .._utils.checks import check_band, check_memory
from .._utils.messages import logger, muted, warn
from .._utils.types import Band
from ._fit import fit_sources
from ._model import Stage
from ._projection import share_left
from ._removal import subtract_predicted
from ._rhythms import rhythms_of
from ._samples import require_data
from ._settings import LEAST_SHARE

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
        raise ValueError(
            f"fundamental must be 'auto', 'all' or (fmin, fmax); got {fundamental!r}."
        )
    if not is_several(fundamental):
        band = resolve_bands(recording, fundamental, [], bands)[1]  # type: ignore[arg-type]
        usual, asked = harmonic_bands(band, multiples), given_bands(bands)
        # A band around the usual one does not bear on the fit, so it may touch others.
        wide = {k: asked[k] for k in multiples if _holds(asked.get(k), usual[k])}
        others = {k: one for k, one in asked.items() if k not in wide}
        return [harmonic_bands(band, multiples, others) | wide]
    if bands:
        raise ValueError(
            "bands names the harmonics of one rhythm, but fundamental names several. "
            "Leave bands out, or fit one rhythm."
        )
    if isinstance(fundamental, str):
        return _every_rhythm(recording, multiples)
    given = sorted({check_band("Each fundamental", one) for one in fundamental})
    return [harmonic_bands(one, multiples) for one in given]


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
            except ValueError as error:
                reasons.append(f"Harmonic {n} of {row.frequency:.3g} Hz stays. {error}")
        out += [bands] if len(bands) > 1 else []
    if not out:
        cause = reasons[0] if reasons else "The spectrum has no clear peak."
        raise ValueError(
            f"fundamental='all' found no rhythm to fit. {cause} See find_rhythms, or "
            "give the fundamental's limits yourself."
        )
    for reason in reasons:
        logger.warning(reason)
    return out


def _where_it_is(bands: dict[int, Band], n: int) -> dict[int, Band]:
    """Return the bands of a fit. A wider one would only add noise to the harmonic."""
    usual = harmonic_bands(bands[1], [n])[n]
    return {1: bands[1], n: usual if _holds(bands[n], usual) else bands[n]}


def _holds(outer: Band | None, inner: Band) -> bool:
    return outer is not None and outer[0] <= inner[0] and inner[1] <= outer[1]


def fit_stages(
    recording: Recording,
    fundamental: Fundamentals,
    multiples: list[int],
    bands_given: Bands,
    alpha: float = 0.05,
    least: float = LEAST_SHARE,
) -> list[Stage]:
    """Fit the rhythms in turn, so that nothing is explained twice."""
    rhythms = _plan(recording, fundamental, multiples, bands_given)
    several = is_several(fundamental)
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
        for n in list(bands)[1:]:
            fitted = _where_it_is(bands, n)
            with muted() if several else nullcontext():
                model = fit_sources(own, fitted, n, alpha, least)
            left = share_left(own, fitted, model)
            stages.append(Stage(fitted, model, bands[n], left))
        for stage in stages[first:] if bands is not rhythms[-1] else ():
            subtract_predicted(own, stage)
    if several and not any(len(stage.model) for stage in stages):
        warn("Found no source of a harmonic beyond chance, so the result is Harmoni's.")
    return stages
