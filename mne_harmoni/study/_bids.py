"""Which recordings a BIDS folder holds, and which sidecars belong to each."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._utils.checks import listing
from .._utils.messages import logger, warn
from .._utils.types import BIDSPath

#: The coordinate systems of a head, and whether their x axis points to the nose.
HEAD_FRAMES = dict.fromkeys(("CapTrak", "ElektaNeuromag", "ChietiItab"), False)


HEAD_FRAMES |= dict.fromkeys(
    ("EEGLAB", "EEGLAB-HJ", "CTF", "4DBti", "KitYokogawa"), True
)

_DATATYPES = ("eeg", "meg", "ieeg")
_RECORDING = re.compile(r"sub-[^.]+_(eeg|meg|ieeg|epo|raw)(\..*)?", re.IGNORECASE)
_NO_SIGNALS = re.compile(
    r".*\.(json|[ct]sv(\.gz)?|txt|log|html?|png|jpe?g|svg|lock|md5)", re.IGNORECASE
)
# The other files of a BrainVision, EEGLAB, KIT, KRISS or ITAB recording.
_PARTS = (".eeg", ".vmrk", ".dat", ".fdt", ".mrk", ".chn", ".trg", ".mhd")
_OTHER_SIGNALS = re.compile(
    r"[^.].*(\.(edf|bdf|gdf|vhdr|set|cnt|mff|ds|con|snirf|nwb|mefd|xdf)"
    r"|(raw|epo|eeg|meg|sss)\.fif(\.gz)?)",
    re.IGNORECASE,
)
_ASIDE = ("derivatives", "sourcedata")


def entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a file's name, such as ``{"sub": "01"}``."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def path_of(given: BIDSPath) -> Path:
    """Return the file that ``read_raw_bids`` would open; parts may be left open."""
    kinds = [given.datatype] if given.datatype else _DATATYPES
    try:
        found = [
            given.copy()
            .update(datatype=kind, suffix=given.suffix or kind, check=False)
            .fpath
            for kind in kinds
            if given.subject
        ] or [given.fpath]
    except RuntimeError as error:
        raise ValueError(
            f"The BIDSPath {given.basename} fits several files. Give its extension "
            "too, or pass its match()."
        ) from error
    if len(present := [path for path in found if path.exists()]) > 1:
        raise ValueError(
            f"The BIDSPath {given.basename} fits "
            f"{listing(path.name for path in present)}. Give its datatype too."
        )
    return (present or found)[0]


def address_of(path: Path) -> BIDSPath | None:
    """Return a file as mne-bids names it; None if that would lead elsewhere."""
    if "sub" not in entities(path):
        return None
    from mne_bids import get_bids_path_from_fname

    try:
        address = get_bids_path_from_fname(path, check=False, verbose="error")
        if path.is_dir() and not path.suffix:  # a BTi/4D run
            address.update(extension=".pdf")
        return address if address.fpath == path else None
    except (KeyError, ValueError, RuntimeError):  # a name that BIDS does not allow
        return None


def recordings_in(folder: Path) -> list[Path]:
    """Return the recordings of a dataset, subject or session; name what is left."""
    entries = sorted(_walk(folder, ()))
    signals = [
        path
        for path in entries
        if _RECORDING.fullmatch(path.name) and not _NO_SIGNALS.fullmatch(path.name)
    ]
    # One file stands for each recording, even if its header is lost.
    named = {path.with_suffix("") for path in signals if not _is_part(path)}
    parts = {path.with_suffix(""): path for path in signals if _is_part(path)}
    found = [path for path in signals if not _is_part(path)]
    found += [path for stem, path in parts.items() if stem not in named]
    if not (kept := sorted(path for path in found if not _is_empty_room(path))):
        return []

    def names(paths: list[Path]) -> str:
        return listing((path.relative_to(folder).as_posix() for path in paths), 50)

    aside = [path for path in entries if path.name in _ASIDE]
    if aside := aside + sorted(set(found) - set(kept)):
        logger.info(f"Analysed only if given by name: {names(aside)}.")
    known = set(signals)
    if odd := [
        p for p in entries if _OTHER_SIGNALS.fullmatch(p.name) and p not in known
    ]:
        warn(
            "Not analysed, as they have no BIDS name of EEG, MEG or iEEG: "
            f"{names(odd)}. Give them by name to include them."
        )
    used = {parent for path in found for parent in path.parents}
    if empty := [
        path
        for path in entries
        if re.fullmatch(r"sub-[^_.]+", path.name) and path not in used
    ]:
        warn(f"No EEG, MEG or iEEG was found in {names(empty)}.")
    return kept


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Yield all below a folder, through links, but not a recording's own files."""
    if (real := folder.resolve()) in above:
        return
    try:
        entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        warn(f"Cannot look into {folder}: {error.strerror}.")
        return
    for path in entries:
        yield path
        closed = path.name in _ASIDE or _RECORDING.fullmatch(path.name)
        if not closed and path.is_dir():
            yield from _walk(path, (*above, real))


