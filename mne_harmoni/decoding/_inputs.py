"""GCFD's data and references, given as MNE objects, arrays or channel names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import mne
import numpy as np

from .._recording.objects import as_items, is_many, kind_of, names_of, pick_names
from .._recording.recording import Recording
from .._utils.checks import listing
from .._utils.types import Array, Inst, Item, Picks

if TYPE_CHECKING:
    from mne import Info

#: The objects that hold given references, and their channels.
References: TypeAlias = tuple[list[Item], list[str]]


def as_object(data: Inst | Array, info: Info) -> Inst:
    """Return MNE objects as they are, and an array as one."""
    if not isinstance(data, np.ndarray):
        return data
    if data.ndim not in (2, 3) or data.shape[-2] != info["nchan"]:
        raise ValueError(
            f"An array must be ([n_epochs,] {info['nchan']}, n_times); got "
            f"{data.shape}."
        )
    if data.ndim == 2:
        return mne.io.RawArray(data, info, verbose=False)
    return mne.EpochsArray(data, info, proj=False, verbose=False)


def open_inputs(
    inst: Inst | Array,
    references: Inst | Sequence[str] | Array,
    info: Info,
    picks: Picks,
    reject_by_annotation: bool,
) -> tuple[Recording, References | None]:
    """Return the recording, and any given references."""
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an Info; got {type(info).__name__}.")
    items = as_items(as_object(inst, info))
    if kind_of(items[0]) == "stc":
        raise TypeError("GCFD works on sensors: pass a Raw or Epochs.")
    names, given = pick_names(items, picks), None
    references = [references] if isinstance(references, str) else references
    if is_many(references) and all(isinstance(name, str) for name in references):
        given = items, pick_names(items, list(references))
        names = [name for name in names if name not in references]
    elif references is not None:
        if isinstance(references, np.ndarray):
            references = np.atleast_2d(references)
            own = mne.create_info(references.shape[-2], items[0].info["sfreq"])
            references = as_object(references, own)
        others = as_items(references)
        given = others, names_of(others[0])
    if unknown := [name for name in names if name not in info.ch_names]:
        raise ValueError(f"info lacks the data's channels {listing(unknown)}.")
    return Recording.open(items, names, reject_by_annotation), given
