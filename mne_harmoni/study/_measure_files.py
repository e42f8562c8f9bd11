"""The further measures in a recording's folder, which a later run can add to."""

from collections.abc import Mapping
from pathlib import Path

from pandas import DataFrame, concat

from .._data.archive import read_archive, write_archive
from .._utils.spreadsheets import write_csv
from ..analysis._folders import adding_to

_ARCHIVE = "measures.npz"

#: By each measure's name: a hash of its methods and its data, and its table.
Kept = dict[str, tuple[str, DataFrame]]


def read_measures(folder: Path) -> Kept:
    """Return the further measures that are saved in a folder, if there are any."""
    file = folder / _ARCHIVE
    return read_archive(file, {}) if file.is_file() else {}


def add_measures(folder: Path, new: Mapping[str, tuple[str, DataFrame]]) -> None:
    """Save measures in place of any of the same name, and keep the other saved ones."""
    measures = read_measures(folder) | dict(new)
    with adding_to(folder) as draft:
        write_archive(measures, draft / _ARCHIVE, {})
        rows = concat([table for _, table in measures.values()])
        write_csv(rows.drop(columns=["title", "doubt"]), draft / "measures.csv")
