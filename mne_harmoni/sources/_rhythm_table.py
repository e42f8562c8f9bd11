"""The peaks of a spectrum, as a table and a figure."""

from typing import Any, ClassVar

import numpy as np
from matplotlib.ticker import LogLocator
from pandas import DataFrame

from .._data.results import Table
from .._upgrade import upgraded_table
from .._utils.canvas import COLORS, canvas, finish, literal_legend, short
from .._utils.docs import documented
from .._utils.types import AxesLike, Figure


class FoundRhythms(Table):
    """The table of ``find_rhythms``."""

    extras: ClassVar[list[str]] = ["spectrum"]
    _needs = "frequency", "fmin", "fmax", "channels", "harmonic_of", "multiple"
    spectrum: DataFrame | None = None

    def _found(self) -> str:
        peaks = (f"{row.frequency:.1f} Hz ({_what(row)})" for row in self.itertuples())
        return f"Peaks: {', '.join(peaks) or 'none'}."

    def _draw(self, **options: Any) -> Figure:
        return plot_rhythms(self, **options)


def _what(row: Any) -> str:
    """Say what a peak is, or else where."""
    if isinstance(artifact := getattr(row, "artifact", None), str):
        return f"{artifact}, no rhythm"
    if np.isnan(row.harmonic_of):
        return short(row.channels[0])
    return f"{row.multiple:.0f} x {row.harmonic_of:.1f} Hz"


@documented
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
    %(axes)s
    %(show_figure)s
    """
    if (spectrum := getattr(upgraded_table(rhythms), "spectrum", None)) is None:
        raise TypeError("rhythms must be the whole result of find_rhythms.")
    figure, (ax,) = canvas(axes, (8, 3.6))
    colors: dict[float, str] = {}
    ax.plot(spectrum.power, "k", label="mean of channels")
    ax.plot(spectrum.background, "--", color="0.5", label="background")
    for i, row in enumerate(rhythms.itertuples()):
        own, what = np.isnan(row.harmonic_of), _what(row)
        color = colors[row.frequency] = colors.get(row.harmonic_of, COLORS[1 + i % 5])
        color = "0.5" if isinstance(getattr(row, "artifact", None), str) else color
        look = {"color": color, "fill": own, "hatch": None if own else "///"}
        label = f"{row.frequency:.1f} Hz: {what}"
        ax.axvspan(row.fmin, row.fmax, linewidth=0, alpha=0.3, label=label, **look)
    ax.set(xscale="log", xlim=spectrum.index[[0, -1]])
    ax.set(xlabel="Frequency (Hz)", ylabel="Power (dB)")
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
