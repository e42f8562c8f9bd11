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

#: One way to read a file, and its delimiter.
_Reading: TypeAlias = tuple[list[list[str]], str]

_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(
    r"[-+\u2212]?[1-9]\d{0,2}([.,' \xa0\u202f\u2019]\d{3})+([.,]\d+)?"
)
_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # thousands or decimals


def _in_text(
    path: Path, delimiters: str = "\t;,| ", quotes: bool = True
) -> Iterator[_Reading]:
    """Split a file by each delimiter. Excel and many sidecars use Windows-1252."""
    from bs4 import UnicodeDammit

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
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles that it cannot keep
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
    """Return a cell's text; a fourth decimal tells its point from a thousands'."""
    text = "" if cell is None else str(cell)
    if isinstance(cell, float | np.floating) and _EITHER.fullmatch(text):
        return f"{text}0"
    return text


def read_rows(path: Path, *columns: str) -> list[dict[str, str]]:
    """Return a table's rows by their header, which holds one of ``columns``."""
    with path.open("rb") as file:
        is_workbook = file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
    wanted = set(map(column_key, columns))
    first_rows: list[list[str]] = [[]]
    for lines, mark in _in_workbook(path) if is_workbook else _in_text(path):
        rows = [[_plain(cell) for cell in line] for line in lines]
        rows = [row for row in rows if any(row)]
        first_rows += rows[:1]
        # A title or comments may stand above the header; "#" alone numbers the rows.
        rows = [row for row in rows if not row[0].startswith("#") or row[0] == "#"]
        for i, row in enumerate(rows[:10]):
            header = [column_key(cell) for cell in row]
            if wanted & set(header) and (header[1:] or mark == " "):
                body = rows[i + 1 :]
                longer = [len(one) == len(row) + 1 and one[-1] for one in body]
                if body and all(longer) and mark != ",":  # or it is a decimal comma
                    header = ["", *header]  # R's row names have no title
                return _by_header(path.name, header, body)
    widest = max(first_rows, key=len)
    start = ", ".join(widest)[:200]
    if not start.isprintable():
        start = f"{start!r}. Save it as UTF-8."
    raise InputError(
        f"{path.name} has no column {columns[0]!r}; it starts with: {start}"
    )


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a DataFrame whose index is in its columns, if it has a name or text."""
    if frame.columns.nlevels > 1:
        raise InputError("The design table must have one row of titles.")
    index, titles = frame.index, {column_key(str(title)) for title in frame}
    for k, name in reversed(list(enumerate(index.names))):
        level = index.get_level_values(k)
        if name is None and not pd.api.types.is_numeric_dtype(level):
            name = " " * (k + 1)  # as in a file, which has it without a title
        if name is not None and column_key(str(name)) not in titles:
            frame = frame.copy()
            frame.insert(0, name, level)
    return frame


def frame_rows(frame: pd.DataFrame, *columns: str) -> list[dict[str, str]]:
    """Return the rows of a DataFrame as ``read_rows`` does those of a file."""
    frame = _flat(frame)
    header = [column_key(_plain(str(title))) for title in frame]
    if not set(map(column_key, columns)) & set(header):
        raise InputError(
            f"The design table has no column {columns[0]!r}; it has {listing(frame)}."
        )
    cells = (
        [
            "" if gap else _plain(_as_text(cell))
            for cell, gap in zip(own.array, own.isna(), strict=True)
        ]
        for _, own in frame.items()
    )
    rows = [list(row) for row in zip(*cells, strict=True) if any(row)]
    return _by_header("The design table", header, rows)


def categories_of(frame: pd.DataFrame) -> dict[str, list[str]]:
    """Return the levels of each ``Categorical`` column in their order, as text."""
    return {
        column_key(str(title)): [
            _plain(_as_text(level)) for level in own.cat.categories
        ]
        for title, own in _flat(frame).items()
        if isinstance(own.dtype, pd.CategoricalDtype)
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
    if rows and (missing := [name for name in columns if name not in header]):
        raise InputError(
            f"{path.name} has no column {listing(missing)}, which BIDS requires in its "
            "first line, between tabs."
        )
    return _by_header(path.name, header, rows)


def _plain(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).strip(" \t\xa0\u200b\ufeff\x1a\0")
    return re.sub(r'^="(.*)"$|^\'(.*)$', lambda found: found[1] or found[2] or "", cell)


def _by_header(
    title: str, header: list[str], rows: list[list[str]]
) -> list[dict[str, str]]:
    if repeated := {name for name in header if name and header.count(name) > 1}:
        raise InputError(f"{title} has several columns {listing(sorted(repeated))}.")
    for row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"In {title}, the row of {row[0]!r} has more cells than its "
                "header. Put quotes around cells that hold the delimiter."
            )
    header = [name or " " * i for i, name in enumerate(header)]  # each stays a column
    return [dict(zip(header, row + [""] * len(header), strict=False)) for row in rows]


def is_numeric(values: Sequence[str]) -> bool:
    """Tell whether a column is meant to hold numbers."""
    numbers = [v for v in values if _NUMBER.fullmatch(v) or _GROUPED.fullmatch(v)]
    return len(numbers) > len(values) / 2


def numbers_in(name: str, values: Sequence[str]) -> list[float]:
    """Read numbers with a decimal point or comma; refuse what reads in two ways."""
    if odd := [value for value in values if not _NUMBER.fullmatch(value)]:
        raise InputError(
            f"The column {name!r} must hold numbers, with no unit and no mark for "
            f"thousands; found {listing(odd, 4)}."
        )
    either = [value for value in values if _EITHER.fullmatch(value)]
    decimal = {m for v in values if v not in either for m in ".," if m in v}
    # Alone, 1.250 is as the manual asks. Beside 980 or 2,5 it may well be 1250.
    if not decimal and not any(re.fullmatch(r"\D?\d{3}", value) for value in values):
        decimal = {"."}
    if unclear := [v for v in either if len(decimal) != 1 or not decimal & set(v)]:
        raise InputError(
            f"In the column {name!r}, the separator of {listing(unclear, 4)} could "
            "mark thousands or decimals. Write no mark for thousands, and decimals "
            "with a point and four digits."
        )
    return [float(v.replace(",", ".").replace("\u2212", "-")) for v in values]


def coded(name: str, values: Sequence[str]) -> list[float]:
    """Read numbers, or two categories as 0 and 1."""
    if any(map(_NUMBER.fullmatch, values)):
        return numbers_in(name, values)
    if len(kinds := sorted({value.casefold() for value in values})) > 2:
        raise InputError(
            f"The covariate {name!r} must hold numbers or two categories; found "
            f"{listing(kinds, 4)}."
        )
    return [float(kinds.index(value.casefold())) for value in values]
