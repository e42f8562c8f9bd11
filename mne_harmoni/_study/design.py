"""Which recordings a study compares: by a table, their names or their conditions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from .._inputs.bids import entities
from .._inputs.files import Input
from .._inputs.tables import column_key, read_rows
from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import FilePath
from ..analysis._options import flag

_PEOPLE = (
    "participant_id",
    "participant",
    "subject",
    "subject_id",
    "sub",
    "person",
    "id",
)
_FILES = ("recording", "file", "filename", "path")
_ENTITIES = {
    "ses": ("session", "session_id", "ses"),
    "task": ("task",),
    "run": ("run",),
    "acq": ("acq",),
}
_MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "-", ".")


@dataclass(frozen=True)
class Member:
    """One recording's part in a comparison."""

    person: str
    level: str
    covariates: dict[str, float]


@dataclass(frozen=True)
class Design:
    """The second level is compared with the first."""

    column: str
    levels: tuple[str, str]
    covariates: tuple[str, ...]
    members: dict[Input, Member]


def make_design(
    inputs: Sequence[Input],
    table: FilePath | None,
    column: str | None,
    levels: Sequence[str],
    covariates: Sequence[str],
) -> Design | None:
    """Match recordings with rows, and name what has no match."""
    # One recording's conditions, or a single condition, leave nothing to compare.
    split = (
        len({one.condition for one in inputs}) > 1 < len({one.path for one in inputs})
    )
    column = column or ("condition" if split else None)
    if column is None:
        if table or levels or covariates:
            raise ValueError(f"Name the column to compare, with {flag('compare')}.")
        return None
    key, own = (
        column_key(column),
        [column_key(name) for name in covariates if name != "snr"],
    )
    facts = {one: _facts(one) for one in inputs}
    if table is not None:
        # What the files' names give need not be in the table.
        wanted = [
            name for name in (key, *own) if not any(name in f for f in facts.values())
        ]
        facts = _joined(facts, Path(table).expanduser(), (*wanted, _PEOPLE[0])[0])
    for name in (key, *own):
        if not any(name in known for known in facts.values()):
            raise ValueError(
                f"There is no column {name!r}, in a design table or the files' names."
            )
    lacking = [
        one
        for one, known in facts.items()
        if any(known.get(name, "").casefold() in _MISSING for name in (key, *own))
    ]
    if lacking:
        warn(
            f"Not compared, for lack of {listing([key, *own])}: "
            f"{listing(one.stem for one in lacking)}."
        )
    facts = {one: known for one, known in facts.items() if one not in lacking}
    levels = _levels(
        column,
        [known[key] for known in facts.values()],
        levels
        or [one.condition for one in inputs if one.condition and key == "condition"],
    )
    spelling = {_token(level): level for level in levels}
    facts = {
        one: known for one, known in facts.items() if _token(known[key]) in spelling
    }
    numbers = {
        name: _coded(name, [known[name] for known in facts.values()]) for name in own
    }
    members = {
        one: Member(
            known["<person>"],
            spelling[_token(known[key])],
            {name: numbers[name][i] for name in own},
        )
        for i, (one, known) in enumerate(facts.items())
    }
    return Design(
        column, levels, tuple(column_key(name) for name in covariates), members
    )


def _token(text: str, prefix: str = "") -> str:
    """Return what stays of a label whatever a spreadsheet does to it."""
    text = text.casefold().removeprefix(f"{prefix}-")
    return (
        str(int(match[1]))
        if (match := re.fullmatch(r"(\d+)(?:[.,]0+)?", text))
        else text
    )


def _facts(one: Input) -> dict[str, str]:
    """Return what a recording's name says."""
    named = entities(one.path)
    facts = {
        name: named[key]
        for key, names in _ENTITIES.items()
        if key in named
        for name in names
    }
    facts["<person>"] = (
        f"sub-{one.fields['subject']}" if "subject" in one.fields else str(one.path)
    )
    return facts | ({"condition": one.condition} if one.condition else {})


