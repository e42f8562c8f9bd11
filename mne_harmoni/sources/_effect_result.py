"""``HarmonicEffect``, the result of ``harmonic_effect``, with its figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pandas import DataFrame, Series

from .._data.results import Result
from .._utils.canvas import COLORS, canvas, finish, literal, short
from .._utils.docs import documented
from .._utils.types import Axes, AxesLike, Band, Figure
from ._values import labels_of, numbers_of

_COLUMNS = ["recorded", "corrected", "low", "high"]
_MOST_ROWS = 70  # the most values that get a row each in a figure
#: The dimensions along which values are drawn as curves, and their axis labels.
_CURVES = {"time": "Time (s)", "freq": "Frequency (Hz)"}
_BEFORE = {"color": COLORS[0], "label": "As recorded"}
_AFTER = {"color": COLORS[1], "label": "Without the harmonic"}


@dataclass(repr=False, eq=False)
class HarmonicEffect(Result):
    """A measure, or a difference between conditions, with and without the harmonic.

    :func:`harmonic_effect` returns this. ``print`` gives a sentence for a paper. It has
    the :ref:`methods of every result <results>`.

    Attributes
    ----------
    recorded : object
        The measure of the data as they are or, with two conditions, the first minus the
        second. It has the shape and the unit of what the measure returned.
    corrected : object
        The estimate of the same value without the harmonic.
    interval : tuple
        The ends ``(low, high)`` of the approximate 95% interval of ``corrected``. It
        covers the uncertainty of the correction, and not the sampling error.
    fundamental : tuple of float
        The rhythm's band, in Hz.
    n : list of int
        The multiples that counted as harmonic.
    is_difference : bool
        Whether there were two conditions.
    has_harmonic : bool
        Whether any harmonic was found. If not, nothing was corrected.

    See Also
    --------
    harmonic_effect : Compute this result.
    read_result : Read a saved result.
    """

    recorded: Any
    corrected: Any
    interval: tuple[Any, Any]
    fundamental: Band
    n: list[int]
    is_difference: bool = False
    has_harmonic: bool = True

    def _numbers(self) -> DataFrame:
        """Return the four numeric columns, with a row for each value of the measure."""
        values = map(numbers_of, (self.recorded, self.corrected, *self.interval))
        return DataFrame(dict(zip(_COLUMNS, values, strict=True)))

    def to_data_frame(self) -> DataFrame:
        """Return a table with a row for each value of the measure.

        Returns
        -------
        pandas.DataFrame
            First the columns that identify a value, such as its channel or frequency.
            Then ``recorded``, ``corrected``, and the interval's ``low`` and ``high``.

        Examples
        --------
        >>> import mne_harmoni as mh
        >>> raw = mh.simulation.simulate_pair(duration=120, random_state=0).raw
        >>> effect = mh.harmonic_effect(raw, lambda raw: raw.compute_psd(fmax=30))
        >>> effect.to_data_frame().columns.tolist()
        ['channel', 'freq', 'recorded', 'corrected', 'low', 'high']
        """
        labels = labels_of(self.recorded)
        labels = labels.rename(columns={name: f"{name}_label" for name in _COLUMNS})
        return labels.join(self._numbers())

    def _names(self, rows: Any) -> list[str]:
        """Return a name, such as its channel and frequency, for each given row."""
        labels = labels_of(self.recorded).iloc[rows].astype(object)
        return [
            ", ".join(
                f"{label:.4g}" if isinstance(label, float) else str(label)
                for label in row.dropna()
            )
            for _, row in labels.iterrows()
        ]

    def _found(self) -> str:
        """Describe the value that the harmonic changes most, for ``print``."""
        rhythm = "the {:.3g}-{:.3g} Hz rhythm".format(*self.fundamental)
        if not self.has_harmonic:
            return f"No harmonic of {rhythm} was found, so nothing was corrected."
        rows = self._numbers()
        finite = rows[np.isfinite(rows).all(axis=1)]
        if finite.empty:
            return "The measure gave no finite value."
        subject = "The difference" if self.is_difference else "The measure"
        if len(rows) > 1:
            most_changed = (finite.recorded - finite.corrected).abs().idxmax()
            subject = (
                f"Of {len(rows):,} values, the harmonic changes that of "
                f"{self._names([most_changed])[0]} most. There, {subject.lower()}"
            )
            finite = finite.loc[[most_changed]]
        row = finite.iloc[0]
        recorded, corrected, low, high = _formatted(row)
        return (
            f"{subject} is {recorded} as recorded, and {corrected} ({low} to {high}) "
            f"without the harmonics of {rhythm}.{self._share(row)} The interval covers "
            "the correction's uncertainty (95%), and not the sampling error."
        )

    def _share(self, row: Series) -> str:
        """Say how much of a difference is harmonic. A level, as in dB, has no share."""
        if not (self.is_difference and row.recorded):
            return ""
        least, share, most = np.sort(1 - row[_COLUMNS[1:]] / row.recorded)
        if not (share > 0 and least < 1):
            return ""
        return f" They account for {share:.0%} of it ({least:.0%} to {most:.0%})."

    def __str__(self) -> str:
        return self._found()

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the values as recorded and without the harmonic, with the interval.

        Values that run over time or frequency are drawn as curves, averaged over any
        other dimensions. Otherwise up to 70 values get a row each, and more are drawn
        as a scatter plot of the corrected against the recorded values.

        Parameters
        ----------
        %(axes)s
        %(show_figure)s

        Examples
        --------
        >>> import mne_harmoni as mh
        >>> raw = mh.simulation.simulate_pair(duration=120, random_state=0).raw
        >>> effect = mh.harmonic_effect(raw, lambda raw: raw.compute_psd(fmax=30))
        >>> figure = effect.plot(show=False)
        """
        rows = self._numbers().replace([np.inf, -np.inf], np.nan)
        labels = labels_of(self.recorded)
        curve_dims = [
            dim for dim in _CURVES if dim in labels and labels[dim].nunique() > 1
        ]
        if "part" in labels and labels.part.nunique() > 1:
            curve_dims = []  # the parts of a dict or list cannot be averaged
        quantity = "Difference" if self.is_difference else "Measure"
        in_rows = len(rows) <= _MOST_ROWS and not curve_dims
        size = (6, 1.4 + 0.17 * len(rows)) if in_rows else (6, 4)
        figure, (ax,) = canvas(axes, size)
        if curve_dims:
            means = rows.dropna().groupby(labels[curve_dims[0]]).mean()
            if len(means) < len(rows):
                quantity += ", on average"
            _draw_curves(ax, means)
            ax.set(xlabel=_CURVES[curve_dims[0]], ylabel=quantity)
            if curve_dims == ["freq"] and (means > 0).all(axis=None):
                n_decades = np.ptp(np.log10(means.recorded))
                ax.set_yscale("log" if n_decades > 1 else "linear")
        elif in_rows:
            _draw_rows(ax, rows, self._names(slice(None)))
            ax.set_xlabel(quantity)
        else:
            median = rows.recorded.median()
            ax.axline((median, median), slope=1, **_BEFORE)
            ax.vlines(rows.recorded, rows.low, rows.high, COLORS[1], lw=0.5, alpha=0.3)
            ax.plot(rows.recorded, rows.corrected, ".", ms=3, **_AFTER)
            ax.set(xlabel=f"{quantity} as recorded", ylabel="Without the harmonic")
        if self.is_difference:
            draw_line = ax.axvline if in_rows else ax.axhline
            draw_line(0, color="0.8", lw=0.8, zorder=0)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
        ax.spines[["top", "right"]].set_visible(False)
        return finish(figure, show)


def _formatted(row: Series) -> list[str]:
    """Format numbers with the digits that tell them apart: three, or up to eight."""
    spread = np.ptp(row.to_numpy())
    size = row.abs().max()
    digits = int(np.clip(np.log10(size / spread) + 3, 3, 8)) if spread else 3
    return [f"{value:.{digits}g}" for value in row]


def _draw_curves(ax: Axes, means: DataFrame) -> None:
    """Draw both values over the table's index, and shade the interval."""
    ax.plot(means.index, means.recorded, **_BEFORE)
    ax.plot(means.index, means.corrected, **_AFTER)
    ax.fill_between(
        means.index, means.low, means.high, color=COLORS[1], alpha=0.25, lw=0
    )


def _draw_rows(ax: Axes, rows: DataFrame, names: list[str]) -> None:
    """Draw each value in a named row: as recorded, corrected, and the interval."""
    positions = np.arange(len(rows))
    ax.plot(rows.recorded, positions, "o", mfc="none", ms=5, **_BEFORE)
    ax.hlines(positions, rows.low, rows.high, COLORS[1])
    ax.plot(rows.corrected, positions, "o", ms=4, **_AFTER)
    ax.set_yticks(positions, list(map(short, names)), **literal())
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
