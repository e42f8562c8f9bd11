"""From a formula and a table to a regression with one observation for each person.

For a term that varies within people, that is a contrast of their rows; for any other,
their mean. All columns are centred, so a term is averaged over the other factors.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import chain, combinations, product
from typing import Any, TypeAlias

import numpy as np
from pandas import DataFrame, Series
from scipy import linalg, sparse

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array
from ._columns import MOST_CODES, as_factor, column_key

#: The variables that interact; none for the mean.
Term: TypeAlias = tuple[str, ...]
#: By factor, the weight of each level.
Weights: TypeAlias = Mapping[str, Mapping[Any, float]]

ROUNDING = 1e-6  # of a column's size, which also covers single precision
BETWEEN = " (between)"


def parse(formula: str) -> tuple[list[Term], set[str]]:
    """Return a formula's terms, and the names in ``C()``. Nothing is evaluated."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    form = "Write columns joined by + and *, such as 'group * eyes + age'."
    try:
        parsed = Formula(str(formula))
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"The model {formula!r} cannot be read. {form}") from error
    if not isinstance(parsed, SimpleFormula) or "1" not in list(parsed):
        raise InputError(f"The model {formula!r} has a ~, a | or no constant. {form}")
    terms, factors = [()] * bool(re.match(r"[ ~]*(1\b|$)", formula)), set()
    names: dict[str, str] = {}
    for factor in (factor for term in parsed if term != "1" for factor in term.factors):
        if match := re.fullmatch(r"C\((`[^`]+`|[^`(),]+)\)", factor.expr):
            factors.add(match[1].strip("`"))
        elif factor.eval_method.value != "lookup":
            raise InputError(f"Put {factor.expr} into a column of its own. {form}")
        names[factor.expr] = match[1].strip("`") if match else factor.expr
    own = [tuple(names[f.expr] for f in term.factors) for term in parsed if term != "1"]
    for term in own:
        for part in combinations(term, len(term) - 1):
            if part and set(part) not in map(set, own):
                raise InputError(f"{':'.join(term)} needs its parts; use * for :.")
    return [*terms, *own], factors


def averaged(values: Array, groups: Array, power: float = 1.0) -> Array:
    """Return each group's sum over its number of known values to a power."""
    rows = np.arange(len(groups))
    if np.array_equal(groups, rows):
        return np.where(np.isfinite(values), values, np.nan)
    own = sparse.csr_array((np.ones(len(rows)), (groups, rows)))
    counts = own @ np.isfinite(values)
    return own @ np.nan_to_num(values) / np.where(counts, counts, np.nan) ** power


def numbered(rows: Array) -> Array:
    """Give equal rows one number, from 0 up."""
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def varies(values: Array, groups: Array) -> bool:
    """Tell whether numbers differ within some group, beyond rounding."""
    rest = values - averaged(values, groups)[groups]
    return bool(np.abs(rest).max() > ROUNDING * np.abs(values).max())


@dataclass(frozen=True)
class _Variable:
    """A number, or the codes of a factor's levels."""

    name: str
    values: Array
    within: bool
    levels: tuple[Any, ...] = ()
    #: The weights of the levels in the difference that is tested; None for all.
    weights: Array | None = None

    @property
    def columns(self) -> Array:
        """Columns whose coefficients are the differences from the first level."""
        if not (count := len(self.levels)):
            return self.values[:, None]
        rows = np.eye(count)[1:] - np.eye(count)[0]
        if (first := self.weights) is not None:
            rows = np.vstack([first, linalg.null_space([first, np.ones(count)]).T])
        return np.linalg.pinv(rows)[self.values]

    @property
    def labels(self) -> list[str]:
        """What each column that is tested stands for."""
        if self.weights is not None or not self.levels:
            return [self.name]
        return [f"{level} - {self.levels[0]}" for level in self.levels[1:]]

    def weighted(self, weights: Mapping[Any, float]) -> _Variable:
        own = np.array([weights.get(level, 0) for level in self.levels], float)
        known = set(weights) <= set(self.levels) and np.abs(own).sum() > 0
        if not known or abs(own.sum()) > ROUNDING * np.abs(own).sum():
            raise InputError(
                f"The weights for {self.name!r} must add up to 0, and be of its levels "
                f"({listing(self.levels) or 'it has none'}); got {dict(weights)}."
            )
        return replace(self, weights=own)


_Parts: TypeAlias = tuple[_Variable, ...]


