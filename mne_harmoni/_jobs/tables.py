"""A cohort's summary table, and tables that are safe to open in a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import as_graph
from ..stats import asymmetry_index
from .worker import Outcome

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity
    from pandas import DataFrame

COLUMNS = [
    "recording",
    "status",
    "n_nodes",
    "duration",
    "fmin",
    "fmax",
    "local_coherence",
    "strongest",
    "asymmetry_before",
    "asymmetry_after",
    "message",
    "path",
]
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


def read_network(folder: Path, key: str) -> SpectralConnectivity:
    """Read one network of a folder."""
    from mne_connectivity import read_connectivity

    return read_connectivity(folder / f"{key}.h5")


def summary(outcomes: Sequence[Outcome]) -> DataFrame:
    """Return a row for each recording, from its saved results."""
    from pandas import DataFrame

    rows = []
    for outcome in outcomes:
        folder = outcome.task.folder
        row: dict[str, object] = {
            "recording": folder.name,
            "status": outcome.status,
            "message": "",
            "path": str(outcome.task.source.path),
        }
        if outcome.status == "failed":
            row["message"] = outcome.lines[0]
        else:
            before, after = (
                as_graph(read_network(folder, key))
                for key in ("cross", "cross_corrected")
            )
            local = np.diag(before.strength)
            row |= dict(zip(("fmin", "fmax"), before.attrs["fundamental"], strict=True))
            row |= {
                "n_nodes": len(before.names),
                "duration": before.attrs["duration"],
                "local_coherence": np.nanmax(local),
                "strongest": before.names[np.nanargmax(local)],
                "asymmetry_before": asymmetry_index(before),
                "asymmetry_after": asymmetry_index(after),
            }
        rows.append(row)
    return DataFrame(rows, columns=COLUMNS).astype({"n_nodes": "Int64"})
