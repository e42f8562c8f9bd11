"""The peaks of a spectrum, as a table and a figure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator
from pandas import DataFrame

from .._utils.canvas import COLORS, canvas, finish, literal_legend, short
from .._utils.types import AxesLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_rhythms(
    rhythms: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the channels' mean spectrum, with a band for each peak.

    A harmonic is hatched, in its rhythm's colour, and an artefact is grey. A peak of a
    few channels may not show in the mean.

    Parameters
    ----------
    rhythms : pandas.DataFrame
        From :func:`~mne_harmoni.find_rhythms`.
    axes : Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if "background" not in getattr(rhythms, "attrs", {}):
        raise TypeError("rhythms must be the result of find_rhythms.")
    figure, (ax,) = canvas(axes, (8, 3.6))
    attrs = rhythms.attrs
    colors: dict[float, str] = {}
    ax.plot(attrs["freqs"], attrs["power"], "k", label="mean of channels")
    ax.plot(attrs["freqs"], attrs["background"], "--", color="0.5", label="background")
    for i, row in enumerate(rhythms.itertuples()):
        own = np.isnan(row.harmonic_of)
        color = colors[row.frequency] = colors.get(row.harmonic_of, COLORS[1 + i % 5])
        what = (
            short(row.channels[0])
            if own
            else f"{row.multiple:.0f} x {row.harmonic_of:.1f} Hz"
        )
        if isinstance(artifact := getattr(row, "artifact", None), str):
            what, color = f"{artifact}, no rhythm", "0.5"
        look = {
            "color": color,
            "alpha": 0.3,
            "fill": own,
            "hatch": None if own else "///",
        }
        ax.axvspan(
            row.fmin,
            row.fmax,
            linewidth=0,
            label=f"{row.frequency:.1f} Hz: {what}",
            **look,
        )
    ax.set(
        xscale="log",
        xlabel="Frequency (Hz)",
        ylabel="Power (dB)",
        xlim=np.take(attrs["freqs"], [0, -1]),
    )
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    title = None if len(rhythms) else "No peak"
    literal_legend(
        ax,
        *ax.get_legend_handles_labels(),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        title=title,
    )
    return finish(figure, show)
