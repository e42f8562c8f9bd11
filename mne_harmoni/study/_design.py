"""A study's design: the person and the levels of each recording, and the terms.

The section "Comparisons" of doc/studies.rst gives the rules.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import TypeAlias

from pandas import DataFrame

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from ..analysis._options import as_names, flag
from ..stats._columns import MOST_CODES, column_key, level_order
from ..stats._design import Term, parse
from ._inputs import Input
from ._rows import ENTITIES, Row, Table, facts_of, has, token
from ._tables import categories_of, coded, is_numeric, numbers_in

Regions: TypeAlias = Mapping[str, str | Sequence[str]] | None

#: The name of the region that holds all nodes.
WHOLE = "all"
#: Matches ``score(name)`` in a formula, where the name may be in backticks.
_SCORE_IN_MODEL = re.compile(r"\bscore\((`[^`]*`|[^()]+)\)")


@dataclass(frozen=True)
class Member:
    """One recording's values in the design."""

    #: By tested column: the level of a factor, or the number of a score.
    values: dict[str, str | float]
    #: By column that is only allowed for: its number.
    covariates: dict[str, float]

    @property
    def level(self) -> str:
        """The levels of all factors as one name; empty if there are only scores."""
        return ", ".join(v for v in self.values.values() if isinstance(v, str))


def mean_member(members: Sequence[Member | None]) -> Member | None:
    """Merge recordings that have the same tested values, averaging their covariates.

    The result is None if the first recording is in no test.
    """
    first = members[0]
    if first is None:
        return None
    means = {
        name: fmean(member.covariates[name] for member in members if member)
        for name in first.covariates
    }
    return Member(first.values, means)


@dataclass(frozen=True)
class Plan:
    """The design of a study: its people, and any terms that are tested."""

    #: The person of each recording, where that is known.
    people: dict[Input, str]
    #: Each term is a tuple of column names, several for an interaction.
    terms: tuple[Term, ...] = ()
    #: None if one column is compared, two levels at a time.
    formula: str | None = None
    #: The levels of each factor, the reference first.
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    #: The values of each recording that is tested.
    members: dict[Input, Member] = field(default_factory=dict)
    #: Why each of the remaining recordings is in no test.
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
    """Match the recordings with the rows of a design table, and settle the terms.

    Either ``column`` or ``formula`` says what is tested; with neither, the plan holds
    only the people, unless several conditions can be compared. ``levels`` chooses and
    orders the levels of the factors. A recording without a row, a value or a chosen
    level is in no test, and ``Plan.reasons`` says why.
    """
    if column and formula:
        raise InputError(f"Give {flag('model')} or {flag('compare')}, not both.")
    # One recording's conditions, or a single condition, leave nothing to compare.
    conditions = [run.condition for run in inputs if run.condition]
    if len(set(conditions)) > 1 and len({run.path for run in inputs}) > 1:
        column = column or "condition"

    # Read the terms. A column written as score(name) is a score whatever it holds.
    marked_as_score = [
        name for name in (column, *covariates) if name and name != _bare(name)
    ]
    marked_as_score += _SCORE_IN_MODEL.findall(formula or "")
    scores = {column_key(_bare(name).strip("`")) for name in marked_as_score}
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

    # Find each recording's row, and keep the recordings that have every value.
    needed = [*keys.values(), *allowed_for]
    people, rows = facts_of(inputs, table, needed)
    reasons = {run: "no row in the design table" for run in inputs if run not in rows}
    rows = _complete(rows, needed, reasons)

    # Settle which columns are factors, and their levels. ``spellings`` maps each
    # factor to its levels, and each level's token to the text that is shown.
    orders = categories_of(table) if isinstance(table, DataFrame) else {}
    spellings = {}
    for name, key in keys.items():
        if key in scores:
            continue
        values = [row[key] for row in rows.values()]
        is_factor = name in factors or key in orders or not _is_score(key, values)
        chosen = list(levels)
        if formula:  # the levels may be of any factor, but not of a score
            tokens = set(map(token, values)) if is_factor else set()
            chosen = [level for level in levels if token(level) in tokens]
        if key == "condition" and not chosen and key not in orders:
            chosen = conditions
        if chosen or is_factor:
            order = orders.get(key, [])
            spellings[name] = _levels(name, rows, people, chosen, bool(formula), order)
    tokens = {key for spelling in spellings.values() for key in spelling}
    unknown = [level for level in levels if token(level) not in tokens]
    if unknown:
        raise InputError(f"No factor of the model has the levels {listing(unknown)}.")
    for name, spelling in spellings.items():
        for run, row in rows.items():
            if token(row[keys[name]]) not in spelling:
                reasons[run] = f"the level {row[keys[name]]!r} of {name} was not chosen"
    rows = {run: row for run, row in rows.items() if run not in reasons}

    # Give each recording its levels, scores and covariates.
    members = {run: Member({}, {}) for run in rows}
    for name, key in keys.items():
        values = [row[key] for row in rows.values()]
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
        numbers = coded(name, [row[name] for row in rows.values()])
        if name not in scores:
            _refuse_codes(name, numbers, compared=False)
        for member, number in zip(members.values(), numbers, strict=True):
            member.covariates[name] = number
    factor_levels = {
        name: tuple(spelling.values()) for name, spelling in spellings.items()
    }
    return Plan(
        people, tuple(terms), formula, factor_levels, covariates, members, reasons
    )


