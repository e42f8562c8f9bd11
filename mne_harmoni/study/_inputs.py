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
    epoched_sidecar,
    path_of,
    recordings_in,
    sidecars,
    without_kind,
)
from ._reading import FOLDERS, read_recording

# Files next to a recording that hold part of it, such as BrainVision's markers.
_COMPANIONS = (".vhdr", ".vmrk", ".eeg", ".fdt", ".dat", ".mrk")
# The parts of a name that differ between the processing stages of one recording.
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
    """Return one hash of several hashes; a single hash is returned as it is."""
    hashes = list(digests)
    if len(hashes) > 1:
        return hashlib.sha256("".join(hashes).encode()).hexdigest()
    (only,) = hashes
    return only


def as_name(text: str) -> str:
    """Make a text safe for a folder's name, and add a short hash if that changed it."""
    safe = re.sub(r"[^\w+-]", "", text)
    if safe == text:
        return text
    return safe + hashlib.sha256(text.encode()).hexdigest()[:4]


@dataclass(frozen=True)
class Input:
    """One recording, by its absolute path."""

    path: Path
    #: The annotation or event to which the recording is cut down.
    condition: str | None = None

    @classmethod
    def of(cls, given: FilePath | BIDSPath) -> Input:
        """Make an input from a path or a ``BIDSPath``."""
        path = path_of(given) if _is_bids_path(given) else given
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"paths must hold file paths; got {type(given).__name__}.")
        return cls(Path(os.path.abspath(os.path.expanduser(path))))

    @property
    def _name(self) -> str:
        """The file's name without its ending."""
        return Path(self.path.name.removesuffix(".gz")).stem.strip(". ") or "recording"

    @property
    def stem(self) -> str:
        """The file's name without its ending, and with any condition."""
        if self.condition is None:
            return self._name
        return f"{self._name}_cond-{as_name(self.condition)}"

    @property
    def aliases(self) -> tuple[str, str]:
        """The file's name without its ending, with and without a suffix like "_eeg"."""
        return self._name, re.sub(r"[-_](raw|epo|eeg|meg)$", "", self._name)

    @property
    def unprocessed(self) -> str:
        """The name without ``proc-``, ``desc-``, ``rec-`` and a suffix like "_epo"."""
        return _STAGE.sub("", self._name)

    @property
    def stage(self) -> tuple[object, ...]:
        """A sort key that is larger for what seems a later stage of processing.

        "clean" in the name counts most, then epochs, then a place in ``derivatives``.
        The names decide the rest.
        """
        labels = "".join(re.findall(r"_(?:proc|desc|rec)-[^_]+", self._name))
        parts = self.path.parts
        pipeline: tuple[str, ...] = ()
        if "derivatives" in parts:  # that folder, and the pipeline's below it
            pipeline = parts[parts.index("derivatives") :][:2]
        is_epochs = self._name.endswith(("_epo", "-epo"))
        return (
            "clean" in labels,
            is_epochs,
            bool(pipeline),
            labels,
            pipeline,
            self.path.suffix,
        )

    @property
    def dataset(self) -> Path | None:
        """The root of the BIDS dataset that the person belongs to, if there is one."""
        return dataset_of(self.path, f"sub-{self.subject}")

    @property
    def subject(self) -> str | None:
        """The label of the last ``sub-LABEL`` in the path."""
        path = without_kind(str(self.path))
        match = re.search(r"(?:^|[_/\\])sub-([^_./\\]+)(?!.*[/\\]sub-)", path)
        return match[1] if match else None

    def open(self, notes: list[str]) -> Sensors:
        """Open the recording with its sidecars, and add any remarks to ``notes``.

        A Raw stays unloaded if it can.
        """
        first = _first_part(self.path)
        if first is not None:
            raise InputError(
                f"This is a later part of a split file. Give {first.name}, which "
                "opens all its parts."
            )
        return read_recording(self.path, notes)

    def fingerprint(self, inst: Sensors) -> str:
        """Return a hash of all the files that the recording is read from."""
        data_files = (
            Path(name).absolute() for name in getattr(inst, "filenames", ()) if name
        )
        files = {self.path, *data_files, *sidecars(self.path).values()}
        sidecar = epoched_sidecar(self.path)
        if sidecar:
            files.add(sidecar)
        files |= {self.path.with_suffix(suffix) for suffix in _COMPANIONS}
        return digest(sorted({file.resolve() for file in files}))


def _is_bids_path(given: object) -> bool:
    """Tell a BIDSPath without importing mne-bids, and without looking for its file."""
    return hasattr(type(given), "fpath")


def _first_part(path: Path) -> Path | None:
    """Return the first file of a split FIF if ``path`` is a later part, else None."""
    # MNE calls later parts raw-1.fif, and BIDS calls them _split-02.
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
    # A name such as raw-1.fif may be a recording of its own, so ask the first file.
    try:
        parts = mne.io.read_raw_fif(
            first, allow_maxshield="yes", verbose="error"
        ).filenames
    except Exception:  # the first file's error is reported when it is analysed
        return None
    return first if path.resolve() in {Path(part).resolve() for part in parts} else None


def _recordings(path: Path) -> Iterator[Path]:
    """Yield the recordings that a file, a BIDS folder or a wildcard stands for.

    Wildcards are expanded here, since the shells of Windows do not expand them.
    """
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
    is_single = isinstance(paths, str | os.PathLike) or _is_bids_path(paths)
    named = [paths] if is_single else cast("Iterable[FilePath]", paths)
    given = [path for name in named for path in _recordings(Input.of(name).path)]
    if not given:
        raise InputError("paths is empty.")
    counts = Counter(path.resolve() for path in given)
    repeated = dict.fromkeys(path.name for path in given if counts[path.resolve()] > 1)
    if repeated:
        warn(
            "Some files were given more than once, or are links to one file; each "
            f"counts once: {listing(repeated, 50)}."
        )
    distinct = {path.resolve(): path for path in given}
    inputs = []
    for path in distinct.values():
        # A later part without its first is kept, so that it fails with a message.
        first = _first_part(path)
        if first is None or first.resolve() not in distinct:
            inputs.append(Input(path))
    return inputs
