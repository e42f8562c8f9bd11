"""Which folder a recording's results go to, and whether they are there already."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from .._study.units import Unit
from ..analysis._folders import (
    Record,
    check_format,
    is_older,
    is_whole,
    older_note,
    read_record,
    tag,
)

_RESERVED = ("group", "demo")


def folders_for(units: Sequence[Unit], out: Path) -> list[Path]:
    """Name a folder after each file, with a mark of its path where names clash.

    Results at a band from other files are other results, and get another folder.
    """
    count, folders = Counter(one.stem.casefold() for one in units), []
    for one in units:
        mark = tag("".join([one.source, *one.band_from]))
        plain, marked = out / one.stem, out / f"{one.stem}-{mark}"
        old = read_record(plain) or {}
        own = (old.get("source"), old.get("band_from", [])) == (
            one.source,
            one.band_from,
        )
        clash = count[one.stem.casefold()] > 1 or one.stem.casefold() in _RESERVED
        folders.append(
            marked
            if not own and (clash or plain.exists() or marked.exists())
            else plain
        )
    return folders


def is_done(folder: Path, record: Record) -> list[str] | None:
    """Return what to say if the folder holds these results; refuse other ones."""
    if (old := read_record(folder)) is None:
        return None
    check_format(folder, old)
    # An older release had fewer settings, and hashed other sidecars.
    same = old["settings"].items() <= record["settings"].items()
    if is_older(old) and same:
        return [older_note(old)]
    if not same or any(old.get(k) != record.get(k) for k in ("input", "band_input")):
        what = "an earlier version of this file" if same else "other settings"
        if same and old["input"] == record["input"]:
            what = "a band from an earlier version of this person's other files"
        raise FileExistsError(
            f"{folder} holds results of {what}. Use another --out, or --overwrite."
        )
    return [] if is_whole(folder, old) else None