def _matches(row: dict[str, str], one: Input) -> bool:
    """Tell whether a row is of a recording: by its file if it names one."""
    text, stem = _title(row).replace("\\", "/"), one.fields["name"]
    names = stem, one.path.name, re.sub(r"[-_](raw|epo|eeg|meg)$", "", stem)
    is_file = _token(text) in map(
        _token, names
    ) or one.path.as_posix().casefold().endswith("/" + text.casefold().lstrip("./"))
    subject = one.fields.get("subject")
    if not (is_file or (subject and _token(text, "sub") == _token(subject))):
        return False
    named = entities(one.path)
    return all(
        _token(row[name], key) == _token(named[key])
        for key, columns in _ENTITIES.items()
        for name in columns
        if key in named and row.get(name, "").casefold() not in _MISSING
    )


def _joined(
    facts: dict[Input, dict[str, str]], path: Path, column: str
) -> dict[Input, dict[str, str]]:
    rows, used, out = read_rows(path, column), set(), {}
    for one, known in facts.items():
        found = [i for i, row in enumerate(rows) if _matches(row, one)]
        if any(rows[i] != rows[found[0]] for i in found):
            raise ValueError(
                f"Several rows of {path.name} match {one.path.name}. Keep one."
            )
        if found:
            used.update(found)
            row = rows[found[0]]
            person = next((row[name] for name in _PEOPLE if row.get(name)), None)
            out[one] = (
                row | known | ({"<person>": _token(person, "sub")} if person else {})
            )
    if not out:
        raise ValueError(
            f"No row of {path.name} matches a recording. Give it a column "
            "participant_id "
            "with BIDS subjects, or recording with the files' names."
        )
    if alone := dict.fromkeys(one.path.name for one in facts if one not in out):
        warn(
            f"These files have no row in {path.name}, and are not compared: "
            f"{listing(alone, 50)}."
        )
    if spare := [_title(row) for i, row in enumerate(rows) if i not in used]:
        warn(f"These rows of {path.name} match no file: {listing(spare, 50)}.")
    return out


def _title(row: dict[str, str]) -> str:
    return next(
        (row[name] for name in (*_FILES, *_PEOPLE) if row.get(name)), None
    ) or next(filter(None, row.values()))


def _levels(
    column: str, values: Sequence[str], chosen: Sequence[str]
) -> tuple[str, str]:
    found = {_token(value): value for value in reversed(values)}
    chosen = list(dict.fromkeys(chosen)) or [found[token] for token in sorted(found)]
    if len(chosen) != 2 or not {_token(level) for level in chosen} <= set(found):
        raise ValueError(
            f"A comparison needs two levels of {column!r}, which has "
            f"{listing(sorted(found.values()))}. Choose them with {flag('levels')}."
        )
    return chosen[0], chosen[1]


def _coded(name: str, values: Sequence[str]) -> list[float]:
    """Read numbers, with a decimal comma too, or two categories as 0 and 1."""
    numbers = [
        re.fullmatch(r"[-+\u2212]?\d*[.,]?\d+(e[-+]?\d+)?", value, re.IGNORECASE)
        for value in values
    ]
    if all(numbers):
        if any(re.fullmatch(r"\d{1,3},\d{3}", value) for value in values) and not any(
            re.search(r",(\d{1,2}|\d{4,})$", value) for value in values
        ):
            raise ValueError(
                f"In the column {name!r}, a comma could mark thousands or decimals. "
                "Use a point."
            )
        return [
            float(value.replace(",", ".").replace("\u2212", "-")) for value in values
        ]
    kinds = sorted({value.casefold() for value in values})
    if any(numbers) or len(kinds) > 2:
        odd = [
            value for value, number in zip(values, numbers, strict=True) if not number
        ]
        raise ValueError(
            f"The covariate {name!r} must hold numbers or two categories; found "
            f"{listing(odd, 4)}."
        )
    return [float(kinds.index(value.casefold())) for value in values]
