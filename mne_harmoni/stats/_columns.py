"""How the columns of a table of people are read, in the tests and in a study."""

import re
import unicodedata

import numpy as np
from pandas import CategoricalDtype, Series

from .._utils.checks import listing
from .._utils.errors import InputError

#: The titles of a column that identifies people, the least ambiguous first.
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
#: What BIDS, R and spreadsheets write for a missing value.
_GAPS = "", "n/a", "N/A", "#N/A", "nan", "NaN"
#: Up to this many distinct numbers may be codes for groups or a design's steps.
MOST_CODES = 5
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def column_key(title: str) -> str:
    """Return a column's title in lower case, with underscores between its words.

    Points count as spaces, since R writes them in their place.
    """
    return re.sub(r"[\s._]+", "_", title.casefold()).strip("_")


def level_order(level: object) -> tuple[float, str]:
    """Return a sort key: numbers by size, then text by the alphabet in any case."""
    text = unicodedata.normalize("NFD", str(level)).casefold()
    number = text.replace(",", ".").replace("\u2212", "-")
    return float(number) if _NUMBER.fullmatch(number) else np.inf, text


def tidied(column: Series) -> Series:
    """Strip the spaces around a column's text, and turn "n/a" and the like into NaN."""
    if column.dtype.kind != "O" or isinstance(column.dtype, CategoricalDtype):
        return column
    stripped = column.map(
        lambda value: value.strip() if isinstance(value, str) else value
    )
    stripped = stripped.mask(stripped.isin(_GAPS)).infer_objects()
    levels = Series(stripped.dropna().unique()).astype(str)
    alike = levels[levels.str.casefold().duplicated(keep=False)]
    if len(alike):
        raise InputError(
            f"{column.name!r} has {listing(alike)}, which differ only in their letter "
            "case. Write each in one way, or make it a pandas.Categorical."
        )
    return stripped


def refuse_numbers_as_text(column: Series) -> None:
    """Refuse a score that was read as text, and would be taken for many levels."""
    if column.dtype.kind != "O" or isinstance(column.dtype, CategoricalDtype):
        return
    levels = column.dropna().unique()
    if sum(np.isfinite(level_order(level)[0]) for level in levels) > MOST_CODES:
        raise InputError(
            f"{column.name!r} holds numbers as text, such as {levels[0]!r}. Convert it "
            f"with pandas.to_numeric, or write C({column.name}) for a factor."
        )


def as_factor(column: Series) -> Series:
    """Return a column as a categorical without unused levels, the reference first."""
    factor = column.astype("category").cat.remove_unused_categories()
    if isinstance(column.dtype, CategoricalDtype) or column.dtype.kind not in "OU":
        return factor
    return factor.cat.reorder_categories(sorted(factor.cat.categories, key=level_order))
