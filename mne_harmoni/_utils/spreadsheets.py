"""Write tables that are safe to open in a spreadsheet, and read them back."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

import pandas as pd
from pandas import DataFrame

_FORMULA = re.compile(r"\s*[=+\-@]")
# What a spreadsheet would run as a formula, or turn into a number, date or truth value.
_NOT_TEXT = re.compile(
    r"[\s=+\-@'\d.,(#$]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s\-/.]*\d+$",
    re.IGNORECASE,
)


def _escaped(cell: object, unsafe: re.Pattern[str]) -> object:
    return f"'{cell}" if isinstance(cell, str) and unsafe.match(cell) else cell


def write_csv(table: DataFrame, path: Path) -> None:
    """Write a table; an apostrophe goes before text that would not stay text."""
    table = table.map(_escaped, unsafe=_NOT_TEXT)
    table.to_csv(path, index=False, encoding="utf-8-sig", errors="replace")


def write_tidy(table: DataFrame, path: Path) -> None:
    """Write a table for statistics programs; only a formula gets an apostrophe."""
    escape = partial(_escaped, unsafe=_FORMULA)
    text = {
        name: column.astype(object).map(escape)
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    table = table.assign(**text).rename(columns=escape)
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
