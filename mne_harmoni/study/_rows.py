"""Find each recording's person and design variables, from its path and from tables.

The rules are those of "Who counts" and "Comparisons" in doc/studies.rst.
"""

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

#: The cells of a table's row as text, by column name.
Row: TypeAlias = dict[str, str]
Table: TypeAlias = FilePath | DataFrame | None

#: The key of a recording's person in its row; absent if the person is not known.
PERSON = "<person>"
#: For each BIDS entity, the names that its column may have.
ENTITIES = {
    "ses": ("session", "session_id", "ses"),
    "task": ("task",),
    "run": ("run",),
    "acq": ("acq",),
}
#: The names that a column of file names may have.
_FILE_COLUMNS = ("recording", "file", "filename", "file_name", "path")
#: The titles of a column of row numbers, as R and pandas write them.
_UNTITLED = re.compile(r" *|#|x|1|unnamed:_0")
#: The ways to write a missing value.
_MISSING = ("", "n/a", "na", "nan", "#n/a", "null", "-", ".")


def has(row: Row, name: str) -> bool:
    """Tell whether a row has a value in a column."""
    return row.get(name, "").casefold() not in _MISSING


def _folded(text: str) -> str:
    """Normalise a name's case and accents; macOS splits accents from their letters."""
    return unicodedata.normalize("NFC", text).casefold()


def token(text: str, prefix: str = "") -> str:
    """Normalise a label, so that it matches whatever a spreadsheet did to it.

    Case, leading zeros, zero decimals and a BIDS ``prefix`` are dropped. With the
    prefix "sub", the labels "sub-01", "01" and "1.0" all give "1".
    """
    text = _folded(text)
    if prefix:
        text = text.removeprefix(f"{prefix}-")
    match = re.fullmatch(r"(\d+)(?:[.,]0{1,2})?", text)
    return str(int(match[1])) if match else text


def _row_from_path(recording: Input, shared_folders: Collection[str]) -> Row:
    """Return a row with a recording's BIDS entities, condition and person.

    ``shared_folders`` are the names of the folders that lie above all recordings.
    """
    labels = entities(recording.path)
    row = {name: labels[key] for key in labels for name in ENTITIES.get(key, ())}
    if recording.condition:
        row["condition"] = recording.condition
    subject = recording.subject
    if subject:
        is_above_all = "sub" not in labels and any(
            f"sub-{subject}" in name for name in shared_folders
        )
        # A folder above all files, such as sub-study, is no person without a digit.
        if not is_above_all or re.search(r"\d", subject):
            row[PERSON] = f"sub-{subject}"
    return row


def facts_of(
    inputs: Sequence[Input], table: Table, columns: Sequence[str]
) -> tuple[dict[Input, str], dict[Input, Row]]:
    """Return each recording's person where known, and its row of design variables.

    ``columns`` are the variables that the study needs. A recording that matches no row
    of ``table`` gets no row.

    Values from the file's name take precedence, then those of ``table``, and then
    those of the BIDS dataset's tables. But a session's value takes precedence over a
    ``participants.tsv``, even if that is given as ``table``.
    """
    paths = {recording.path for recording in inputs}
    shared_folders: set[str] = set()
    if len(paths) > 1:
        shared_folders = set.intersection(*(set(path.parts) for path in paths))
    from_paths = {
        recording: _row_from_path(recording, shared_folders) for recording in inputs
    }
    read_cached = cache(_by_subject)
    from_bids = {
        recording: _bids_rows(recording, read_cached) if columns else ({}, {})
        for recording in inputs
    }
    rows = from_paths
    if table is not None:
        bids_columns = {
            name for pair in from_bids.values() for row in pair for name in row
        }
        wanted = [name for name in columns if name not in bids_columns]
        rows = _joined(from_paths, table, wanted)
    facts = {}
    for recording, row in rows.items():
        person_row, session_row = from_bids[recording]
        if _title(table) == "participants.tsv":
            row = row | session_row
        facts[recording] = person_row | session_row | row | from_paths[recording]
        if PERSON in row:  # the table may know better than the name
            facts[recording][PERSON] = row[PERSON]
    with_person = {
        recording: row
        for recording, row in (from_paths | rows).items()
        if PERSON in row
    }
    _check_namesakes(with_person)
    _check_hyphens(with_person)
    return {recording: row[PERSON] for recording, row in with_person.items()}, facts


def _title(table: Table) -> str:
    """Return the name of the design table for messages."""
    if table is None or isinstance(table, DataFrame):
        return "the design table"
    return Path(table).name


