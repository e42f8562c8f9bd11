"""People's numbers, as a linear model takes them."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..._utils.checks import listing
from ..._utils.types import Array

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from pandas import DataFrame

#: A row for each person, or a pair of such tables, one for each side.
Covariates: TypeAlias = "ArrayLike | DataFrame | tuple[ArrayLike, ArrayLike] | None"

_ROUNDING = 1e-6  # of a column's size, which also covers single precision


def as_numbers(
    table: ArrayLike | DataFrame | None, n_people: int, name: str = "covariates"
) -> Array:
    """Return a table with a row of finite numbers for each person."""
    if table is None:
        return np.empty((n_people, 0))
    try:
        numbers = np.asarray(table, float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{name} must be numbers; code categories as 0 and 1."
        ) from error
    numbers = numbers[:, None] if numbers.ndim == 1 else numbers
    if numbers.ndim != 2 or len(numbers) != n_people:
        raise ValueError(
            f"{name} must have a row of finite numbers for each of {n_people} "
            f"people; got shape {numbers.shape}."
        )
    if len(gaps := np.flatnonzero(~np.isfinite(numbers).all(axis=1))):
        raise ValueError(
            f"{name} must be finite numbers, but are not in the rows {listing(gaps)}. "
            "Leave those people out."
        )
    return numbers


def _beyond_rounding(differences: Array, numbers: Array) -> Array:
    return np.abs(differences).max(axis=0) > _ROUNDING * np.abs(numbers).max(axis=0)


def centred(numbers: Array, name: str = "A covariate") -> Array:
    """Return each column with a mean of 0 and a spread of 1."""
    rest = numbers - numbers.mean(axis=0)
    if not _beyond_rounding(rest, numbers).all():
        raise ValueError(
            f"{name} is the same for everyone, and so cannot be told from a constant."
        )
    return rest / rest.std(axis=0)


def paired(first: Array, second: Array) -> Array:
    """Return a column's change, as of SNR; or if it has none, as age, itself."""
    if first.shape != second.shape:
        raise ValueError("The two tables of covariates must have the same columns.")
    out = second - first
    changes = _beyond_rounding(out, first)
    out[:, changes] /= np.abs(out[:, changes]).max(axis=0)
    out[:, ~changes] = centred(first[:, ~changes])
    return out
