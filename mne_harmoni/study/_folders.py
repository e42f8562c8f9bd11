"""Which folder a recording's results go to, and whether they are there already."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .._utils.messages import overheard
from .._utils.types import Sensors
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
from ._inputs import joint_digest
from ._settings import Family
from ._units import Unit, by

_RESERVED = ("group", "demo")


def origin_of(unit: Unit, runs: Sequence[Sensors], family: Family | None) -> Record:
    """Return the paths and the hashes of all that a unit's results are made from."""
    marks = (run.fingerprint(inst) for run, inst in zip(unit.runs, runs, strict=True))
    origin: Record = {"source": unit.source, "input": joint_digest(marks)}
    if family:
        origin["band_from"], origin["band_input"] = unit.band_from, family.mark
    return origin


def _paths(record: Record) -> tuple[object, ...]:
    return record.get("source"), *record.get("band_from", [])


def _contents(record: Record) -> tuple[object, ...]:
    return record.get("input"), record.get("band_input")


def is_of(old: Record, origin: Record) -> bool:
    """Tell whether results are of a recording, though it may have changed or moved."""
    return _paths(old) == _paths(origin) or _contents(old) == _contents(origin)


def marked_folder(unit: Unit, out: Path) -> Path:
    """Return the folder that no other recording can claim."""
    return out / f"{unit.stem}-{tag(''.join([unit.source, *unit.band_from]))}"


def folders_for(units: Sequence[Unit], out: Path) -> list[Path]:
    """Return the folder that holds each unit's results, or else a free one.

    It is named after the file, with a mark of its path where names clash. Results at
    a band from other files are other results, and get another folder.
    """
    names = sorted(path.name for path in out.iterdir()) if out.is_dir() else []
    marked = by(names, lambda name: re.sub(r"-[0-9a-f]{8}$", "", name))
    count = Counter(one.stem.casefold() for one in units)
    given, folders = {(one.source, *one.band_from) for one in units}, []
    for one in units:
        places = (out / name for name in (one.stem, *marked.get(one.stem, ())))
        held = {p: old for p in places if p not in folders and (old := read_record(p))}
        own = [p for p in held if _paths(held[p]) == (one.source, *one.band_from)]
        others = {p: old for p, old in held.items() if _paths(old) not in given}
        plain, spare = out / one.stem, marked_folder(one, out)
        clash = count[one.stem.casefold()] > 1 or one.stem.casefold() in _RESERVED
        free = spare if clash or plain.exists() or spare.exists() else plain
        folders.append(next(iter(own or _before_moving(one, others)), free))
    return folders


def _before_moving(unit: Unit, held: dict[Path, Record]) -> list[Path]:
    """Return the folders that hold results of the same contents at another path."""
    with suppress(Exception), overheard():  # it fails in its own turn
        if held:
            runs = [run.open([]) for run in unit.runs]
            now = _contents(origin_of(unit, runs, Family.open(unit.relatives)))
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
            what = "a band from an earlier version of this person's other files"
        raise FileExistsError(
            f"{folder} holds results of {what}. Use another --out, or --overwrite."
        )
    return [] if is_whole(folder, old) else None
