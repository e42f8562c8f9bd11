"""The patterns of GCFD's pairs: in the data's units, compared, and drawn."""

from collections.abc import Sequence

import mne
import numpy as np
from mne import Info

from .._data.objects import has_position
from .._data.recording import Recording
from .._utils.canvas import canvas
from .._utils.errors import InputError
from .._utils.types import Array, AxesLike, Figure


def in_units(
    recording: Recording, filters: Array, patterns: Array, own: Sequence[Array]
) -> tuple[Array, Array, Array, Array]:
    """Convert from units of the recording's scale, and make each peak positive.

    Return the filters and patterns (2, pair, channel), and each pair's 1 - |cosine|
    of its second pattern with the first, and with the first one's signal subspace.
    """
    units = recording.units
    patterns = patterns * units
    # Tesla must count as much as volts in a cosine.
    types = recording.types
    sizes = np.array(
        [np.sqrt(np.mean(patterns[..., types == kind] ** 2)) or 1 for kind in types]
    )
    even = patterns / sizes
    signs = np.sign(np.take_along_axis(even, np.abs(even).argmax(axis=2)[..., None], 2))
    even /= np.linalg.norm(even, axis=2, keepdims=True)
    inside = [
        np.linalg.norm(second @ np.linalg.qr((space * units / sizes).T).Q)
        for space, second in zip(own, even[1], strict=True)
    ]
    divergence = np.maximum(1 - np.abs(np.vecdot(*even)), 0)
    outside = 1 - np.array(inside)
    return signs * filters / recording.scale, signs * patterns, divergence, outside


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
        raise InputError(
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
