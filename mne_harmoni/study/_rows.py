"""What is known of each recording: from its name, and from its row in a table."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import TypeAlias

from pandas import DataFrame

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from .._utils.types import FilePath
from ..analysis._options import flag
from ..stats._columns import PERSON_COLUMNS
from ._bids import entities, roots_of
from ._inputs import Input
from ._tables import frame_rows, read_rows, read_tsv

Row: TypeAlias = dict[str, str]
Table: TypeAlias = FilePath | DataFrame | None

#: The key under which a recording's person stands, if that is known.
PERSON = "<person>"
ENTITIES = {
    "ses": ("session", "session_id", "ses"),
    "task": ("task",),
    "run": ("run",),
    "acq": ("acq",),
}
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
    text = _folded(text).removeprefix(prefix and f"{prefix}-")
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
    inputs: Sequence[Input], table: Table, columns: Sequence[str]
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
    read = cache(_by_subject)
    in_bids = {r: _bids_rows(r, read) if columns else ({}, {}) for r in inputs}
    rows = named
    if table is not None:
        known = {name for pair in in_bids.values() for row in pair for name in row}
        wanted = [name for name in columns if name not in known]
        rows = _joined(named, table, wanted)
    facts = {}
    for recording, row in rows.items():
        of_person, of_session = in_bids[recording]
        if _title(table) == "participants.tsv":
            row = row | of_session
        facts[recording] = of_person | of_session | row | named[recording]
        if PERSON in row:  # the table may know better than the name
            facts[recording][PERSON] = row[PERSON]
    owned = {r: row for r, row in (named | rows).items() if PERSON in row}
    _check_namesakes(owned)
    _check_hyphens(owned)
    return {recording: row[PERSON] for recording, row in owned.items()}, facts


def _title(table: Table) -> str:
    if table is None or isinstance(table, DataFrame):
        return "the design table"
    return Path(table).name


def _check_namesakes(rows: dict[Input, Row]) -> None:
    """Refuse a label that is in several datasets, as sub-01 often is.

    It is one person only if the table says so of each dataset's files apart.
    """
    files: dict[str, dict[Path, set[str]]] = {}  # as the table names them
    for recording, row in rows.items():
        if dataset := recording.dataset:
            file = _first(row, _FILES) if _first(row, PERSON_COLUMNS) else ""
            files.setdefault(row[PERSON], {}).setdefault(dataset, set()).add(file)
    namesakes = [
        person
        for person, by_dataset in files.items()
        for first, second in combinations(by_dataset.values(), 2)
        if "" in first | second or first & second
    ]
    if namesakes:
        raise InputError(
            f"{listing(dict.fromkeys(namesakes))} is in several datasets, and may be "
            f"one person or several. Give {flag('design')} a table with the columns "
            "path, from the dataset's folder on, and participant_id, which is the "
            "same only for the same person."
        )


def _check_hyphens(rows: dict[Input, Row]) -> None:
    """Refuse labels such as sub-01-rest and sub-01-move, unless a table decides."""
    labels: dict[str, str] = {}
    for row in rows.values():
        if not _first(row, PERSON_COLUMNS):
            start = re.sub(r"(?<=\d)-[^\W\d].*", "", row[PERSON])
            if labels.setdefault(start, row[PERSON]) != row[PERSON]:
                raise InputError(
                    f"{labels[start]} and {row[PERSON]} may be one person or two. End "
                    f"the person's label with an underscore, as in {start}_task-rest, "
                    f"or give {flag('design')} a table with the columns recording and "
                    "participant_id."
                )


def _first(row: Row, columns: Sequence[str]) -> str:
    """Return a row's first value in some columns; empty if it has none."""
    return next((row[name] for name in columns if has(row, name)), "")


def _by_subject(path: Path, key: str) -> dict[str | None, list[Row]]:
    """Return a BIDS table's rows by their person; None if it has no such column."""
    rows: dict[str | None, list[Row]] = defaultdict(list)
    for row in read_tsv(path, key) if path.is_file() else []:
        rows[row.get("participant_id")].append(row)
    return rows


