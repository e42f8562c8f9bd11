"""The settings of a study, in which the head model is given by file paths."""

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
    """The options of ``analyze``, with paths for ``inverse``, ``forward``, ``labels``.

    The paths may hold ``{name}`` or ``{subject}``; see ``mne-harmoni run --help``.
    """

    def of(self, run: Input) -> Settings:
        """Return the settings of a recording, with the patterns in paths filled in."""
        return replace(
            self,
            inverse=_filled(self.inverse, run),
            forward=_filled(self.forward, run),
            labels=_filled(self.labels, run),
        )

    def described(self) -> Described:
        """Check the settings, and return them as saved, with a hash for each file."""
        return described(self.checked(), _file_mark)

    def with_head(self) -> Options:
        """Read the inverse operator and forward model, and return plain options."""
        head = {}
        for key, read in (
            ("inverse", mne.minimum_norm.read_inverse_operator),
            ("forward", mne.read_forward_solution),
        ):
            path = getattr(self, key)
            try:
                head[key] = read(path, verbose="error") if path else path
            except (OSError, ValueError, EOFError) as error:
                raise InputError(f"Cannot read {flag(key)}: {error}") from error
        return Options(**vars(self) | head)


def _file_mark(key: str, given: str) -> FileMark:
    """Return the name and hash of the file that is given for the setting ``key``.

    A pattern stands for no single file, and gets an empty hash.
    """
    if _is_pattern(given):
        return FileMark(name=Path(given).name, sha256="")
    path = Path(given)
    files = [path]
    if key == "labels" and not path.name.endswith((".mgz", ".nii", ".nii.gz")):
        # A surface annotation is a pair of files, one for each hemisphere.
        files = [path.with_name(hemi + path.name[2:]) for hemi in ("lh", "rh")]
    missing = [file for file in (path, *files) if not file.is_file()]
    if missing:
        raise FileNotFoundError(f"The {flag(key)} file {missing[0]} does not exist.")
    return FileMark(name=files[0].name, sha256=digest(files))


def _is_pattern(path: str | None) -> bool:
    """Tell whether a path holds ``{name}`` or ``{subject}``, and is no real file."""
    return bool(
        path and re.search(r"\{(name|subject)\}", path) and not Path(path).exists()
    )


def _filled(pattern: str | None, run: Input) -> str | None:
    """Fill a recording's name or subject into a path.

    The subject is tried with and without ``sub-``, and the name with and without an
    ending such as ``_raw``. The first path that exists is returned, or else the first.
    """
    if pattern is None or not _is_pattern(pattern):
        return pattern
    if "{subject}" in pattern and run.subject is None:
        raise InputError(
            f"{Path(pattern).name} needs a subject, but the recording's path has no "
            "sub-LABEL. Use {name}."
        )
    candidates = [
        pattern.replace("{name}", name).replace("{subject}", f"{prefix}{run.subject}")
        for name in run.aliases
        for prefix in ("", "sub-")
    ]
    return next(
        (candidate for candidate in candidates if Path(candidate).exists()),
        candidates[0],
    )
