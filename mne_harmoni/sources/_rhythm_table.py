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
    """The table that ``find_rhythms`` returns."""

    extras: ClassVar[list[str]] = ["spectrum"]
    _needs = "frequency", "fmin", "fmax", "channels", "harmonic_of", "multiple"
    #: The channels' mean ``power`` and its ``background`` in dB, by frequency.
    spectrum: DataFrame | None = None

    def _found(self) -> str:
        """Return the one-sentence summary of the table."""
        peaks = (f"{row.frequency:.1f} Hz ({_what(row)})" for row in self.itertuples())
        return f"Peaks: {', '.join(peaks) or 'none'}."

    def _draw(self, **options: Any) -> Figure:
        return plot_rhythms(self, **options)


def _what(row: Any) -> str:
    """Describe a peak: as an artefact, a harmonic, or by its strongest channel."""
    artifact = getattr(row, "artifact", None)
    if isinstance(artifact, str):
        return f"{artifact}, no rhythm"
    if np.isnan(row.harmonic_of):
        return short(row.channels[0])
    return f"{row.multiple:.0f} x {row.harmonic_of:.1f} Hz"


@documented
def plot_rhythms(
    rhythms: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the channels' mean spectrum, with a shaded band for each peak.

    A harmonic is hatched, in its rhythm's colour, and an artefact is grey. A peak that
    only a few channels have may not show in the mean.

    Parameters
    ----------
    rhythms : pandas.DataFrame
        The whole result of :func:`~mne_harmoni.find_rhythms`.
    %(axes)s
    %(show_figure)s

    See Also
    --------
    mne_harmoni.find_rhythms : Find the peaks that are drawn.
    plot_harmonic_power : Draw how much of a peak's power is harmonic.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> figure = mh.viz.plot_rhythms(mh.find_rhythms(raw), show=False)
    """
    spectrum = getattr(upgraded_table(rhythms), "spectrum", None)
    if spectrum is None:
        raise TypeError("rhythms must be the whole result of find_rhythms.")
    figure, (ax,) = canvas(axes, (8, 3.6))
    colors: dict[float, str] = {}
    ax.plot(spectrum.power, "k", label="mean of channels")
    ax.plot(spectrum.background, "--", color="0.5", label="background")
    for i, row in enumerate(rhythms.itertuples()):
        is_rhythm = np.isnan(row.harmonic_of)
        description = _what(row)
        color = colors.get(row.harmonic_of, COLORS[1 + i % 5])
        colors[row.frequency] = color
        if isinstance(getattr(row, "artifact", None), str):
            color = "0.5"
        hatch = None if is_rhythm else "///"
        style = {"color": color, "fill": is_rhythm, "hatch": hatch}
        label = f"{row.frequency:.1f} Hz: {description}"
        ax.axvspan(row.fmin, row.fmax, linewidth=0, alpha=0.3, label=label, **style)
    ax.set(xscale="log", xlim=spectrum.index[[0, -1]])
    ax.set(xlabel="Frequency (Hz)", ylabel="Power (dB from the median)")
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
