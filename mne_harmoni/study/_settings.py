"""What the user chooses for a run."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from pathlib import Path

import mne

from .._utils.errors import InputError
from ..analysis._folders import Described, FileMark, described
from ..analysis._options import Options, flag
from ._inputs import Input, digest


@dataclass(frozen=True)
class Settings(Options):
    """The options of ``analyze``, with paths for its head; see ``run --help``."""

    def of(self, run: Input) -> Settings:
        """Return the settings of one recording, with its own files for patterns."""
        return replace(
            self,
            inverse=_filled(self.inverse, run),
            forward=_filled(self.forward, run),
            labels=_filled(self.labels, run),
        )

    def described(self) -> Described:
        """Check the settings, and return them for the record, files by content."""
        return described(self.checked(), _mark)

    def with_head(self) -> Options:
        """Return the options of an analysis, with the head's files read."""
        head = {}
        for key, read in (
            ("inverse", mne.minimum_norm.read_inverse_operator),
            ("forward", mne.read_forward_solution),
        ):
            try:
                head[key] = (path := getattr(self, key)) and read(path, verbose="error")
            except (OSError, ValueError, EOFError) as error:
                raise InputError(f"Cannot read {flag(key)}: {error}") from error
        return Options(**vars(self) | head)


def _mark(key: str, given: str) -> FileMark:
    if _is_pattern(given):
        return FileMark(name=Path(given).name, sha256="")
    files = [path := Path(given)]
    if key == "labels" and not path.name.endswith((".mgz", ".nii", ".nii.gz")):
        files = [path.with_name(hemi + path.name[2:]) for hemi in ("lh", "rh")]
    if missing := [file for file in (path, *files) if not file.is_file()]:
        raise FileNotFoundError(f"The {flag(key)} file {missing[0]} does not exist.")
    return FileMark(name=files[0].name, sha256=digest(files))


def _is_pattern(path: str | None) -> bool:
    return bool(
        path and re.search(r"\{(name|subject)\}", path) and not Path(path).exists()
    )


def _filled(pattern: str | None, run: Input) -> str | None:
    """Fill in a recording's name, or its subject with or without ``sub-``."""
    if pattern is None or not _is_pattern(pattern):
        return pattern
    if "{subject}" in pattern and run.subject is None:
        raise InputError(
            f"{Path(pattern).name} needs a subject, but the recording's path has no "
            "sub-LABEL. Use {name}."
        )
    options = [
        pattern.replace("{name}", name).replace("{subject}", f"{prefix}{run.subject}")
        for name in run.aliases
        for prefix in ("", "sub-")
    ]
    return next((option for option in options if Path(option).exists()), options[0])
