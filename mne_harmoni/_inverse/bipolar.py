"""Bipolar channels as differences between the electrodes of a head model."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from mne.io.constants import FIFF

from .._utils.types import Array, Attrs

OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
# MNE numbers a name that a file has twice.
_PAIR = re.compile(r"(?:eeg[\s_:-]*)?(\w+)\.*\s*-\s*(?:eeg\s*)?(\w+)\.*(?:-\d)?")


def has_bipolar_coil(channel: Attrs) -> bool:
    """Tell what ``mne.set_bipolar_reference`` made, whatever its name."""
    return bool(channel["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR)


def differences(names: Sequence[str], electrodes: Sequence[str]) -> Array | None:
    """Return the signs (channel, electrode), if all names are such as ``"C3-P3"``."""
    column = {name.lower(): k for k, name in enumerate(electrodes)}
    for old, new in OLD_NAMES.items():
        if (k := column.get(new, column.get(old))) is not None:
            column[old] = column[new] = k
    signs = np.zeros((len(names), len(electrodes)))
    for row, name in zip(signs, names, strict=True):
        pair = _PAIR.fullmatch(name.strip().lower())
        if not pair or len({column.get(end) for end in pair.groups()} - {None}) < 2:
            return None
        row[[column[end] for end in pair.groups()]] = 1, -1
    return signs if len(signs) else None
