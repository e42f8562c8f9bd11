"""Whose each recording is, and what a study compares."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .._inputs.files import Input
from .._inputs.tables import column_key
from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import FilePath
from ..analysis._options import flag
from .numbers import coded, is_numeric, numbers_in
from .rows import ENTITIES, PERSON, Row, has, joined, named, token

_CODES = 5  # values, up to which whole numbers may well stand for groups


@dataclass(frozen=True)
class Member:
    """One recording's part in a comparison."""

    #: Empty if the study has a score instead.
    level: str
    covariates: dict[str, float]
    score: float | None = None


@dataclass(frozen=True)
class Design:
    """The people, and any column that is compared: by its levels, or as a score."""

    #: Of the recordings whose person is known.
    people: dict[Input, str]
    column: str | None = None
    levels: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    members: dict[Input, Member] = field(default_factory=dict)


def make_design(
    inputs: Sequence[Input],
    table: FilePath | None,
    column: str | None,
    levels: Sequence[str],
    covariates: Sequence[str],
) -> Design:
    """Match recordings with rows, and name what has no match."""
    # One recording's conditions, or a single condition, leave nothing to compare.
    split = (
        len({one.condition for one in inputs}) > 1 < len({one.path for one in inputs})
    )
    column = column or ("condition" if split else None)
    covariates = tuple(dict.fromkeys(map(column_key, covariates)))
    own = [name for name in covariates if name != "snr"]
    wanted = [column_key(column), *own] if column else []
    facts = by_name = {one: named(one) for one in inputs}
    if table is not None and (column or not (levels or covariates)):
        facts = joined(by_name, Path(table).expanduser(), wanted)
    people = {
        one: row[PERSON] for one, row in (by_name | facts).items() if PERSON in row
    }
    if column is None:
        if levels or covariates or (table is not None and not people):
            raise ValueError(f"Name the column to compare, with {flag('compare')}.")
        return Design(people)

    key, facts = wanted[0], _complete(facts, wanted)
    scores: Sequence[float | None] = [None] * len(facts)
    values = [row[key] for row in facts.values()]
    if not levels and _is_score(key, values):
        scores, spelling = _scores(column, values), {}
    else:
        order = [
            one.condition for one in inputs if one.condition and key == "condition"
        ]
        spelling = _levels(column, facts, people, levels or order)
        facts = {one: row for one, row in facts.items() if token(row[key]) in spelling}
    numbers = {name: coded(name, [row[name] for row in facts.values()]) for name in own}
    members = {
        one: Member(
            spelling.get(token(row[key]), ""),
            {name: numbers[name][i] for name in own},
            scores[i],
        )
        for i, (one, row) in enumerate(facts.items())
    }
    return Design(people, column, tuple(spelling.values()), covariates, members)


def _complete(facts: dict[Input, Row], columns: Sequence[str]) -> dict[Input, Row]:
    """Return the recordings that have a value in each column."""
    for name in columns:
        if not any(name in row for row in facts.values()):
            raise ValueError(
                f"There is no column {name!r}, in a design table or the files' names."
            )
    kept = {one: row for one, row in facts.items() if all(has(row, n) for n in columns)}
    if lacking := [one.stem for one in facts if one not in kept]:
        warn(f"Not compared, for lack of {listing(columns)}: {listing(lacking)}.")
    return kept


def _is_score(key: str, values: Sequence[str]) -> bool:
    counted = key == "condition" or any(key in names for names in ENTITIES.values())
    return not counted and len(set(map(token, values))) > 2 and is_numeric(values)


def _scores(column: str, values: Sequence[str]) -> list[float]:
    scores = numbers_in(column, values)
    kinds = sorted(set(scores))
    if len(kinds) <= min(_CODES, len(scores) / 2) and all(map(float.is_integer, kinds)):
        warn(
            f"{column!r} is taken as a score. If {listing(map(int, kinds))} stand for "
            f"groups, name them with {flag('levels')}."
        )
    return scores


def _levels(
    column: str,
    facts: dict[Input, Row],
    people: dict[Input, str],
    chosen: Sequence[str],
) -> dict[str, str]:
    """Return the levels in their order, each by its token."""
    found: dict[str, str] = {}
    having: dict[str, set[object]] = {}
    for one, row in facts.items():
        found.setdefault(key := token(value := row[column_key(column)]), value)
        having.setdefault(key, set()).add(people.get(one, one.path))
    levels = {token(level): level for level in chosen} or dict(sorted(found.items()))
    thin = len(levels) > 2 and any(len(having.get(key, ())) < 2 for key in levels)
    if len(levels) < 2 or thin or not set(levels) <= set(found):
        counts = [f"{found[key]} ({len(having[key])})" for key in sorted(found)]
        raise ValueError(
            f"A comparison needs two levels of {column!r} or more, each with two "
            f"people. It has {listing(counts)}. Choose them with {flag('levels')}."
        )
    return levels
