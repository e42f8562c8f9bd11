"""The picture of GCFD's pairs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._recording.objects import has_position
from .._utils.canvas import canvas
from .._utils.types import Array, AxesLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Info


def draw_pairs(
    patterns: Array,
    info: Info,
    titles: Sequence[str],
    freqs: Sequence[float],
    ch_type: str | None,
    axes: AxesLike,
) -> Figure:
    """Draw patterns (band, pair, channel of ``info``), a band in each row."""
    types = np.array(info.get_channel_types())
    rows = np.flatnonzero(types == (ch_type or types[0]))
    if len(rows) < 2 or not all(has_position(info["chs"][row]) for row in rows):
        raise ValueError(
            "A scalp map needs two or more channels, all with positions in info."
        )
    info, n = mne.pick_info(info, rows, verbose=False), len(titles)
    figure, flat = canvas(axes, (0.6 + 1.8 * n, 4), (2, n))
    for ax, pattern in zip(flat, patterns.reshape(2 * n, -1), strict=True):
        mne.viz.plot_topomap(pattern[rows], info, axes=ax, cmap="RdBu_r", show=False)
    for ax, title in zip(flat, titles, strict=False):
        ax.set_title(title, fontsize=10)
    for ax, frequency in zip(flat[::n], freqs, strict=True):
        ax.set_ylabel(f"{frequency:.3g} Hz")
    return figure
