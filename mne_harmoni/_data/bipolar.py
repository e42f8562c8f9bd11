"""Recognise bipolar channels, and express them as differences of electrodes."""

import re
from collections.abc import Sequence

import numpy as np
from mne.io.constants import FIFF

from .._utils.types import Array, Attrs

#: The old 10-20 names of four electrodes, and their modern names.
OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
#: Matches the usual names of a common reference: "REF", ears, mastoids or the average.
REFERENCE = r"(?:ref\d?|le|re|ar|avg?|car|[am][12](?:[-+]?[am][12])?)"
# Matches "EEG C3-P3". The last digit is what MNE adds to a name that a file has twice.
_PAIR = re.compile(r"(?:eeg[\s_:-]*)?(\w+)\.*\s*-\s*(?:eeg\s*)?(\w+)\.*(?:-\d)?")


def bare(name: str) -> str:
    """Reduce ``"EEG FP1-REF."`` to ``"fp1-ref"``."""
    return re.sub(r"^eeg[\s_:-]*", "", name.strip().lower()).strip(". ")


def named_reference(name: str) -> str | None:
    """Return what follows the dash in ``"C3-P3"``, ``"LA1-2"`` or ``"Fp1-A1"``.

    It is in lower case, and None if the name has no such form.
    """
    pattern = r"([a-z][a-z' ]*?(?:\d+h?|z))\s*-\s*(?:eeg\s*)?(.+)"
    match = re.fullmatch(pattern, bare(name))
    return match[2] if match else None


def have_one_reference(names: Sequence[str]) -> bool:
    """Tell whether channels with these names may all share one reference.

    They do not if the names give two different ears or mastoids, or if most names give
    an ordinary electrode as their reference, and not all the same.
    """
    references = [ref for ref in map(named_reference, names) if ref]
    ears = {ref for ref in references if re.fullmatch(r"[am][12]", ref)}
    electrodes = [ref for ref in references if not re.fullmatch(REFERENCE, ref)]
    is_bipolar = len(set(electrodes)) > 1 and len(electrodes) > len(names) / 2
    return len(ears) < 2 and not is_bipolar


def has_bipolar_coil(channel: Attrs) -> bool:
    """Tell whether a channel has the coil type of ``mne.set_bipolar_reference``."""
    return bool(channel["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR)


def are_referential(channels: Sequence[Attrs]) -> bool:
    """Tell whether channels may share one reference, by their names and coil types."""
    names = [channel["ch_name"] for channel in channels]
    return have_one_reference(names) and not any(map(has_bipolar_coil, channels))


def differences(names: Sequence[str], electrodes: Sequence[str]) -> Array | None:
    """Return the matrix of 1 and -1 that forms bipolar channels from electrodes.

    Its shape is (n_channels, n_electrodes). It is None unless every name is a pair of
    two different ``electrodes``, such as ``"C3-P3"``.
    """
    column = {name.lower(): k for k, name in enumerate(electrodes)}
    for old, new in OLD_NAMES.items():
        index = column.get(new, column.get(old))
        if index is not None:
            column[old] = column[new] = index
    signs = np.zeros((len(names), len(electrodes)))
    for row, name in zip(signs, names, strict=True):
        pair = _PAIR.fullmatch(name.strip().lower())
        if not pair or len({column.get(end) for end in pair.groups()} - {None}) < 2:
            return None
        row[[column[end] for end in pair.groups()]] = 1, -1
    return signs if len(signs) else None
