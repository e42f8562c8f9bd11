"""What the user chooses for a run, and how that is recorded."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TypedDict, cast

from .._inverse.operators import INVERSE_METHODS
from .._utils.checks import check_band, check_option, check_positive, check_whole
from .._utils.types import Band
from ..bands._choice import harmonic_bands
from ..connectivity._corrections import CORRECTIONS
from ..datasets._template import SPACINGS
from .inputs import digest


class FileMark(TypedDict):
    """A file, by its name and contents."""

    name: str
    sha256: str


class Described(TypedDict):
    """Checked settings, as they stand in ``result.json``."""

    fundamental: str | list[float]
    n: int
    correction: str
    inverse: FileMark | None
    forward: FileMark | None
    annot: FileMark | None
    sensors: bool
    method: str
    lambda2: float
    spacing: str
    picks: list[str]
    exclude: list[str]
    screen: bool


@dataclass(frozen=True)
class Settings:
    """What the user can choose; see ``mne-harmoni run --help``."""

    fundamental: Band | str = "auto"
    n: int = 2
    correction: str = "harmoni"
    inverse: str | None = None
    forward: str | None = None
    annot: str | None = None
    sensors: bool = False
    method: str = "eLORETA"
    lambda2: float = 0.05
    spacing: str = "oct6"
    picks: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    screen: bool = True

    def of(self, fields: Mapping[str, str]) -> "Settings":
        """Return the settings of one recording, with its own files for patterns."""
        return replace(
            self,
            inverse=_filled(self.inverse, fields),
            forward=_filled(self.forward, fields),
            annot=_filled(self.annot, fields),
        )

    def described(self) -> Described:
        """Check the settings, and return them for the record, files by content."""
        n = check_whole("n", self.n, 2)
        check_option("correction", self.correction, CORRECTIONS)
        check_option("method", self.method, INVERSE_METHODS)
        check_option("spacing", self.spacing, SPACINGS)
        if self.sensors and (self.inverse or self.annot):
            raise ValueError(
                "sensors excludes inverse and annot; give one or the other."
            )
        if self.forward and not self.inverse:
            raise ValueError(
                "forward belongs to an inverse operator; give inverse too."
            )
        record = asdict(self) | {
            "n": n,
            "sensors": bool(self.sensors),
            "screen": bool(self.screen),
            "picks": list(self.picks),
            "exclude": list(self.exclude),
            "lambda2": check_positive("lambda2", self.lambda2),
        }
        if not (isinstance(self.fundamental, str) and self.fundamental == "auto"):
            band = check_band("fundamental", self.fundamental)
            record["fundamental"] = list(harmonic_bands(band, [n])[1])
        for key in ("inverse", "forward", "annot"):
            if _is_pattern(given := getattr(self, key)):
                record[key] = {"name": Path(given).name, "sha256": ""}
            elif given is not None:
                path = Path(given)
                files = (
                    [path.with_name(h + path.name[2:]) for h in ("lh", "rh")]
                    if key == "annot"
                    else [path]
                )
                if missing := [file for file in (path, *files) if not file.is_file()]:
                    raise FileNotFoundError(
                        f"The {key} file {missing[0]} does not exist."
                    )
                record[key] = {"name": files[0].name, "sha256": digest(files)}
        return cast(Described, record)


def _is_pattern(path: str | None) -> bool:
    return bool(
        path and re.search(r"\{(name|subject)\}", path) and not Path(path).exists()
    )


def _filled(pattern: str | None, fields: Mapping[str, str]) -> str | None:
    """Fill in a recording's name, or its subject with or without ``sub-``."""
    if pattern is None or not _is_pattern(pattern):
        return pattern
    if "{subject}" in pattern and "subject" not in fields:
        raise ValueError(
            f"{Path(pattern).name} needs a subject, but the recording's path has no "
            "sub-LABEL. Use {name}."
        )
    names = dict.fromkeys(
        [fields["name"], re.sub(r"[-_](raw|epo|eeg|meg)$", "", fields["name"])]
    )
    options = [
        pattern.replace("{name}", name).replace(
            "{subject}", prefix + fields.get("subject", "")
        )
        for name in names
        for prefix in ("", "sub-")
    ]
    return next((option for option in options if Path(option).exists()), options[0])
