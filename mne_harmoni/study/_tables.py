"""Read tables and their numbers as spreadsheets and R save them."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from .._utils.checks import listing
from .._utils.errors import InputError
from ..stats._columns import column_key

#: A file split into rows of cells, and the delimiter by which it was split.
_Reading: TypeAlias = tuple[list[list[str]], str]

#: A number with a decimal point or comma. U+2212 is the typographic minus sign.
_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
#: A number with thousands separators.
_GROUPED = re.compile(
    r"[-+\u2212]?[1-9]\d{0,2}([.,' \xa0\u202f\u2019]\d{3})+([.,]\d+)?"
)
#: A number such as 1,250, whose separator may mark thousands or decimals.
_AMBIGUOUS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


def _in_text(
    path: Path, delimiters: str = "\t;,| ", quotes: bool = True
) -> Iterator[_Reading]:
    """Yield a text file's rows, split by each of the ``delimiters`` in turn."""
    from bs4 import UnicodeDammit

    # Excel and many sidecars use Windows-1252.
    text = UnicodeDammit(path.read_bytes(), user_encodings=["utf-8", "cp1252"])
    for delimiter in delimiters:
        lines = csv.reader(
            io.StringIO(text.unicode_markup, newline=None),
            delimiter=delimiter,
            skipinitialspace=True,
            quoting=csv.QUOTE_MINIMAL if quotes else csv.QUOTE_NONE,
        )
        try:
            yield list(lines), delimiter
        except csv.Error as error:
            raise InputError(f"{path.name} is no table of text: {error}.") from error


def _in_workbook(path: Path) -> Iterator[_Reading]:
    """Yield the rows of each visible sheet of an .xlsx file.

    The delimiter is given as a space, so that a sheet may have a single column.
    """
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # about unsupported styles
            book = load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except (BadZipFile, KeyError, OSError, ParseError) as error:
        raise InputError(
            f"{path.name} is no workbook that can be read. Save it as .xlsx without a "
            "password, or as CSV."
        ) from error
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            yield [[_as_text(cell) for cell in row] for row in sheet.values], " "


def _as_text(cell: object) -> str:
    """Return a cell's value as text.

    A float such as 1.125 gets a fourth decimal, so that its point cannot be taken for
    a thousands separator.
    """
    text = "" if cell is None else str(cell)
    if isinstance(cell, float | np.floating) and _AMBIGUOUS.fullmatch(text):
        return f"{text}0"
    return text


def read_rows(path: Path, *columns: str) -> list[dict[str, str]]:
    """Return the rows of a CSV, TSV or .xlsx file as dicts by column name.

    Each delimiter or sheet is tried in turn. The header is the first of the top ten
    rows that holds any of ``columns``.
    """
    with path.open("rb") as file:
        # The signatures of .xlsx, and of .xls or an encrypted workbook.
        is_workbook = file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    wanted = set(map(column_key, columns))
    first_rows: list[list[str]] = [[]]
    readings = _in_workbook(path) if is_workbook else _in_text(path)
    for lines, delimiter in readings:
        rows = [[_plain(cell) for cell in line] for line in lines]
        rows = [row for row in rows if any(row)]
        first_rows += rows[:1]
        # A title or comments may stand above the header; "#" alone numbers the rows.
        rows = [row for row in rows if not row[0].startswith("#") or row[0] == "#"]
        for i, row in enumerate(rows[:10]):
            header = [column_key(cell) for cell in row]
            # A single column is accepted only once all other delimiters have failed.
            if wanted & set(header) and (len(header) > 1 or delimiter == " "):
                body = rows[i + 1 :]
                has_extra_cell = [
                    len(cells) == len(row) + 1 and cells[-1] for cells in body
                ]
                # R writes row names without a title, so each row has an extra cell.
                # Between commas, that cell may come from a decimal comma instead.
                if body and all(has_extra_cell) and delimiter != ",":
                    header = ["", *header]
                return _by_header(path.name, header, body)
    widest = max(first_rows, key=len)
    start = ", ".join(widest)[:200]
    if not start.isprintable():
        start = f"{start!r}. Save it as UTF-8."
    raise InputError(
        f"{path.name} has no column {columns[0]!r}; it starts with: {start}"
    )


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Copy each level of the index into a column, if it has a name or holds text."""
    if frame.columns.nlevels > 1:
        raise InputError("The design table must have one row of titles.")
    index = frame.index
    titles = {column_key(str(title)) for title in frame}
    for position, name in reversed(list(enumerate(index.names))):
        level = index.get_level_values(position)
        if name is None and not pd.api.types.is_numeric_dtype(level):
            name = " " * (position + 1)  # a blank title, as it would be in a file
        if name is not None and column_key(str(name)) not in titles:
            frame = frame.copy()
            frame.insert(0, name, level)
    return frame


def frame_rows(frame: pd.DataFrame, *columns: str) -> list[dict[str, str]]:
    """Return the rows of a DataFrame as ``read_rows`` returns the rows of a file."""
    frame = _with_index_as_columns(frame)
    header = [column_key(_plain(str(title))) for title in frame]
    if not set(map(column_key, columns)) & set(header):
        raise InputError(
            f"The design table has no column {columns[0]!r}; it has {listing(frame)}."
        )
    cells_by_column = (
        [
            "" if is_missing else _plain(_as_text(cell))
            for cell, is_missing in zip(column.array, column.isna(), strict=True)
        ]
        for _, column in frame.items()
    )
    rows = [list(row) for row in zip(*cells_by_column, strict=True) if any(row)]
    return _by_header("The design table", header, rows)


def categories_of(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Return the levels of each ``Categorical`` column in their order, as text."""
    return {
        column_key(str(title)): [
            _plain(_as_text(level)) for level in column.cat.categories
        ]
        for title, column in _with_index_as_columns(frame).items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }


