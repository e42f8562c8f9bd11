"""Read a table of text as spreadsheets and R save it."""

import codecs
import csv
import io
from pathlib import Path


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


def read_rows(path: Path) -> list[dict[str, str]]:
    """Return the rows of a table with tabs, by their header."""
    lines = csv.reader(io.StringIO(_decoded(path), newline=None), delimiter="\t")
    rows = [[cell.strip() for cell in row] for row in lines if "".join(row).strip()]
    return [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]
