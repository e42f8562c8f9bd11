"""The table of a run, with a row for each recording."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import as_graph
from ..analysis._folders import read_network, read_record
from ..stats import asymmetry_index
from .worker import Outcome

if TYPE_CHECKING:
    from pandas import DataFrame

_EXPLAINED = ["explained", "explained_low", "explained_high"]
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
    "person",
    "level",
    "outcome",
    "pvalue",
    *_EXPLAINED,
    "upper_bound",
]


def summary(outcomes: Sequence[Outcome]) -> DataFrame:
    """Return a row for each recording, from its saved results."""
    from pandas import DataFrame

    rows = []
    for outcome in outcomes:
        folder = outcome.folder
        row: dict[str, object] = {
            "recording": folder.name,
            "status": outcome.status,
            "message": "",
            "path": outcome.task.unit.source,
            "person": outcome.task.unit.person or "",
            "level": outcome.task.unit.level or "",
        }
        if outcome.status == "failed":
            row["message"] = outcome.lines[0]
            row["outcome"] = "no rhythm" if outcome.lacks_peak else ""
        else:
            record = read_record(folder) or {}
            row |= dict(zip(_EXPLAINED, record.get("explained", ()), strict=False))
            row |= {key: record.get(key) for key in ("pvalue", "upper_bound")}
            row["outcome"] = record.get("outcome", "")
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
                "asymmetry_before": asymmetry_index(before, diagonal=False),
                "asymmetry_after": asymmetry_index(after, diagonal=False),
            }
        rows.append(row)
    numbers = dict.fromkeys(["pvalue", *_EXPLAINED, "upper_bound"], "float64")
    return DataFrame(rows, columns=COLUMNS).astype({"n_nodes": "Int64"} | numbers)
