"""``linear_model``: any design, for networks or for signed values."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas import DataFrame, concat

from .._data.results import Result
from .._utils.canvas import canvas, finish, literal
from .._utils.checks import listing
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.messages import warn
from .._utils.types import Array, AxesLike, Figure, NetworkLike, Seed
from ._cohort import Cohort, People, holds_networks, listed
from ._columns import (
    PERSON_COLUMNS,
    as_factor,
    column_key,
    refuse_numbers_as_text,
    tidied,
)
from ._design import BETWEEN, Design, Hypothesis, Weights, parse
from ._labelled import (
    in_order_of,
    on_same_nodes,
    plain_numbers,
    require_one_order,
    with_index,
)
from ._noise_floor import matched, require_equal_epochs
from ._terms import TermTest, Test, UntestableError

_NO_NUMBERS = "values must be networks, or real numbers of one shape with NaN for gaps."


class LinearModel(Result, Mapping[str, TermTest]):
    """The result of :func:`linear_model`: a :class:`TermTest` by each term's name.

    Parameters
    ----------
    tests : dict of TermTest
        The test of each term and planned contrast, by name.
    names : list | None
        The nodes of networks, or the columns of a table of values. None if the values
        have no labels. It is kept as the attribute ``names``.

    See Also
    --------
    linear_model : The function that returns this result.
    TermTest : The test of one term.
    """

    def __init__(self, tests: Mapping[str, TermTest], names: list[Any] | None) -> None:
        self._tests = {key: replace(test, names=names) for key, test in tests.items()}
        self.names = names

    def __getitem__(self, name: str) -> TermTest:
        for key, test in self._tests.items():
            if sorted(key.split(":")) == sorted(str(name).split(":")):
                return test
        raise KeyError(f"There is no term {name!r}; choose from {listing(self)}.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._tests)

    def __len__(self) -> int:
        return len(self._tests)

    def _found(self) -> str:
        counts = (
            f"{name}: {test.significant.sum()} of {np.isfinite(test.pvalues).sum()}"
            for name, test in self.items()
        )
        return f"significant in {', '.join(counts)}"

    def to_data_frame(self) -> DataFrame:
        """Return a row for each term, each of its labels and each tested value.

        Returns
        -------
        pandas.DataFrame
            With ``term``, and the columns of :meth:`TermTest.to_data_frame`.
        """
        tables = {name: test.to_data_frame() for name, test in self.items()}
        return concat(tables, names=["term"]).reset_index("term").reset_index(drop=True)

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw each term in a panel, as :meth:`TermTest.plot` does.

        Parameters
        ----------
        axes : list of Axes | None
            The Matplotlib axes to draw in, one for each term. None makes a new figure.
        %(show_figure)s
        """
        figure, panels = canvas(axes, (5.4 * len(self), 4.5), (1, len(self)))
        for ax, (name, test) in zip(panels, self.items(), strict=True):
            test.plot(axes=ax, show=False)
            ax.set_title(f"{name}: {ax.get_title()}", **literal(9))
        return finish(figure, show)


