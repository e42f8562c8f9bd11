"""Which folder a recording's results go to, and whether they are there already."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from .._utils.messages import collected_warnings
from ..analysis._folders import (
    Record,
    check_format,
    has_settings,
    is_older,
    is_whole,
    older_note,
    read_record,
    tag,
)
from ._inputs import Input, joint_digest
from ._units import Unit, by

#: Names in the output folder that no recording may take.
_RESERVED = ("group", "demo")


def origin_of(unit: Unit, digests: Mapping[Input, str]) -> Record:
    """Return the part of a record that says what a unit's results are made from.

    ``source`` and ``input`` are the paths and the hash of its files. ``band_from`` and
    ``band_input`` are the same for all files that the person's model is fitted to.
    ``protocol`` is how the study treats it otherwise than it would be treated alone.
    """
    origin: Record = {
        "source": unit.source,
        "input": joint_digest(digests[file] for file in unit.files),
    }
    if unit.relatives:
        of_relatives = [digests[file] for file in unit.relatives if file in digests]
        origin["band_from"] = unit.band_from
        origin["band_input"] = joint_digest(of_relatives)
    if unit.departures:
        origin["protocol"] = json.loads(unit.departures)
    return origin


def _treatment(record: Record) -> str:
    """Return a record's protocol as JSON, in the form of ``Unit.departures``."""
    return json.dumps(record["protocol"]) if "protocol" in record else ""


def _paths(record: Record) -> tuple[object, ...]:
    """Return what identifies saved results by their files' paths and their protocol."""
    return record.get("source"), *record.get("band_from", []), _treatment(record)


def _paths_of(unit: Unit) -> tuple[str, ...]:
    """Return what ``_paths`` would give for the record of a unit."""
    return unit.source, *unit.band_from, unit.departures


def _contents(record: Record) -> tuple[object, ...]:
    """Return what identifies saved results by their files' hashes and protocol."""
    return record.get("input"), record.get("band_input"), _treatment(record)


def is_of(old: Record, origin: Record) -> bool:
    """Tell whether results are of a recording, though it may have changed or moved."""
    return _paths(old) == _paths(origin) or _contents(old) == _contents(origin)


def marked_folder(unit: Unit, out: Path) -> Path:
    """Return a folder that is unique to a unit, by a hash of its paths and protocol."""
    return out / f"{unit.stem}-{tag(''.join(_paths_of(unit)))}"


def earlier_results(units: Sequence[Unit], out: Path) -> dict[str, dict[Path, Record]]:
    """Return the records of the folders named after each stem, with a hash or not."""
    names = sorted(path.name for path in out.iterdir()) if out.is_dir() else []
    marked = by(names, lambda name: re.sub(r"-[0-9a-f]{8}$", "", name))
    by_stem = {}
    for stem in {unit.stem for unit in units}:
        records = {}
        for name in (stem, *marked.get(stem, ())):
            record = read_record(out / name)
            if record:
                records[out / name] = record
        by_stem[stem] = records
    return by_stem


def folders_for(units: Sequence[Unit], out: Path) -> list[Path]:
    """Return the folder that holds each unit's results, or else a free folder.

    It is named after the file, with a hash of its path where names clash. Results that
    were fitted with other files, or under another protocol, get another folder.
    """
    earlier = earlier_results(units, out)
    stem_counts = Counter(unit.stem.casefold() for unit in units)
    paths_in_study = set(map(_paths_of, units))
    folders: list[Path] = []
    for unit in units:
        candidates = {
            folder: record
            for folder, record in earlier[unit.stem].items()
            if folder not in folders
        }
        matches = [
            folder
            for folder, record in candidates.items()
            if _paths(record) == _paths_of(unit)
        ]
        if not matches:
            # Results of paths that are not in this study may be of files that moved.
            unclaimed = {
                folder: record
                for folder, record in candidates.items()
                if _paths(record) not in paths_in_study
            }
            matches = _before_moving(unit, unclaimed)
        plain, marked = out / unit.stem, marked_folder(unit, out)
        stem = unit.stem.casefold()
        clashes = stem_counts[stem] > 1 or stem in _RESERVED
        free = marked if clashes or plain.exists() or marked.exists() else plain
        folders.append(matches[0] if matches else free)
    return folders


def _before_moving(unit: Unit, records: dict[Path, Record]) -> list[Path]:
    """Return the folders with results of the same file contents at another path."""
    # A file that cannot be read is reported later, when it is analysed.
    with suppress(OSError, ValueError), collected_warnings():
        if records:
            files = dict.fromkeys([*unit.files, *unit.relatives])
            digests = {file: file.fingerprint(file.open([])) for file in files}
            contents = _contents(origin_of(unit, digests))
            return [
                folder
                for folder, record in records.items()
                if _contents(record) == contents
            ]
    return []


def notes_if_done(folder: Path, old: Record | None, record: Record) -> list[str] | None:
    """Return notes for the user if the folder holds these results, or else None.

    ``old`` is the folder's record, and ``record`` that of the wanted results. The list
    of notes may be empty. Results of other data or settings raise FileExistsError.
    """
    if old is None:
        return None
    check_format(folder, old)
    same_settings = has_settings(old, record)
    # Older releases hashed other sidecars, so their hashes cannot be compared.
    if is_older(old) and same_settings:
        return [older_note(old)]
    if not same_settings or _contents(old) != _contents(record):
        what = "an earlier version of this file" if same_settings else "other settings"
        if same_settings and old["input"] == record["input"]:
            what = "a fit with an earlier version of this person's other files"
        raise FileExistsError(
            f"{folder} holds results of {what}. Use another --out, or --overwrite."
        )
    return [] if is_whole(folder, old) else None
