"""Folders of results: their record ``result.json``, and writing them atomically."""

import hashlib
import json
import math
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, cast

from mne_connectivity import SpectralConnectivity, read_connectivity

from .._data.archive import network_bytes
from .._data.containers import FORMAT_VERSION
from .._upgrade import upgraded_record
from .._utils.errors import InputError
from .._utils.files import is_litter, staged, writing_to
from .._utils.messages import warn
from .._utils.version import __version__
from ._options import Options
from ._summary import Decision

RECORD = "result.json"
#: Raise this when the same command gives other numbers than the last release.
ANALYSIS_VERSION = 9

#: Checked ``Options`` as ``result.json`` holds them, with a ``FileMark`` for each file
#: of the head model.
Described: TypeAlias = dict[str, Any]
#: Maps each key of those settings to its field in ``Options``.
_SETTINGS = {
    **{name: name for name in ("fundamental", "n", "correction", "sensors", "lambda2")},
    **{name: name for name in ("spacing", "picks", "exclude", "screen", "band")},
    **{"method": "inverse_method", "inverse": "inverse", "forward": "forward"},
    "annot": "labels",
}


class TakenError(FileExistsError):
    """Another process wrote results to a folder while these were being computed."""


class FileMark(TypedDict):
    """A file's name, and the hash of its contents."""

    name: str
    sha256: str


class Record(TypedDict, total=False):
    """The contents of ``result.json``; see doc/formats.rst."""

    format_version: int
    analysis_version: int
    settings: Described
    versions: dict[str, str]
    networks: list[str]
    #: The size in bytes of each file that was written.
    files: dict[str, int]
    #: The hashes of the files that a user may edit.
    hashes: dict[str, str]
    # Only in a recording's folder:
    source: str
    input: str
    #: The files on which a person's band and model were fitted, and a hash of them.
    band_from: list[str]
    band_input: str
    #: What screening left of the recording.
    survey: Any
    #: How a study treated the recording differently from an analysis of it alone.
    protocol: dict[str, Any]
    warnings: list[str]
    outcome: str
    pvalue: float | None
    explained: list[float | None]
    upper_bound: float | None
    # In a recording's folder and in a group's:
    notes: list[str]
    answer: list[str]
    # Only in a group's folder:
    people: dict[str, str | None]
    members: dict[str, str | None]
    failed: list[str]
    refusal: str
    #: Hashes of the statistical model with its rows (``comparison``), of that model
    #: alone (``question``), and of each member's row (``rows``).
    comparison: str
    question: str
    rows: dict[str, str]
    #: Hashes of the further measures' values, for each member and measure.
    measures: dict[str, str]


def described(options: Options, mark: Callable[[str, Any], FileMark]) -> Described:
    """Return checked options in the form that ``result.json`` holds.

    ``mark(name, value)`` describes the inverse, the forward model or the labels.
    """
    settings: Described = {}
    for key, name in _SETTINGS.items():
        value = getattr(options, name)
        if value is not None and name in ("inverse", "forward", "labels"):
            value = mark(name, value)
        settings[key] = list(value) if isinstance(value, tuple) else value
    return settings


def record_of(options: Options, answer: list[str], decision: Decision) -> Record:
    """Return the record of an analysis whose data and head came from no known file."""

    def mark(name: str, given: object) -> FileMark:
        return FileMark(name=type(given).__name__, sha256="")

    return {
        **_made_now(),
        "source": "",
        "input": "",
        "settings": described(options, mark),
        "answer": answer,
        "outcome": decision.outcome,
        "pvalue": _number(decision.pvalue),
        "explained": [_number(share) for share in decision.explained],
        "upper_bound": _number(decision.upper_bound),
    }


def _number(value: float) -> float | None:
    """Return a number for JSON, with None in place of NaN."""
    return None if math.isnan(value) else value  # JSON has no NaN


def _made_now() -> Record:
    """Return the entries of a record that say which software is running."""
    return {"analysis_version": ANALYSIS_VERSION, "versions": dict(_versions())}


@cache
def _versions() -> dict[str, str]:
    """Return the versions of this package and of its main dependencies."""
    packages = ("mne", "mne-connectivity", "numpy", "scipy")
    return {"mne-harmoni": __version__} | {name: version(name) for name in packages}


def read_record(folder: Path) -> Record | None:
    """Return a folder's record, or None if it holds no readable record of results."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return None
    is_record = isinstance(record, dict) and "format_version" in record
    return cast(Record, upgraded_record(record)) if is_record else None


def write_record(folder: Path, record: Record) -> None:
    """Write or replace a folder's record."""
    with staged(folder / RECORD) as draft:
        draft.write_text(json.dumps(record, indent=2), encoding="utf-8")


def read_network(folder: Path, key: str) -> SpectralConnectivity:
    """Read one network of a folder."""
    return read_connectivity(folder / f"{key}.h5")


def check_format(folder: Path, record: Record) -> None:
    """Refuse what a later release wrote in a format that this one does not know."""
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {record['format_version']}, and this release "
            f"knows up to {FORMAT_VERSION}. Update mne-harmoni."
        )


def has_settings(old: Record, new: Record) -> bool:
    """Tell whether the old results were made with the new settings.

    Settings that the old record lacks are ignored, since older releases had fewer.
    """
    return old["settings"].items() <= new["settings"].items()


def is_older(record: Record) -> bool:
    """Tell whether results come from an earlier release that gave other numbers."""
    return record["analysis_version"] < ANALYSIS_VERSION


