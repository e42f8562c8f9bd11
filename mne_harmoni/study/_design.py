"""Whose each recording is, and what a study tests."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import TypeAlias

from pandas import DataFrame

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from ..analysis._options import flag, words
from ..stats._columns import MOST_CODES, column_key, level_order
from ..stats._design import Term, parse
from ._inputs import Input
from ._rows import ENTITIES, Row, Table, facts_of, has, token
from ._tables import categories_of, coded, is_numeric, numbers_in

Regions: TypeAlias = Mapping[str, str | Sequence[str]] | None

#: The region of all nodes.
WHOLE = "all"
_SCORE_IN_MODEL = re.compile(r"\bscore\((`[^`]*`|[^()]+)\)")


@dataclass(frozen=True)
class Member:
    """One recording's levels and scores, and the numbers that are only allowed for."""

    values: dict[str, str | float]
    covariates: dict[str, float]

    @property
    def level(self) -> str:
        """Its levels as one name; empty if there are only scores."""
        return ", ".join(v for v in self.values.values() if isinstance(v, str))


def mean_member(members: Sequence[Member | None]) -> Member | None:
    """Return recordings that agree in all that is tested as one, if they are tested."""
    if (first := members[0]) is None:
        return None
    means = {k: fmean(m.covariates[k] for m in members if m) for k in first.covariates}
    return Member(first.values, means)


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
    table: Table,
    column: str | None,
    levels: Sequence[str],
    covariates: Sequence[str],
    formula: str | None = None,
) -> Plan:
    """Match recordings with rows, and name what has no match."""
    if column and formula:
        raise InputError(f"Give {flag('model')} or {flag('compare')}, not both.")
    # One recording's conditions, or a single condition, leave nothing to compare.
    conditions = [run.condition for run in inputs if run.condition]
    if len(set(conditions)) > 1 and len({run.path for run in inputs}) > 1:
        column = column or "condition"
    marked = [name for name in (column, *covariates) if name and name != _bare(name)]
    marked += _SCORE_IN_MODEL.findall(formula or "")
    scores = {column_key(_bare(name).strip("`")) for name in marked}
    covariates = tuple(dict.fromkeys(column_key(_bare(name)) for name in covariates))
    terms: list[Term] = [(_bare(column),)] if column else []
    factors: set[str] = set()
    if formula:
        formula = _SCORE_IN_MODEL.sub(r"\1", formula)
        terms, factors = parse(formula)
        terms = [term for term in terms if term]
    keys = {name: column_key(name) for term in terms for name in term}
    if formula:  # the SNR is known only from the results
        keys.pop("snr", None)
    allowed_for = [name for name in covariates if name != "snr"]
    if not terms:
        if not (levels or covariates or formula):
            people, _ = facts_of(inputs, table, [])
            if people or table is None:
                return Plan(people)
        raise InputError(
            f"Name what to test, with {flag('compare')} or {flag('model')}."
        )

    needed = [*keys.values(), *allowed_for]
    people, facts = facts_of(inputs, table, needed)
    reasons = {run: "no row in the design table" for run in inputs if run not in facts}
    facts = _complete(facts, needed, reasons)
    spellings, orders = {}, categories_of(table) if isinstance(table, DataFrame) else {}
    for name, key in keys.items():
        if key in scores:
            continue
        values = [row[key] for row in facts.values()]
        is_factor = name in factors or key in orders or not _is_score(key, values)
        chosen = list(levels)
        if formula:  # the levels may be of any factor, but not of a score
            known = set(map(token, values)) if is_factor else set()
            chosen = [level for level in levels if token(level) in known]
        if key == "condition":
            chosen = chosen or ([] if key in orders else conditions)
        if chosen or is_factor:
            order = orders.get(key, [])
            spellings[name] = _levels(name, facts, people, chosen, bool(formula), order)
    known = {key for spelling in spellings.values() for key in spelling}
    if spare := [level for level in levels if token(level) not in known]:
        raise InputError(f"No factor of the model has the levels {listing(spare)}.")
    for name, spelling in spellings.items():
        for run, row in facts.items():
            if token(row[keys[name]]) not in spelling:
                reasons[run] = f"the level {row[keys[name]]!r} of {name} was not chosen"
    facts = {run: row for run, row in facts.items() if run not in reasons}

    members = {run: Member({}, {}) for run in facts}
    for name, key in keys.items():
        values = [row[key] for row in facts.values()]
        if name in spellings:
            for member, value in zip(members.values(), values, strict=True):
                member.values[name] = spellings[name][token(value)]
            continue
        numbers = numbers_in(name, values)
        if key not in scores:
            _refuse_codes(name, numbers, compared=not formula)
        for member, number in zip(members.values(), numbers, strict=True):
            member.values[name] = number
    for name in allowed_for:
        numbers = coded(name, [row[name] for row in facts.values()])
        if name not in scores:
            _refuse_codes(name, numbers, compared=False)
        for member, number in zip(members.values(), numbers, strict=True):
            member.covariates[name] = number
    found = {name: tuple(spelling.values()) for name, spelling in spellings.items()}
    return Plan(people, tuple(terms), formula, found, covariates, members, reasons)


