"""What a table's columns mean, alike in the functions and in a study."""

import re
import unicodedata

import numpy as np
from pandas import CategoricalDtype, Series

from .._utils.checks import listing
from .._utils.errors import InputError

#: The titles of a column that says whose a row is, the surest first.
PERSON_COLUMNS = (
    *(
        f"{noun}{end}"
        for noun in ("participant", "subject", "subj", "sub", "person")
        for end in ("_id", "id", "")
    ),
    "patient_id",
    "patientid",
    "id",
)
#: What BIDS, R and spreadsheets write for a gap.
_GAPS = "", "n/a", "N/A", "#N/A", "nan", "NaN"
#: Up to so many different numbers may well stand for groups, or for a design's steps.
MOST_CODES = 5
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def column_key(title: str) -> str:
    """Return a column's title as the rows have it; R writes points for spaces."""
    return re.sub(r"[\s._]+", "_", title.casefold()).strip("_")


def level_order(level: object) -> tuple[float, str]:
    """Sort numbers by size, and after them text by the alphabet whatever its case."""
    text = unicodedata.normalize("NFD", str(level)).casefold()
    number = text.replace(",", ".").replace("\u2212", "-")
    return float(number) if _NUMBER.fullmatch(number) else np.inf, text


def tidied(column: Series) -> Series:
    """Return text without spaces around it, and what stands for a gap as one."""
    if column.dtype.kind != "O" or isinstance(column.dtype, CategoricalDtype):
        return column
    own = column.map(lambda one: one.strip() if isinstance(one, str) else one)
    own = own.mask(own.isin(_GAPS)).infer_objects()
    levels = Series(own.dropna().unique()).astype(str)
    if len(alike := levels[levels.str.casefold().duplicated(keep=False)]):
        raise InputError(
            f"{column.name!r} has {listing(alike)}, which differ only in their letter "
            "case. Write each in one way, or make it a pandas.Categorical."
        )
    return own


def refuse_numbers_as_text(column: Series) -> None:
    """Refuse a score that was read as text, and would be taken for many levels."""
    if column.dtype.kind != "O" or isinstance(column.dtype, CategoricalDtype):
        return
    levels = column.dropna().unique()
    if sum(np.isfinite(level_order(one)[0]) for one in levels) > MOST_CODES:
        raise InputError(
            f"{column.name!r} holds numbers as text, such as {levels[0]!r}. Convert it "
            f"with pandas.to_numeric, or write C({column.name}) for a factor."
        )


def as_factor(column: Series) -> Series:
    """Return a column by the levels that it has, with the reference first."""
    factor = column.astype("category").cat.remove_unused_categories()
    if isinstance(column.dtype, CategoricalDtype) or column.dtype.kind not in "OU":
        return factor
    return factor.cat.reorder_categories(sorted(factor.cat.categories, key=level_order))
