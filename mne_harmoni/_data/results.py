"""What every result can do: say what was found, be a table, draw itself, be saved."""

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

_MOST_ROWS = 10  # in a notebook


class Result(Upgraded, ABC):
    """The base of all results."""

    def __init_subclass__(cls) -> None:
        archived(cls)

    @abstractmethod
    def _found(self) -> str:
        """Say in a line what was found."""

    @abstractmethod
    def to_data_frame(self) -> DataFrame:
        """Return the result as a table."""

    @abstractmethod
    def plot(self, *, show: bool = True) -> Figure:
        """Draw the result."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__} | {self._found()}>"

    def _repr_html_(self) -> str | None:
        rows = self.to_data_frame()
        shown = rows.to_html(max_rows=_MOST_ROWS, float_format="{:.3g}".format)
        lead = f"<b>{type(self).__name__}</b>: {escape(self._found())}"
        return f"<div><p>{lead}</p>{shown * bool(len(rows))}</div>"

    def save(self, fname: FilePath, *, overwrite: bool = False) -> None:
        """Write the whole result to a file, for :func:`~mne_harmoni.read_result`.

        Parameters
        ----------
        fname : path-like
            The file, such as ``"edges.npz"``. A ``.csv`` gets only the table.
        overwrite : bool
            Whether to replace an existing file.
        """
        if (path := Path(fname).expanduser()).exists() and not overwrite:
            raise FileExistsError(f"{path} exists. Pass overwrite=True to replace it.")
        with writing_to(path), staged(path) as draft:
            if path.suffix.lower() == ".csv":
                rows = self.to_data_frame()
                write_csv(rows.reset_index(drop=not any(rows.index.names)), draft)
            else:
                self._write(draft)

    def _write(self, path: Path) -> None:
        write_archive(self, path, {})


class Table(Result, DataFrame):
    """A result that is a DataFrame, and keeps what its figure needs.

    Whatever pandas derives from it is a plain DataFrame, since the headline and the
    figure are those of this one table.
    """

    #: Its attributes beside the table, and the columns that it cannot do without.
    extras: ClassVar[list[str]] = []
    _needs: ClassVar[tuple[str, ...]]

    __setstate__ = DataFrame.__setstate__

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._metadata = cls.extras

    @classmethod
    def of(cls, rows: DataFrame, attrs: Attrs, **extras: object) -> Self:
        """Give a plain table its settings, and the data of its figure."""
        out = cls(rows)
        out.attrs = attrs
        for name, value in extras.items():
            object.__setattr__(out, name, value)
        return out

    def __deepcopy__(self, memo: object = None) -> Self:
        extras = {name: deepcopy(getattr(self, name)) for name in self.extras}
        return self.of(self.to_data_frame(), deepcopy(self.attrs), **extras)

    @property
    def _is_whole(self) -> bool:
        """Whether no edit in place has taken a column that the figure needs."""
        return {*self.columns, *self.index.names} >= {*self._needs}

    @abstractmethod
    def _draw(self, **options: Any) -> Figure:
        """Draw the result."""

    def to_data_frame(self) -> DataFrame:
        """Return a plain copy."""
        return DataFrame(self, copy=True)

    @property
    def plot(self) -> _Plots:
        """Draw the result; with any of pandas' arguments, plot as pandas does."""
        return _Plots(self)

    def __repr__(self) -> str:
        lead = f"{self._found()}\n" if self._is_whole else ""
        return lead + DataFrame.__repr__(self)

    def _repr_html_(self) -> str:
        lead = f"<p>{escape(self._found())}</p>" if self._is_whole else ""
        return lead + (DataFrame._repr_html_(self) or "")


class _Plots(PlotAccessor):
    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.own = table._draw if table._is_whole else None  # noqa: SLF001

    def __call__(self, *args: Any, **options: Any) -> Any:
        if self.own and not args and set(options) <= {"picks", "axes", "show"}:
            return self.own(**options)
        return super().__call__(*args, **options)
