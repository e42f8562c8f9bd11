"""From a formula and a table to a regression with one observation for each person.

For a term that varies within people, the observation is a contrast of the person's
rows; for any other term, it is their mean. All columns are centred, so a term is
averaged over the other factors. See doc/methods.rst, "The linear model".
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

#: The names of the variables that interact in a term; empty for the mean.
Term: TypeAlias = tuple[str, ...]
#: By factor, the weight of each level.
Weights: TypeAlias = Mapping[str, Mapping[Any, float]]

#: Differences under this fraction of a column's size are rounding, even in single
#: precision.
ROUNDING = 1e-6
#: The suffix in the name of a number's part between people.
BETWEEN = " (between)"


def parse(formula: str) -> tuple[list[Term], set[str]]:
    """Return a formula's terms, and the names in ``C()``. Nothing is evaluated."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    hint = "Write columns joined by + and *, such as 'group * eyes + age'."
    try:
        parsed = Formula(str(formula))
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"The model {formula!r} cannot be read. {hint}") from error
    if not isinstance(parsed, SimpleFormula) or "1" not in list(parsed):
        raise InputError(f"The model {formula!r} has a ~, a | or no constant. {hint}")
    # The mean is tested only if the formula begins with an explicit 1, or is empty.
    terms: list[Term] = [()] if re.match(r"[ ~]*(1\b|$)", formula) else []
    factors = set()
    names: dict[str, str] = {}
    for factor in (factor for term in parsed if term != "1" for factor in term.factors):
        match = re.fullmatch(r"C\((`[^`]+`|[^`(),]+)\)", factor.expr)
        if match:
            factors.add(match[1].strip("`"))
        elif factor.eval_method.value != "lookup":
            raise InputError(f"Put {factor.expr} into a column of its own. {hint}")
        names[factor.expr] = match[1].strip("`") if match else factor.expr
    effects = [
        tuple(names[f.expr] for f in term.factors) for term in parsed if term != "1"
    ]
    for term in effects:
        for lower_term in combinations(term, len(term) - 1):
            if lower_term and set(lower_term) not in map(set, effects):
                raise InputError(f"{':'.join(term)} needs its parts; use * for :.")
    return [*terms, *effects], factors


def averaged(values: Array, groups: Array, power: float = 1.0) -> Array:
    """Return the mean of each group's rows, leaving out NaN.

    ``groups`` numbers the rows of ``values`` from 0. Each sum is divided by the number
    of its values raised to ``power``. A group without any value gets NaN.
    """
    rows = np.arange(len(groups))
    if np.array_equal(groups, rows):
        return np.where(np.isfinite(values), values, np.nan)
    membership = sparse.csr_array((np.ones(len(rows)), (groups, rows)))
    counts = membership @ np.isfinite(values)
    return (
        membership @ np.nan_to_num(values) / np.where(counts, counts, np.nan) ** power
    )


def numbered(rows: Array) -> Array:
    """Return a number from 0 up for each row, the same for equal rows."""
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


def varies(values: Array, groups: Array) -> bool:
    """Tell whether numbers differ within some group, beyond rounding."""
    deviations = values - averaged(values, groups)[groups]
    return bool(np.abs(deviations).max() > ROUNDING * np.abs(values).max())


@dataclass(frozen=True)
class _Variable:
    """One variable of a design: a centred number, or the codes of a factor's levels."""

    name: str
    values: Array
    #: Whether it varies within people.
    within: bool
    #: A factor's levels, the reference first; empty for a number.
    levels: tuple[Any, ...] = ()
    #: The weights of the levels in the difference that is tested; None for all.
    weights: Array | None = None

    @property
    def columns(self) -> Array:
        """Columns whose coefficients are the differences from the first level."""
        n_levels = len(self.levels)
        if not n_levels:
            return self.values[:, None]
        rows = np.eye(n_levels)[1:] - np.eye(n_levels)[0]
        if self.weights is not None:
            # The planned contrast comes first, and then the contrasts orthogonal to it.
            orthogonal = linalg.null_space([self.weights, np.ones(n_levels)]).T
            rows = np.vstack([self.weights, orthogonal])
        return np.linalg.pinv(rows)[self.values]

    @property
    def labels(self) -> list[str]:
        """What each column that is tested stands for."""
        if self.weights is not None or not self.levels:
            return [self.name]
        return [f"{level} - {self.levels[0]}" for level in self.levels[1:]]

    def weighted(self, weights: Mapping[Any, float]) -> _Variable:
        """Return the factor with a planned contrast, given as weights by level."""
        by_level = np.array([weights.get(level, 0) for level in self.levels], float)
        known = set(weights) <= set(self.levels) and np.abs(by_level).sum() > 0
        if not known or abs(by_level.sum()) > ROUNDING * np.abs(by_level).sum():
            raise InputError(
                f"The weights for {self.name!r} must add up to 0, and be of its levels "
                f"({listing(self.levels) or 'it has none'}); got {dict(weights)}."
            )
        return replace(self, weights=by_level)


