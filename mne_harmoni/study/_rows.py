"""What is known of each recording: from its name, and from its row in a table."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import TypeAlias

from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import FilePath
from ._bids import entities
from ._inputs import Input
from ._tables import read_rows, read_tsv

Row: TypeAlias = dict[str, str]

#: The key under which a recording's person stands, if that is known.
PERSON = "<person>"
ENTITIES = {
    "ses": ("session", "session_id", "ses"),
    "task": ("task",),
    "run": ("run",),
    "acq": ("acq",),
}
_PEOPLE = [
    f"{noun}{end}"
    for noun in ("participant", "subject", "subj", "sub", "person")
    for end in ("_id", "id", "")
] + ["patient_id", "id"]
_FILES = ("recording", "file", "filename", "file_name", "path")
_UNTITLED = re.compile(r" *|#|x|1|unnamed:_0")  # row numbers, as R and pandas name them
_MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "-", ".")


def has(row: Row, name: str) -> bool:
    """Tell whether a row has a value in a column."""
    return row.get(name, "").casefold() not in _MISSING


def _folded(text: str) -> str:
    """Return a name as any system spells it; macOS splits accents from letters."""
    return unicodedata.normalize("NFC", text).casefold()


def token(text: str, prefix: str = "") -> str:
    """Return what stays of a label whatever a spreadsheet does to it."""
    text = _folded(text).removeprefix(f"{prefix}-")
    match = re.fullmatch(r"(\d+)(?:[.,]0{1,2})?", text)
    return str(int(match[1])) if match else text


def _named(one: Input, shared: Collection[str]) -> Row:
    """Return what a recording's path says, given the folders above all of them."""
    own = entities(one.path)
    row = {name: own[key] for key in ENTITIES if key in own for name in ENTITIES[key]}
    if subject := one.fields.get("subject"):
        above = "sub" not in own and any(f"sub-{subject}" in name for name in shared)
        if not above or re.search(r"\d", subject):  # sub-study is no person
            row[PERSON] = f"sub-{subject}"
    return row | ({"condition": one.condition} if one.condition else {})


def facts_of(
    inputs: Sequence[Input], table: FilePath | None, columns: Sequence[str]
) -> tuple[dict[Input, str], dict[Input, Row]]:
    """Return whose the recordings are, and the rows of those that have one.

    Names come first, then the table, and then BIDS's own tables. But a session's
    value comes before that in a ``participants.tsv``.
    """
    paths = {one.path for one in inputs}
    shared = (
        set.intersection(*({*path.parts} for path in paths)) if len(paths) > 1 else ()
    )
    facts = by_name = {one: _named(one, shared) for one in inputs}
    tabled = {one: bids_rows(one) if columns else ({}, {}) for one in inputs}
    if table is not None:
        known = {name for rows in tabled.values() for row in rows for name in row}
        path, wanted = Path(table).expanduser(), [n for n in columns if n not in known]
        facts = _joined(by_name, path, wanted)
    for one, row in facts.items():
        person, session = tabled[one]
        if table is not None and path.name == "participants.tsv":
            row = row | session
        facts[one] = person | session | row | by_name[one]
        facts[one] |= {PERSON: row[PERSON]} if PERSON in row else {}
    people = {one: r[PERSON] for one, r in (by_name | facts).items() if PERSON in r}
    return people, facts


def bids_rows(one: Input) -> tuple[Row, Row]:
    """Return what ``participants.tsv`` and ``sessions.tsv`` say of a recording."""
    own, found = entities(one.path), dict[str, Row](participant_id={}, session_id={})
    wanted = {
        "participant_id": f"sub-{own.get('sub')}",
        "session_id": f"ses-{own.get('ses')}",
    }
    root, subject = one.dataset, wanted["participant_id"]
    for name in (
        ("participants", "sessions", f"{subject}/{subject}_sessions") if root else ()
    ):
        key = "participant_id" if name == "participants" else "session_id"
        if root and (path := root / f"{name}.tsv").is_file():
            for row in read_tsv(path, key):
                if all(row.get(k, value) == value for k, value in wanted.items()):
                    found[key] |= {k: v for k, v in row.items() if has(row, k)}
    return found["participant_id"], found["session_id"]


def _joined(
    facts: dict[Input, Row], path: Path, columns: Sequence[str]
) -> dict[Input, Row]:
    """Add each recording's row; the table must have what of ``columns`` names lack."""
    wanted = [name for name in columns if not any(name in f for f in facts.values())]
    rows = read_rows(path, *(wanted[:1] or (*_PEOPLE, *_FILES)))
    titles, used, out = _titles(rows, columns), set(), {}
    spelling: dict[str, str] = {}
    for one, known in facts.items():
        found = [i for i, row in enumerate(rows) if _matches(titles[i], row, one)]
        kept = {
            tuple(token(rows[i].get(n, "")) for n in (*wanted, *_PEOPLE)) for i in found
        }
        if len(kept) > 1:
            raise ValueError(
                f"Several rows of {path.name} match {one.path.name}. Keep one."
            )
        if found:
            used.update(found)
            out[one] = (row := rows[found[0]]) | known
            if person := next((row[name] for name in _PEOPLE if has(row, name)), ""):
                if token(person, "sub") == token(known.get(PERSON, ""), "sub"):
                    person = known[PERSON]
                out[one][PERSON] = spelling.setdefault(token(person, "sub"), person)
    if not out:
        raise ValueError(
            f"No row of {path.name} matches a recording. Give it a column "
            "participant_id with BIDS subjects, or recording with the files' names. "
            "Row numbers are never taken for subjects."
        )
    if alone := dict.fromkeys(one.path.name for one in facts if one not in out):
        warn(
            f"These files have no row in {path.name}, and are not compared: "
            f"{listing(alone, 50)}."
        )
    if spare := [title for i, title in enumerate(titles) if i not in used and title]:
        warn(f"These rows of {path.name} match no file: {listing(spare, 50)}.")
    return out


def _titles(rows: Sequence[Row], measures: Sequence[str]) -> list[str]:
    """Return what each row is of. Without a known column, the first says so."""
    header = [name for row in rows[:1] for name in row]
    columns = [name for name in (*_FILES, *_PEOPLE) if name in header]
    filled = (
        name
        for name in header
        if name not in measures and any(row[name] for row in rows)
    )
    columns = columns or [name for name in filled if not _counts_rows(name, rows)][:1]
    return [next((row[n] for n in columns if has(row, n)), "") for row in rows]


def _counts_rows(name: str, rows: Sequence[Row]) -> bool:
    values = [row[name] for row in rows]
    if _UNTITLED.fullmatch(name):
        return all(re.fullmatch(r"0|[1-9]\d*", value) for value in values)
    return name != "patient" and any(
        values == [str(i + k) for i in range(len(rows))] for k in (0, 1)
    )


def _matches(title: str, row: Row, one: Input) -> bool:
    """Tell whether a row is of a recording: by its file if it names one."""
    text, stem = title.replace("\\", "/"), one.fields["name"]
    names = stem, one.path.name, re.sub(r"[-_](raw|epo|eeg|meg)$", "", stem)
    ending = "/" + _folded(text).lstrip("./")
    is_file = token(text) in map(token, names) or (
        _folded(f"/{one.path.as_posix()}").endswith(ending)
    )
    subject = one.fields.get("subject")
    if not (is_file or (subject and token(text, "sub") == token(subject))):
        return False
    own = entities(one.path)
    return all(
        token(row[name], key) == token(own[key])
        for key, columns in ENTITIES.items()
        for name in columns
        if key in own and has(row, name)
    )
