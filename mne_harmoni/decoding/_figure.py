"""The picture of GCFD's pairs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._recording.objects import has_position
from .._utils.canvas import canvas, finish
from .._utils.types import AxesLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._gcfd import GCFD


def plot_pairs(gcfd: GCFD, ch_type: str | None, axes: AxesLike, show: bool) -> Figure:
    """Draw each pair's patterns, the reference band above the fit band."""
    rows = np.array([gcfd.info.ch_names.index(name) for name in gcfd.ch_names_])
    types = np.array(gcfd.info.get_channel_types())[rows]
    keep = types == (ch_type or types[0])
    if keep.sum() < 2 or not all(
        has_position(gcfd.info["chs"][row]) for row in rows[keep]
    ):
        raise ValueError(
            "A scalp map needs two or more channels, all with positions in info."
        )
    info, n = mne.pick_info(gcfd.info, rows[keep], verbose=False), len(gcfd.plv_)
    figure, flat = canvas(axes, (0.6 + 1.8 * n, 4), (2, n))
    for ax, pattern in zip(flat, np.vstack(gcfd.patterns_), strict=True):
        mne.viz.plot_topomap(pattern[keep], info, axes=ax, cmap="RdBu_r", show=False)
    for i, (plv, harmonic) in enumerate(zip(gcfd.plv_, gcfd.is_harmonic_, strict=True)):
        flat[i].set_title(
            f"PLV {plv:.2f}\n" + "alike: harmonic?" * bool(harmonic), fontsize=10
        )
    for ax, k in zip(flat[::n], gcfd.ratio, strict=True):
        ax.set_ylabel(f"{k * gcfd.base_freq_:.3g} Hz")
    return finish(figure, show)
