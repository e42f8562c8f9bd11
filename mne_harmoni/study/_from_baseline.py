"""The event-related change of power itself: its mean in each condition, against 0."""

from functools import cache

import numpy as np
from pandas import DataFrame, concat

from .._utils.messages import muted
from ..stats._design import Design
from ..stats._terms import Test
from ._built_in import EVENT_RELATED
from ._contrasts import N_PERMUTATIONS, effects_table, with_zeros
from ._entries import VERSIONS, Entries
from ._uncertainty import correction_bias

TERM = "from baseline"


def from_baseline(entries: Entries) -> DataFrame | None:
    """Return rows as of a term's effects, whose labels are the conditions."""
    quantities = [name for name in entries.further if name.startswith(EVENT_RELATED)]
    tables = []
    for cell, rows in entries.table.groupby(entries.cells, sort=False):
        own = entries.some(rows)
        if quantities and own.names.nunique() > 1:
            tables.append(_of_condition(own, quantities).assign(label=cell or "mean"))
    tables = [table for table in tables if len(table)]
    return concat(tables, ignore_index=True).assign(term=TERM) if tables else None


def _of_condition(entries: Entries, quantities: list[str]) -> DataFrame:
    (mean,) = Design.of(entries.table, [()], entries.names.factorize()[0]).hypotheses()
    test, values, tests = (
        Test(n_permutations=N_PERMUTATIONS),
        cache(entries.by_region),
        {},
    )
    for name in quantities:
        parts = values(f"{name}_corrected"), values(f"{name}_difference")
        bias = correction_bias(mean, *parts, doubt=values(f"{name}_doubt"))
        for version, bound in zip(VERSIONS, (None, *bias), strict=True):
            with muted():  # the answer gives the p-values
                found = test.of(mean, values(f"{name}_{version}"), bias=bound)
            if np.isfinite((found := with_zeros(found)).pvalues).any():
                tests[f"{name}_{version}"] = found
    return effects_table(mean, tests, values, entries)
