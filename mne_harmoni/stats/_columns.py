"""What a table's columns mean, alike in the functions and in a study."""

import re
import unicodedata

import numpy as np
from pandas import CategoricalDtype, Series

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
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def column_key(title: str) -> str:
    """Return a column's title as the rows have it; R writes points for spaces."""
    return re.sub(r"[\s._]+", "_", title.casefold()).strip("_")


def level_order(level: object) -> tuple[float, str]:
    """Sort numbers by size, and after them text by the alphabet whatever its case."""
    text = unicodedata.normalize("NFD", str(level)).casefold()
    number = text.replace(",", ".").replace("\u2212", "-")
    return float(number) if _NUMBER.fullmatch(number) else np.inf, text


def as_factor(column: Series) -> Series:
    """Return a column by the levels that it has, with the reference first."""
    factor = column.astype("category").cat.remove_unused_categories()
    if isinstance(column.dtype, CategoricalDtype) or column.dtype.kind not in "OU":
        return factor
    return factor.cat.reorder_categories(sorted(factor.cat.categories, key=level_order))
