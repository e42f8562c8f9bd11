"""A cohort's files: how to open them, tell them apart and notice that they changed."""

from __future__ import annotations

import glob
import hashlib
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import mne

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.files import is_litter
from .._utils.messages import warn
from .._utils.types import BIDSPath, FilePath, Sensors
from ._bids import (
    dataset_of,
    is_epoched,
    path_of,
    recordings_in,
    sidecars,
    without_kind,
)
from ._reading import FOLDERS, read_recording

# Files next to a recording that hold part of it, such as BrainVision's markers.
_COMPANIONS = (".vhdr", ".vmrk", ".eeg", ".fdt", ".dat", ".mrk")
_STAGE = re.compile(r"_(proc|desc|rec)-[^_]+|([-_](raw|epo|i?eeg|meg))+$")


def digest(paths: Iterable[Path]) -> str:
    """Return a hash of the contents of files and folders."""
    total = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file() and (file == path or not is_litter(file)):
                with file.open("rb") as stream:
                    total.update(hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()


def joint_digest(digests: Iterable[str]) -> str:
    """Return one hash for some; a single one stays as it is."""
    first, *others = every = list(digests)
    return hashlib.sha256("".join(every).encode()).hexdigest() if others else first


def as_name(text: str) -> str:
    """Return a text as part of a folder's name, marked if that changed it."""
    safe = re.sub(r"[^\w+-]", "", text)
    return (
        safe if safe == text else safe + hashlib.sha256(text.encode()).hexdigest()[:4]
    )


@dataclass(frozen=True)
class Input:
    """One recording, by its absolute path."""

    path: Path
    #: The annotation or event to which the recording is cut down.
    condition: str | None = None

    @classmethod
    def of(cls, given: FilePath | BIDSPath) -> Input:
        """Take a path, or a path of mne-bids."""
        path = path_of(given) if _is_bids_path(given) else given
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"paths must hold file paths; got {type(given).__name__}.")
        return cls(Path(os.path.abspath(os.path.expanduser(path))))

    @property
    def _name(self) -> str:
        return Path(self.path.name.removesuffix(".gz")).stem.strip(". ") or "recording"

    @property
    def stem(self) -> str:
        """The file's name without its ending, and with any condition."""
        if self.condition is None:
            return self._name
        return f"{self._name}_cond-{as_name(self.condition)}"

    @property
    def aliases(self) -> tuple[str, str]:
        """The name, and the same without the kind of data at its end."""
        return self._name, re.sub(r"[-_](raw|epo|eeg|meg)$", "", self._name)

    @property
    def unprocessed(self) -> str:
        """The name without what tells of its processing."""
        return _STAGE.sub("", self._name)

    @property
    def stage(self) -> tuple[object, ...]:
        """A mark of the processing, which is the larger the later that seems to be."""
        marks = "".join(re.findall(r"_(?:proc|desc|rec)-[^_]+", self._name))
        parts = self.path.parts
        pipeline = (
            parts[parts.index("derivatives") :][:2] if "derivatives" in parts else ()
        )
        epochs = self._name.endswith(("_epo", "-epo"))
        return (
            "clean" in marks,
            epochs,
            bool(pipeline),
            marks,
            pipeline,
            self.path.suffix,
        )

    @property
    def dataset(self) -> Path | None:
        """The BIDS dataset whose person it is of."""
        return dataset_of(self.path, f"sub-{self.subject}")

    @property
    def subject(self) -> str | None:
        """The label of the last ``sub-LABEL`` in the path."""
        path = without_kind(str(self.path))
        found = re.search(r"(?:^|[_/\\])sub-([^_./\\]+)(?!.*[/\\]sub-)", path)
        return found[1] if found else None

    def open(self, notes: list[str]) -> Sensors:
        """Open the recording with its sidecars; a Raw stays unloaded if it can."""
        first = _first_part(self.path)
        if first is not None:
            raise InputError(
                f"This is a later part of a split file. Give {first.name}, which "
                "opens all its parts."
            )
        return read_recording(self.path, notes)

    def fingerprint(self, inst: Sensors) -> str:
        """Return a hash of all the files that the recording is read from."""
        parts = (
            Path(name).absolute() for name in getattr(inst, "filenames", ()) if name
        )
        files = {self.path, *parts, *sidecars(self.path).values()}
        if sidecar := is_epoched(self.path):
            files.add(sidecar)
        files |= {self.path.with_suffix(suffix) for suffix in _COMPANIONS}
        return digest(sorted({file.resolve() for file in files}))


def _is_bids_path(given: object) -> bool:
    """Tell a BIDSPath without importing mne-bids, and without looking for its file."""
    return hasattr(type(given), "fpath")


def _first_part(path: Path) -> Path | None:
    """Return the first file of the split FIF of which this is a later part."""
    name = re.sub(r"-\d+(?=\.fif(\.gz)?$)", "", path.name)
    name = re.sub(r"(?<=_split-)\d+", lambda number: "1".zfill(len(number[0])), name)
    if name == path.name or ".fif" not in name:
        return None
    first = path.with_name(name)
    if not first.is_file():  # only BIDS's name tells a part without the first
        number = re.search(r"_split-(\d+)", path.name)
        return first if number and int(number[1]) > 1 else None
    if re.search(r"[-_]epo\.fif", name):
        return first
    try:
        parts = mne.io.read_raw_fif(
            first, allow_maxshield="yes", verbose="error"
        ).filenames
    except Exception:  # then it fails on its own, later
        return None
    return first if path.resolve() in {Path(part).resolve() for part in parts} else None


def _recordings(path: Path) -> Iterator[Path]:
    """Yield what a path stands for. Windows's shells leave wildcards to us."""
    matches = []
    if not os.path.lexists(path):
        # A bracket is far more often part of a name than a range.
        matches = sorted(glob.glob(str(path).replace("[", "[[]")))
    for match in [Path(name) for name in matches] or [path]:
        if match.is_dir() and match.suffix.lower() not in FOLDERS:
            yield from recordings_in(match) or [match]
        else:
            yield match


def gather(paths: FilePath | BIDSPath | Iterable[FilePath | BIDSPath]) -> list[Input]:
    """Return each recording once, with BIDS folders opened and split files joined."""
    single = isinstance(paths, str | os.PathLike) or _is_bids_path(paths)
    named = [paths] if single else cast("Iterable[FilePath]", paths)
    given = [path for name in named for path in _recordings(Input.of(name).path)]
    if not given:
        raise InputError("paths is empty.")
    count = Counter(path.resolve() for path in given)
    if repeated := dict.fromkeys(p.name for p in given if count[p.resolve()] > 1):
        warn(
            "Some files were given more than once, or are links to one file; each "
            f"counts once: {listing(repeated, 50)}."
        )
    distinct = {path.resolve(): path for path in given}
    inputs = []
    for path in distinct.values():
        first = _first_part(path)
        if first is None or first.resolve() not in distinct:
            inputs.append(Input(path))
    return inputs