def _check_namesakes(rows: dict[Input, Row]) -> None:
    """Refuse a subject label that occurs in several datasets, as sub-01 often does.

    It counts as one person only if the table names the person for each dataset's
    files in separate rows.
    """
    # By person and dataset, the files as the table names them, or "" if it does not.
    files: dict[str, dict[Path, set[str]]] = {}
    for recording, row in rows.items():
        dataset = recording.dataset
        if dataset:
            file = (
                _first_value(row, _FILE_COLUMNS)
                if _first_value(row, PERSON_COLUMNS)
                else ""
            )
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
    """Refuse labels such as sub-01-rest and sub-01-move, which may be one person.

    They are accepted if the table names the person.
    """
    label_by_start: dict[str, str] = {}
    for row in rows.values():
        if not _first_value(row, PERSON_COLUMNS):
            start = re.sub(r"(?<=\d)-[^\W\d].*", "", row[PERSON])
            if label_by_start.setdefault(start, row[PERSON]) != row[PERSON]:
                raise InputError(
                    f"{label_by_start[start]} and {row[PERSON]} may be one person or "
                    "two. End the person's label with an underscore, as in "
                    f"{start}_task-rest, or give {flag('design')} a table with the "
                    "columns recording and participant_id."
                )


def _first_value(row: Row, columns: Sequence[str]) -> str:
    """Return a row's first value among ``columns``, or an empty string."""
    return next((row[name] for name in columns if has(row, name)), "")


def _by_subject(path: Path, key: str) -> dict[str | None, list[Row]]:
    """Return a BIDS table's rows by ``participant_id``; it must have a column ``key``.

    If the table has no ``participant_id``, all its rows are under None.
    """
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

    person_row: Row = {}
    session_row: Row = {}
    for root in reversed(roots_of(recording.path, subject)):  # the nearest root wins
        person_row |= values_in(root / "participants.tsv", "participant_id")
        for file in ("sessions.tsv", f"{subject}/{subject}_sessions.tsv"):
            session_row |= values_in(root / file, "session_id")
    return person_row, session_row


def _joined(
    from_paths: dict[Input, Row], table: FilePath | DataFrame, columns: Sequence[str]
) -> dict[Input, Row]:
    """Merge each recording's row of the design table with what its path says.

    The table must supply the ``columns`` that the paths do not. Recordings that match
    no row are left out, with a warning.
    """
    wanted = [
        name for name in columns if not any(name in row for row in from_paths.values())
    ]
    # The header is recognised by any of these columns.
    needed = wanted[:1] or (*PERSON_COLUMNS, *_FILE_COLUMNS)
    title = _title(table)
    if isinstance(table, DataFrame):
        rows = frame_rows(table, *needed)
    else:
        rows = read_rows(Path(table).expanduser(), *needed)
    row_names = _row_names(rows, columns, from_paths)
    rows_by_key = defaultdict(set)
    for i, row_name in enumerate(row_names):
        for key in _row_keys(row_name):
            rows_by_key[key].add(i)

    used = set()
    joined = {}
    for recording, path_row in from_paths.items():
        candidates = sorted(
            {i for key in _recording_keys(recording) for i in rows_by_key[key]}
        )
        matches = [i for i in candidates if _same_entities(rows[i], recording)]
        if not matches:
            continue
        # Several rows may match, as long as they agree in all that is used.
        versions = {
            tuple(token(rows[i].get(name, "")) for name in (*wanted, *PERSON_COLUMNS))
            for i in matches
        }
        if len(versions) > 1:
            raise InputError(
                f"Several rows of {title} match {recording.path.name}. Keep one."
            )
        used.update(matches)
        joined[recording] = rows[matches[0]] | path_row
    if not joined:
        raise InputError(
            f"No row of {title} matches a recording. Give it a column "
            "participant_id with BIDS subjects, or recording with the files' names. "
            "Row numbers are never taken for subjects."
        )
    _name_people(joined, title)

    unmatched_files = dict.fromkeys(
        recording.path.name for recording in from_paths if recording not in joined
    )
    if unmatched_files:
        warn(
            f"These files have no row in {title}, and are not compared: "
            f"{listing(unmatched_files, 50)}."
        )
    unmatched_rows = [
        name for i, name in enumerate(row_names) if i not in used and name
    ]
    if unmatched_rows:
        warn(f"These rows of {title} match no file: {listing(unmatched_rows, 50)}.")
    return joined


def _name_people(rows: dict[Input, Row], title: str) -> None:
    """Set each row's person from the table, and refuse if the file names disagree."""
    columns = [
        name for name in PERSON_COLUMNS if any(has(row, name) for row in rows.values())
    ]
    if columns == ["id"] and _numbers_recordings(rows):
        return
    disputed = _disputed(rows, columns[0]) if columns else []
    if disputed:
        raise InputError(
            f"The column {columns[0]!r} of {title} and the files' names disagree on "
            f"whether {listing(disputed)} are of one person. If the column is right, "
            "call it participant_id. If the names are, rename or remove it."
        )
    # A person gets a single spelling: the file name's if it agrees with the table.
    spelling: dict[str, str] = {}
    for row in rows.values():
        person = _first_value(row, columns)
        if person:
            if token(person, "sub") == token(row.get(PERSON, ""), "sub"):
                person = row[PERSON]
            row[PERSON] = spelling.setdefault(token(person, "sub"), person)


