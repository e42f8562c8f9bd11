"""The people's mean networks, and what the correction changed."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.containers import mean_container
from .._report.group_contents import GroupSummary, Person, mean_of
from .._utils.types import Array
from ..stats import compare_networks

if TYPE_CHECKING:
    from pandas import DataFrame

_CHANGED = [
    "network",
    "seed",
    "target",
    "before",
    "after",
    "t",
    "pvalue",
    "effect_size",
]


def summarize_group(people: Sequence[Person]) -> GroupSummary:
    """Average the networks, and compare them before and after correction."""
    import pandas as pd

    means = {
        key: mean_of([one.mean(key) for one in people]) for key in people[0].graphs
    }
    changed = []
    for key in ("harmonic", "cross") if len(people) > 1 else ():
        keys = {"before": key, "after": f"{key}_corrected"}
        sides = ([one.graphs[k] for one in people] for k in keys.values())
        test = compare_networks(*sides, standardize=False)
        columns = {name: means[own] for name, own in keys.items()}
        columns |= {"t": test.t, "pvalue": test.pvalues}
        columns["effect_size"] = np.asarray(test.effect_size)
        changed.append(edge_table(key, test.names, test.significant, columns))

    def by_person(column: str) -> DataFrame | None:
        tables = [one.signals for one in people]
        own = [t[column] for t in tables if t is not None and column in t]
        return pd.DataFrame(own) if len(own) == len(people) else None

    return GroupSummary(
        {
            key: mean_container(mean, [g for one in people for g in one.graphs[key]])
            for key, mean in means.items()
        },
        by_pvalue(changed) if changed else pd.DataFrame(columns=_CHANGED),
        by_person("harmonic_size"),
        by_person("harmonic_share"),
    )


def by_pvalue(tables: Sequence[DataFrame]) -> DataFrame:
    """Join tables, with the smallest p-values and then the largest t first."""
    from pandas import concat

    table = concat(tables, ignore_index=True)
    return table.iloc[np.lexsort((-table.t.abs(), table.pvalue))]


def edge_table(
    key: str, names: Sequence[str], chosen: Array, columns: Mapping[str, Array]
) -> DataFrame:
    """Return a row for each chosen edge of a network, with some matrices' values."""
    from pandas import DataFrame

    at = np.nonzero(chosen if "cross" in key else np.triu(chosen))
    seeds, targets = (np.array(names, object)[ends] for ends in at)
    values = {name: matrix[at] for name, matrix in columns.items()}
    return DataFrame({"network": key, "seed": seeds, "target": targets, **values})
