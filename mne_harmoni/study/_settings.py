"""What the user chooses for a run, and the one band that a person gets from it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import mne

from .._utils.checks import listing
from .._utils.messages import muted
from .._utils.types import Band, Sensors
from ..analysis._analyze import band_of
from ..analysis._folders import Described, FileMark, described
from ..analysis._options import Options, flag
from ._inputs import Input, digest, joint_digest

# A worker meets a person once for each recording, but searches only once.
_KNOWN: dict[tuple[str, Settings], tuple[Band, list[int]]] = {}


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

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of ``analyze``, with the head's files read."""
        out = {field.name: getattr(self, field.name) for field in fields(self)}
        for key, read in (
            ("inverse", mne.minimum_norm.read_inverse_operator),
            ("forward", mne.read_forward_solution),
        ):
            try:
                out[key] = (path := getattr(self, key)) and read(path, verbose="error")
            except Exception as error:  # each reader has its own ways to fail
                raise ValueError(f"Cannot read {flag(key)}: {error}") from error
        band, _ = out.pop("band"), out.pop("model")
        return out | {"bands": band and {self.n: band}}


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
        raise ValueError(
            f"{Path(pattern).name} needs a subject, but the recording's path has no "
            "sub-LABEL. Use {name}."
        )
    options = [
        pattern.replace("{name}", name).replace("{subject}", f"{prefix}{run.subject}")
        for name in run.aliases
        for prefix in ("", "sub-")
    ]
    return next((option for option in options if Path(option).exists()), options[0])


@dataclass(frozen=True)
class Family:
    """Those of a person's recordings that open, and a hash of their contents."""

    names: list[str]
    runs: list[Sensors]
    mark: str

    @classmethod
    def open(cls, relatives: Sequence[Input]) -> Family | None:
        """Open the files; one that fails does so in its own turn."""
        opened = {}
        for one in relatives:
            with suppress(OSError, ValueError), muted():
                opened[one] = one.open([])
        if not opened:
            return None
        mark = joint_digest(one.fingerprint(run) for one, run in opened.items())
        return cls([one.path.name for one in opened], list(opened.values()), mark)

    def band(self, settings: Settings, notes: list[str]) -> Band:
        """Return the person's band, and note where it is from."""
        own_head = settings.sensors or bool(settings.inverse or settings.forward)
        plain = replace(
            settings, sensors=own_head, inverse=None, labels=None, forward=None
        )
        if (key := (self.mark, plain)) not in _KNOWN:
            _KNOWN[key] = self._search(plain)
        band, used = _KNOWN[key]
        notes.append(
            "All of this person's recordings have one band, the alpha peak of "
            f"{listing(self.names[i] for i in used)}."
        )
        return band

    def _search(self, settings: Settings) -> tuple[Band, list[int]]:
        """Search all together, or each alone if joining fails or hides the peak."""
        everyone = list(range(len(self.runs)))
        try:
            return band_of(self.runs, settings), everyone
        except (ValueError, TypeError):
            for i in everyone:
                with suppress(ValueError):
                    return band_of([self.runs[i]], settings), [i]
            raise
