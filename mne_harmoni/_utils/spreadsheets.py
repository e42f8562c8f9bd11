"""Write tables that are safe to open in a spreadsheet, and read them back."""

import re
from collections.abc import Collection
from functools import partial
from pathlib import Path

import pandas as pd
from pandas import DataFrame

# Text that a spreadsheet would run as a formula.
_FORMULA = re.compile(r"\s*[=+\-@]")
# Text that it would run, or turn into a number, date or truth value.
_NOT_TEXT = re.compile(
    r"[\s=+\-@'\d.,(#$]|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s\-/.]*\d+$",
    re.IGNORECASE,
)


def _escaped(cell: object, unsafe: re.Pattern[str]) -> object:
    """Put an apostrophe before a text cell that matches ``unsafe``."""
    return f"'{cell}" if isinstance(cell, str) and unsafe.match(cell) else cell


def write_csv(table: DataFrame, path: Path) -> None:
    """Write a CSV for spreadsheets, with an apostrophe before text they would alter."""
    table = table.map(_escaped, unsafe=_NOT_TEXT)
    table.to_csv(path, index=False, encoding="utf-8-sig", errors="replace")


def write_tidy(table: DataFrame, path: Path) -> None:
    """Write a CSV for statistics programs, with an apostrophe before formulas only."""
    escape = partial(_escaped, unsafe=_FORMULA)
    text_columns = {
        name: column.astype(object).map(escape)
        for name, column in table.items()
        if column.dtype.kind == "O"
    }
    table = table.assign(**text_columns).rename(columns=escape)
    table.to_csv(path, index=False, encoding="utf-8", errors="replace")


def read_csv(path: Path, text: Collection[str]) -> DataFrame:
    """Read a file of ``write_csv``; ``text`` names the columns that hold text."""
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
