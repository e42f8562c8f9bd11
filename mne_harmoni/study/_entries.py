"""Each person at each level: the rows of a study's tests and of its tables."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from statistics import fmean

import numpy as np
import pandas as pd
from pandas import DataFrame

from .._utils.checks import listing
from ._design import Plan
from ._results import Saved, counted_once, person_of
from ._summary import COLUMNS, WHOLE, Entries
from ._units import by

_KEYS = {
    "person": "The person, or the file that was taken for one",
    "condition": (
        "The levels of all factors; recordings that agree in them are averaged"
    ),
    "region": "A node, a region of interest or all nodes; the last two are means",
    "kind": "Which of these the region is: node, region or all",
}


def entries_of(results: Sequence[Saved], design: Plan) -> Entries:
    """Average a person's recordings that agree in all that is tested."""
    chosen = [r for r in results if r.unit.member or not design.terms]
    if older := [r.name for r in chosen if design.terms and r.signals is None]:
        raise ValueError(f"an older version made {listing(older)}. Pass --overwrite.")
    counted = [
        r
        for own in by(chosen, lambda r: r.unit.level).values()
        for r in counted_once(own)
    ]
    cells = by(
        sorted(counted, key=lambda r: r.person), lambda r: (r.person, r.unit.cell)
    )
    if not cells:
        raise ValueError("no finished recording has a row in the design.")
    people, rows = [person_of(own) for own in cells.values()], []
    for person, own in zip(people, cells.values(), strict=True):
        members = [r.unit.member for r in own if r.unit.member]
        row: dict[str, object] = {}
        for one in members[:1]:
            row |= one.values
            row |= {k: fmean(m.covariates[k] for m in members) for k in one.covariates}
        if "snr" in {*design.covariates, *(n for term in design.terms for n in term)}:
            row.setdefault("snr", person.measures.snr.median())
        rows.append(row)
    table = pd.DataFrame(rows, range(len(rows)))
    for name, levels in design.levels.items():
        table[name] = pd.Categorical(table[name], levels)
    nodes = results[0].graphs["cross"].names
    members_of = {
        name: _matching(name, own, nodes) for name, own in design.regions.items()
    }
    return Entries(table, people, {WHOLE: nodes, **members_of})


def _matching(region: str, patterns: Sequence[str], nodes: list[str]) -> list[str]:
    """Return a region's nodes. A name that is none is a pattern, such as ``O*``."""
    chosen: set[str] = set()
    for one in patterns:
        own = [one] if one in nodes else [n for n in nodes if fnmatchcase(n, one)]
        if not own:
            raise ValueError(
                f"{one!r} of the region {region!r} matches none of {listing(nodes)}."
            )
        chosen.update(own)
    return [node for node in nodes if node in chosen]


def _variables(entries: Entries) -> DataFrame:
    """Return the model's columns, under names that the tidy table lacks."""
    taken = {*_KEYS, *COLUMNS}
    return entries.table.rename(columns=lambda n: f"{n}_model" if n in taken else n)


def tidy_table(entries: Entries) -> DataFrame:
    """Return a row for each person, condition and region, and a column by measure."""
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


def split_half(entries: Entries) -> DataFrame:
    """Correlate the halves across people, in each condition and region."""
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
