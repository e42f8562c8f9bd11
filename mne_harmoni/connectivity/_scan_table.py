"""The result of ``scan_coupling``, and its figure."""

from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from pandas import DataFrame

from .._data.results import Table
from .._utils.canvas import COLORS, POSITIVE, canvas, finish
from .._utils.docs import documented
from .._utils.types import AxesLike, Figure

_MOST_TICKS = 10


class CouplingScan(Table):
    """The table of ``scan_coupling``."""

    _needs = "frequency", "ratio", "before", "after", "n_harmonics", "n_partners"

    @property
    def findings(self) -> DataFrame:
        """A row for each source that was found, at any frequency and ratio."""
        return DataFrame(self.attrs["findings"])

    def _found(self) -> str:
        scanned = self.before.count()
        harmonic = (self.n_harmonics > 0).sum()
        coupled = (self.n_partners > 0).sum()
        return (
            f"Of {scanned} frequencies and ratios, {harmonic} have a source of "
            f"harmonics and {coupled} a genuine partner."
        )

    def _draw(self, **options: Any) -> Figure:
        return plot_scan(self, **options)


@documented
def plot_scan(scan: DataFrame, *, axes: AxesLike = None, show: bool = True) -> Figure:
    """Draw the share of coupled edges by frequency and ratio.

    The left panel is before the spatial correction, and the right panel after it.

    Parameters
    ----------
    scan : pandas.DataFrame
        The result of :func:`~mne_harmoni.scan_coupling`.
    axes : list of Axes | None
        The two Matplotlib axes to draw in. None makes a new figure.
    %(show)s

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Grey cells were not scanned. A dot marks sources with a harmonic,
        and a star a partner. The colours follow the square root of the share, so that
        even a few edges show.

    See Also
    --------
    mne_harmoni.scan_coupling : Compute the scan.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(random_state=0).raw
    >>> scan = mh.scan_coupling(raw, freqs=[6, 10], ratios=[2], verbose=False)
    >>> figure = mh.viz.plot_scan(scan, show=False)
    """
    if not {"frequency", "ratio", "n_partners"} <= set(getattr(scan, "columns", ())):
        raise TypeError("scan must be the result of scan_coupling.")

    def grid(column: str) -> DataFrame:
        return scan.pivot(index="ratio", columns="frequency", values=column)

    ratios, freqs = grid("before").axes
    figure, panel_axes = canvas(axes, (10, 1.9 + 0.3 * len(ratios)), (1, 2))
    vmax = max(100 * scan[["before", "after"]].fillna(0).to_numpy().max(), 1)
    norm = PowerNorm(0.5, 0, vmax)
    ticks = slice(None, None, int(np.ceil(len(freqs) / _MOST_TICKS)))
    panels = (
        ("before", "Uncorrected", "n_harmonics", "harmonic", ".", COLORS[1]),
        ("after", "Spatial correction", "n_partners", "partner", "*", COLORS[3]),
    )
    for ax, (column, title, count, name, marker, color) in zip(
        panel_axes, panels, strict=True
    ):
        shares = 100 * grid(column).to_numpy(float)
        image = ax.imshow(shares, POSITIVE, norm, aspect="auto", origin="lower")
        rows, columns = np.nonzero(grid(count).fillna(0).to_numpy(float))
        style = {"marker": marker, "color": color, "edgecolors": "w", "linewidths": 0.6}
        ax.scatter(columns, rows, 130, label=name, **style)
        ax.set_xticks(np.arange(len(freqs))[ticks], [f"{f:.3g}" for f in freqs[ticks]])
        ax.set_yticks(np.arange(len(ratios)), [f"1:{n}" for n in ratios])
        ax.set_xlabel("Fundamental (Hz)")
        ax.set_title(title, loc="left")
        legend_position = {
            "loc": "lower right",
            "bbox_to_anchor": (1, 0.98),
            "borderaxespad": 0,
        }
        ax.legend(frameon=False, handletextpad=0, **legend_position)
    panel_axes[0].set_ylabel("Ratio")
    panel_axes[0].figure.colorbar(image, ax=panel_axes, label="Edges beyond chance (%)")
    return finish(figure, show)
