"""A measure with and without the harmonic: its table, its sentence and its figure."""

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
_MOST_ROWS = 70  # of a figure
_CURVES = {"time": "Time (s)", "freq": "Frequency (Hz)"}
_BEFORE = {"color": COLORS[0], "label": "As recorded"}
_AFTER = {"color": COLORS[1], "label": "Without the harmonic"}


@dataclass(repr=False, eq=False)
class HarmonicEffect(Result):
    """A measure, or its difference between two conditions, and the harmonic's part.

    ``print`` gives a sentence for a paper. It has the
    :ref:`methods of every result <results>`.

    Attributes
    ----------
    recorded : object
        The measure of the data as they are, or the first condition's less the second's.
    corrected : object
        The same without the harmonic.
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
    """

    recorded: Any
    corrected: Any
    interval: tuple[Any, Any]
    fundamental: Band
    n: list[int]
    is_difference: bool = False
    has_harmonic: bool = True

    def _numbers(self) -> DataFrame:
        values = map(numbers_of, (self.recorded, self.corrected, *self.interval))
        return DataFrame(dict(zip(_COLUMNS, values, strict=True)))

    def to_data_frame(self) -> DataFrame:
        """Return a row for each of the measure's numbers.

        Returns
        -------
        pandas.DataFrame
            Its labels, then ``recorded``, ``corrected``, ``low`` and ``high``.
        """
        labels = labels_of(self.recorded)
        labels = labels.rename(columns={name: f"{name}_label" for name in _COLUMNS})
        return labels.join(self._numbers())

    def _names(self, rows: Any) -> list[str]:
        labels = labels_of(self.recorded).iloc[rows].astype(object)
        return [
            ", ".join(
                f"{x:.4g}" if isinstance(x, float) else str(x) for x in row.dropna()
            )
            for _, row in labels.iterrows()
        ]

    def _found(self) -> str:
        rhythm = "the {:.3g}-{:.3g} Hz rhythm".format(*self.fundamental)
        if not self.has_harmonic:
            return f"No harmonic of {rhythm} was found, so nothing was corrected."
        rows = self._numbers()
        known = rows[np.isfinite(rows).all(axis=1)]
        if known.empty:
            return "The measure gave no finite value."
        subject = "The difference" if self.is_difference else "The measure"
        if len(rows) > 1:
            place = (known.recorded - known.corrected).abs().idxmax()
            subject = (
                f"Of {len(rows):,} values, the harmonic changes that of "
                f"{self._names([place])[0]} most. There, {subject.lower()}"
            )
            known = known.loc[[place]]
        recorded, corrected, low, high = _alike(row := known.iloc[0])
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

        Up to 70 values get a row each. More are drawn over time or frequency as a mean
        of all else, if they have either, and otherwise against each other.

        Parameters
        ----------
        %(axes)s
        %(show_figure)s
        """
        rows = self._numbers().replace([np.inf, -np.inf], np.nan)
        labels = labels_of(self.recorded)
        along = [k for k in _CURVES if k in labels and labels[k].nunique() > 1]
        along = [] if "part" in labels and labels.part.nunique() > 1 else along
        what = "Difference" if self.is_difference else "Measure"
        in_rows = len(rows) <= _MOST_ROWS and not along
        size = (6, 1.4 + 0.17 * len(rows)) if in_rows else (6, 4)
        figure, (ax,) = canvas(axes, size)
        if along:
            means = rows.dropna().groupby(labels[along[0]]).mean()
            what += ", on average" if len(means) < len(rows) else ""
            _draw_curves(ax, means)
            ax.set(xlabel=_CURVES[along[0]], ylabel=what)
            if along == ["freq"] and (means > 0).all(axis=None):
                ax.set_yscale(
                    "log" if np.ptp(np.log10(means.recorded)) > 1 else "linear"
                )
        elif in_rows:
            _draw_rows(ax, rows, self._names(slice(None)))
            ax.set_xlabel(what)
        else:
            ax.axline((start := rows.recorded.median(), start), slope=1, **_BEFORE)
            ax.vlines(rows.recorded, rows.low, rows.high, COLORS[1], lw=0.5, alpha=0.3)
            ax.plot(rows.recorded, rows.corrected, ".", ms=3, **_AFTER)
            ax.set(xlabel=f"{what} as recorded", ylabel="Without the harmonic")
        if self.is_difference:
            (ax.axvline if in_rows else ax.axhline)(0, color="0.8", lw=0.8, zorder=0)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False)
        ax.spines[["top", "right"]].set_visible(False)
        return finish(figure, show)


def _alike(row: Series) -> list[str]:
    """Format numbers with the digits that tell them apart: three, or up to eight."""
    spread, size = np.ptp(row.to_numpy()), row.abs().max()
    digits = int(np.clip(np.log10(size / spread) + 3, 3, 8)) if spread else 3
    return [f"{value:.{digits}g}" for value in row]


def _draw_curves(ax: Axes, means: DataFrame) -> None:
    ax.plot(means.index, means.recorded, **_BEFORE)
    ax.plot(means.index, means.corrected, **_AFTER)
    ax.fill_between(
        means.index, means.low, means.high, color=COLORS[1], alpha=0.25, lw=0
    )


def _draw_rows(ax: Axes, rows: DataFrame, names: list[str]) -> None:
    places = np.arange(len(rows))
    ax.plot(rows.recorded, places, "o", mfc="none", ms=5, **_BEFORE)
    ax.hlines(places, rows.low, rows.high, COLORS[1])
    ax.plot(rows.corrected, places, "o", ms=4, **_AFTER)
    ax.set_yticks(places, list(map(short, names)), **literal())
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
