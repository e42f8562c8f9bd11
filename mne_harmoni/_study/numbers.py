"""A table's column as numbers, however its decimals are written."""

import re
from collections.abc import Sequence

from .._utils.checks import listing

_NUMBER = re.compile(r"[-+\u2212]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_GROUPED = re.compile(
    r"[-+\u2212]?[1-9]\d{0,2}([.,' \xa0\u202f\u2019]\d{3})+([.,]\d+)?"
)
_EITHER = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")  # thousands or decimals


def is_numeric(values: Sequence[str]) -> bool:
    """Tell whether a column is meant to hold numbers."""
    return 2 * sum(
        bool(_NUMBER.fullmatch(v) or _GROUPED.fullmatch(v)) for v in values
    ) > len(values)


def numbers_in(name: str, values: Sequence[str]) -> list[float]:
    """Read numbers with a decimal point or comma; refuse what reads in two ways."""
    if odd := [value for value in values if not _NUMBER.fullmatch(value)]:
        raise ValueError(
            f"The column {name!r} must hold numbers, with no unit and no mark for "
            f"thousands; found {listing(odd, 4)}."
        )
    either = [value for value in values if _EITHER.fullmatch(value)]
    decimal = {m for v in values if v not in either for m in ".," if m in v}
    # Alone, 1.250 is as the manual asks. Beside 980 or 2,5 it may well be 1250.
    if not decimal and not any(re.fullmatch(r"\D?\d{3}", value) for value in values):
        decimal = {"."}
    if unclear := [v for v in either if len(decimal) != 1 or not decimal & set(v)]:
        raise ValueError(
            f"In the column {name!r}, the separator of {listing(unclear, 4)} could "
            "mark thousands or decimals. Write no mark for thousands, and decimals "
            "with a point and four digits."
        )
    return [float(v.replace(",", ".").replace("\u2212", "-")) for v in values]


def coded(name: str, values: Sequence[str]) -> list[float]:
    """Read numbers, or two categories as 0 and 1."""
    if any(map(_NUMBER.fullmatch, values)):
        return numbers_in(name, values)
    if len(kinds := sorted({value.casefold() for value in values})) > 2:
        raise ValueError(
            f"The covariate {name!r} must hold numbers or two categories; found "
            f"{listing(kinds, 4)}."
        )
    return [float(kinds.index(value.casefold())) for value in values]
