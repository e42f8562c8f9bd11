"""Tests of the mean event-related change of power against 0, in each condition."""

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

#: What stands in the column ``term`` of the effects' table for these tests.
TERM = "from baseline"


def from_baseline(entries: Entries) -> DataFrame | None:
    """Return the event-related changes as rows of the effects' table.

    A row's label is its condition, or "mean" in a study without factors. The result is
    None if no change was measured in at least two people.
    """
    quantities = [name for name in entries.further if name.startswith(EVENT_RELATED)]
    tables = []
    for cell, rows in entries.table.groupby(entries.cells, sort=False):
        in_condition = entries.some(rows)
        if quantities and in_condition.names.nunique() > 1:
            table = _of_condition(in_condition, quantities)
            tables.append(table.assign(label=cell or "mean"))
    tables = [table for table in tables if len(table)]
    return concat(tables, ignore_index=True).assign(term=TERM) if tables else None


def _of_condition(entries: Entries, quantities: list[str]) -> DataFrame:
    """Test each quantity's mean over one condition's people, in every region."""
    people = entries.names.factorize()[0]
    # The empty term is the intercept.
    (mean,) = Design.of(entries.table, [()], people).hypotheses()
    test = Test(n_permutations=N_PERMUTATIONS)
    values = cache(entries.by_region)
    tests = {}
    for name in quantities:
        corrected, removed = values(f"{name}_corrected"), values(f"{name}_difference")
        bias = correction_bias(mean, corrected, removed, doubt=values(f"{name}_doubt"))
        # The value as recorded has no bias from the correction.
        for version, bound in zip(VERSIONS, (None, *bias), strict=True):
            with muted():  # the answer gives the p-values
                result = test.of(mean, values(f"{name}_{version}"), bias=bound)
            result = with_zeros(result)
            if np.isfinite(result.pvalues).any():
                tests[f"{name}_{version}"] = result
    return effects_table(mean, tests, values, entries)
