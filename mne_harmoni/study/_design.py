"""Whose each recording is, and what a study tests."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import FilePath
from ..analysis._options import flag, words
from ..stats._design import Term, parse
from ._inputs import Input
from ._rows import ENTITIES, Row, facts_of, has, token
from ._summary import WHOLE
from ._tables import coded, column_key, is_numeric, numbers_in

Regions: TypeAlias = Mapping[str, str | Sequence[str]] | None

_CODES = 5  # values, up to which whole numbers may well stand for groups


@dataclass(frozen=True)
class Member:
    """One recording's levels and scores, and the numbers that are only allowed for."""

    values: dict[str, str | float]
    covariates: dict[str, float]

    @property
    def level(self) -> str:
        """Its levels as one name; empty if there are only scores."""
        return ", ".join(one for one in self.values.values() if isinstance(one, str))


@dataclass(frozen=True)
class Plan:
    """The people, and any terms that are tested."""

    #: Of the recordings whose person is known.
    people: dict[Input, str]
    terms: tuple[Term, ...] = ()
    #: None if one column is compared, two levels at a time.
    formula: str | None = None
    #: Of each factor, the reference first.
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    members: dict[Input, Member] = field(default_factory=dict)
    #: Why each other recording is in no test.
    reasons: dict[Input, str] = field(default_factory=dict)
    #: The names or patterns of each region's nodes.
    regions: dict[str, tuple[str, ...]] = field(default_factory=dict)


def make_design(
    inputs: Sequence[Input],
    table: FilePath | None,
    column: str | None,
    levels: Sequence[str],
    covariates: Sequence[str],
    formula: str | None = None,
) -> Plan:
    """Match recordings with rows, and name what has no match."""
    if column and formula:
        raise ValueError(f"Give {flag('model')} or {flag('compare')}, not both.")
    # One recording's conditions, or a single condition, leave nothing to compare.
    if len({one.condition for one in inputs}) > 1 < len({one.path for one in inputs}):
        column = column or "condition"
    terms, factors = (
        parse(formula) if formula else ([(column,)] if column else [], set())
    )
    terms = [term for term in terms if term]
    names = [*dict.fromkeys(name for term in terms for name in term)]
    covariates = tuple(dict.fromkeys(map(column_key, covariates)))
    own = [name for name in covariates if name != "snr"]
    if formula and "snr" in names:  # it is known only from the results
        names.remove("snr")
    keys = [*map(column_key, names), *own] if terms else []
    people, facts = facts_of(
        inputs, table if terms or not (levels or own) else None, keys
    )
    if not terms:
        if levels or covariates or formula or (table is not None and not people):
            raise ValueError(
                f"Name what to test, with {flag('compare')} or {flag('model')}."
            )
        return Plan(people)

    reasons = {one: "no row in the design table" for one in inputs if one not in facts}
    facts, spellings = _complete(facts, keys, reasons), {}
    order = [one.condition for one in inputs if one.condition]
    for name, key in zip(names, keys, strict=False):
        values, chosen = [row[key] for row in facts.values()], list(levels)
        if formula:  # numbers are levels only of a factor
            known = set() if _is_score(key, values) and name not in factors else values
            chosen = [one for one in levels if token(one) in map(token, known)]
        if chosen or name in factors or not _is_score(key, values):
            chosen = chosen or order * (key == "condition")
            spellings[name] = _levels(name, facts, people, chosen, bool(formula))
    if spare := [
        one for one in levels if all(token(one) not in s for s in spellings.values())
    ]:
        raise ValueError(f"No factor of the model has the levels {listing(spare)}.")
    for name, spelling in spellings.items():
        for one, row in facts.items():
            if token(value := row[column_key(name)]) not in spelling:
                reasons[one] = f"the level {value!r} of {name} was not chosen"
    facts = {one: row for one, row in facts.items() if one not in reasons}

    columns: dict[str, Sequence[str | float]] = {}
    for name, key in zip(names, keys, strict=False):
        values, spelt = [row[key] for row in facts.values()], spellings.get(name)
        columns[name] = (
            [spelt[token(v)] for v in values] if spelt else _scores(name, values)
        )
    numbers = {name: coded(name, [row[name] for row in facts.values()]) for name in own}
    members = {
        one: Member({n: columns[n][i] for n in names}, {n: numbers[n][i] for n in own})
        for i, one in enumerate(facts)
    }
    found = {name: tuple(spelling.values()) for name, spelling in spellings.items()}
    return Plan(people, tuple(terms), formula, found, covariates, members, reasons)


def check_regions(regions: Regions) -> dict[str, tuple[str, ...]]:
    """Return the regions of interest in their plain form."""
    if not isinstance(regions, Mapping | None):
        raise TypeError(
            f"regions must be a dict such as {{'back': ['O1', 'O2']}}; got {regions!r}."
        )
    out = {str(name): words("A region", own) for name, own in (regions or {}).items()}
    if WHOLE in out or not all([*out, *out.values()]):
        raise ValueError(
            f"Each region needs some nodes, and a name other than {WHOLE!r}."
        )
    return out


def _complete(
    facts: dict[Input, Row], columns: Collection[str], reasons: dict[Input, str]
) -> dict[Input, Row]:
    """Return the recordings that have a value in each column."""
    for name in columns:
        if not any(name in row for row in facts.values()):
            raise ValueError(
                f"There is no column {name!r}, in a design table or the files' names."
            )
        reasons |= {
            one: f"no value of {name}" for one in facts if not has(facts[one], name)
        }
    if lacking := [one.stem for one in facts if one in reasons]:
        warn(f"Not compared, for lack of {listing(columns)}: {listing(lacking)}.")
    return {one: row for one, row in facts.items() if one not in reasons}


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
    in_model: bool,
) -> dict[str, str]:
    """Return the levels in their order, each by its token."""
    found: dict[str, str] = {}
    having: dict[str, set[object]] = {}
    for one, row in facts.items():
        found.setdefault(key := token(value := row[column_key(column)]), value)
        having.setdefault(key, set()).add(people.get(one, one.path))
    levels = {token(level): level for level in chosen} or dict(sorted(found.items()))
    if in_model and len(levels) == 1:  # that names only the reference
        levels |= {key: found[key] for key in sorted(found) if key not in levels}
    thin = len(levels) > 2 and any(len(having.get(key, ())) < 2 for key in levels)
    if len(levels) < 2 or thin or not set(levels) <= set(found):
        counts = [f"{found[key]} ({len(having[key])})" for key in sorted(found)]
        raise ValueError(
            f"A comparison needs two levels of {column!r} or more, each with two "
            f"people. It has {listing(counts)}. Choose them with {flag('levels')}."
        )
    return levels