def _only_drifts(column: Series, people: Array, conditions: Array) -> bool:
    """Tell whether a number changes within people only as a birthday changes an age.

    That has no slope worth a test, and it would take the effect of a factor whose
    levels come in one order. ``conditions`` numbers the rows by person and factors.
    """
    values = column.to_numpy(float)
    if not np.isfinite(values).all():
        return False
    own = Series(values).groupby(people)
    steps = (own.max() - own.min())[own.size() > 1]
    changed = steps > ROUNDING * np.abs(values).max()
    if changed.sum() < 2:  # one person's change has no test
        return bool(changed.any())
    counted = (values % 1 == 0).all() and len(np.unique(values)) > MOST_CODES
    is_age = "age" in re.split(r"[\W_]", column_key(str(column.name)))
    if steps.max() > 1 + ROUNDING or not (counted or is_age):
        return False
    return bool(changed.mean() < 0.5) or not varies(values, conditions)


def _variables(column: Series, people: Array) -> list[_Variable]:
    """Return a factor, or a number's parts within and between people."""
    name, everyone = str(column.name), np.zeros_like(people)
    if column.dtype.kind not in "iuf":
        factor = as_factor(column).cat
        values, levels = factor.codes.to_numpy(), tuple(factor.categories)
    elif not np.isfinite(values := column.to_numpy(float)).all():
        raise InputError(f"{name!r} must hold finite numbers.")
    if not varies(values, everyone):
        raise InputError(f"{name!r} is the same for everyone, and so has no effect.")
    if column.dtype.kind not in "iuf":
        return [_Variable(name, values, varies(values, people), levels)]
    means = averaged(values, people)
    between = _Variable(name, (means - means.mean())[people], False)
    if not varies(values, people):
        return [between]
    within = _Variable(name, values - means[people], True)
    differ = np.ptp(means) > ROUNDING * np.abs(values).max()
    return [within, replace(between, name=name + BETWEEN)][: 1 + differ]


@dataclass(frozen=True)
class Hypothesis:
    """The regression that tests one term; arrays are (person, contrast, ...)."""

    name: str
    variables: Term
    #: What each coefficient is.
    labels: list[str]
    #: Each row's distinct row, and the weights on those of each (person, contrast).
    replicates: Array
    weights: sparse.csr_array
    tested: Array
    others: Array
    #: Each person's number, and their group by the term's factors.
    people: Array
    cells: Array
    #: Whether the term has a part between people, and whether a number is in that.
    between: bool
    graded: bool
    #: For one difference of levels: what it is in the units of the observations.
    unit: float | None

    @property
    def n_rows(self) -> int:
        """The number of contrasts of all people."""
        return int(self.weights.shape[0])

    @cached_property
    def _sizes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The weights without their signs, and which of them count."""
        return abs(self.weights), abs(self.weights) > ROUNDING

    def observed(self, values: Array) -> Array:
        """Return (person, contrast, measure); NaN where a row that counts has it."""
        values, (sizes, counts) = averaged(values, self.replicates), self._sizes
        gaps = counts @ np.isnan(values)
        own = self.weights @ (values := np.nan_to_num(values, copy=False))
        own[np.abs(own) < 1e-12 * (sizes @ np.abs(values))] = 0  # equal rows
        own[gaps] = np.nan
        return own.reshape(*self.tested.shape[:2], -1)


def _contrasts(x: Array, people: Array) -> Array:
    """Return the orthonormal contrasts that are nearest to each person's columns."""
    own, counts = x - averaged(x, people)[people], np.bincount(people)
    least = ROUNDING * np.sqrt(np.bincount(people, np.sum(own**2, axis=1)).max())
    order = np.argsort(people, kind="stable")
    for count in np.unique(counts[people]):
        rows = order[counts[people[order]] == count].reshape(-1, count)
        left, sizes, right = np.linalg.svd(own[rows], full_matrices=False)
        own[rows] = left * (sizes > least)[:, None] @ right
    return own


