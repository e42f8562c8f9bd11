"""Bipolar channels: how to tell them, and the differences that they are."""

import re
from collections.abc import Sequence

import numpy as np
from mne.io.constants import FIFF

from .._utils.types import Array, Attrs

OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
REFERENCE = r"(?:ref\d?|le|re|ar|avg?|car|[am][12](?:[-+]?[am][12])?)"
# MNE numbers a name that a file has twice.
_PAIR = re.compile(r"(?:eeg[\s_:-]*)?(\w+)\.*\s*-\s*(?:eeg\s*)?(\w+)\.*(?:-\d)?")


def bare(name: str) -> str:
    """Reduce ``"EEG FP1-REF."`` to ``"fp1-ref"``."""
    return re.sub(r"^eeg[\s_:-]*", "", name.strip().lower()).strip(". ")


def named_reference(name: str) -> str | None:
    """Return what follows the dash in ``"C3-P3"``, ``"LA1-2"`` or ``"Fp1-A1"``."""
    pattern = r"([a-z][a-z' ]*?(?:\d+h?|z))\s*-\s*(?:eeg\s*)?(.+)"
    match = re.fullmatch(pattern, bare(name))
    return match and match[2]


def have_one_reference(names: Sequence[str]) -> bool:
    """Tell whether the names allow that all channels share their reference."""
    found = [reference for name in names if (reference := named_reference(name))]
    ears = {one for one in found if re.fullmatch(r"[am][12]", one)}
    others = [one for one in found if not re.fullmatch(REFERENCE, one)]
    return len(ears) < 2 and not (len(set(others)) > 1 and len(others) > len(names) / 2)


def has_bipolar_coil(channel: Attrs) -> bool:
    """Tell what ``mne.set_bipolar_reference`` made, whatever its name."""
    return bool(channel["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR)


def are_referential(channels: Sequence[Attrs]) -> bool:
    """Tell whether names and coils allow that all channels share their reference."""
    names = [channel["ch_name"] for channel in channels]
    return have_one_reference(names) and not any(map(has_bipolar_coil, channels))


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