_Parts: TypeAlias = tuple[_Variable, ...]


def _only_drifts(column: Series, people: Array, conditions: Array) -> bool:
    """Tell whether a number changes within people only as a birthday changes an age.

    Such a change has no slope worth a test, and it would absorb the effect of a factor
    whose levels come in one order. ``conditions`` numbers the rows by person and
    factors.
    """
    values = column.to_numpy(float)
    if not np.isfinite(values).all():
        return False
    by_person = Series(values).groupby(people)
    steps = (by_person.max() - by_person.min())[by_person.size() > 1]
    changed = steps > ROUNDING * np.abs(values).max()
    if changed.sum() < 2:  # one person's change has no test
        return bool(changed.any())
    is_count = (values % 1 == 0).all() and len(np.unique(values)) > MOST_CODES
    is_age = "age" in re.split(r"[\W_]", column_key(str(column.name)))
    if steps.max() > 1 + ROUNDING or not (is_count or is_age):
        return False
    return bool(changed.mean() < 0.5) or not varies(values, conditions)


def _variables(column: Series, people: Array) -> list[_Variable]:
    """Return a factor, or a number's parts within and between people."""
    name = str(column.name)
    is_factor = column.dtype.kind not in "iuf"
    if is_factor:
        factor = as_factor(column).cat
        values = factor.codes.to_numpy()
        levels = tuple(factor.categories)
    else:
        values = column.to_numpy(float)
        if not np.isfinite(values).all():
            raise InputError(f"{name!r} must hold finite numbers.")
    if not varies(values, np.zeros_like(people)):
        raise InputError(f"{name!r} is the same for everyone, and so has no effect.")
    if is_factor:
        return [_Variable(name, values, varies(values, people), levels)]
    means = averaged(values, people)
    between = _Variable(name, (means - means.mean())[people], False)
    if not varies(values, people):
        return [between]
    within = _Variable(name, values - means[people], True)
    if np.ptp(means) > ROUNDING * np.abs(values).max():
        return [within, replace(between, name=name + BETWEEN)]
    return [within]