def _bids_rows(
    recording: Input, read: Callable[[Path, str], dict[str | None, list[Row]]]
) -> tuple[Row, Row]:
    """Return what ``participants.tsv`` and ``sessions.tsv`` say of a recording."""
    labels = entities(recording.path)
    subject = f"sub-{labels.get('sub')}"
    session = f"ses-{labels.get('ses')}"

    def values_in(path: Path, key: str) -> Row:
        rows = read(path, key)
        return {
            name: value
            for row in rows[subject] + rows[None]
            if row.get("session_id", session) == session
            for name, value in row.items()
            if has(row, name)
        }

    of_person: Row = {}
    of_session: Row = {}
    for root in reversed(roots_of(recording.path, subject)):  # the nearest counts
        of_person |= values_in(root / "participants.tsv", "participant_id")
        for file in ("sessions.tsv", f"{subject}/{subject}_sessions.tsv"):
            of_session |= values_in(root / file, "session_id")
    return of_person, of_session


def _joined(
    facts: dict[Input, Row], table: FilePath | DataFrame, columns: Sequence[str]
) -> dict[Input, Row]:
    """Add each recording's row; the table must have what of ``columns`` names lack."""
    wanted = [name for name in columns if not any(name in f for f in facts.values())]
    needed, title = wanted[:1] or (*PERSON_COLUMNS, *_FILES), _title(table)
    if isinstance(table, DataFrame):
        rows = frame_rows(table, *needed)
    else:
        rows = read_rows(Path(table).expanduser(), *needed)
    titles, used, joined = _titles(rows, columns, facts), set(), {}
    places = defaultdict(set)
    for i, text in enumerate(titles):
        for mark in _marks_in(text):
            places[mark].add(i)
    for recording, known in facts.items():
        found = sorted({i for mark in _marks_of(recording) for i in places[mark]})
        if not (found := [i for i in found if _same_entities(rows[i], recording)]):
            continue
        versions = {
            tuple(token(rows[i].get(n, "")) for n in (*wanted, *PERSON_COLUMNS))
            for i in found
        }
        if len(versions) > 1:
            raise InputError(
                f"Several rows of {title} match {recording.path.name}. Keep one."
            )
        used.update(found)
        joined[recording] = rows[found[0]] | known
    if not joined:
        raise InputError(
            f"No row of {title} matches a recording. Give it a column "
            "participant_id with BIDS subjects, or recording with the files' names. "
            "Row numbers are never taken for subjects."
        )
    _name_people(joined, title)
    if alone := dict.fromkeys(r.path.name for r in facts if r not in joined):
        warn(
            f"These files have no row in {title}, and are not compared: "
            f"{listing(alone, 50)}."
        )
    if spare := [text for i, text in enumerate(titles) if i not in used and text]:
        warn(f"These rows of {title} match no file: {listing(spare, 50)}.")
    return joined


def _name_people(rows: dict[Input, Row], title: str) -> None:
    """Let the table say whose each recording is, unless the names contradict it."""
    columns = [n for n in PERSON_COLUMNS if any(has(row, n) for row in rows.values())]
    if columns == ["id"] and _numbers_recordings(rows):
        return
    if columns and (disputed := _disputed(rows, columns[0])):
        raise InputError(
            f"The column {columns[0]!r} of {title} and the files' names disagree on "
            f"whether {listing(disputed)} are of one person. If the column is right, "
            "call it participant_id. If the names are, rename or remove it."
        )
    spelling: dict[str, str] = {}
    for row in rows.values():
        if person := _first(row, columns):
            if token(person, "sub") == token(row.get(PERSON, ""), "sub"):
                person = row[PERSON]
            row[PERSON] = spelling.setdefault(token(person, "sub"), person)


