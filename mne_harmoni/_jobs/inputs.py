"""A cohort's files: how to open them, tell them apart and notice that they changed."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import mne

from .._utils.messages import warn
from .._utils.types import FilePath

if TYPE_CHECKING:
    from mne.io import BaseRaw
    from mne_bids import BIDSPath

# Files next to a recording that hold part of it, such as BrainVision's markers.
_COMPANIONS = (".vhdr", ".vmrk", ".eeg", ".fdt", ".dat", ".mrk")


def digest(paths: Iterable[Path]) -> str:
    """Return a hash of the contents of files and folders."""
    total = hashlib.sha256()
    for path in paths:
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            if file.is_file():
                with file.open("rb") as stream:
                    total.update(hashlib.file_digest(stream, "sha256").digest())
    return total.hexdigest()


@dataclass(frozen=True)
class Input:
    """One recording, by its absolute path."""

    path: Path
    bids: bool = False

    @classmethod
    def of(cls, given: FilePath | BIDSPath) -> Input:
        """Take a path, or a path of mne-bids without importing that."""
        path = getattr(given, "fpath", given)
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"paths must hold file paths; got {type(given).__name__}.")
        bids = type(given).__module__.startswith("mne_bids")
        return cls(Path(os.path.abspath(os.path.expanduser(path))), bids)

    @property
    def stem(self) -> str:
        """The file's name without its ending."""
        return Path(self.path.name.removesuffix(".gz")).stem.strip(". ") or "recording"

    def open(self) -> BaseRaw:
        """Open the recording without loading it."""
        if not self.path.exists():
            raise FileNotFoundError("The file does not exist.")
        try:
            if self.bids:
                from mne_bids import get_bids_path_from_fname, read_raw_bids

                return read_raw_bids(
                    get_bids_path_from_fname(self.path), verbose="error"
                )
            raw = mne.io.read_raw(self.path, verbose=False)
        except Exception as error:  # each reader has its own ways to fail
            raise ValueError(
                f"MNE cannot read the file: {str(error) or type(error).__name__}"
            ) from error
        if self.path.with_name(f"{self.stem.rpartition('_')[0]}_channels.tsv").exists():
            warn(
                "The BIDS sidecars were not read, so their bad channels count. Give "
                "run_cohort a BIDSPath."
            )
        return raw

    def fingerprint(self, raw: BaseRaw) -> str:
        """Return a hash of all the files that the recording is read from."""
        files = {self.path, *(Path(name).absolute() for name in raw.filenames if name)}
        files |= {self.path.with_suffix(suffix) for suffix in _COMPANIONS}
        if self.bids:
            files |= {*self.path.parent.glob("*.tsv"), *self.path.parent.glob("*.json")}
        return digest(sorted({file.resolve() for file in files}))
