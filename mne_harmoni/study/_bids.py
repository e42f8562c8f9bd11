"""Which recordings a BIDS folder holds, and which sidecars belong to each."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from .._utils.checks import listing
from .._utils.errors import InputError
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
_DESCRIPTION = "dataset_description.json"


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
        raise InputError(
            f"The BIDSPath {given.basename} fits several files. Give its extension "
            "too, or pass its match()."
        ) from error
    present = [path for path in found if path.exists()]
    if len(present) > 1:
        raise InputError(
            f"The BIDSPath {given.basename} fits "
            f"{listing(path.name for path in present)}. Give its datatype too."
        )
    return (present or found)[0]


def roots_of(path: Path, subject: str) -> list[Path]:
    """Return a file's dataset, and then each that this is derived from.

    A folder of subjects inside a dataset is one too, even without a description.
    """
    described = [f for f in path.parents if (f / _DESCRIPTION).is_file()]
    holders = [f.parent for f in path.parents if f.name == subject and described]
    roots = [f for f in holders[:1] if described[0] in f.parents]
    for root in described:
        if roots and roots[-1] in described:
            inside = roots[-1].relative_to(root).parts[0]
            if inside != "derivatives" or _is_raw(roots[-1]):
                break
        roots.append(root)
    return roots


def _is_raw(root: Path) -> bool:
    file = root / _DESCRIPTION
    return bool(file.stat().st_size) and read_json(file).get("DatasetType") == "raw"


def dataset_of(path: Path, subject: str) -> Path | None:
    """Return the furthest of those datasets that has the subject."""
    roots = roots_of(path, subject)
    having = [root for root in roots if (root / subject).exists()]
    return (roots[:1] + having)[-1] if roots else None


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
        raise InputError(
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


def strays(path: Path, used: Collection[str]) -> list[str]:
    """Return sidecars beside a recording that may be meant for it, but fit none."""
    own = entities(path).items()
    names = [file.name for file in path.parent.glob("sub-*") if "sub" in dict(own)]
    others = [entities(Path(n)).items() for n in names if _RECORDING.fullmatch(n)]
    kinds = {"channels.tsv", "events.tsv", "electrodes.tsv"}.difference(used)

    def is_stray(name: str) -> bool:
        labels = {one for one in entities(Path(name)).items() if one[0] != "space"}
        return labels <= own or (labels > own and not any(labels <= o for o in others))

    return sorted(n for n in names if n.rpartition("_")[2] in kinds and is_stray(n))


def stated(path: Path, field: str) -> tuple[Any, Path | None]:
    """Return a field of a recording's JSON sidecars, and the nearest that has it."""
    suffix = path.name.partition(".")[0].rpartition("_")[2]
    datatype = suffix if suffix in _DATATYPES else path.parent.name
    for file in _inherited(path, f"{datatype}.json") if datatype in _DATATYPES else ():
        if value := read_json(file).get(field):
            return value, file
    return None, None


def is_epoched(path: Path) -> Path | None:
    """Return the sidecar that says that a recording is a row of epochs, if one does."""
    kind, file = stated(path, "RecordingType")
    return file if kind == "epoched" else None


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
        if (folder / _DESCRIPTION).is_file():
            return folders[: i + 1]
        if i > 0 and folders[i - 1].name == subject:
            return folders[: i + 1]
    return folders[:1]
