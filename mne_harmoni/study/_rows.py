"""What is known of each recording: from its name, and from its row in a table."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import combinations
from pathlib import Path
from typing import TypeAlias

from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import FilePath
from ..analysis._options import flag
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


def _named(recording: Input, shared: Collection[str]) -> Row:
    """Return what a recording's path says, given the folders above all of them."""
    labels = entities(recording.path)
    row = {name: labels[key] for key in labels for name in ENTITIES.get(key, ())}
    if recording.condition:
        row["condition"] = recording.condition
    if subject := recording.subject:
        above = "sub" not in labels and any(f"sub-{subject}" in name for name in shared)
        if not above or re.search(r"\d", subject):  # sub-study is no person
            row[PERSON] = f"sub-{subject}"
    return row


def facts_of(
    inputs: Sequence[Input], table: FilePath | None, columns: Sequence[str]
) -> tuple[dict[Input, str], dict[Input, Row]]:
    """Return whose the recordings are, and the rows of those that have one.

    Names come first, then the table, and then BIDS's own tables. But a session's
    value comes before that in a ``participants.tsv``.
    """
    paths = {recording.path for recording in inputs}
    shared: set[str] = set()
    if len(paths) > 1:
        shared = set.intersection(*(set(path.parts) for path in paths))
    named = {recording: _named(recording, shared) for recording in inputs}
    in_bids = {r: _bids_rows(r) if columns else ({}, {}) for r in inputs}
    rows = named
    if table is not None:
        known = {name for pair in in_bids.values() for row in pair for name in row}
        wanted = [name for name in columns if name not in known]
        rows = _joined(named, Path(table).expanduser(), wanted)
    facts = {}
    for recording, row in rows.items():
        of_person, of_session = in_bids[recording]
        if table is not None and Path(table).name == "participants.tsv":
            row = row | of_session
        facts[recording] = of_person | of_session | row | named[recording]
        if PERSON in row:  # the table may know better than the name
            facts[recording][PERSON] = row[PERSON]
    owned = {r: row for r, row in (named | rows).items() if PERSON in row}
    _check_namesakes(owned)
    return {recording: row[PERSON] for recording, row in owned.items()}, facts


def _check_namesakes(rows: dict[Input, Row]) -> None:
    """Refuse a label that is in several datasets, as sub-01 often is.

    It is one person only if the table says so of each dataset's files apart.
    """
    files: dict[str, dict[Path, set[str]]] = {}  # as the table names them
    for recording, row in rows.items():
        if dataset := recording.dataset:
            file = _first(row, _FILES) if _first(row, _PEOPLE) else ""
            files.setdefault(row[PERSON], {}).setdefault(dataset, set()).add(file)
    namesakes = [
        person
        for person, by_dataset in files.items()
        for first, second in combinations(by_dataset.values(), 2)
        if "" in first | second or first & second
    ]
    if namesakes:
        raise ValueError(
            f"{listing(dict.fromkeys(namesakes))} is in several datasets, and may be "
            f"one person or several. Give {flag('design')} a table with the columns "
            "path, from the dataset's folder on, and participant_id, which is the "
            "same only for the same person."
        )


def _first(row: Row, columns: Sequence[str]) -> str:
    """Return a row's first value in some columns; empty if it has none."""
    return next((row[name] for name in columns if has(row, name)), "")


def _bids_rows(recording: Input) -> tuple[Row, Row]:
    """Return what ``participants.tsv`` and ``sessions.tsv`` say of a recording."""
    root, labels = recording.dataset, entities(recording.path)
    if root is None:
        return {}, {}
    subject = f"sub-{labels.get('sub')}"
    wanted = {"participant_id": subject, "session_id": f"ses-{labels.get('ses')}"}

    def values_in(path: Path, key: str) -> Row:
        rows = read_tsv(path, key) if path.is_file() else []
        return {
            name: value
            for row in rows
            if all(row.get(column, label) == label for column, label in wanted.items())
            for name, value in row.items()
            if has(row, name)
        }

    return (
        values_in(root / "participants.tsv", "participant_id"),
        values_in(root / "sessions.tsv", "session_id")
        | values_in(root / subject / f"{subject}_sessions.tsv", "session_id"),
    )


def _joined(
    facts: dict[Input, Row], path: Path, columns: Sequence[str]
) -> dict[Input, Row]:
    """Add each recording's row; the table must have what of ``columns`` names lack."""
    wanted = [name for name in columns if not any(name in f for f in facts.values())]
    rows = read_rows(path, *(wanted[:1] or (*_PEOPLE, *_FILES)))
    titles, used, joined = _titles(rows, columns), set(), {}
    spelling: dict[str, str] = {}
    for recording, known in facts.items():
        found = [i for i, row in enumerate(rows) if _matches(titles[i], row, recording)]
        if not found:
            continue
        versions = {
            tuple(token(rows[i].get(n, "")) for n in (*wanted, *_PEOPLE)) for i in found
        }
        if len(versions) > 1:
            raise ValueError(
                f"Several rows of {path.name} match {recording.path.name}. Keep one."
            )
        used.update(found)
        row = joined[recording] = rows[found[0]] | known
        if person := _first(row, _PEOPLE):
            if token(person, "sub") == token(known.get(PERSON, ""), "sub"):
                person = known[PERSON]
            row[PERSON] = spelling.setdefault(token(person, "sub"), person)
    if not joined:
        raise ValueError(
            f"No row of {path.name} matches a recording. Give it a column "
            "participant_id with BIDS subjects, or recording with the files' names. "
            "Row numbers are never taken for subjects."
        )
    if alone := dict.fromkeys(r.path.name for r in facts if r not in joined):
        warn(
            f"These files have no row in {path.name}, and are not compared: "
            f"{listing(alone, 50)}."
        )
    if spare := [title for i, title in enumerate(titles) if i not in used and title]:
        warn(f"These rows of {path.name} match no file: {listing(spare, 50)}.")
    return joined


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
    return [_first(row, columns) for row in rows]


def _counts_rows(name: str, rows: Sequence[Row]) -> bool:
    values = [row[name] for row in rows]
    if _UNTITLED.fullmatch(name):
        return all(re.fullmatch(r"0|[1-9]\d*", value) for value in values)
    return name != "patient" and any(
        values == [str(i + k) for i in range(len(rows))] for k in (0, 1)
    )


def _matches(title: str, row: Row, recording: Input) -> bool:
    """Tell whether a row is of a recording: by its file if it names one."""
    text = title.replace("\\", "/")
    names = recording.path.name, *recording.aliases
    ending = "/" + _folded(text).lstrip("./")
    is_file = token(text) in map(token, names) or (
        _folded(f"/{recording.path.as_posix()}").endswith(ending)
    )
    subject = recording.subject
    if not (is_file or (subject and token(text, "sub") == token(subject))):
        return False
    labels = entities(recording.path)
    return all(
        token(row[name], key) == token(labels[key])
        for key, columns in ENTITIES.items()
        for name in columns
        if key in labels and has(row, name)
    )
