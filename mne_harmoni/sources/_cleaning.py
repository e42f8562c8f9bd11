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

EXTENTS = "predicted", "projected"


def opened_for(
    stages: Sequence[Stage], info: Info, inst: Inst, reject_by_annotation: bool
) -> Recording:
    """Return the fitted channels of ``inst``."""

    def fitted_channels(items: list[Item]) -> list[str]:
        for item in items:
            if missing := set(info.ch_names) - set(names_of(item)):
                raise InputError(
                    f"inst lacks the fitted channels {listing(sorted(missing))}. Fit "
                    "a model on the channels that it has."
                )
        return list(info.ch_names)

    recording = Recording.open(inst, fitted_channels, reject_by_annotation)
    items, names = recording.items, np.array(info.ch_names)
    bads = [b for i in items if kind_of(i) != "stc" for b in i.info["bads"]]
    lost = recording.flat | (np.isin(names, bads) & ~np.isin(names, info["bads"]))
    needed = np.any([stage.model.filters.any(axis=0) for stage in stages], axis=0)
    if (lost := lost & needed).any():
        raise InputError(
            f"The sources need {listing(names[lost])}, which are flat or bad in "
            "inst. Fit a model without them or, if that is the EEG's reference, "
            "give inst the reference of the fitted data."
        )
    return recording


def ways_to(
    stages: Sequence[Stage], info: Info, recording: Recording
) -> list[Transfer | None]:
    """Return how each item gets the model's reference and projectors."""
    own = Setup.of(info, info.ch_names, stages[0].model.noise)
    return transfers_for(own, recording)


def rows_by_stage(stages: Sequence[Stage], exclude: object) -> list[Array | None]:
    """Divide ``exclude`` among the stages; None stands for the whole model."""
    ends = np.cumsum([0, *(stage.model.n_certain for stage in stages)])
    given = np.array(sorted(exclude) if isinstance(exclude, set) else exclude)
    if given.ndim != 1 or (given.size and given.dtype.kind not in "iu"):
        raise TypeError(
            f"exclude must be a list of the table's row numbers; got {exclude!r}."
        )
    if len(wrong := np.setdiff1d(given, range(ends[-1]))):
        raise InputError(
            f"exclude names the rows {listing(wrong)}, but the model has {ends[-1]}, "
            "counted from 0."
        )
    if len(set(given)) == ends[-1]:
        return [None] * len(stages)
    return [
        (given[(given >= first) & (given < last)] - first).astype(int)
        for first, last in pairwise(ends)
    ]


def cleaned(
    recording: Recording,
    stages: Sequence[Stage],
    extent: str,
    levels: Levels | None,
    rows: Sequence[Array | None] | None = None,
    fitted_on: Info | None = None,
) -> Recording:
    """Return a cleaned copy; give ``fitted_on`` unless the fit was to these data.

    With ``levels``, each recording gets the harmonics that it has itself.
    """
    check_option("extent", extent, EXTENTS)
    rows, foreign = rows or [None] * len(stages), fitted_on is not None
    with nullcontext() if foreign else muted():  # the fit has said what is left out
        usable = [recording.for_bands(s.bands, fitting=False) for s in stages]
    copy = editable_copy(recording := min(usable, key=lambda one: one.duration), float)
    ways: list[Transfer | None] = [None] * len(copy.items)
    if foreign:
        ways = ways_to(stages, fitted_on, recording)
    groups = readers_by_item(recording)
    levels = levels if foreign or len(groups) > 1 else None
    with in_models_terms(copy, recording, ways):
        for stage, own in zip(stages, rows, strict=True):
            whole = replace(copy, spans=recording.spans, held=None)  # each sample once
            if stage is not stages[0]:
                whole = _with_rank_of(stage.model, whole)
            for readers, model in _models(whole, groups, stage, levels):
                used = replace(stage, model=model or stage.model)
                used = without_chance(used) if extent == "projected" else used
                if (part := of_readers(copy, readers)).spans:
                    subtract_predicted(part, used, own, foreign and model is None)
        if extent == "projected":
            project(copy, stages, rows)
    return copy


def _with_rank_of(model: SourceModel, recording: Recording) -> Recording:
    """Leave out the dimensions that removing each channel's own harmonic has added."""
    white = whitener_of_any_units(model.noise)
    return mixed(recording, model.noise @ white.T @ white, recording.names)


def _models(
    whole: Recording, groups: list[range], stage: Stage, levels: Levels | None
) -> Iterator[tuple[Container[int], SourceModel | None]]:
    """Yield each long recording's readers and model, and then all other readers."""
    model, rest = stage.model, set(range(len(whole.readers)))
    for readers in groups:
        if levels is None or not len(model) or model.retained is None:
            break
        with muted(), quietly(), one_thread():
            try:
                part = of_readers(whole, readers).for_bands(stage.bands)
                require_data(part, stage.bands[1], len(model))
            except InputError:
                continue
            here = InData.of(model, part, Samples.of(part, stage.bands, model.n))
            own = here.for_cleaning(levels)
        del here  # its bands are large
        rest -= set(readers)
        yield readers, own
    yield rest, None


def turn_into_difference(copy: Recording, original: Recording) -> None:
    """Overwrite all channels of a cleaned copy with what was taken from them."""
    for new, old in zip(copy.items, original.items, strict=True):
        both = (readers_of([item], names_of(new)) for item in (new, old))
        for after, before in zip(*both, strict=True):
            for ends in chunks(0, after.n_times, len(after.rows)):
                with np.errstate(invalid="ignore"):  # bad spans may hold anything
                    change = before.read(*ends) - after.read(*ends)
                after.write(ends[0], slice(None), np.nan_to_num(change))
