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

#: The BIDS datatypes that can be analysed.
_DATATYPES = ("eeg", "meg", "ieeg")
_RECORDING = re.compile(r"sub-[^.]+_(eeg|meg|ieeg|epo|raw)(\..*)?", re.IGNORECASE)
# Files that may be named like a recording, but hold no signals.
_NO_SIGNALS = re.compile(
    r".*\.(json|[ct]sv(\.gz)?|txt|log|html?|png|jpe?g|svg|lock|md5)", re.IGNORECASE
)
# The other files of a BrainVision, EEGLAB, KIT, KRISS or ITAB recording.
_PARTS = (".eeg", ".vmrk", ".dat", ".fdt", ".mrk", ".chn", ".trg", ".mhd")
# Files whose ending is that of a recording, whatever their name.
_OTHER_SIGNALS = re.compile(
    r"[^.].*(\.(edf|bdf|gdf|vhdr|set|cnt|mff|ds|con|snirf|nwb|mefd|xdf)"
    r"|(raw|epo|eeg|meg|sss)\.fif(\.gz)?)",
    re.IGNORECASE,
)
# Folders that are searched only if the user names them.
_ASIDE = ("derivatives", "sourcedata")
_DESCRIPTION = "dataset_description.json"


def entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a file's name, such as ``{"sub": "01"}``."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", without_kind(path.name)))


def without_kind(name: str) -> str:
    """Drop the ``-epo`` or ``-raw`` of MNE's file names, as it is part of no label."""
    return re.sub(r"-(raw|epo)(?=\.fif(\.gz)?$)", "", name)


def path_of(given: BIDSPath) -> Path:
    """Return the file that ``read_raw_bids`` would open for a ``BIDSPath``.

    The datatype, suffix and extension may be missing, as long as only one file fits.
    """
    candidates = [given]
    if given.subject:
        candidates = [
            given.copy().update(
                datatype=datatype, suffix=given.suffix or datatype, check=False
            )
            for datatype in ([given.datatype] if given.datatype else _DATATYPES)
        ]
    try:
        paths = [candidate.fpath for candidate in candidates]
    except RuntimeError as error:
        raise InputError(
            f"The BIDSPath {given.basename} fits several files. Give its extension "
            "too, or pass its match()."
        ) from error
    present = [path for path in paths if path.exists()]
    if len(present) > 1:
        raise InputError(
            f"The BIDSPath {given.basename} fits "
            f"{listing(path.name for path in present)}. Give its datatype too."
        )
    return present[0] if present else paths[0]


def roots_of(path: Path, subject: str) -> list[Path]:
    """Return the root of a file's dataset, then those of the datasets it derives from.

    ``subject`` is the name of the subject's folder, such as ``"sub-01"``. A folder of
    subjects inside a dataset counts as a dataset, even without a description.
    """
    described = [folder for folder in path.parents if (folder / _DESCRIPTION).is_file()]
    # Of the folders that hold the subject's, the nearest counts if it is in a dataset.
    above_subject = [
        folder.parent for folder in path.parents if folder.name == subject and described
    ]
    roots = [folder for folder in above_subject[:1] if described[0] in folder.parents]
    for root in described:
        if roots and roots[-1] in described:
            # A dataset derives from the one around it only if it lies in that one's
            # derivatives and does not call itself raw.
            subfolder = roots[-1].relative_to(root).parts[0]
            if subfolder != "derivatives" or _is_raw(roots[-1]):
                break
        roots.append(root)
    return roots


def _is_raw(root: Path) -> bool:
    """Tell whether a dataset's description gives its type as raw."""
    file = root / _DESCRIPTION
    return bool(file.stat().st_size) and read_json(file).get("DatasetType") == "raw"


def dataset_of(path: Path, subject: str) -> Path | None:
    """Return the outermost dataset of ``roots_of`` that has the subject's folder.

    If none has, it is the file's own dataset. Outside any dataset, it is None.
    """
    roots = roots_of(path, subject)
    if not roots:
        return None
    with_subject = [root for root in roots if (root / subject).exists()]
    return with_subject[-1] if with_subject else roots[0]


def recordings_in(folder: Path) -> list[Path]:
    """Return the recordings in the folder of a dataset, subject or session.

    The files and subjects that are passed over are named in the log or in a warning.
    mne-bids' ``find_matching_paths`` skips broken links and most recordings that are
    folders, so with it people would be missing without a word.
    """
    entries = sorted(_walk(folder, ()))
    signals = {
        path
        for path in entries
        if _RECORDING.fullmatch(path.name) and not _NO_SIGNALS.fullmatch(path.name)
    }
    # One file stands for each recording, even if its header is lost.
    companions = {path for path in signals if path.suffix.lower() in _PARTS}
    with_header = {path.with_suffix("") for path in signals - companions}
    by_stem = {path.with_suffix(""): path for path in sorted(companions)}
    without_header = {by_stem[stem] for stem in by_stem.keys() - with_header}
    recordings = (signals - companions) | without_header
    kept = sorted(path for path in recordings if not _is_empty_room(path))
    if not kept:
        return []

    def names(paths: list[Path]) -> str:
        """List paths relative to the folder, for a message."""
        return listing((path.relative_to(folder).as_posix() for path in paths), 50)

    aside = [path for path in entries if path.name in _ASIDE]
    aside += sorted(recordings - set(kept))
    if aside:
        logger.info(f"Analysed only if given by name: {names(aside)}.")
    other_paths = [path for path in entries if path not in signals]
    misnamed = [path for path in other_paths if _OTHER_SIGNALS.fullmatch(path.name)]
    if misnamed:
        warn(
            "Not analysed, as they have no BIDS name of EEG, MEG or iEEG: "
            f"{names(misnamed)}. Give them by name to include them."
        )
    folders_with_data = {parent for path in recordings for parent in path.parents}
    subjects = [path for path in other_paths if re.fullmatch(r"sub-[^_.]+", path.name)]
    empty = [path for path in subjects if path not in folders_with_data]
    if empty:
        warn(f"No EEG, MEG or iEEG was found in {names(empty)}.")
    return kept


