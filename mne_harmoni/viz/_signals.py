"""What a correction does to one signal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._utils.canvas import canvas, finish
from .._utils.types import AxesLike, Inst
from ..bands._choice import Fundamental
from ..waveform._profile import Profile, before_and_after
from ._style import COLORS, DASHES, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_correction(
    before: Inst,
    after: Inst,
    fundamental: Fundamental,
    pick: str | int,
    *,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw one channel's spectrum and mean cycle, before and after correction.

    Parameters
    ----------
    before, after : Raw | Epochs | SourceEstimate | list
        The input and the broadband output of :func:`~mne_harmoni.remove_harmonics`.
    fundamental : tuple of float | "auto"
        The band whose phase defines the cycle.
    pick : str | int
        The channel.
    axes : list of Axes | None
        Two.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Values are relative to the uncorrected rhythm.
    """
    return draw_correction(
        before_and_after(before, after, fundamental, pick), axes, show
    )


def draw_correction(
    profiles: tuple[Profile, Profile], axes: AxesLike, show: bool
) -> Figure:
    """Draw a signal's profiles before and after."""
    first = profiles[0]
    low, high = first.fundamental
    peak = first.power[(first.freqs >= low) & (first.freqs <= high)].max()
    figure, (left, right) = canvas(axes, (9, 3.3), (1, 2))
    for i, (name, one) in enumerate(zip(("before", "after"), profiles, strict=True)):
        look = {
            "color": COLORS[i],
            "linestyle": DASHES[i],
            "label": name,
            "zorder": 3 - i,
        }
        left.plot(one.freqs, 10 * np.log10(one.power / peak), **look)
        right.plot(np.degrees(one.phases), one.cycle / np.ptp(first.cycle) * 2, **look)
    left.axvspan(low, high, color="0.92", zorder=0)
    left.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the peak)")
    right.set(
        xlabel="Phase of the fundamental (°)",
        ylabel="Mean cycle (relative)",
        xticks=range(-180, 181, 90),
    )
    left.set_title(first.name, loc="left", **literal(10))
    left.legend(frameon=False)
    return finish(figure, show)