def read_tsv(path: Path, *columns: str) -> list[dict[str, str]]:
    """Return the rows of a BIDS table, which must have all of ``columns``."""
    if not path.stat().st_size:
        return []
    # A lone quote in a note would swallow the rows after it.
    [(lines, _)] = _in_text(path, "\t", quotes=False)
    cells = ([_plain(cell).strip('"') for cell in line] for line in lines)
    titles, *rows = [row for row in cells if any(row)] or [[]]
    header = [column_key(title) for title in titles]
    missing = [name for name in columns if name not in header]
    if rows and missing:
        raise InputError(
            f"{path.name} has no column {listing(missing)}, which BIDS requires in its "
            "first line, between tabs."
        )
    return _by_header(path.name, header, rows)


def _plain(cell: str) -> str:
    """Strip a cell of blanks, invisible characters and a spreadsheet's text marks.

    A spreadsheet may write the text 01 as ``="01"`` or ``'01``.
    """
    cell = unicodedata.normalize("NFC", cell).strip(" \t\xa0\u200b\ufeff\x1a\0")
    return re.sub(r'^="(.*)"$|^\'(.*)$', lambda match: match[1] or match[2] or "", cell)


def _by_header(
    title: str, header: list[str], rows: list[list[str]]
) -> list[dict[str, str]]:
    """Return rows as dicts by column name; ``title`` names the table in errors."""
    repeated = {name for name in header if name and header.count(name) > 1}
    if repeated:
        raise InputError(f"{title} has several columns {listing(sorted(repeated))}.")
    for row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"In {title}, the row of {row[0]!r} has more cells than its "
                "header. Put quotes around cells that hold the delimiter."
            )
    # Untitled columns get blank titles of different lengths, so that they stay apart.
    header = [name or " " * i for i, name in enumerate(header)]
    return [dict(zip(header, row + [""] * len(header), strict=False)) for row in rows]


def is_numeric(values: Sequence[str]) -> bool:
    """Tell whether over half of a column's values look like numbers."""
    numbers = [
        value
        for value in values
        if _NUMBER.fullmatch(value) or _GROUPED.fullmatch(value)
    ]
    return len(numbers) > len(values) / 2


def numbers_in(name: str, values: Sequence[str]) -> list[float]:
    """Parse numbers with a decimal point or comma, and refuse ambiguous numbers."""
    invalid = [value for value in values if not _NUMBER.fullmatch(value)]
    if invalid:
        raise InputError(
            f"The column {name!r} must hold numbers, with no unit and no mark for "
            f"thousands; found {listing(invalid, 4)}."
        )
    ambiguous = [value for value in values if _AMBIGUOUS.fullmatch(value)]
    # The unambiguous values show which decimal marks the column uses.
    decimal_marks = {
        mark
        for value in values
        if value not in ambiguous
        for mark in ".,"
        if mark in value
    }
    # Without other evidence, the point in 1.250 is a decimal point. Beside 980 or 2,5
    # the number may well be 1250.
    if not decimal_marks and not any(
        re.fullmatch(r"\D?\d{3}", value) for value in values
    ):
        decimal_marks = {"."}
    unclear = [
        value
        for value in ambiguous
        if len(decimal_marks) != 1 or not decimal_marks & set(value)
    ]
    if unclear:
        raise InputError(
            f"In the column {name!r}, the separator of {listing(unclear, 4)} could "
            "mark thousands or decimals. Write no mark for thousands, and decimals "
            "with a point and four digits."
        )
    return [float(value.replace(",", ".").replace("\u2212", "-")) for value in values]


def coded(name: str, values: Sequence[str]) -> list[float]:
    """Parse a covariate: numbers as they are, or two categories as 0 and 1."""
    if any(map(_NUMBER.fullmatch, values)):
        return numbers_in(name, values)
    categories = sorted({value.casefold() for value in values})
    if len(categories) > 2:
        raise InputError(
            f"The covariate {name!r} must hold numbers or two categories; found "
            f"{listing(categories, 4)}."
        )
    return [float(categories.index(value.casefold())) for value in values]