def _is_part(path: Path) -> bool:
    return path.suffix.lower() in _PARTS


def _is_empty_room(path: Path) -> bool:
    """Tell the MEG files that BIDS reserves for what is no person's recording."""
    own = entities(path)
    reserved = own.get("task") == "noise" or own.get("acq") in (
        "calibration",
        "crosstalk",
    )
    is_eeg = path.parent.name in ("eeg", "ieeg") or re.search(r"_i?eeg\.", path.name)
    return own["sub"] == "emptyroom" or (reserved and not is_eeg)


def read_json(path: Path) -> dict[str, Any]:
    """Return a sidecar's fields."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"The sidecar {path.name} is no JSON: {error}.") from error


def frame_of(coordsystem: Path) -> str | None:
    """Return the coordinate system of the EEG's electrodes."""
    return read_json(coordsystem).get("EEGCoordinateSystem")


def sidecars(path: Path) -> dict[str, Path]:
    """Return the nearest sidecar of each kind, by the rules of inheritance.

    mne-bids also takes a sidecar with entities that the recording lacks, and finds no
    electrodes if they are given in several spaces.
    """
    if "sub" not in entities(path):
        return {}
    found = {
        kind: files[0]
        for kind in ("channels.tsv", "events.tsv")
        if (files := _inherited(path, kind))
    }
    pairs = [
        {"electrodes.tsv": places, "coordsystem.json": system}
        for places in _inherited(path, "electrodes.tsv")
        for system in _inherited(path, "coordsystem.json")
        if _space(places) == _space(system)
        or (_space(system) is None and _space(places) == frame_of(system))
    ]
    of_head = [p for p in pairs if frame_of(p["coordsystem.json"]) in HEAD_FRAMES]
    return found | next(iter(of_head or pairs), {})


def is_epoched(path: Path) -> Path | None:
    """Return the sidecar that says that a recording is a row of epochs, if one does."""
    if "sub" not in entities(path):
        return None
    for file in _inherited(path, f"{path.parent.name}.json"):
        with suppress(ValueError):  # mne-bids says so
            if kind := read_json(file).get("RecordingType"):
                return file if kind == "epoched" else None
    return None


def _space(file: Path) -> str | None:
    return entities(file).get("space")


def _inherited(path: Path, kind: str) -> list[Path]:
    """Return the sidecars of a kind that apply, the nearest first."""
    own, folders = entities(path), list(path.parents[:4])
    tops = [
        i
        for i, folder in enumerate(folders)
        if (folder / "dataset_description.json").is_file()
        or (i and folders[i - 1].name == f"sub-{own.get('sub')}")
    ]
    return [
        file
        for folder in folders[: min(tops, default=0) + 1]
        for file in sorted(folder.iterdir(), key=lambda f: (-len(entities(f)), f))
        if (file.name == kind or file.name.endswith(f"_{kind}"))
        and not file.name.startswith(".")
        and all(own.get(k) == v for k, v in entities(file).items() if k != "space")
    ]
