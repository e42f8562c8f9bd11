"""Write tables that are safe to open in a spreadsheet, and read them back."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd
from pandas import DataFrame

# What a spreadsheet would run as a formula, or turn into a number, date or truth value.
_NOT_TEXT = re.compile(
    r"[\s=+\-@'\d.,(#$]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s\-/.]*\d+$",
    re.IGNORECASE,
)


def write_csv(table: DataFrame, path: Path) -> None:
    """Write a table; an apostrophe goes before text that would not stay text."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and _NOT_TEXT.match(cell) else cell

    table.map(as_text).to_csv(path, index=False, encoding="utf-8-sig", errors="replace")


def write_tidy(table: DataFrame, path: Path) -> None:
    """Write a table for statistics programs; only a formula gets an apostrophe."""

    def as_text(cell: object) -> object:
        return (
            f"'{cell}"
            if isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell)
            else cell
        )

    text = {
        k: own.astype(object).map(as_text)
        for k, own in table.items()
        if own.dtype.kind == "O"
    }
    table = table.assign(**text).rename(columns=as_text)
    table.to_csv(path, index=False, encoding="utf-8", errors="replace")


def read_csv(path: Path, text: Collection[str]) -> DataFrame:
    """Undo ``write_csv``, given the columns that hold text."""
    table = pd.read_csv(
        path,
        encoding="utf-8-sig",
        dtype=dict.fromkeys(text, str),
        keep_default_na=False,
        na_values=[""],
    )
    for name in set(text) & set(table):
        table[name] = table[name].str.removeprefix("'")
    return table