@documented
def linear_model(
    values: People | ArrayLike | DataFrame,
    table: DataFrame | Mapping[str, Sequence[Any]],
    formula: str,
    *,
    person: str | None = None,
    contrasts: Mapping[str, Weights] | None = None,
    adjustment: str = "max",
    alpha: float = 0.05,
    key: str = "cross_corrected",
    leakage: NetworkLike | None = None,
    threshold: float = 0.01,
    n_permutations: int = 1000,
    random_state: Seed = 0,
) -> LinearModel:
    """Test the terms of a linear model in every region or edge, by permutation.

    Use it for any design beyond two groups or two conditions, and for values that are
    not networks. Factors and numbers may vary between or within people. Groups may
    differ in size and spread, and people may lack sessions or values; see :ref:`model`.

    Parameters
    ----------
    values : array, shape (n_rows, ...) | pandas.DataFrame | list
        One entry for each row of ``table``. Numbers are tested as they are, with their
        sign; NaN, ``pandas.NA`` and masked values are gaps. Networks, as in
        :func:`group_significance`, are tested in their Fisher-transformed values at
        one noise floor, with signs as in :func:`compare_groups`. An index, a column
        such as ``subject`` or xarray's first coordinate is matched with the table's
        index or its columns of that name, and the Series of a list by their nodes.
        Anything else must be in the table's order.
    table : pandas.DataFrame | dict
        A row for each recording. Text is a factor, whose first level is the reference:
        numbers go by size, text by the alphabet whatever its case, and a
        ``pandas.Categorical`` by its own order. Rows with gaps, which include ``"n/a"``
        and empty text, are left out, and a person's rows that agree in all terms are
        averaged.
    formula : str
        Columns joined by ``+`` and ``*``, such as ``"group * eyes + age"``. ``C(dose)``
        makes numbers a factor, and a leading ``1`` also tests the mean against 0. A
        number that varies within people gives that part as ``"dose"``, and the rest as
        ``"dose (between)"``. An age with birthdays between sessions counts as each
        person's mean.
    person : str | None
        The column that says whose each row is. None takes each row for one person, and
        refuses repeats in a column such as ``participant_id``, ``subject`` or ``id``.
    contrasts : dict | None
        Planned contrasts by name, each with the weights of one term's levels, as in
        ``{"trend": {"dose": {"low": -1, "high": 1}}}``.
    adjustment : "max" | "bonferroni" | "fdr" | "nbs"
        How the p-values allow for the number of values, as in :func:`compare_groups`.
        ``"nbs"`` needs networks or square matrices.
    alpha : float
        The largest adjusted p-value that counts as significant.
    %(permutations)s

    Returns
    -------
    LinearModel
        A :class:`TermTest` for each term and planned contrast, by name. For example,
        ``result["group:eyes"]`` has the ``effect``, its ``interval``, ``pvalues`` and
        ``significant``. Values that were not tested are NaN.

    See Also
    --------
    compare_groups : Compare the networks of two groups.
    compare_networks : Compare the networks of two conditions.
    correlate_networks : Relate networks to one score.

    %(Winkler)s

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> power = [[1.0], [2.1], [0.4], [1.3]] * 3
    >>> table = {"id": sorted("abcdef" * 2), "eyes": ["open", "shut"] * 6}
    >>> mh.stats.linear_model(power, table, "eyes", person="id")["eyes"].effect
    array([1.])
    """
    test = Test(adjustment, alpha, threshold, n_permutations, random_state)
    terms, factors = parse(formula)
    if isinstance(table, Mapping) and not isinstance(values, DataFrame | pd.Series):
        require_one_order(table)
    frame = _as_table(table)
    used = [name for term in terms for name in term]
    used = list(dict.fromkeys([*used, person] if person else used))
    missing = [name for name in used if name not in frame]
    if missing:
        raise InputError(f"table lacks {listing(missing)}; it has {listing(frame)}.")
    if not person:
        _refuse_repeats(frame)
    are_networks = holds_networks(values)
    entries, names = _entries(values, frame, are_networks)
    frame = frame.assign(**{name: tidied(frame[name]) for name in used})
    for name in set(used) - {person, *factors}:
        refuse_numbers_as_text(frame[name])
    gaps = frame[used].isna().any(axis=1).to_numpy()
    if gaps.any():
        warn(f"Left out, for gaps in table: the rows {listing(np.flatnonzero(gaps))}.")
    # A level without any value would leave no mean over the levels to test.
    if not are_networks:
        known = np.isfinite(entries).reshape(len(entries), -1)
        if known.any():
            gaps = gaps | ~known.any(axis=1)
    rows = np.flatnonzero(~gaps)
    if not len(rows):
        raise InputError("Every row has a gap, in table or in all of its values.")
    frame = frame.iloc[rows].reset_index(drop=True)
    frame = frame.assign(**{name: as_factor(frame[name]) for name in factors})
    people = frame[person].factorize()[0] if person else np.arange(len(frame))
    design = Design.of(frame, terms, people)
    planned = [
        design.planned(*named_weights) for named_weights in (contrasts or {}).items()
    ]
    hypotheses = [*design.hypotheses(), *planned]
    sides = {"values": [entries[i] for i in rows]}

    if are_networks:
        if () in terms:
            raise InputError(
                "The formula's 1 tests the mean against 0, which chance alone exceeds "
                "in networks. Use group_significance for that."
            )
        cohort = Cohort.of(sides, key, None)
        return network_model(cohort, design, hypotheses, test, leakage)
    if adjustment == "nbs":
        cohort = Cohort.of(sides, key, True)
        test = replace(test, clusters=cohort.clusters(leakage))
        flat = np.array([graph.values[cohort.edges] for graph in cohort.graphs])
        tester = partial(test.of, values=flat, shaped=cohort.square)
    else:
        flat = entries[rows].reshape(len(rows), -1)
        shape = np.shape(entries)[1:] or (1,)
        tester = partial(
            test.of, values=flat, shaped=lambda x: x.reshape(*x.shape[:-1], *shape)
        )
    tests = _each_term(hypotheses, tester)
    if adjustment != "nbs":
        has_data = np.isfinite(flat).any(axis=0)
        for name, result in tests.items():
            n_lost = np.sum(has_data & np.isnan(result.n_people).ravel())
            if n_lost:
                warn(
                    f"{name} has no test in {n_lost} of the values, which too few "
                    "people of some level have."
                )
    return LinearModel(tests, names)


