"""Decide which channels and times of a recording take part."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .. import datasets
from .._recording.recording import Recording
from .._utils.checks import listing
from .settings import Settings

if TYPE_CHECKING:
    from mne.io import BaseRaw


def screen(raw: BaseRaw, settings: Settings, notes: list[str]) -> BaseRaw:
    """Return a copy with standard names, in which flat channels are bad."""
    if settings.inverse:  # the operator has chosen its channels
        return raw
    tidy = datasets.standardize_eeg(raw)
    recording = Recording.open(tidy)
    known = set(recording.names).union(tidy.info["bads"])
    if aside := [name for name in tidy.ch_names if name not in known]:
        notes.append(f"Set aside as not brain signals: {listing(aside)}.")
    if recording.flat.all():
        raise ValueError("All channels are flat.")
    if tidy.info["bads"]:
        notes.append(f"Left out as marked bad: {listing(tidy.info['bads'])}.")
    # Re-referencing would hide a flat channel.
    if flat := np.array(recording.names)[recording.flat].tolist():
        tidy.info["bads"] += flat
        notes.append(f"Left out as flat: {listing(flat)}.")
    return tidy
