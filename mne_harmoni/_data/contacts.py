"""Find the intracranial channels that are neighbours, and so record one place."""

import re

import numpy as np
from mne import Info
from scipy.spatial.distance import cdist

from .._utils.types import Array
from .objects import has_position

INTRACRANIAL = ("seeg", "ecog", "dbs")
#: The channel types that measure a voltage from the brain.
POTENTIALS = ("eeg", *INTRACRANIAL)


def neighbours_of(info: Info, radius: float, n_pitches: float) -> Array:
    """Return a boolean matrix, (n_channels, n_channels), of intracranial neighbours.

    Every intracranial channel is its own neighbour, and other channels have none.
    Neighbours lie within ``radius`` metres, and within ``n_pitches`` times the median
    distance to the nearest channel. Without positions, their names must share a
    contact, or have consecutive contact numbers on one electrode.
    """
    is_intracranial = np.isin(info.get_channel_types(), INTRACRANIAL)
    near = np.diag(is_intracranial)
    rows = np.flatnonzero(is_intracranial)
    placed = [k for k in rows if has_position(info["chs"][k])]
    contacts = {k: _contacts(info.ch_names[k]) for k in rows}
    for k in rows:
        adjacent = {(name, n + step) for name, n in contacts[k] for step in (-1, 0, 1)}
        near[k, rows] |= [bool(adjacent & contacts[j]) for j in rows]
    if len(placed) > 1:
        positions = np.array([info["chs"][k]["loc"][:3] for k in placed])
        distances = cdist(positions, positions)
        pitch = np.median(np.sort(distances, axis=1)[:, 1])
        near[np.ix_(placed, placed)] = distances <= min(radius, n_pitches * pitch)
    return near


def _contacts(channel: str) -> set[tuple[str, int]]:
    """Return the electrode and number of each contact in "LA1-LA2" or "LA1-2"."""
    contacts = set()
    electrode = ""
    for contact in re.sub(r"^(s?eeg|pol)\s+", "", channel.casefold()).split("-"):
        match = re.fullmatch(r"(.*?)[\s_]*(\d+)", contact.strip())
        if match:
            electrode = match[1] or electrode
            contacts.add((electrode, int(match[2])))
    return contacts
