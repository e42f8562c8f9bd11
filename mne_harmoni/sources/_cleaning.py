"""Check that data suit a fitted model, and clean a copy of them."""

from collections.abc import Container, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise

import numpy as np
from mne import Info

from .._data.objects import kind_of, names_of
from .._data.outputs import editable_copy
from .._data.readers import chunks, readers_of
from .._data.recording import Recording
from .._data.views import mixed, of_readers, readers_by_item
from .._head.setups import Setup
from .._signal.analytic import whitener_of_any_units
from .._utils.checks import check_option, listing
from .._utils.errors import InputError
from .._utils.messages import muted, quietly
from .._utils.threads import one_thread
from .._utils.types import Array, Inst, Item
from ._model import SourceModel, Stage
from ._projection import project, without_chance
from ._refit import InData, Levels
from ._removal import subtract_predicted
from ._samples import Samples, require_data
from ._transfer import Transfer, in_models_terms, transfers_for

#: The values of the argument ``extent``; see ``HarmonicSources.apply``.
EXTENTS = "predicted", "projected"


def opened_for(
    stages: Sequence[Stage], info: Info, inst: Inst, reject_by_annotation: bool
) -> Recording:
    """Open the channels of ``inst`` that the model has, as listed in its ``info``.

    A missing channel is an error. So is a flat or newly bad one that a source needs.
    """

    def fitted_channels(items: list[Item]) -> list[str]:
        for item in items:
            missing = set(info.ch_names) - set(names_of(item))
            if missing:
                raise InputError(
                    f"inst lacks the fitted channels {listing(sorted(missing))}. Fit "
                    "a model on the channels that it has."
                )
        return list(info.ch_names)

    recording = Recording.open(inst, fitted_channels, reject_by_annotation)
    names = np.array(info.ch_names)
    bads = [
        name
        for item in recording.items
        if kind_of(item) != "stc"
        for name in item.info["bads"]
    ]
    unusable = recording.flat | (np.isin(names, bads) & ~np.isin(names, info["bads"]))
    needed = np.any([stage.model.filters.any(axis=0) for stage in stages], axis=0)
    unusable = unusable & needed
    if unusable.any():
        raise InputError(
            f"The sources need {listing(names[unusable])}, which are flat or bad in "
            "inst. Fit a model without them or, if that is the EEG's reference, "
            "give inst the reference of the fitted data."
        )
    return recording


def transfers_to(
    stages: Sequence[Stage], info: Info, recording: Recording
) -> list[Transfer | None]:
    """Return for each recording the map to the model's reference and projectors.

    It is None for a recording that has them already.
    """
    model_setup = Setup.of(info, info.ch_names, stages[0].model.noise)
    return transfers_for(model_setup, recording)


def common_transfer(stage: Stage, info: Info, recording: Recording) -> Transfer | None:
    """Return the one such map of recordings that are measured together, if any."""
    return next(filter(None, transfers_to([stage], info, recording)), None)


def rows_by_stage(stages: Sequence[Stage], exclude: object) -> list[Array | None]:
    """Check ``exclude``, and return each stage's sources in it, counted from 0.

    If ``exclude`` lists all sources, every stage gets None. That stands for the whole
    model, with its unlisted sources and the channels' own harmonics.
    """
    ends = np.cumsum([0, *(stage.model.n_certain for stage in stages)])
    rows = np.array(sorted(exclude) if isinstance(exclude, set) else exclude)
    if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
        raise TypeError(
            f"exclude must be a list of the table's row numbers; got {exclude!r}."
        )
    unknown = np.setdiff1d(rows, range(ends[-1]))
    if len(unknown):
        raise InputError(
            f"exclude names the rows {listing(unknown)}, but the model has {ends[-1]}, "
            "counted from 0."
        )
    if len(set(rows)) == ends[-1]:
        return [None] * len(stages)
    return [
        (rows[(rows >= first) & (rows < stop)] - first).astype(int)
        for first, stop in pairwise(ends)
    ]