def _home(recording: Input) -> Path:
    """Return the folder above the first name with the label of a recording's person."""
    parts, label = recording.path.parts, f"sub-{recording.subject}"
    return Path(*parts[: [label in part for part in parts].index(True)])


def _numbers_recordings(rows: dict[Input, Row]) -> bool:
    """Tell whether each file has an ``id`` of its own, and a person by its name.

    A label in several folders may be of several people, which the id may be telling.
    """
    ids = {recording.path: token(row["id"]) for recording, row in rows.items()}
    if len(set(ids.values())) < len(ids) or any(PERSON not in r for r in rows.values()):
        return False
    homes = {(row[PERSON], _home(recording)) for recording, row in rows.items()}
    return len(homes) == len(dict(homes))


def _disputed(rows: dict[Input, Row], column: str) -> list[str]:
    """Return two files that a column takes for one person and the names for two.

    Or the reverse. ``participant_id`` may do both on purpose. ``subject`` may join
    labels, and tell a label in one folder from the same in another.
    """
    if column == "participant_id":
        return []
    by_name: dict[object, tuple[str, Input]] = {}
    by_table: dict[str, tuple[str, Input]] = {}
    for recording, row in rows.items():
        if PERSON not in row or not has(row, column):
            continue
        name, own = token(row[PERSON], "sub"), token(row[column], "sub")
        home = _home(recording) if column == "subject" else recording.dataset
        said, other = by_name.setdefault((home, name), (own, recording))
        if said != own:
            return [other.path.name, recording.path.name]
        said, other = by_table.setdefault(own, (name, recording))
        if said != name and column != "subject":
            return [other.path.name, recording.path.name]
    return []


def _titles(
    rows: Sequence[Row], measures: Sequence[str], recordings: Collection[Input]
) -> list[str]:
    """Return what each row is of. Without a known column, the first says so."""
    header = [name for row in rows[:1] for name in row]
    columns = [name for name in (*_FILES, *PERSON_COLUMNS) if name in header]
    filled = [
        name
        for name in header
        if name not in measures and any(row[name] for row in rows)
    ]
    if columns == ["id"]:  # which may number the rows, beside names under any title
        marks = {mark for recording in recordings for mark in _marks_of(recording)}
        for name in filled:
            texts = (row[name] for row in rows if not token(row[name]).isdigit())
            if name != "id" and 2 * sum(
                bool(_marks_in(t) & marks) for t in texts
            ) > len(rows):
                return [row[name] for row in rows]
    columns = columns or [name for name in filled if not _counts_rows(name, rows)][:1]
    return [_first(row, columns) for row in rows]


def _counts_rows(name: str, rows: Sequence[Row]) -> bool:
    values = [row[name] for row in rows]
    if _UNTITLED.fullmatch(name):
        return all(re.fullmatch(r"0|[1-9]\d*", value) for value in values)
    return name != "patient" and any(
        values == [str(i + k) for i in range(len(rows))] for k in (0, 1)
    )


def _marks_in(title: str) -> set[tuple[str, str]]:
    """Return what a row's title may be: a file's name, its path's end, or a person."""
    text = title.replace("\\", "/")
    ending = _folded(text).lstrip("./")
    return {("name", token(text)), ("path", ending), ("sub", token(text, "sub"))}


def _marks_of(recording: Input) -> set[tuple[str, str]]:
    """Return the same of a recording, so that rows are looked up and not searched."""
    marks = {
        ("name", token(name)) for name in (recording.path.name, *recording.aliases)
    }
    parts = _folded(recording.path.as_posix()).split("/")
    marks |= {("path", "/".join(parts[k:])) for k in range(len(parts))}
    if subject := recording.subject:
        marks.add(("sub", token(subject)))
    return marks


def _same_entities(row: Row, recording: Input) -> bool:
    """Tell whether a row's session, task and so on are those of a recording."""
    labels = entities(recording.path)
    return all(
        token(row[name], key) == token(labels[key])
        for key, columns in ENTITIES.items()
        for name in columns
        if key in labels and has(row, name)
    )
