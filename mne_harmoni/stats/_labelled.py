"""Read pandas objects by their labels, and masks and ``pandas.NA`` as gaps."""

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
    """Return real numbers with NaN for gaps, or raise a TypeError."""
    if isinstance(given, list | tuple) and any(map(np.ndim, given[:1])):
        _check_size(len(given) * np.size(given[0]))
        return np.array([plain_numbers(one) for one in given])
    if isinstance(given, list | tuple):
        given = [np.nan if one is np.ma.masked else one for one in given]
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
    check_memory(16 * count, f"Testing {count:,} values", "Use fewer nodes.")


def on_same_nodes(entries: Sequence[Any], name: str) -> list[Any]:
    """Give Series or DataFrames the labels that any has, with NaN for the rest."""
    labelled = [one for one in entries if isinstance(one, _Pandas)]
    if len({one.ndim for one in labelled}) > 1:
        raise InputError(f"{name} must not mix Series and DataFrames.")
    axes = [
        _union(own, name) for own in zip(*(one.axes for one in labelled), strict=True)
    ]
    if len(axes) == 2 and axes[0].is_unique and set(axes[0]) == set(axes[1]):
        axes[1] = axes[0]  # a matrix of nodes
    if all(all(map(Index.equals, one.axes, axes)) for one in labelled):
        return list(entries)
    if len(labelled) < len(entries):
        raise InputError(
            f"Some of {name} have their nodes in different orders, and others have no "
            "labels. Give them all as pandas objects."
        )
    wanted = dict(zip(("index", "columns"), axes, strict=False))
    return [one.reindex(**wanted) for one in entries]


def _union(indices: Sequence[Index], name: str) -> Index:
    whole = indices[0]
    for index in indices:
        if index.equals(whole):
            continue
        if not (index.is_unique and whole.is_unique and index.isin(whole).any()):
            raise InputError(
                f"The entries of {name} cannot be matched by their labels, which "
                f"repeat or have none in common: {listing(whole, 4)} and "
                f"{listing(index, 4)}."
            )
        whole = whole.append(index[~index.isin(whole)])
    return whole


def _counts(index: Index) -> bool:
    """Tell whether an index only numbers the rows, as pandas does unasked."""
    return index.names == [None] and index.equals(RangeIndex(len(index)))


def _by_position(first: Index, second: Index) -> bool:
    """Tell whether two indices of one length allow no other matching."""
    if first.equals(second):
        return True
    # Row numbers out of order are those of a table that was sorted since.
    return any(
        _counts(one) and not (other.is_unique and other.isin(one).all())
        for one, other in ((first, second), (second, first))
    )


def with_index(values: Any, table: DataFrame) -> Any:
    """Return values with what says whose they are as an index, in place of data.

    That is a DataFrame's columns that the table has too, if one names people, or the
    first coordinate of an ``xarray.DataArray``.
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
    return column_key(str(name)) in PERSON_COLUMNS or table[name].dtype.kind != "f"


def _in_order(array: Any, table: DataFrame) -> Array:
    places = Series(range(len(array)), array.indexes[array.dims[0]])
    return array.to_numpy()[in_order_of(places, table).to_numpy()]


def in_order_of(values: Any, table: DataFrame) -> Any:
    """Return values with an index in the order of a table that is as long."""
    if not isinstance(values, _Pandas):
        return values
    index, wanted = values.index, table.index
    if set(index.names) <= set(table.columns):
        columns = table[list(index.names)]
        wanted = MultiIndex.from_frame(columns)
        wanted = wanted if index.nlevels > 1 else wanted.get_level_values(0)
    elif not _counts(index) and (labels := set(index)) != set(wanted):
        # Names may stand in any column, but numbers could be there by chance.
        columns = (
            Index(column)
            for name, column in table.items()
            if index.dtype.kind not in "iu" or column_key(str(name)) in PERSON_COLUMNS
        )
        wanted = next((own for own in columns if set(own) == labels), wanted)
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
        for other, theirs in known[:k]:
            if len(index) == len(theirs) and not _by_position(index, theirs):
                raise InputError(
                    f"{other} and {name} have different indices: {listing(theirs, 4)} "
                    f"and {listing(index, 4)}. Give both one index, in the order of "
                    "the networks or values."
                )