def _bare(column: str) -> str:
    """Return a column's name without any ``score()`` around it."""
    return re.sub(r"^score\((.+)\)$", r"\1", column)


def check_regions(regions: Regions) -> dict[str, tuple[str, ...]]:
    """Return the regions of interest in their plain form."""
    if not isinstance(regions, Mapping | None):
        raise TypeError(
            f"regions must be a dict such as {{'back': ['O1', 'O2']}}; got {regions!r}."
        )
    out = {
        str(name): words("A region", nodes) for name, nodes in (regions or {}).items()
    }
    if WHOLE in out or not all([*out, *out.values()]):
        raise InputError(
            f"Each region needs some nodes, and a name other than {WHOLE!r}."
        )
    return out


def _complete(
    facts: dict[Input, Row], columns: Collection[str], reasons: dict[Input, str]
) -> dict[Input, Row]:
    """Return the recordings that have a value in each column."""
    for name in columns:
        if not any(name in row for row in facts.values()):
            raise InputError(
                f"There is no column {name!r}, in a design table or the files' names."
            )
        reasons |= {
            run: f"no value of {name}" for run in facts if not has(facts[run], name)
        }
        if lacking := [run.stem for run in facts if not has(facts[run], name)]:
            warn(f"Not compared, for lack of {name!r}: {listing(lacking)}.")
    return {run: row for run, row in facts.items() if run not in reasons}


def _is_score(key: str, values: Sequence[str]) -> bool:
    counted = key == "condition" or any(key in names for names in ENTITIES.values())
    return not counted and len(set(map(token, values))) > 2 and is_numeric(values)


def _refuse_codes(column: str, numbers: Sequence[float], compared: bool) -> None:
    """Refuse a few whole numbers that recur. Two are alike as groups and as a score."""
    codes = sorted(set(numbers))
    few = 2 < len(codes) <= min(MOST_CODES, len(numbers) / 2)
    if few and all(code.is_integer() for code in codes):
        as_groups = f"put C({column}) into {flag('model')}"
        if compared:
            as_groups = f"name them with {flag('levels')}"
        raise InputError(
            f"{column!r} holds only {listing(map(int, codes))}. If these stand for "
            f'groups, {as_groups}. If they are a score, write "score({column})" in '
            "place of its name."
        )


def _levels(
    column: str,
    facts: dict[Input, Row],
    people: dict[Input, str],
    chosen: Sequence[str],
    in_model: bool,
    order: Sequence[str],
) -> dict[str, str]:
    """Return the levels in their order, each by its token; ``order`` is the table's."""
    found: dict[str, str] = {}
    having: dict[str, set[object]] = {}
    for run, row in facts.items():
        value = row[column_key(column)]
        found.setdefault(token(value), value)
        having.setdefault(token(value), set()).add(people.get(run, run.path))
    keys = [*map(token, order), *sorted(found, key=level_order)]
    found = {key: found[key] for key in keys if key in found}
    levels = {token(level): level for level in chosen} or found
    if in_model and len(levels) == 1:  # that names only the reference
        levels |= {key: found[key] for key in found if key not in levels}
    thin = len(levels) > 2 and any(len(having.get(key, ())) < 2 for key in levels)
    if len(levels) < 2 or thin or not set(levels) <= set(found):
        counts = [f"{found[key]} ({len(having[key])})" for key in found]
        raise InputError(
            f"A comparison needs two levels of {column!r} or more, each with two "
            f"people. It has {listing(counts)}. Choose them with {flag('levels')}."
        )
    return levels
