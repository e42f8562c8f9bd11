"""Which recordings a BIDS folder holds, and which sidecars belong to each."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from .._utils.checks import listing
from .._utils.messages import logger, warn
from .._utils.types import BIDSPath

#: The coordinate systems of a head, and whether their x axis points to the nose.
HEAD_FRAMES = {
    **dict.fromkeys(("CapTrak", "ElektaNeuromag", "ChietiItab"), False),
    **dict.fromkeys(("EEGLAB", "EEGLAB-HJ", "CTF", "4DBti", "KitYokogawa"), True),
}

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
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", without_kind(path.name)))


def without_kind(name: str) -> str:
    """Drop the ``-epo`` or ``-raw`` of MNE's file names, which ends no label."""
    return re.sub(r"-(raw|epo)(?=\.fif(\.gz)?$)", "", name)


def path_of(given: BIDSPath) -> Path:
    """Return the file that ``read_raw_bids`` would open; parts may be left open."""
    candidates = [given]
    if given.subject:
        candidates = [
            given.copy().update(datatype=kind, suffix=given.suffix or kind, check=False)
            for kind in ([given.datatype] if given.datatype else _DATATYPES)
        ]
    try:
        found = [candidate.fpath for candidate in candidates]
    except RuntimeError as error:
        raise ValueError(
            f"The BIDSPath {given.basename} fits several files. Give its extension "
            "too, or pass its match()."
        ) from error
    present = [path for path in found if path.exists()]
    if len(present) > 1:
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
    """Return the recordings of a dataset, subject or session; name what is left.

    mne-bids' ``find_matching_paths`` passes over links to nothing and most recordings
    that are folders, so people would be missing without a word.
    """
    entries = sorted(_walk(folder, ()))
    signals = {
        path
        for path in entries
        if _RECORDING.fullmatch(path.name) and not _NO_SIGNALS.fullmatch(path.name)
    }
    # One file stands for each recording, even if its header is lost.
    parts = {path for path in signals if path.suffix.lower() in _PARTS}
    with_header = {path.with_suffix("") for path in signals - parts}
    by_stem = {path.with_suffix(""): path for path in sorted(parts)}
    found = signals - parts | {by_stem[stem] for stem in by_stem.keys() - with_header}
    kept = sorted(path for path in found if not _is_empty_room(path))
    if not kept:
        return []

    def names(paths: list[Path]) -> str:
        return listing((path.relative_to(folder).as_posix() for path in paths), 50)

    if aside := [p for p in entries if p.name in _ASIDE] + sorted(found - set(kept)):
        logger.info(f"Analysed only if given by name: {names(aside)}.")
    others = [path for path in entries if path not in signals]
    if misnamed := [path for path in others if _OTHER_SIGNALS.fullmatch(path.name)]:
        warn(
            "Not analysed, as they have no BIDS name of EEG, MEG or iEEG: "
            f"{names(misnamed)}. Give them by name to include them."
        )
    used = {parent for path in found for parent in path.parents}
    subjects = [path for path in others if re.fullmatch(r"sub-[^_.]+", path.name)]
    if empty := [path for path in subjects if path not in used]:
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


def _is_empty_room(path: Path) -> bool:
    """Tell the MEG files that BIDS reserves for what is no person's recording."""
    labels = entities(path)
    if labels["sub"] == "emptyroom":
        return True
    if path.parent.name in ("eeg", "ieeg") or re.search(r"_i?eeg\.", path.name):
        return False
    is_calibration = labels.get("acq") in ("calibration", "crosstalk")
    return is_calibration or labels.get("task") == "noise"


def read_json(path: Path) -> dict[str, Any]:
    """Return a sidecar's fields."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The sidecar {path.name} is no JSON: {error}. Mend or remove it."
        ) from error


def frame_of(coordsystem: Path) -> str | None:
    """Return the coordinate system of the EEG's electrodes."""
    return read_json(coordsystem).get("EEGCoordinateSystem")


def sidecars(path: Path) -> dict[str, Path]:
    """Return the nearest sidecar of each kind, by the rules of inheritance.

    mne-bids also takes a sidecar with entities that the recording lacks, and finds no
    electrodes if they are given in several spaces.
    """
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
    suffix = path.name.partition(".")[0].rpartition("_")[2]
    datatype = suffix if suffix in _DATATYPES else path.parent.name
    if datatype not in _DATATYPES:
        return None
    for file in _inherited(path, f"{datatype}.json"):
        if kind := read_json(file).get("RecordingType"):
            return file if kind == "epoched" else None
    return None


def _space(file: Path) -> str | None:
    return entities(file).get("space")


def _inherited(path: Path, kind: str) -> list[Path]:
    """Return the sidecars of a kind that apply, the nearest first."""
    labels = entities(path)
    if "sub" not in labels:
        return []
    return [
        file
        for folder in _up_to_root(path, f"sub-{labels['sub']}")
        for file in sorted(folder.iterdir(), key=lambda f: (-len(entities(f)), f))
        if (file.name == kind or file.name.endswith(f"_{kind}"))
        and not file.name.startswith(".")
        and all(labels.get(k) == v for k, v in entities(file).items() if k != "space")
    ]


def _up_to_root(path: Path, subject: str) -> Sequence[Path]:
    """Return the folders up to the dataset's; outside of one, only the file's own."""
    folders = path.parents[:4]  # of the datatype, session, subject and dataset
    for i, folder in enumerate(folders):
        if (folder / "dataset_description.json").is_file():
            return folders[: i + 1]
        if i > 0 and folders[i - 1].name == subject:
            return folders[: i + 1]
    return folders[:1]
