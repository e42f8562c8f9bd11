"""Which folder a recording's results go to, and whether they are there already."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from .._utils.messages import overheard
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

_RESERVED = ("group", "demo")


def origin_of(unit: Unit, marks: Mapping[Input, str]) -> Record:
    """Return all that a unit's results are made from, given the files' hashes."""
    origin: Record = {
        "source": unit.source,
        "input": joint_digest(marks[file] for file in unit.files),
    }
    if unit.relatives:
        known = [marks[file] for file in unit.relatives if file in marks]
        origin["band_from"], origin["band_input"] = unit.band_from, joint_digest(known)
    if unit.departures:
        origin["protocol"] = json.loads(unit.departures)
    return origin


def _treatment(record: Record) -> str:
    return json.dumps(record["protocol"]) if "protocol" in record else ""


def _paths(record: Record) -> tuple[object, ...]:
    return record.get("source"), *record.get("band_from", []), _treatment(record)


def _paths_of(unit: Unit) -> tuple[str, ...]:
    return unit.source, *unit.band_from, unit.departures


def _contents(record: Record) -> tuple[object, ...]:
    return record.get("input"), record.get("band_input"), _treatment(record)


def is_of(old: Record, origin: Record) -> bool:
    """Tell whether results are of a recording, though it may have changed or moved."""
    return _paths(old) == _paths(origin) or _contents(old) == _contents(origin)


def marked_folder(unit: Unit, out: Path) -> Path:
    """Return the folder that no other recording can claim."""
    return out / f"{unit.stem}-{tag(''.join(_paths_of(unit)))}"


def earlier_results(units: Sequence[Unit], out: Path) -> dict[str, dict[Path, Record]]:
    """Return, by each unit's stem, the folders of that name and their records."""
    names = sorted(path.name for path in out.iterdir()) if out.is_dir() else []
    marked = by(names, lambda name: re.sub(r"-[0-9a-f]{8}$", "", name))
    found = {}
    for stem in {unit.stem for unit in units}:
        places = (out / name for name in (stem, *marked.get(stem, ())))
        found[stem] = {p: old for p in places if (old := read_record(p))}
    return found


def folders_for(units: Sequence[Unit], out: Path) -> list[Path]:
    """Return the folder that holds each unit's results, or else a free one.

    It is named after the file, with a mark of its path where names clash. Results that
    were fitted with other files, or under another protocol, get another folder.
    """
    earlier = earlier_results(units, out)
    count = Counter(one.stem.casefold() for one in units)
    given, folders = set(map(_paths_of, units)), list[Path]()
    for one in units:
        held = {p: old for p, old in earlier[one.stem].items() if p not in folders}
        own = [p for p in held if _paths(held[p]) == _paths_of(one)]
        others = {p: old for p, old in held.items() if _paths(old) not in given}
        plain, spare = out / one.stem, marked_folder(one, out)
        clash = count[one.stem.casefold()] > 1 or one.stem.casefold() in _RESERVED
        free = spare if clash or plain.exists() or spare.exists() else plain
        folders.append(next(iter(own or _before_moving(one, others)), free))
    return folders


def _before_moving(unit: Unit, held: dict[Path, Record]) -> list[Path]:
    """Return the folders that hold results of the same contents at another path."""
    with suppress(OSError, ValueError), overheard():  # it fails in its own turn
        if held:
            files = dict.fromkeys([*unit.files, *unit.relatives])
            marks = {file: file.fingerprint(file.open([])) for file in files}
            now = _contents(origin_of(unit, marks))
            return [folder for folder, old in held.items() if _contents(old) == now]
    return []


def is_done(folder: Path, old: Record | None, record: Record) -> list[str] | None:
    """Return what to say if the folder holds these results; refuse other ones."""
    if old is None:
        return None
    check_format(folder, old)
    same = has_settings(old, record)
    if is_older(old) and same:  # it hashed other sidecars
        return [older_note(old)]
    if not same or _contents(old) != _contents(record):
        what = "an earlier version of this file" if same else "other settings"
        if same and old["input"] == record["input"]:
            what = "a fit with an earlier version of this person's other files"
        raise FileExistsError(
            f"{folder} holds results of {what}. Use another --out, or --overwrite."
        )
    return [] if is_whole(folder, old) else None
