"""Scale, compare and draw the patterns of GCFD's pairs."""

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
    recording: Recording, filters: Array, patterns: Array, subspaces: Sequence[Array]
) -> tuple[Array, Array, Array, Array]:
    """Convert filters and patterns to the data's units, and compare the patterns.

    Return the filters and the patterns, each (2, n_pairs, n_channels) and signed so
    that a pattern's peak is positive. Then return two divergences (1 - |cosine|) of
    each pair's second pattern: from its first pattern, and from that pattern's signal
    subspace, which ``subspaces`` spans.
    """
    units = recording.units
    patterns = patterns * units
    # Each channel type is scaled to the same size, so that tesla count as much as volts
    # in a cosine.
    types = recording.types
    type_scales = np.array(
        [np.sqrt(np.mean(patterns[..., types == kind] ** 2)) or 1 for kind in types]
    )
    balanced = patterns / type_scales
    peak_channels = np.abs(balanced).argmax(axis=2)[..., None]
    signs = np.sign(np.take_along_axis(balanced, peak_channels, 2))
    balanced /= np.linalg.norm(balanced, axis=2, keepdims=True)
    inside = [
        np.linalg.norm(second @ np.linalg.qr((space * units / type_scales).T).Q)
        for space, second in zip(subspaces, balanced[1], strict=True)
    ]
    divergence = np.maximum(1 - np.abs(np.vecdot(*balanced)), 0)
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
    """Draw patterns (2, n_pairs, n_channels) as scalp maps, a band in each row."""
    types = np.array(info.get_channel_types())
    rows = np.flatnonzero(types == (ch_type or types[0]))
    if len(rows) < 2 or not all(has_position(info["chs"][row]) for row in rows):
        raise InputError(
            "A scalp map needs two or more channels, all with positions in info."
        )
    info = mne.pick_info(info, rows, verbose=False)
    n_pairs = len(titles)
    figure, flat_axes = canvas(axes, (0.6 + 1.8 * n_pairs, 4), (2, n_pairs))
    for ax, pattern in zip(flat_axes, patterns.reshape(2 * n_pairs, -1), strict=True):
        mne.viz.plot_topomap(pattern[rows], info, axes=ax, cmap="RdBu_r", show=False)
    for ax, title in zip(flat_axes, titles, strict=False):
        ax.set_title(title, fontsize=10)
    for ax, frequency in zip(flat_axes[::n_pairs], freqs, strict=True):
        ax.set_ylabel(f"{frequency:.3g} Hz")
    return figure
