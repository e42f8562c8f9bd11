"""Cut a recording down to one of its conditions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._recording.marks import meaning, type_of
from .._recording.objects import kind_of
from .._utils.checks import listing
from .._utils.types import Sensors


def in_condition(
    runs: Sequence[Sensors], condition: str, notes: list[str]
) -> list[Sensors]:
    """Return the runs that have a condition, each cut down to it."""
    ends: Counter[str] = Counter()
    kept = [one for run in runs if (one := _part(run, condition, ends)) is not None]
    if not kept:
        known = {
            name
            for run in runs
            for name in (
                run.event_id
                if kind_of(run) == "epochs"
                else run.annotations.description
            )
        }
        raise ValueError(
            f"There is no condition {condition!r}; the recording has "
            f"{listing(sorted(known)) or 'none'}."
        )
    notes.append(f"Only the condition {condition!r} is measured.")
    if ends:
        which = ", ".join(f"{name} ({count})" for name, count in ends.most_common(8))
        notes.append(
            f"Left out all but {condition!r}, whose marks have no duration and were "
            f"taken to last until: {which}."
        )
    return kept


def _part(inst: Sensors, condition: str, ends: Counter[str]) -> Sensors | None:
    """Return the epochs of an event, or the Raw with all other time marked as bad.

    An annotation without a duration lasts until the next event, which ``ends`` counts.
    Markers of another of BrainVision's types, such as a scanner's, are passed over.
    """
    if kind_of(inst) == "epochs":
        try:
            return inst[condition] or None
        except KeyError:
            return None
    marks, end = inst.annotations, inst.first_time + inst.n_times / inst.info["sfreq"]
    own = marks.description == condition
    if not own.any():  # mne-bids names a trial type with several values "type/value"
        own = np.array([t.startswith(f"{condition}/") for t in marks.description], bool)
    if not own.any():
        return None
    kinds = {"", *map(type_of, marks.description[own])}
    events = marks[
        np.array(
            [meaning(t) == "event" and type_of(t) in kinds for t in marks.description]
        )
    ]
    free, gaps = inst.first_time, []
    for onset, duration in zip(marks.onset[own], marks.duration[own], strict=True):
        gaps += [(free, onset)] * bool(onset > free + 0.5 / inst.info["sfreq"])
        stop = onset + duration
        if duration <= 1.5 / inst.info["sfreq"]:
            k = int(np.searchsorted(events.onset, onset, "right"))
            stop = events.onset[k] if k < len(events) else end
            ends[
                repr(str(events.description[k])) if k < len(events) else "the end"
            ] += 1
        free = max(free, stop)
    for start, stop in [*gaps, (free, end)]:
        if stop > start:
            marks.append(start, stop - start, "BAD_other_condition")
    return inst