def cleaned(
    recording: Recording,
    stages: Sequence[Stage],
    extent: str,
    levels: Levels | None,
    rows: Sequence[Array | None] | None = None,
    fitted_on: Info | None = None,
) -> Recording:
    """Return a copy of the recording without the harmonics of all stages.

    With ``levels``, the harmonics are adjusted to each recording that is long enough;
    with None they are subtracted as fitted. ``rows`` comes from ``rows_by_stage``, and
    None removes all sources. ``fitted_on`` is the model's info, and must be given
    unless the model was just fitted to these very data.
    """
    check_option("extent", extent, EXTENTS)
    rows = rows or [None] * len(stages)
    foreign = fitted_on is not None
    with nullcontext() if foreign else muted():  # the fit has said what is left out
        usable = [recording.for_bands(stage.bands, fitting=False) for stage in stages]
    recording = min(usable, key=lambda candidate: candidate.duration)
    copy = editable_copy(recording, float)
    transfers: list[Transfer | None] = [None] * len(copy.items)
    if foreign:
        transfers = transfers_to(stages, fitted_on, recording)
    groups = readers_by_item(recording)
    if not foreign and len(groups) <= 1:
        levels = None  # the model is already that of this one recording
    with in_models_terms(copy, recording, transfers):
        for stage, stage_rows in zip(stages, rows, strict=True):
            whole = replace(copy, spans=recording.spans, held=None)  # each sample once
            if stage is not stages[0]:
                whole = _with_rank_of(stage.model, whole)
            for readers, adjusted in _adjusted_models(whole, groups, stage, levels):
                used = replace(stage, model=adjusted or stage.model)
                if extent == "projected":
                    used = without_chance(used)
                target = of_readers(copy, readers)
                if target.spans:
                    # An adjusted model has been checked against these data already.
                    unchecked = foreign and adjusted is None
                    subtract_predicted(target, used, stage_rows, unchecked)
        if extent == "projected":
            project(copy, stages, rows)
    return copy


def _with_rank_of(model: SourceModel, recording: Recording) -> Recording:
    """Project the data on the dimensions in which ``model`` was fitted.

    Removing each channel's own harmonic in an earlier stage is not linear, and so adds
    dimensions to rank-deficient data.
    """
    white = whitener_of_any_units(model.noise)
    return mixed(recording, model.noise @ white.T @ white, recording.names)


def _adjusted_models(
    whole: Recording, groups: list[range], stage: Stage, levels: Levels | None
) -> Iterator[tuple[Container[int], SourceModel | None]]:
    """Yield the readers of each long recording, with the model adjusted to it.

    Last come all remaining readers with None, for which the model is used as fitted.
    """
    model = stage.model
    remaining = set(range(len(whole.readers)))
    for readers in groups:
        if levels is None or not len(model) or model.retained is None:
            break
        with muted(), quietly(), one_thread():
            try:
                recording = of_readers(whole, readers).for_bands(stage.bands)
                require_data(recording, stage.bands[1], len(model))
            except InputError:  # too short to be adjusted
                continue
            regression = InData.of(
                model, recording, Samples.of(recording, stage.bands, model.n)
            )
            adjusted = regression.for_cleaning(levels)
        del regression  # its bands are large
        remaining -= set(readers)
        yield readers, adjusted
    yield remaining, None


def turn_into_difference(copy: Recording, original: Recording) -> None:
    """Overwrite all channels of a cleaned copy with the original minus the copy."""
    for new, old in zip(copy.items, original.items, strict=True):
        readers = (readers_of([item], names_of(new)) for item in (new, old))
        for after, before in zip(*readers, strict=True):
            for ends in chunks(0, after.n_times, len(after.rows)):
                with np.errstate(invalid="ignore"):  # bad spans may hold anything
                    change = before.read(*ends) - after.read(*ends)
                after.write(ends[0], slice(None), np.nan_to_num(change))