def _home(recording: Input) -> Path:
    """Return the folder above the first part of the path that holds ``sub-LABEL``."""
    parts = recording.path.parts
    has_label = [f"sub-{recording.subject}" in name for name in parts]
    return Path(*parts[: has_label.index(True)])


def _numbers_recordings(rows: dict[Input, Row]) -> bool:
    """Tell whether the column ``id`` merely numbers the files, and not the people.

    That is so if every file has a different id, and a person in its path. But a label
    that occurs in several folders may be of several people, whom the id tells apart.
    """
    ids = {recording.path: token(row["id"]) for recording, row in rows.items()}
    if len(set(ids.values())) < len(ids) or any(
        PERSON not in row for row in rows.values()
    ):
        return False
    homes = {(row[PERSON], _home(recording)) for recording, row in rows.items()}
    people = {person for person, _ in homes}
    return len(homes) == len(people)


def _disputed(rows: dict[Input, Row], column: str) -> list[str]:
    """Return two files about whose identity a column and the file names disagree.

    The column takes them for one person and the names for two, or the reverse. The
    list is empty if there are no such files.

    ``participant_id`` may overrule the names in both ways. ``subject`` may merge
    labels, and tell apart the same label in different folders.
    """
    if column == "participant_id":
        return []
    by_name: dict[object, tuple[str, Input]] = {}
    by_table: dict[str, tuple[str, Input]] = {}
    for recording, row in rows.items():
        if PERSON not in row or not has(row, column):
            continue
        in_name = token(row[PERSON], "sub")
        in_table = token(row[column], "sub")
        home = _home(recording) if column == "subject" else recording.dataset
        expected, earlier = by_name.setdefault((home, in_name), (in_table, recording))
        if expected != in_table:
            return [earlier.path.name, recording.path.name]
        expected, earlier = by_table.setdefault(in_table, (in_name, recording))
        if expected != in_name and column != "subject":
            return [earlier.path.name, recording.path.name]
    return []


def _row_names(
    rows: Sequence[Row], variables: Sequence[str], recordings: Collection[Input]
) -> list[str]:
    """Return the text by which each row names its file or person.

    If no column has a known title, the first filled column is used that holds neither
    row numbers nor one of the design's ``variables``.
    """
    header = [name for row in rows[:1] for name in row]
    columns = [name for name in (*_FILE_COLUMNS, *PERSON_COLUMNS) if name in header]
    filled = [
        name
        for name in header
        if name not in variables and any(row[name] for row in rows)
    ]
    if columns == ["id"]:
        # The id may only number the rows. Prefer any column in which over half of the
        # cells name a recording.
        keys = {key for recording in recordings for key in _recording_keys(recording)}
        for name in filled:
            if name == "id":
                continue
            texts = (row[name] for row in rows if not token(row[name]).isdigit())
            n_matches = sum(bool(_row_keys(text) & keys) for text in texts)
            if 2 * n_matches > len(rows):
                return [row[name] for row in rows]
    columns = columns or [name for name in filled if not _counts_rows(name, rows)][:1]
    return [_first_value(row, columns) for row in rows]


def _counts_rows(name: str, rows: Sequence[Row]) -> bool:
    """Tell whether a column holds row numbers."""
    values = [row[name] for row in rows]
    if _UNTITLED.fullmatch(name):
        return all(re.fullmatch(r"0|[1-9]\d*", value) for value in values)
    return name != "patient" and any(
        values == [str(i + start) for i in range(len(rows))] for start in (0, 1)
    )


def _row_keys(row_name: str) -> set[tuple[str, str]]:
    """Return a row's look-up keys: its text as a file name, a path's end, a subject."""
    text = row_name.replace("\\", "/")
    ending = _folded(text).lstrip("./")
    return {("name", token(text)), ("path", ending), ("sub", token(text, "sub"))}


def _recording_keys(recording: Input) -> set[tuple[str, str]]:
    """Return a recording's look-up keys, which are compared with those of the rows."""
    keys = {("name", token(name)) for name in (recording.path.name, *recording.aliases)}
    parts = _folded(recording.path.as_posix()).split("/")
    keys |= {("path", "/".join(parts[start:])) for start in range(len(parts))}
    if recording.subject:
        keys.add(("sub", token(recording.subject)))
    return keys


def _same_entities(row: Row, recording: Input) -> bool:
    """Tell whether a row's session, task and so on are those of a recording."""
    labels = entities(recording.path)
    return all(
        token(row[name], key) == token(labels[key])
        for key, columns in ENTITIES.items()
        for name in columns
        if key in labels and has(row, name)
    )
