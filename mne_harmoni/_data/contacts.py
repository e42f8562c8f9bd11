"""Which intracranial channels record from one place."""

import re

import numpy as np
from mne import Info
from scipy.spatial.distance import cdist

from .._utils.types import Array
from .objects import has_position

INTRACRANIAL = ("seeg", "ecog", "dbs")


def neighbours_of(info: Info, radius: float, n_pitches: float) -> Array:
    """Mark for each intracranial channel itself, and those beside it.

    They lie within ``radius`` metres, and within ``n_pitches`` times the usual distance
    between channels. Without positions, they share a contact by their names, or have
    the next number on its electrode.
    """
    is_inside = np.isin(info.get_channel_types(), INTRACRANIAL)
    near = np.diag(is_inside)
    rows = np.flatnonzero(is_inside)
    placed = [k for k in rows if has_position(info["chs"][k])]
    contacts = {k: _contacts(info.ch_names[k]) for k in rows}
    for k in rows:
        beside = {(name, n + step) for name, n in contacts[k] for step in (-1, 0, 1)}
        near[k, rows] |= [bool(beside & contacts[other]) for other in rows]
    if len(placed) > 1:
        positions = np.array([info["chs"][k]["loc"][:3] for k in placed])
        distances = cdist(positions, positions)
        pitch = np.median(np.sort(distances, axis=1)[:, 1])
        near[np.ix_(placed, placed)] = distances <= min(radius, n_pitches * pitch)
    return near


def _contacts(channel: str) -> set[tuple[str, int]]:
    """Return the electrode and number of each contact in "LA1-LA2" or "LA1-2"."""
    contacts, electrode = set(), ""
    for part in re.sub(r"^(s?eeg|pol)\s+", "", channel.casefold()).split("-"):
        if match := re.fullmatch(r"(.*?)[\s_]*(\d+)", part.strip()):
            electrode = match[1] or electrode
            contacts.add((electrode, int(match[2])))
    return contacts
