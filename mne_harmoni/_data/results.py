"""The base classes that let every result be printed, tabulated, plotted and saved."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import deepcopy
from html import escape
from pathlib import Path
from typing import Any, ClassVar, Self

from pandas import DataFrame
from pandas.plotting import PlotAccessor

from .._upgrade import Upgraded
from .._utils.files import staged, writing_to
from .._utils.spreadsheets import write_csv
from .._utils.types import Attrs, Figure, FilePath
from .archive import archived, write_archive

_MOST_ROWS = 10  # of a result's table that a notebook shows


class Result(Upgraded, ABC):
    """The base of all results. Every subclass is registered for saving in archives."""

    def __init_subclass__(cls) -> None:
        archived(cls)

    @abstractmethod
    def _found(self) -> str:
        """Return a one-line summary of the findings."""

    @abstractmethod
    def to_data_frame(self) -> DataFrame:
        """Return the result as a table.

        Returns
        -------
        pandas.DataFrame
            The table, whose rows and columns depend on the kind of result.
        """

    @abstractmethod
    def plot(self, *, show: bool = True) -> Figure:
        """Draw the result.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._found()}>"

    def _repr_html_(self) -> str | None:
        rows = self.to_data_frame()
        shown = rows.to_html(max_rows=_MOST_ROWS, float_format="{:.3g}".format)
        lead = f"<b>{type(self).__name__}</b>: {escape(self._found())}"
        if not len(rows):
            shown = ""
        return f"<div><p>{lead}</p>{shown}</div>"

    def save(self, fname: FilePath, *, overwrite: bool = False) -> None:
        """Save the whole result to a file, or only its table to a CSV file.

        Parameters
        ----------
        fname : path-like
            The file to write, such as ``"edges.npz"``. If its name ends in ``.csv``, it
            gets only the table of ``to_data_frame``, and cannot be read as a result.
        overwrite : bool
            Whether to replace an existing file. If False, such a file is an error.

        See Also
        --------
        mne_harmoni.read_result : Read a saved result.
        """
        path = Path(fname).expanduser()
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
        with writing_to(path), staged(path) as draft:
            if path.suffix.lower() == ".csv":
                rows = self.to_data_frame()
                write_csv(rows.reset_index(drop=not any(rows.index.names)), draft)
            else:
                self._write(draft)

    def _write(self, path: Path) -> None:
        """Write the whole result; a subclass may use a format of its own."""
        write_archive(self, path, {})


class Table(Result, DataFrame):
    """A result that is a DataFrame, and keeps what its figure needs.

    Whatever pandas derives from it is a plain DataFrame, since the headline and the
    figure are those of this one table.
    """

    #: The names of the attributes that are kept and saved beside the table.
    extras: ClassVar[list[str]] = []
    #: The columns and index levels that the headline and the figure need.
    _needs: ClassVar[tuple[str, ...]]

    __setstate__ = DataFrame.__setstate__

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._metadata = cls.extras  # the attributes that pandas pickles

    @classmethod
    def of(cls, rows: DataFrame, attrs: Attrs, **extras: object) -> Self:
        """Make a result from a plain table.

        Parameters
        ----------
        rows : pandas.DataFrame
            The table.
        attrs : dict
            The settings that produced it, which become its ``attrs``.
        **extras : object
            The further attributes that its figure needs, by name.

        Returns
        -------
        pandas.DataFrame
            The table, as an instance of this class.
        """
        table = cls(rows)
        table.attrs = attrs
        for name, value in extras.items():
            object.__setattr__(table, name, value)
        return table

    def __deepcopy__(self, memo: object = None) -> Self:
        extras = {name: deepcopy(getattr(self, name)) for name in self.extras}
        return self.of(self.to_data_frame(), deepcopy(self.attrs), **extras)

    @property
    def _is_whole(self) -> bool:
        """Whether all columns in ``_needs`` are left, after any edits in place."""
        return {*self.columns, *self.index.names} >= {*self._needs}

    @abstractmethod
    def _draw(self, **options: Any) -> Figure:
        """Draw the result."""

    def to_data_frame(self) -> DataFrame:
        """Return the result as a plain table.

        Returns
        -------
        pandas.DataFrame
            A copy of the table, without the headline and the figure.
        """
        return DataFrame(self, copy=True)

    @property
    def plot(self) -> _Plots:
        """Draw the result's figure, or plot the table as pandas does.

        ``plot()`` draws the result's figure, also with the keywords ``axes``, ``show``
        and, where the figure has it, ``picks``. With any other argument, as in
        ``plot(y="share")`` or ``plot.bar()``, it is :meth:`pandas.DataFrame.plot`.
        """
        return _Plots(self)

    def __repr__(self) -> str:
        lead = f"{self._found()}\n" if self._is_whole else ""
        return lead + DataFrame.__repr__(self)

    def _repr_html_(self) -> str:
        lead = f"<p>{escape(self._found())}</p>" if self._is_whole else ""
        return lead + (DataFrame._repr_html_(self) or "")


class _Plots(PlotAccessor):
    """The plot accessor of pandas, but a plain call draws the result's figure."""

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self._draw_result = table._draw if table._is_whole else None  # noqa: SLF001

    def __call__(self, *args: Any, **options: Any) -> Any:
        is_plain = not args and set(options) <= {"picks", "axes", "show"}
        if self._draw_result and is_plain:
            return self._draw_result(**options)
        return super().__call__(*args, **options)