@dataclass(frozen=True)
class Hypothesis:
    """The regression that tests one term."""

    name: str
    variables: Term
    #: What each tested coefficient stands for, such as ``"closed - open"``.
    labels: list[str]
    #: For each row of the table, the index of its distinct row. Replicates are
    #: averaged.
    replicates: Array
    #: Takes distinct rows to observations, shape (n_people * n_contrasts, n_distinct).
    weights: sparse.csr_array
    #: The term's columns and all other columns, each (n_people, n_contrasts,
    #: n_columns).
    tested: Array
    others: Array
    #: Each person's number, and their group by the term's factors.
    people: Array
    cells: Array
    #: Whether the term has a variable between people, and whether any such is a number.
    between: bool
    graded: bool
    #: For a single difference of levels, the factor that takes the effect to the units
    #: of the observations, for Cohen's d. None for any other term.
    unit: float | None

    @property
    def n_rows(self) -> int:
        """The number of contrasts of all people."""
        return int(self.weights.shape[0])

    @cached_property
    def _sizes(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The absolute weights, and the mask of those that are not 0."""
        return abs(self.weights), abs(self.weights) > ROUNDING

    def observed(self, values: Array) -> Array:
        """Reduce (n_rows, n_measures) to (n_people, n_contrasts, n_measures).

        An observation is NaN if any distinct row that it uses is NaN.
        """
        values = averaged(values, self.replicates)
        sizes, is_used = self._sizes
        gaps = is_used @ np.isnan(values)
        values = np.nan_to_num(values, copy=False)
        observations = self.weights @ values
        # A contrast of equal rows is exactly 0, whatever the rounding.
        observations[np.abs(observations) < 1e-12 * (sizes @ np.abs(values))] = 0
        observations[gaps] = np.nan
        return observations.reshape(*self.tested.shape[:2], -1)


def _contrasts(columns: Array, people: Array) -> Array:
    """Return the orthonormal contrasts that are nearest to each person's columns.

    ``columns`` and the result have the shape (n_rows, n_contrasts).
    """
    contrasts = columns - averaged(columns, people)[people]
    counts = np.bincount(people)
    tolerance = ROUNDING * np.sqrt(
        np.bincount(people, np.sum(contrasts**2, axis=1)).max()
    )
    order = np.argsort(people, kind="stable")
    # People with equally many rows are decomposed together.
    for count in np.unique(counts[people]):
        rows = order[counts[people[order]] == count].reshape(-1, count)
        left, sizes, right = np.linalg.svd(contrasts[rows], full_matrices=False)
        contrasts[rows] = left * (sizes > tolerance)[:, None] @ right
    return contrasts


@dataclass(frozen=True)
class Design:
    """The variables of a model's terms, in the distinct rows of a table."""

    #: The variables of each term.
    terms: list[_Parts]
    #: For each row of the table, the index of its distinct row.
    replicates: Array
    #: The person of each distinct row.
    people: Array

    @classmethod
    def of(cls, table: DataFrame, terms: Sequence[Term], people: Array) -> Design:
        """Build the design of some terms from a table without missing values.

        ``people`` numbers the rows' people from 0.
        """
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
        # A number with parts within and between people gives a term for each part.
        expanded = [
            variables
            for term in terms
            for variables in product(*(parts[n] for n in term))
        ]
        return cls(expanded, rows.ravel(), people[first])

    @classmethod
    def beside(cls, table: DataFrame, effect: str, people: Array) -> Design:
        """Build the design of the column ``effect``, with the others as covariates.

        If the effect is within people, it also interacts with each covariate that is
        constant within people, since such a covariate can bear on the change.
        """
        covariates = [(name,) for name in table if name != effect]
        additive = cls.of(table, [(effect,), *covariates], people)
        (first,), *others = additive.terms
        interactions = [
            (first, covariate)
            for (covariate,) in others
            if first.within and not covariate.within
        ]
        interactions = [term for term in interactions if BETWEEN not in term[1].name]
        return replace(additive, terms=additive.terms + interactions)

    def hypotheses(self) -> list[Hypothesis]:
        """Return the regression that tests each term."""
        return [self._of(term, self.terms) for term in self.terms]

    def planned(self, name: str, weights: Weights) -> Hypothesis:
        """Return the regression that tests a planned contrast.

        The contrast is a weighted sum of a factor's levels, or a product of such sums.
        """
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

    def _crossed(self, blocks: Iterable[Array]) -> Array:
        """Return an interaction's columns: all products of one column per block."""
        ones = np.ones((1, len(self.people)))
        return reduce(linalg.khatri_rao, (columns.T for columns in blocks), ones).T

    def _of(self, term: _Parts, terms: list[_Parts]) -> Hypothesis:
        """Return the regression that tests ``term``, given the model's ``terms``."""
        form = "({})" if len(term) > 1 else "{}"
        labels = [
            " x ".join(map(form.format, combination))
            for combination in product(*(v.labels for v in term))
        ]
        tested, rest = np.hsplit(self._crossed(v.columns for v in term), [len(labels)])
        beside = [t for t in [(), *filter(None, terms)] if t is not term]
        others = np.hstack(
            [rest, *(self._crossed(v.columns for v in t) for t in beside)]
        )
        others = others / np.sqrt(np.mean(others**2, axis=0)).clip(1e-300)

        # A person's observations are contrasts of their rows, or else the rows' mean.
        within = [v.columns[:, : len(v.labels)] for v in term if v.within]
        x = self._crossed(within)
        row_weights = 1 / np.bincount(self.people)[self.people, None]
        row_weights = _contrasts(x, self.people) if within else row_weights
        rows, contrasts = np.nonzero(row_weights)
        people, places = np.unique(self.people[rows], return_inverse=True)
        shape = len(people), row_weights.shape[1]
        weights = sparse.csr_array(
            (row_weights[rows, contrasts], (places * shape[1] + contrasts, rows)),
            (shape[0] * shape[1], len(row_weights)),
        )

        between = [v for v in term if not v.within]
        codes = [0 * self.people, *(v.values for v in between if v.levels)]
        first = np.unique(self.people, return_index=True)[1]
        cells = numbered(np.transpose(codes)[first[people]])
        is_difference = len(labels) == 1 and all(v.levels for v in term)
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
            float(np.median(np.abs(weights @ x))) if is_difference else None,
        )