def _bare(column: str) -> str:
    """Return a column's name without any ``score()`` around it."""
    return re.sub(r"^score\((.+)\)$", r"\1", column)


def check_regions(regions: Regions) -> dict[str, tuple[str, ...]]:
    """Check the regions of interest, and return their nodes' names or patterns."""
    if not isinstance(regions, Mapping | None):
        raise TypeError(
            f"regions must be a dict such as {{'back': ['O1', 'O2']}}; got {regions!r}."
        )
    patterns = {
        str(name): as_names("A region", nodes)
        for name, nodes in (regions or {}).items()
    }
    if WHOLE in patterns or "" in patterns or not all(patterns.values()):
        raise InputError(
            f"Each region needs some nodes, and a name other than {WHOLE!r}."
        )
    return patterns


def _complete(
    rows: dict[Input, Row], columns: Collection[str], reasons: dict[Input, str]
) -> dict[Input, Row]:
    """Return the rows with a value in every column; add the rest to ``reasons``."""
    for name in columns:
        if not any(name in row for row in rows.values()):
            raise InputError(
                f"There is no column {name!r}, in a design table or the files' names."
            )
        reasons |= {
            run: f"no value of {name}" for run in rows if not has(rows[run], name)
        }
        lacking = [run.stem for run in rows if not has(rows[run], name)]
        if lacking:
            warn(f"Not compared, for lack of {name!r}: {listing(lacking)}.")
    return {run: row for run, row in rows.items() if run not in reasons}


def _is_score(key: str, values: Sequence[str]) -> bool:
    """Tell whether a column is a score: numeric, with three or more distinct values.

    Conditions and BIDS entities such as the session or the run are labels, even if they
    are numbers.
    """
    is_label = key == "condition" or any(key in names for names in ENTITIES.values())
    return not is_label and len(set(map(token, values))) > 2 and is_numeric(values)


def _refuse_codes(column: str, numbers: Sequence[float], compared: bool) -> None:
    """Refuse a column of a few recurring whole numbers, which may be groups or a score.

    Two distinct numbers pass, since they give the same test either way. ``compared``
    tells whether the column is that of ``compare``, which changes the advice.
    """
    codes = sorted(set(numbers))
    are_few = 2 < len(codes) <= min(MOST_CODES, len(numbers) / 2)
    if are_few and all(code.is_integer() for code in codes):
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
    rows: dict[Input, Row],
    people: dict[Input, str],
    chosen: Sequence[str],
    in_model: bool,
    order: Sequence[str],
) -> dict[str, str]:
    """Return a factor's levels in order, as a map from their tokens to their texts.

    A token is a level's form that no spreadsheet changes; see ``_rows.token``. The
    levels are ``chosen`` if any are. Otherwise they are all that occur, first in the
    ``order`` of a categorical column, and then sorted.
    """
    present: dict[str, str] = {}
    people_at: dict[str, set[object]] = {}
    for run, row in rows.items():
        value = row[column_key(column)]
        present.setdefault(token(value), value)
        people_at.setdefault(token(value), set()).add(people.get(run, run.path))
    keys = [*map(token, order), *sorted(present, key=level_order)]
    present = {key: present[key] for key in keys if key in present}
    levels = {token(level): level for level in chosen} or present
    if in_model and len(levels) == 1:  # a single level names only the reference
        levels |= {key: present[key] for key in present if key not in levels}
    has_rare_level = len(levels) > 2 and any(
        len(people_at.get(key, ())) < 2 for key in levels
    )
    if len(levels) < 2 or has_rare_level or not set(levels) <= set(present):
        counts = [f"{present[key]} ({len(people_at[key])})" for key in present]
        raise InputError(
            f"A comparison needs two levels of {column!r} or more, each with two "
            f"people. It has {listing(counts)}. Choose them with {flag('levels')}."
        )
    return levels
