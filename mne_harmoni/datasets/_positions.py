"""Check electrode positions against what their names say."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._recording.objects import has_position
from .._utils.types import Array
from ._names import standard_montage

if TYPE_CHECKING:
    from mne import Info


_LARGEST_TURN, _LARGEST_MISFIT, _FLAT = np.radians(35), 0.35, 0.05
FEWEST_NAMED = 6


def contradiction(info: Info) -> str | None:
    """Say what is wrong with the EEG's positions, if anything is."""
    eeg = [info["chs"][i] for i in mne.pick_types(info, eeg=True, exclude=())]
    own = {ch["ch_name"]: ch["loc"][:3] for ch in eeg if has_position(ch)}
    standard = standard_montage().get_positions()["ch_pos"]
    known = [name for name in own if name in standard]
    if len(known) < max(FEWEST_NAMED, len(own) / 2):
        return (
            "lie in one plane"
            if len(own) >= 16 and _depth(list(own.values())) < _FLAT
            else None
        )
    given, usual = (
        np.array([table[name] for name in known]) for table in (own, standard)
    )
    if not is_spread(usual):
        return None
    if _depth(given) < _FLAT:
        return "lie in one plane"
    given, usual = (points - points.mean(axis=0) for points in (given, usual))
    size = np.linalg.norm(given) / np.linalg.norm(usual)
    left, match, right = np.linalg.svd(
        given.T @ usual / np.linalg.norm(usual) ** 2 / size
    )
    if np.linalg.det(left @ right) < 0:
        return "are mirrored against their names"
    if (
        turn := np.arccos(np.clip((np.trace(left @ right) - 1) / 2, -1, 1))
    ) > _LARGEST_TURN:
        return f"are turned by {np.degrees(turn):.0f} degrees against their names"
    if 1 - match.sum() ** 2 > _LARGEST_MISFIT**2:
        return "do not match their names"
    return None if 0.5 < size < 2 else "are not in metres"


def is_spread(points: Array) -> bool:
    """Tell whether points show every direction, as a strip or a ring does not."""
    return _depth(points) >= 3 * _FLAT


def _depth(points: Array | list[Array]) -> float:
    """Return the extent along the shortest axis over that along the longest."""
    extents = np.linalg.svd(
        np.array(points) - np.mean(points, axis=0), compute_uv=False
    )
    return float(extents[-1] / (extents[0] or 1))