def _as_table(table: Any) -> DataFrame:
    """Return a table in which a named index is a column too."""
    frame = pd.DataFrame(table)
    named = [n for n in frame.index.names if isinstance(n, str) and n not in frame]
    return frame.assign(**{n: frame.index.get_level_values(n) for n in named})


def _refuse_repeats(frame: DataFrame) -> None:
    """Refuse a table in which a column that identifies people has repeats."""
    for name, column in frame.items():
        if column_key(str(name)) in PERSON_COLUMNS and not column.dropna().is_unique:
            raise InputError(
                f"Some rows are of one person. Pass person={name!r}, or drop that "
                "column if it does not name people."
            )


def _entries(
    values: Any, frame: DataFrame, are_networks: bool
) -> tuple[Any, list[Any] | None]:
    """Return the values in the order of the table's rows, and their nodes' names.

    The names are None for networks, which carry their own, and for unlabelled numbers.
    """
    count = len(listed(values, "values")) if are_networks else _length(values)
    if count != len(frame):
        raise InputError(f"values has {count} rows, and table {len(frame)}.")
    values = in_order_of(with_index(values, frame), frame)
    if are_networks:
        return list(values), None
    names = list(values.columns) if isinstance(values, DataFrame) else None
    if isinstance(values, list | tuple):
        values = on_same_nodes(values, "values")
        axes = getattr(values[0], "axes", [])
        if axes and axes[0].equals(axes[-1]):
            names = list(axes[0])
    try:
        numbers = plain_numbers(values)
    except (TypeError, ValueError) as error:
        raise InputError(_NO_NUMBERS) from error
    if not numbers.size or np.isinf(numbers).any():
        raise InputError(_NO_NUMBERS)
    return numbers, names


def _length(values: Any) -> int:
    """Return the number of rows of ``values``; refuse a scalar."""
    if not isinstance(values, Sized) or getattr(values, "ndim", 1) == 0:
        raise InputError(_NO_NUMBERS)
    return len(values)


def network_model(
    cohort: Cohort,
    design: Design,
    hypotheses: Sequence[Hypothesis],
    test: Test,
    leakage: NetworkLike | None = None,
    standardize: bool = False,
    bias: Callable[[Hypothesis, Array], Array] | None = None,
    may_repeat: bool = False,
) -> LinearModel:
    """Test some terms in networks; the design has a row for each entry of the cohort.

    Every comparison and correlation of people's networks is made here. ``bias`` is
    called with a term and the tested values, shape (n_entries, n_edges), and returns
    the ``bias`` argument of ``Test.of``. With ``may_repeat``, a person may have the
    same network at several levels.
    """
    people = design.people[design.replicates]
    repeated = len(set(people)) < len(people)
    paired = repeated and len(cohort.sizes) == 2
    cohort.require_comparable(paired, people if may_repeat else None)
    test = replace(test, clusters=cohort.clusters(leakage))

    @cache
    def tables(between: bool) -> list[Array]:
        """Return the matched values and their doubts, for one kind of term."""
        # A term within people needs equal noise floors only within each person, which
        # adds less noise.
        return matched(cohort, None if between else people, standardize)

    def tester(hypothesis: Hypothesis) -> TermTest:
        values, *doubts = tables(hypothesis.between)
        cells = design.cells(hypothesis.variables)
        require_equal_epochs(cohort, cells, hypothesis.name)
        limits = bias(hypothesis, values) if bias else None
        return test.of(hypothesis, values, doubts, cohort.square, limits)

    return LinearModel(_each_term(hypotheses, tester), cohort.nodes.names)


def _each_term(
    hypotheses: Sequence[Hypothesis], tester: Callable[[Hypothesis], TermTest]
) -> dict[str, TermTest]:
    """Test each term, and return the results by name.

    If only the between-people part of a number cannot be tested, that is a warning.
    """
    tests = {}
    for hypothesis in hypotheses:
        if hypothesis.name in tests:
            raise InputError(
                f"{hypothesis.name!r} is the name of two terms or contrasts."
            )
        try:
            tests[hypothesis.name] = tester(hypothesis)
        except UntestableError as error:
            if BETWEEN not in hypothesis.name:
                raise
            warn(str(error))
    return tests