def _walk(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Yield every path below a folder, following links.

    Hidden files are left out, and neither the folders in ``_ASIDE`` nor recordings that
    are folders are entered. ``above`` has the resolved folders on the way here, so that
    a circular link ends the descent.
    """
    resolved = folder.resolve()
    if resolved in above:
        return
    try:
        entries = [path for path in folder.iterdir() if not path.name.startswith(".")]
    except OSError as error:
        warn(f"Cannot look into {folder}: {error.strerror}.")
        return
    for path in entries:
        yield path
        is_skipped = path.name in _ASIDE or _RECORDING.fullmatch(path.name)
        if not is_skipped and path.is_dir():
            yield from _walk(path, (*above, resolved))


def _is_empty_room(path: Path) -> bool:
    """Tell whether a file is an MEG empty-room, calibration or crosstalk file."""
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
    """Return the nearest sidecar of each kind, by BIDS's rules of inheritance.

    The keys are "channels.tsv", "events.tsv", "electrodes.tsv" and "coordsystem.json",
    as far as such files exist. The last two come as a pair of one space, and a pair in
    a head's frame is preferred.

    mne-bids is not used, because it also takes a sidecar with entities that the
    recording lacks, and finds no electrodes if they are given in several spaces.
    """
    tables = {}
    for kind in ("channels.tsv", "events.tsv"):
        files = _inherited(path, kind)
        if files:
            tables[kind] = files[0]
    pairs = [
        {"electrodes.tsv": electrodes, "coordsystem.json": system}
        for electrodes in _inherited(path, "electrodes.tsv")
        for system in _inherited(path, "coordsystem.json")
        if _space(electrodes) == _space(system)
        or (_space(system) is None and _space(electrodes) == frame_of(system))
    ]
    in_head_frame = [
        pair for pair in pairs if frame_of(pair["coordsystem.json"]) in HEAD_FRAMES
    ]
    if in_head_frame:
        tables |= in_head_frame[0]
    elif pairs:
        tables |= pairs[0]
    return tables


def unused_sidecars(path: Path, used: Collection[str]) -> list[str]:
    """Return the names of sidecars that may be meant for a recording, but go unused.

    They lie in its folder and are of a kind that is not among ``used``. Their entities
    are either among the recording's, or go beyond them and fit no other recording.
    """
    if "sub" not in entities(path):
        return []
    of_recording = entities(path).items()
    names = [file.name for file in path.parent.glob("sub-*")]
    of_neighbours = [
        entities(Path(name)).items() for name in names if _RECORDING.fullmatch(name)
    ]
    kinds = {"channels.tsv", "events.tsv", "electrodes.tsv"}.difference(used)

    def is_stray(name: str) -> bool:
        """Tell whether a sidecar's entities suggest that it is this recording's."""
        labels = {pair for pair in entities(Path(name)).items() if pair[0] != "space"}
        if labels <= of_recording:
            return True
        fits_neighbour = any(labels <= neighbour for neighbour in of_neighbours)
        return labels > of_recording and not fits_neighbour

    return sorted(
        name for name in names if name.rpartition("_")[2] in kinds and is_stray(name)
    )


def sidecar_field(path: Path, field: str) -> tuple[Any, Path | None]:
    """Return a field's value and the nearest JSON sidecar of a recording that has it.

    Both are None if the field is missing or empty in all of them.
    """
    suffix = path.name.partition(".")[0].rpartition("_")[2]
    datatype = suffix if suffix in _DATATYPES else path.parent.name
    if datatype not in _DATATYPES:
        return None, None
    for file in _inherited(path, f"{datatype}.json"):
        value = read_json(file).get(field)
        if value:
            return value, file
    return None, None


def epoched_sidecar(path: Path) -> Path | None:
    """Return the sidecar that gives a recording's type as "epoched", or else None."""
    kind, file = sidecar_field(path, "RecordingType")
    return file if kind == "epoched" else None


def _space(file: Path) -> str | None:
    """Return the ``space`` entity of a file's name, if it has any."""
    return entities(file).get("space")


def _inherited(path: Path, kind: str) -> list[Path]:
    """Return the sidecars of a kind that apply to a recording, the nearest first.

    A sidecar applies if the recording has all its entities, ``space`` aside. Within a
    folder, the sidecar with the most entities comes first.
    """
    labels = entities(path)
    if "sub" not in labels:
        return []
    return [
        file
        for folder in _up_to_root(path, f"sub-{labels['sub']}")
        for file in sorted(folder.iterdir(), key=lambda f: (-len(entities(f)), f))
        if (file.name == kind or file.name.endswith(f"_{kind}"))
        and not file.name.startswith(".")
        and all(
            labels.get(key) == label
            for key, label in entities(file).items()
            if key != "space"
        )
    ]


def _up_to_root(path: Path, subject: str) -> Sequence[Path]:
    """Return a file's folders, from the nearest up to the dataset's root.

    Outside a dataset, only the folder that holds the file is returned.
    """
    folders = path.parents[:4]  # of the datatype, session, subject and dataset
    for depth, folder in enumerate(folders):
        if (folder / _DESCRIPTION).is_file():
            return folders[: depth + 1]
        if depth > 0 and folders[depth - 1].name == subject:
            return folders[: depth + 1]
    return folders[:1]
