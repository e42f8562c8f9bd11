"""Cut a recording down to one of its conditions."""

from collections.abc import Iterable

from .._recording.objects import kind_of
from .._utils.checks import listing
from .._utils.types import Sensors


def in_condition(inst: Sensors, condition: str) -> Sensors:
    """Return the epochs of an event, or a Raw with all other time marked as bad.

    An annotation without a duration lasts until the next one that is not bad.
    """
    if kind_of(inst) == "epochs":
        try:
            return inst[condition]
        except KeyError as error:
            raise _absent(condition, inst.event_id) from error
    marks, end = inst.annotations, inst.first_time + inst.n_times / inst.info["sfreq"]
    own = marks.description == condition
    if not own.any():
        raise _absent(condition, sorted(set(marks.description)))
    events = marks.onset[
        [not text.lower().startswith(("bad", "edge")) for text in marks.description]
    ]
    free, gaps = inst.first_time, []
    for onset, duration in zip(marks.onset[own], marks.duration[own], strict=True):
        gaps += [(free, onset)] * bool(onset > free + 0.5 / inst.info["sfreq"])
        brief = duration <= 1.5 / inst.info["sfreq"]
        free = max(
            free, events[events > onset].min(initial=end) if brief else onset + duration
        )
    for start, stop in [*gaps, (free, end)]:
        if stop > start:
            marks.append(start, stop - start, "BAD_other_condition")
    return inst


def _absent(condition: str, known: Iterable[str]) -> ValueError:
    return ValueError(
        f"There is no condition {condition!r}; the file has {listing(known) or 'none'}."
    )
