"""Read tables as spreadsheets and R save them."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from pathlib import Path

from .._utils.checks import listing


def _decoded(path: Path) -> str:
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path.name} is a workbook. Save it as CSV or TSV.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:4]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # Windows's code page; "µV" is in many sidecars
        return raw.decode("cp1252", errors="replace")


def read_rows(path: Path, column: str) -> list[dict[str, str]]:
    """Return a table's rows by their header, in lower case, which holds ``column``."""
    text, seen = _decoded(path), ""
    for delimiter in ("\t", ";", ",", "|", " "):
        stream = io.StringIO(text, newline=None)
        try:
            lines = list(csv.reader(stream, delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise ValueError(f"{path.name} is no table of text: {error}.") from error
        rows = [[_plain(cell) for cell in row] for row in lines]
        rows = [row for row in rows if any(row) and not row[0].startswith("#")]
        seen = max(
            [seen, *(", ".join(row) for row in rows[:1])], key=lambda s: s.count(",")
        )
        # A title may stand above the header.
        for i, row in enumerate(rows[:10]):
            header = [column_key(cell) for cell in row]
            if column_key(column) in header and (len(header) > 1 or delimiter == " "):
                return _by_header(path, header, rows[i + 1 :])
    raise ValueError(
        f"{path.name} has no column {column!r}; it starts with: {seen[:200]}"
    )


def column_key(title: str) -> str:
    """Return a column's title as the rows have it."""
    return title.casefold().replace(" ", "_")


def _plain(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell).strip(" \t\xa0\u200b\ufeff\x1a")
    return re.sub(r'^="(.*)"$|^\'(.*)$', lambda found: found[1] or found[2] or "", cell)


def _by_header(
    path: Path, header: list[str], rows: list[list[str]]
) -> list[dict[str, str]]:
    if repeated := {name for name in header if name and header.count(name) > 1}:
        raise ValueError(
            f"{path.name} has several columns {listing(sorted(repeated))}."
        )
    if rows and all(len(row) == len(header) + 1 and row[-1] for row in rows):
        header = ["", *header]  # R's row names have no title
    for row in rows:
        if any(row[len(header) :]):
            raise ValueError(
                f"In {path.name}, the row of {row[0]!r} has more cells than the "
                "header. "
                "Put quotes around cells that hold the delimiter."
            )
    return [dict(zip(header, row + [""] * len(header), strict=False)) for row in rows]
