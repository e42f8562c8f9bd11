"""What a correction does to one signal."""

from typing import Any

import numpy as np

from .._mne.bands import Fundamental, resolve_bands
from .._mne.cycles import mean_cycle
from .._mne.figures import canvas, finish
from .._mne.recording import Recording
from .._mne.segments import Inst
from ._style import COLORS, DASHES, literal


def plot_correction(
    before: Inst,
    after: Inst,
    fundamental: Fundamental,
    pick: str | int,
    *,
    axes: Any = None,
    show: bool = True,
) -> Any:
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
    first = Recording.open(before, [pick])
    if first.flat.any():
        raise ValueError(
            f"The channel {first.names[0]!r} is flat, so there is nothing to draw."
        )
    bands = resolve_bands(first, fundamental, [], None)
    recordings = [
        r.for_bands(bands) for r in (first, Recording.open(after, first.names))
    ]
    low, high = bands[1]
    spectra = [r.spectrum(20 / low) for r in recordings]
    freqs = [s.freqs for s in spectra]
    powers = [
        s.power[0] * r.scale[0] ** 2 for s, r in zip(spectra, recordings, strict=True)
    ]
    peak = powers[0][(freqs[0] >= low) & (freqs[0] <= high)].max()
    cycles = [mean_cycle(recording, bands[1]) for recording in recordings]
    figure, (left, right) = canvas(axes, (9, 3.3), (1, 2))
    for i, name in enumerate(("before", "after")):
        look = {
            "color": COLORS[i],
            "linestyle": DASHES[i],
            "label": name,
            "zorder": 3 - i,
        }
        shown = (freqs[i] > low / 4) & (
            freqs[i] < min(2.2 * (low + high), first.passband[1])
        )
        left.plot(freqs[i][shown], 10 * np.log10(powers[i][shown] / peak), **look)
        right.plot(
            np.degrees(cycles[i][0]), cycles[i][1] / np.ptp(cycles[0][1]) * 2, **look
        )
    left.axvspan(low, high, color="0.92", zorder=0)
    left.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the peak)")
    right.set(
        xlabel="Phase of the fundamental (°)",
        ylabel="Mean cycle (relative)",
        xticks=range(-180, 181, 90),
    )
    left.set_title(first.names[0], loc="left", **literal(10))
    left.legend(frameon=False)
    return finish(figure, show)
