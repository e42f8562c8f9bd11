"""A study's tables for a paper: every value, its unit and its reliability."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .group_contents import COLUMNS, WHOLE, Entries

if TYPE_CHECKING:
    from pandas import DataFrame

_KEYS = {
    "person": "The person, or the file that was taken for one",
    "condition": (
        "The levels of all factors; recordings that agree in them are averaged"
    ),
    "region": "A node, a region of interest or all nodes; the last two are means",
    "kind": "Which of these the region is: node, region or all",
}


def _variables(entries: Entries) -> DataFrame:
    """Return the model's columns, under names that the tidy table lacks."""
    taken = {*_KEYS, *COLUMNS}
    return entries.table.rename(columns=lambda n: f"{n}_model" if n in taken else n)


def tidy_table(entries: Entries) -> DataFrame:
    """Return a row for each person, condition and region, and a column by measure."""
    import pandas as pd

    kinds = ["all" if name == WHOLE else "region" for name in entries.regions]
    kinds += ["node"] * len(entries.nodes)
    places = pd.DataFrame({"region": [*entries.regions, *entries.nodes], "kind": kinds})
    who = pd.DataFrame({"person": entries.names, "condition": entries.cells})
    table = who.join(_variables(entries)).merge(places, how="cross")
    for name in COLUMNS:
        table[name] = np.c_[entries.by_region(name), entries.by_node(name)].ravel()
    return table


def sidecar(entries: Entries) -> dict[str, dict[str, object]]:
    """Describe the tidy table's columns, as BIDS does."""
    out: dict[str, dict[str, object]] = {
        name: {"Description": text, "Units": "n/a"} for name, text in _KEYS.items()
    }
    out["region"]["Levels"] = {k: ", ".join(own) for k, own in entries.regions.items()}
    for name, column in _variables(entries).items():
        unit = "n/a" if column.dtype == "category" else "as in the design table"
        out[name] = {"Description": "A variable of the model", "Units": unit}
        if name == "snr_model":
            out[name] = {"Description": "The median of the nodes' snr", "Units": "dB"}
    for name, (text, unit) in COLUMNS.items():
        out[name] = {"Description": text, "Units": unit}
    return out


def reliability(entries: Entries) -> DataFrame:
    """Correlate the halves across people, in each condition and region."""
    import pandas as pd

    rows = []
    for name in COLUMNS:
        halves = np.array([entries.by_region(name, half) for half in (1, 2)])
        for cell in dict.fromkeys(entries.cells):
            for k, region in enumerate(entries.regions):
                both = pd.DataFrame(halves[..., k].T, entries.names)
                both = (
                    both[entries.cells.to_numpy() == cell]
                    .dropna()
                    .groupby(level=0)
                    .mean()
                )
                if (n := len(both)) < 4 or not both.std().all():
                    continue
                r = np.clip(both[0].corr(both[1]), -1 + 1e-9, 1 - 1e-9)
                ends = np.tanh(
                    np.arctanh(r) + np.array([0, -1.96, 1.96]) / (n - 3) ** 0.5
                )
                ends = np.maximum(ends, 0)
                rows.append([name, cell, region, n, r, *(2 * ends / (1 + ends))])
    columns = ["measure", "condition", "region", "n_people", "r"]
    return pd.DataFrame(rows, columns=[*columns, "reliability", "low", "high"])
