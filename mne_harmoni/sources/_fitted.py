"""A fitted model as others take it: from a file, as an argument, or a part of it."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from mne import Info

from .._data.bands import channels_in
from .._data.outputs import as_given
from .._data.recording import Recording
from .._utils.checks import check_band
from .._utils.errors import InputError
from .._utils.messages import Verbose, logged
from .._utils.types import Band, Inst
from ._cleaning import cleaned, opened_for, rows_by_stage
from ._estimator import HarmonicSources
from ._model import SourceModel, Stage
from ._stages import Fundamentals, is_several
from ._storage import read_model

#: The argument ``correction``: a method's name, a fitted model, or None for none.
CorrectionSpec: TypeAlias = str | HarmonicSources | None


def name_of(correction: CorrectionSpec, names: Sequence[str | None]) -> str | None:
    """Return the method of a correction, which is a model or one of ``names``."""
    if isinstance(correction, HarmonicSources):
        return "spatial"
    if not isinstance(correction, str | None) or correction not in names:
        raise InputError(
            f"correction must be one of {', '.join(map(repr, names))} or a fitted "
            f"HarmonicSources; got {correction!r}."
        )
    return correction


def method_for(name: str | None, sensors: Recording) -> str | None:
    """Return the method for some data: one signal has nothing to unmix."""
    return "harmoni" if name == "spatial" and (~sensors.flat).sum() < 2 else name


def stages_of(sources: HarmonicSources) -> list[Stage]:
    """Return the fits of each rhythm and multiple."""
    return sources._fitted_stages  # noqa: SLF001


def bads_of(sources: HarmonicSources) -> list[str]:
    """Return the channels that the fit left out as bad."""
    return sources._bads  # noqa: SLF001


def model_of(sources: HarmonicSources) -> SourceModel:
    """Return the arrays behind an object that was fitted to one rhythm and multiple."""
    (stage,) = stages_of(sources)
    return stage.model


def fit_bands_of(sources: HarmonicSources) -> list[Band]:
    """Return every band that a model was fitted in, the slowest rhythm first."""
    bands = (band for stage in stages_of(sources) for band in stage.bands.values())
    return list(dict.fromkeys(bands))


def part_of(
    sources: HarmonicSources,
    fundamental: Fundamentals,
    multiples: Collection[int] = (),
    one_rhythm: bool = True,
) -> HarmonicSources:
    """Return the model of some rhythms and multiples; by default of all that it has."""
    stages = stages_of(sources)
    rhythms = wanted = list(dict.fromkeys(stage.bands[1] for stage in stages))
    held = " and ".join(f"{low:g}-{high:g} Hz" for low, high in rhythms)
    if channels_in(fundamental):
        raise InputError(
            f"The model was fitted to {held}, and brings its bands. Give the channels "
            "as the fundamental of HarmonicSources."
        )
    if not (isinstance(fundamental, str) and fundamental in ("auto", "all")):
        given = fundamental if is_several(fundamental) else [fundamental]
        wanted = [check_band("fundamental", band) for band in given]
    if not set(wanted) <= set(rhythms):
        raise InputError(
            f"The model was fitted to {held}, and brings its bands; got "
            f"fundamental={fundamental!r}. Leave that out, or fit a model to it."
        )
    if one_rhythm and len(wanted) > 1:
        raise InputError(
            f"The model has the rhythms {held}. Choose one of them with fundamental."
        )
    chosen = [
        stage.bands[1] in wanted and (stage.model.n in multiples or not multiples)
        for stage in stages
    ]
    kept = list(compress(stages, chosen))
    if missing := set(multiples) - {stage.model.n for stage in kept}:
        raise InputError(
            f"The model was not fitted to harmonic {min(missing)}. Include that in the "
            "n of HarmonicSources."
        )
    if all(chosen):
        return sources
    rows_by_stage(stages, sources.exclude)  # checks it
    rows = np.flatnonzero(np.repeat(chosen, [s.model.n_certain for s in stages]))
    part = copy(sources)._keep(kept, sources.info_)  # noqa: SLF001
    part.exclude = np.flatnonzero(np.isin(rows, list(sources.exclude))).tolist()
    return _with_own_settings(part, len(wanted) > 1)


def require_all_sources(sources: HarmonicSources | None, what: str) -> None:
    """Refuse a model that leaves harmonics in, which would count as not significant."""
    if sources and len(set(sources.exclude)) < sources.n_sources_:
        raise InputError(
            f"{what} accounts for all sources, but the model's exclude leaves some "
            "out. Put them back, or measure the cleaned data as they are."
        )


def on_channels(sources: HarmonicSources, info: Info) -> HarmonicSources:
    """Return a copy whose channels have the names and places of those in ``info``."""
    out = copy(sources)
    out.info_ = sources.info_.copy()
    mne.rename_channels(out.info_, dict(zip(out.ch_names_, info.ch_names, strict=True)))
    for channel, namesake in zip(out.info_["chs"], info["chs"], strict=True):
        channel["loc"] = namesake["loc"].copy()
    out.ch_names_, out.exclude = list(info.ch_names), copy(sources.exclude)
    return out


def _with_own_settings(sources: HarmonicSources, several: bool) -> HarmonicSources:
    """Give a model the settings with which a new fit would have its bands."""
    stages = stages_of(sources)
    multiples = sorted({stage.model.n for stage in stages})
    sources.n = multiples if multiples[1:] else multiples[0]
    if several:
        sources.fundamental = sorted({stage.bands[1] for stage in stages})
    else:
        sources.fundamental = sources.bands_[1]
        sources.bands = {n: sources.bands_[n] for n in multiples}
    return sources


@logged
def applied_as_fitted(
    sources: HarmonicSources, inst: Inst, extent: str, verbose: Verbose = None
) -> Inst:
    """Clean as ``apply`` does, but so that no epoch's result depends on the others."""
    stages, info = stages_of(sources), sources.info_
    rows = rows_by_stage(stages, sources.exclude)
    clean = cleaned(
        opened_for(stages, info, inst, True), stages, extent, None, rows, info
    )
    return as_given(clean, clean.items)


def as_measured(
    sources: HarmonicSources, model: SourceModel, info: Info
) -> HarmonicSources:
    """Return a copy of a model of one rhythm and multiple, with other arrays."""
    (stage,) = stages_of(sources)
    return copy(sources)._keep([replace(stage, model=model)], info)  # noqa: SLF001


def bands_by_row(sources: HarmonicSources) -> list[tuple[Band, Band]]:
    """Return each source's fundamental and harmonic band."""
    stages = stages_of(sources)
    return [(s.bands[1], s.given) for s in stages for _ in range(s.model.n_certain)]


def read_harmonic_sources(fname: str | PathLike[str]) -> HarmonicSources:
    """Read a model that :meth:`HarmonicSources.save` wrote.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    HarmonicSources
        The fitted model.
    """
    stages, info, settings = read_model(Path(fname).expanduser())
    out = HarmonicSources(alpha=settings["alpha"], min_share=settings["min_share"])
    out._keep(stages, info)  # noqa: SLF001
    out.exclude = settings.get("exclude", out.exclude)
    out._bads = settings.get("bads", [])  # noqa: SLF001
    return _with_own_settings(out, settings.get("several", False))
