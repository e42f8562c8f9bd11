"""One band for all of a person's recordings."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from .._inputs.files import Input, joint_digest
from .._utils.checks import listing
from .._utils.messages import muted
from .._utils.types import Band, Sensors
from ..analysis._analyze import band_of
from .settings import Settings

# A worker meets a person once for each recording, but searches only once.
_KNOWN: dict[tuple[str, Settings], tuple[Band, list[int]]] = {}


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
        plain = replace(settings, sensors=own_head, inverse=None, forward=None)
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
