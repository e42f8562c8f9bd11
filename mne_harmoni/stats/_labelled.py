"""Align pandas objects by their labels, and read masks and ``pandas.NA`` as NaN."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pandas import DataFrame, Index, MultiIndex, RangeIndex, Series, isna

from .._utils.checks import check_memory, listing
from .._utils.errors import InputError
from .._utils.types import Array
from ._columns import PERSON_COLUMNS, column_key

_Pandas = DataFrame | Series


def plain_numbers(given: Any) -> Array:
    """Return a float array with NaN for missing values, or raise a TypeError."""
    if isinstance(given, list | tuple) and any(map(np.ndim, given[:1])):
        _check_size(len(given) * np.size(given[0]))
        return np.array([plain_numbers(entry) for entry in given])
    if isinstance(given, list | tuple):
        given = [np.nan if entry is np.ma.masked else entry for entry in given]
    numbers = np.asarray(given)
    _check_size(numbers.size)
    if numbers.dtype == object and not any(isinstance(x, str) for x in numbers.flat):
        numbers = np.where(isna(numbers), np.nan, numbers).astype(float)
    if numbers.dtype.kind not in "biuf":
        raise TypeError("These are no real numbers.")
    if isinstance(given, np.ma.MaskedArray):
        numbers = np.where(np.ma.getmaskarray(given), np.nan, numbers)
    return numbers.astype(float)


def _check_size(count: int) -> None:
    """Refuse more values than fit into memory."""
    check_memory(16 * count, f"Testing {count:,} values", "Use fewer nodes.")


def on_same_nodes(entries: Sequence[Any], name: str) -> list[Any]:
    """Reindex Series or DataFrames to the union of their labels, filling in NaN."""
    labelled = [entry for entry in entries if isinstance(entry, _Pandas)]
    if len({entry.ndim for entry in labelled}) > 1:
        raise InputError(f"{name} must not mix Series and DataFrames.")
    axes = [
        _union(indices, name)
        for indices in zip(*(entry.axes for entry in labelled), strict=True)
    ]
    if len(axes) == 2 and axes[0].is_unique and set(axes[0]) == set(axes[1]):
        axes[1] = axes[0]  # a matrix of nodes
    if all(all(map(Index.equals, entry.axes, axes)) for entry in labelled):
        return list(entries)
    if len(labelled) < len(entries):
        raise InputError(
            f"Some of {name} have their nodes in different orders, and others have no "
            "labels. Give them all as pandas objects."
        )
    wanted = dict(zip(("index", "columns"), axes, strict=False))
    return [entry.reindex(**wanted) for entry in entries]


def _union(indices: Sequence[Index], name: str) -> Index:
    """Return the labels that any index has, in the order of their first appearance."""
    union = indices[0]
    for index in indices:
        if index.equals(union):
            continue
        if not (index.is_unique and union.is_unique and index.isin(union).any()):
            raise InputError(
                f"The entries of {name} cannot be matched by their labels, which "
                f"repeat or have none in common: {listing(union, 4)} and "
                f"{listing(index, 4)}."
            )
        union = union.append(index[~index.isin(union)])
    return union


def _counts(index: Index) -> bool:
    """Tell whether an index only numbers the rows, as pandas does unasked."""
    return index.names == [None] and index.equals(RangeIndex(len(index)))


def _by_position(first: Index, second: Index) -> bool:
    """Tell whether two indices of one length can only be matched by position."""
    if first.equals(second):
        return True
    # Row numbers out of order are those of a table that was sorted since.
    return any(
        _counts(index) and not (counterpart.is_unique and counterpart.isin(index).all())
        for index, counterpart in ((first, second), (second, first))
    )


def with_index(values: Any, table: DataFrame) -> Any:
    """Return the values with the labels that identify their rows as an index.

    In a DataFrame with a column that names people, those labels are the identifying
    columns that the table has too. In an ``xarray.DataArray``, they are the first
    coordinate. Anything else is returned as it is.
    """
    if isinstance(values, DataFrame):
        if not any(column_key(str(name)) in PERSON_COLUMNS for name in values):
            return values
        keys = [name for name in values if name in table and _tells_rows(name, table)]
        if not any(column_key(str(name)) in PERSON_COLUMNS for name in keys):
            raise InputError(
                "values has a column that names people, and table has none of that "
                "name. Give both that column, or make it the index of values."
            )
        return values.set_index(keys)
    if hasattr(values, "coords") and values.ndim and values.dims[0] in values.coords:
        return values.to_pandas() if values.ndim < 3 else _in_order(values, table)
    return values


def _tells_rows(name: Any, table: DataFrame) -> bool:
    """Tell whether a column can identify rows: it names people, or holds no floats."""
    return column_key(str(name)) in PERSON_COLUMNS or table[name].dtype.kind != "f"


def _in_order(array: Any, table: DataFrame) -> Array:
    """Return a DataArray's values with the first axis in the table's order."""
    places = Series(range(len(array)), array.indexes[array.dims[0]])
    return array.to_numpy()[in_order_of(places, table).to_numpy()]


def in_order_of(values: Any, table: DataFrame) -> Any:
    """Sort a Series or DataFrame into the order of a table with as many rows.

    Values without an index are returned as they are.
    """
    if not isinstance(values, _Pandas):
        return values
    index = values.index
    wanted = table.index
    if set(index.names) <= set(table.columns):
        columns = table[list(index.names)]
        wanted = MultiIndex.from_frame(columns)
        wanted = wanted if index.nlevels > 1 else wanted.get_level_values(0)
    elif not _counts(index) and set(index) != set(wanted):
        labels = set(index)
        # Names may stand in any column, but numbers could be there by chance.
        columns = (
            Index(column)
            for name, column in table.items()
            if index.dtype.kind not in "iu" or column_key(str(name)) in PERSON_COLUMNS
        )
        wanted = next(
            (candidate for candidate in columns if set(candidate) == labels), wanted
        )
    if _by_position(index, wanted):
        return values
    labelled = not (_counts(index) or _counts(wanted))
    if labelled and index.is_unique and set(index) == set(wanted):
        return values.reindex(wanted)
    raise InputError(
        f"The index of values ({listing(index, 4)}) does not say which row of table "
        f"({listing(wanted, 4)}) each is. Give both one index, or pass "
        "values.to_numpy() if they are in the same order."
    )


def require_one_order(tables: Mapping[str, Any]) -> None:
    """Refuse pandas objects of the same people whose indices disagree.

    They cannot be aligned, since a list or an array may be in the order of either.
    """
    known = [(name, t.index) for name, t in tables.items() if isinstance(t, _Pandas)]
    for k, (name, index) in enumerate(known):
        for earlier_name, earlier_index in known[:k]:
            if len(index) == len(earlier_index) and not _by_position(
                index, earlier_index
            ):
                raise InputError(
                    f"{earlier_name} and {name} have different indices: "
                    f"{listing(earlier_index, 4)} and {listing(index, 4)}. "
                    "Give both one index, in the order of the networks or values."
                )