@dataclass(frozen=True)
class Design:
    """The variables of a model's terms, in the distinct rows of a table."""

    terms: list[_Parts]
    replicates: Array
    people: Array

    @classmethod
    def of(cls, table: DataFrame, terms: Sequence[Term], people: Array) -> Design:
        """``people`` numbers the rows' people from 0; the table has no gaps."""
        names = list(dict.fromkeys(name for term in terms for name in term))
        numbers = [name for name in names if table[name].dtype.kind in "iuf"]
        levels = [table[name].factorize()[0] for name in names if name not in numbers]
        conditions = numbered(np.transpose([people, *levels]))
        for name in numbers:
            if _only_drifts(table[name], people, conditions):
                table = table.copy()
                table[name] = averaged(table[name].to_numpy(float), people)[people]
        codes = [people, *(table[name].factorize()[0] for name in names)]
        _, first, rows = np.unique(
            np.transpose(codes), axis=0, return_index=True, return_inverse=True
        )
        parts = {n: _variables(table[n].iloc[first], people[first]) for n in names}
        own = [one for term in terms for one in product(*(parts[n] for n in term))]
        return cls(own, rows.ravel(), people[first])

    @classmethod
    def beside(cls, table: DataFrame, effect: str, people: Array) -> Design:
        """Take the other columns for covariates; constant ones bear on changes too."""
        covariates = [(name,) for name in table if name != effect]
        plain = cls.of(table, [(effect,), *covariates], people)
        (first,), *others = plain.terms
        both = [(first, own) for (own,) in others if first.within and not own.within]
        both = [term for term in both if BETWEEN not in term[1].name]
        return replace(plain, terms=plain.terms + both)

    def hypotheses(self) -> list[Hypothesis]:
        """Return that of each term."""
        return [self._of(term, self.terms) for term in self.terms]

    def planned(self, name: str, weights: Weights) -> Hypothesis:
        """Return that of a weighted sum of levels, or of a product of such sums."""
        terms = [
            tuple(v.weighted(weights[v.name]) if v.name in weights else v for v in term)
            for term in self.terms
        ]
        for term in terms:
            if {v.name for v in term} == set(weights):
                return replace(self._of(term, terms), name=name, labels=[name])
        raise InputError(
            f"The contrast {name!r} must map the factors of one term to the weights of "
            "their levels, as in {'dose': {'low': -1, 'high': 1}}."
        )

    def cells(self, variables: Term) -> Array:
        """Return each row's cell by some variables; a number is split at its mean."""
        codes = [
            variable.values if variable.levels else variable.values > 0
            for variable in chain(*self.terms)
            if variable.name.removesuffix(BETWEEN) in variables
        ]
        codes.append(np.zeros_like(self.people))  # the mean has no variables
        return numbered(np.transpose(codes))[self.replicates]

    def _crossed(self, parts: Iterable[Array]) -> Array:
        ones = np.ones((1, len(self.people)))
        return reduce(linalg.khatri_rao, (part.T for part in parts), ones).T

    def _of(self, term: _Parts, terms: list[_Parts]) -> Hypothesis:
        form = "({})" if len(term) > 1 else "{}"
        labels = [
            " x ".join(map(form.format, own))
            for own in product(*(v.labels for v in term))
        ]
        tested, rest = np.hsplit(self._crossed(v.columns for v in term), [len(labels)])
        beside = [own for own in [(), *filter(None, terms)] if own is not term]
        others = np.hstack(
            [rest, *(self._crossed(v.columns for v in t) for t in beside)]
        )
        others = others / np.sqrt(np.mean(others**2, axis=0)).clip(1e-300)

        inner = [v.columns[:, : len(v.labels)] for v in term if v.within]
        x = self._crossed(inner)
        shares = 1 / np.bincount(self.people)[self.people, None]
        shares = _contrasts(x, self.people) if inner else shares
        rows, contrasts = np.nonzero(shares)
        people, places = np.unique(self.people[rows], return_inverse=True)
        shape = len(people), shares.shape[1]
        weights = sparse.csr_array(
            (shares[rows, contrasts], (places * shape[1] + contrasts, rows)),
            (shape[0] * shape[1], len(shares)),
        )

        between = [v for v in term if not v.within]
        codes = [0 * self.people, *(v.values for v in between if v.levels)]
        first = np.unique(self.people, return_index=True)[1]
        cells = numbered(np.transpose(codes)[first[people]])
        plain = len(labels) == 1 and all(v.levels for v in term)
        return Hypothesis(
            ":".join(v.name for v in term) or "1",
            tuple(v.name.removesuffix(BETWEEN) for v in term),
            [label or "mean" for label in labels],
            self.replicates,
            weights,
            (weights @ tested).reshape(*shape, tested.shape[1]),
            (weights @ others).reshape(*shape, others.shape[1]),
            people,
            cells,
            bool(between),
            any(not v.levels for v in between),
            float(np.median(np.abs(weights @ x))) if plain else None,
        )