def older_note(record: Record) -> str:
    """Return the message for results of an earlier release that are left in place."""
    return (
        f"An older version ({record['versions']['mne-harmoni']}) made these results, "
        "and they stay as they are. --overwrite renews them."
    )


def is_whole(folder: Path, record: Record) -> bool:
    """Tell whether every recorded file is still there and not truncated.

    A file that the user may edit only has to be non-empty.
    """
    files = ((folder / name, size) for name, size in record["files"].items())
    return all(
        path.is_file()
        and path.stat().st_size >= (1 if is_editable(path.name) else size)
        for path, size in files
    )


def is_editable(name: str) -> bool:
    """Tell whether a file is a table, text, page or figure, which a user may edit."""
    return not name.endswith((".h5", ".npz"))


def file_hash(path: Path) -> str:
    """Return a short hash of a file's contents."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _keep_edited(folder: Path, old: Record, draft: Path) -> None:
    """Copy each file that the user has edited into ``draft``, as ``NAME-edited``."""
    for name, size in old["files"].items():
        path = folder / name
        if not (is_editable(name) and path.is_file()):
            continue
        # Earlier releases kept only the size.
        if name in old.get("hashes", {}):
            is_edited = file_hash(path) != old["hashes"][name]
        else:
            is_edited = path.stat().st_size != size
        if is_edited and path.stat().st_size:
            for number in count(1):
                suffix = "-edited" if number == 1 else f"-edited-{number}"
                copy = draft / path.with_stem(path.stem + suffix).name
                if not copy.exists():
                    break
            shutil.copy2(path, copy)
            warn(f"{path} was edited, and is made anew. Your version is {copy.name}.")


@contextmanager
def adding_to(folder: Path) -> Iterator[Path]:
    """Yield a temporary folder whose files then join, or replace, finished results."""
    with writing_to(folder), staged(folder / RECORD) as draft:
        yield draft.parent
        record = read_record(folder) or {}
        new_files = sorted(draft.parent.iterdir())
        replaced = {
            name: size
            for name, size in record["files"].items()
            if draft.with_name(name) in new_files
        }
        _keep_edited(folder, record | {"files": replaced}, folder)
        sizes, hashes = _listed(new_files)
        for file in new_files:
            file.replace(folder / file.name)
        record["files"] |= sizes
        record["hashes"] = record.get("hashes", {}) | hashes
        write_record(draft.parent, record)


def _listed(files: Sequence[Path]) -> tuple[dict[str, int], dict[str, str]]:
    """Return the files' sizes, and the hashes of those that a user may edit."""
    sizes = {path.name: path.stat().st_size for path in files}
    return sizes, {p.name: file_hash(p) for p in files if is_editable(p.name)}


def tag(text: str) -> str:
    """Return a short hash that tells long texts apart."""
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:8]


def _is_empty(folder: Path) -> bool:
    """Tell whether a folder exists and holds only a file manager's hidden files."""
    return folder.is_dir() and all(map(is_litter, folder.iterdir()))


def _check_unchanged(folder: Path, old: Record | None) -> None:
    """Raise ``TakenError`` if a folder's record is no longer the ``old`` record."""
    if read_record(folder) != old:
        raise TakenError(f"Another process has just written results to {folder}.")


@contextmanager
def _in_place_of(folder: Path, old: Record | None) -> Iterator[Path]:
    """Yield the path of a draft that is then renamed to ``folder``.

    If two processes race for a free name, the renaming lets only one of them win.
    """
    try:
        with writing_to(folder), staged(folder, old is not None, "d") as draft:
            yield draft
            _check_unchanged(folder, old)
            with suppress(OSError):
                for file in folder.iterdir() if _is_empty(folder) else ():
                    file.unlink()
                folder.rmdir()  # if it is empty
    except FileExistsError:
        _check_unchanged(folder, old)
        raise


@contextmanager
def writing(
    folder: Path,
    networks: Mapping[str, SpectralConnectivity],
    record: Record,
    old: Record | None,
) -> Iterator[Path]:
    """Write a folder of results atomically, yielding its draft for further files.

    ``old`` is the record of the results that the caller has decided to replace, or
    None. If the folder holds any other results, ``TakenError`` is raised. Files that
    the user put there are kept, and so are copies of result files that the user edited.
    """
    _check_unchanged(folder, old)
    if old is None and folder.exists() and not _is_empty(folder):
        raise FileExistsError(
            f"{folder} exists and holds no results of ours. Use another folder."
        )
    if old:
        check_format(folder, old)
    with _in_place_of(folder, old) as draft:
        draft.mkdir()
        for key, network in networks.items():
            (draft / f"{key}.h5").write_bytes(network_bytes(network))
        yield draft
        sizes, hashes = _listed(sorted(draft.iterdir()))
        full_record: Record = {
            "format_version": FORMAT_VERSION,
            **_made_now(),
            **record,
            "networks": list(networks),
            "files": sizes,
            "hashes": hashes,
        }
        write_record(draft, full_record)
        if old:
            # Carry the user's files over into the new folder.
            result_files = {RECORD, *old["files"], *full_record["files"]}
            shutil.copytree(
                folder,
                draft,
                symlinks=True,
                dirs_exist_ok=True,
                ignore=lambda place, names: (
                    result_files if Path(place) == folder else ()
                ),
            )
            _keep_edited(folder, old, draft)
