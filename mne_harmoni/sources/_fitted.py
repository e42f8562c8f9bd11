"""Access to a fitted ``HarmonicSources`` for the rest of the package.

These functions read a model from a file, check it as an argument, and copy or narrow
it, so that other modules need not touch its private attributes.
"""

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


def correction_name(
    correction: CorrectionSpec, names: Sequence[str | None]
) -> str | None:
    """Check ``correction`` against the allowed ``names``, and return its method.

    A fitted model is always allowed, and its method is ``"spatial"``.
    """
    if isinstance(correction, HarmonicSources):
        return "spatial"
    if not isinstance(correction, str | None) or correction not in names:
        raise InputError(
            f"correction must be one of {', '.join(map(repr, names))} or a fitted "
            f"HarmonicSources; got {correction!r}."
        )
    return correction


def method_for(name: str | None, sensors: Recording) -> str | None:
    """Return the method to use: Harmoni if there are no two signals to unmix."""
    return "harmoni" if name == "spatial" and (~sensors.flat).sum() < 2 else name


def stages_of(sources: HarmonicSources) -> list[Stage]:
    """Return the model's stages: one fit for each rhythm and multiple."""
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
    """Return a model with only the given rhythms and multiples.

    ``"auto"`` and ``"all"`` keep every rhythm, and empty ``multiples`` every multiple.
    With ``one_rhythm``, keeping several rhythms is an error. If nothing is dropped, the
    result is ``sources`` itself, and otherwise a copy.
    """
    stages = stages_of(sources)
    rhythms = wanted = list(dict.fromkeys(stage.bands[1] for stage in stages))
    ranges = " and ".join(f"{low:g}-{high:g} Hz" for low, high in rhythms)
    if channels_in(fundamental):
        raise InputError(
            f"The model was fitted to {ranges}, and brings its bands. Give the "
            "channels as the fundamental of HarmonicSources."
        )
    if not (isinstance(fundamental, str) and fundamental in ("auto", "all")):
        given = fundamental if is_several(fundamental) else [fundamental]
        wanted = [check_band("fundamental", band) for band in given]
    if not set(wanted) <= set(rhythms):
        raise InputError(
            f"The model was fitted to {ranges}, and brings its bands; got "
            f"fundamental={fundamental!r}. Leave that out, or fit a model to it."
        )
    if one_rhythm and len(wanted) > 1:
        raise InputError(
            f"The model has the rhythms {ranges}. Choose one of them with fundamental."
        )
    is_kept = [
        stage.bands[1] in wanted and (stage.model.n in multiples or not multiples)
        for stage in stages
    ]
    kept = list(compress(stages, is_kept))
    missing = set(multiples) - {stage.model.n for stage in kept}
    if missing:
        raise InputError(
            f"The model was not fitted to harmonic {min(missing)}. Include that in the "
            "n of HarmonicSources."
        )
    if all(is_kept):
        return sources
    rows_by_stage(stages, sources.exclude)  # raises if exclude is invalid
    n_sources = [stage.model.n_certain for stage in stages]
    rows = np.flatnonzero(np.repeat(is_kept, n_sources))
    narrowed = copy(sources)._keep(kept, sources.info_)  # noqa: SLF001
    # Rows are numbered anew among the stages that are kept.
    narrowed.exclude = np.flatnonzero(np.isin(rows, list(sources.exclude))).tolist()
    return _with_own_settings(narrowed, len(wanted) > 1)


def require_all_sources(sources: HarmonicSources | None, what: str) -> None:
    """Refuse a model whose ``exclude`` lacks a source; ``what`` names the analysis.

    The harmonics that such a model leaves in would count as not significant.
    """
    if sources and len(set(sources.exclude)) < sources.n_sources_:
        raise InputError(
            f"{what} accounts for all sources, but the model's exclude leaves some "
            "out. Put them back, or measure the cleaned data as they are."
        )


def on_channels(sources: HarmonicSources, info: Info) -> HarmonicSources:
    """Return a copy whose channels have the names and positions of ``info``."""
    renamed = copy(sources)
    renamed.info_ = sources.info_.copy()
    mne.rename_channels(
        renamed.info_, dict(zip(renamed.ch_names_, info.ch_names, strict=True))
    )
    for channel, counterpart in zip(renamed.info_["chs"], info["chs"], strict=True):
        channel["loc"] = counterpart["loc"].copy()
    renamed.ch_names_ = list(info.ch_names)
    renamed.exclude = copy(sources.exclude)
    return renamed


def _with_own_settings(sources: HarmonicSources, several: bool) -> HarmonicSources:
    """Set ``fundamental``, ``n`` and ``bands`` so that a refit has the same bands."""
    stages = stages_of(sources)
    multiples = sorted({stage.model.n for stage in stages})
    sources.n = multiples if len(multiples) > 1 else multiples[0]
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
    """Clean as ``apply`` does, but without adjusting the harmonics to ``inst``.

    No epoch's result then depends on the other epochs.
    """
    stages = stages_of(sources)
    info = sources.info_
    rows = rows_by_stage(stages, sources.exclude)
    recording = opened_for(stages, info, inst, reject_by_annotation=True)
    clean = cleaned(recording, stages, extent, levels=None, rows=rows, fitted_on=info)
    return as_given(clean, clean.items)


def as_measured(
    sources: HarmonicSources, model: SourceModel, info: Info
) -> HarmonicSources:
    """Return a copy of a one-stage model that holds the arrays of ``model``."""
    (stage,) = stages_of(sources)
    return copy(sources)._keep([replace(stage, model=model)], info)  # noqa: SLF001


def bands_by_row(sources: HarmonicSources) -> list[tuple[Band, Band]]:
    """Return each source's fundamental and harmonic band."""
    stages = stages_of(sources)
    return [
        (stage.bands[1], stage.given)
        for stage in stages
        for _ in range(stage.model.n_certain)
    ]


def read_harmonic_sources(fname: str | PathLike[str]) -> HarmonicSources:
    """Read a model that :meth:`HarmonicSources.save` wrote.

    Parameters
    ----------
    fname : path-like
        The HDF5 file, such as ``"sub-01-sources.h5"``.

    Returns
    -------
    HarmonicSources
        The fitted model, with the ``exclude`` that it was saved with.

    See Also
    --------
    HarmonicSources : Fit, apply and save a model.
    read_result : Read other saved results.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(duration=120, random_state=0).raw
    >>> mh.HarmonicSources((8, 12)).fit(raw).save("sub-01-sources.h5")
    >>> model = mh.read_harmonic_sources("sub-01-sources.h5")
    >>> model.n_sources_
    2
    >>> clean = model.apply(raw)
    """
    stages, info, settings = read_model(Path(fname).expanduser())
    sources = HarmonicSources(alpha=settings["alpha"], min_share=settings["min_share"])
    sources._keep(stages, info)  # noqa: SLF001
    sources.exclude = settings.get("exclude", sources.exclude)
    sources._bads = settings.get("bads", [])  # noqa: SLF001
    return _with_own_settings(sources, settings.get("several", False))
