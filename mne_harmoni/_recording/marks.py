"""What an annotation means: a break in the recording, bad data, or an event."""

from typing import Literal

_BREAKS = ("edge", "bad_acq_skip", "bad boundary", "new segment")
#: BrainVision puts a type before each description, and MNE exports others as comments.
_TYPES = ("comment", "stimulus", "response", "scanner", "syncstatus", "time 0")


def type_of(description: str) -> str:
    """Return a BrainVision marker's type, or an empty text."""
    kind, slash, _ = description.strip().lower().partition("/")
    return kind if slash and kind in _TYPES else ""


def meaning(description: str) -> Literal["break", "bad", "event"]:
    """Read a description; mne-bids may have added ``/value`` to it."""
    text = description.strip().lower().removeprefix("comment/")
    if text.startswith(_BREAKS) or text.partition("/")[0] == "boundary":
        return "break"
    return "bad" if text.startswith("bad") else "event"
