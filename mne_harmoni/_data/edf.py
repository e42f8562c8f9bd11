"""What MNE does not tell of an EDF or BDF file: its mixed rates and its pauses."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io import BaseRaw

from .._utils.errors import InputError
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Array, Mark

PAUSE = "EDGE pause"
_JITTER = 0.01  # seconds by which a record's time may be off without any pause
_ENTRY = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")


def _files(raw: BaseRaw) -> Iterator[Path]:
    paths = (Path(name) for name in raw.filenames if name)
    return (p for p in paths if p.suffix.lower() in (".edf", ".bdf") and p.is_file())


def _signals(path: Path) -> tuple[Array, Array]:
    """Return each signal's samples in a record, and which hold annotations."""
    with path.open("rb") as file:
        count = int(file.read(256)[252:].strip(b" \0"))
        header = file.read(224 * count)
    sizes = [int(one) for one in np.frombuffer(header, "S8", offset=216 * count)]
    labels = np.frombuffer(header, "S16", count)
    return np.array(sizes), np.array([b"Annotations" in label for label in labels])


def has_mixed_rates(raw: BaseRaw) -> bool:
    """Tell an unloaded file whose channels differ in their sampling rates.

    MNE resamples each piece that is read on its own, which puts edges into the data.
    """
    signals = map(_signals, () if raw.preload else _files(raw))
    return any(len(set(sizes[~is_text])) > 1 for sizes, is_text in signals)


@dataclass(frozen=True)
class Clock:
    """The times of a file with pauses, in seconds from its first sample."""

    #: Of each record, by the clock.
    onsets: Array
    #: Of one record.
    duration: float
    #: The file's annotations, by the clock.
    marks: list[Mark]

    @classmethod
    def of(cls, path: Path) -> Clock | None:
        """Return None unless the file has a pause."""
        with path.open("rb") as file:
            header = file.read(256)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return None
        sizes, is_text = _signals(path)
        sizes *= 3 if header[0] == 255 else 2
        body = np.memmap(path, np.uint8, "r", offset=256 * (len(sizes) + 1))
        records = body[: len(body) - len(body) % sizes.sum()].reshape(-1, sizes.sum())
        texts = records[:, np.repeat(is_text, sizes)]
        entries = [_ENTRY.findall(text.tobytes()) for text in texts]
        if not all(entries):
            raise InputError(
                f"{path.name} may have pauses (EDF+D), but not every record has its "
                "time. Export it again."
            )
        onsets, duration = np.array([float(e[0][0]) for e in entries]), header[244:252]
        marks = [
            (
                float(onset) - onsets[0],
                float(length or 0),
                text.decode(errors="replace"),
            )
            for own in entries
            for onset, length, several in own
            for text in several.split(b"\x14")
            if text
        ]
        clock = cls(onsets - onsets[0], float(duration.strip(b" \0")), marks)
        return clock if len(clock.pauses) else None

    @property
    def pauses(self) -> Array:
        """Where they lie among the samples."""
        gaps = np.diff(self.onsets) - self.duration
        if (gaps < -_JITTER).any():
            raise InputError(
                "The clock of this EDF+D file runs backwards, so its annotations "
                "cannot be placed. Export each part as a file of its own."
            )
        return (np.flatnonzero(gaps > _JITTER) + 1) * self.duration

    def placed(self, marks: Iterable[Mark]) -> list[Mark]:
        """Move marks from the clock to their samples; a pause shrinks to a point."""

        def at(time: float) -> float:
            k = max(int(np.searchsorted(self.onsets, time, "right")) - 1, 0)
            return float(k * self.duration + min(time - self.onsets[k], self.duration))

        return [(at(t), at(t + length) - at(t), text) for t, length, text in marks]


def _key(onset: float, text: str) -> tuple[float, str]:
    return round(float(onset), 3), text.partition("@@")[0]  # MNE adds channels so


def check_pauses(raw: BaseRaw) -> None:
    """Refuse a Raw that reaches past a pause of its file, unless that is mended."""
    for path in () if PAUSE in raw.annotations.description else _files(raw):
        clock, end = Clock.of(path), raw.first_time + raw.times[-1]
        if clock and (len(raw.filenames) > 1 or clock.pauses[0] <= end):
            raise InputError(
                f"{path.name} has pauses (EDF+D). MNE reads it as continuous, and "
                "shifts its annotations. Call mark_pauses right after reading it."
            )


def _is_as_read(raw: BaseRaw, clock: Clock) -> bool:
    """Tell whether a Raw has all of the file's annotations that MNE gives it."""
    own, end = raw.annotations, raw.n_times / raw.info["sfreq"]
    lengths: dict[tuple[float, str], list[float]] = {}
    for one in own:
        key = _key(one["onset"], one["description"])
        lengths.setdefault(key, []).append(one["duration"])
    return all(
        any(abs(one - min(length, end - t)) < 0.05 for one in lengths.get(key, ()))
        for t, length, text in clock.marks
        if 0 <= t < raw.times[-1] and (key := _key(t, text))
    )


def mend_pauses(raw: BaseRaw) -> Clock | None:
    """Mark the pauses and move the annotations in place; None if there are none."""
    clocks = [clock for path in _files(raw) if (clock := Clock.of(path))]
    if not clocks:
        return None
    clock, own = clocks[0], raw.annotations
    if any("\N{REPLACEMENT CHARACTER}" in text for _, _, text in clock.marks):
        raise InputError(
            "The file has pauses, and annotations that are not in UTF-8, which EDF+ "
            "requires. Export it again in UTF-8."
        )
    if len(raw.filenames) > 1 or raw.first_samp or not _is_as_read(raw, clock):
        raise InputError(
            "Call mark_pauses before you crop or join the recording, or change the "
            "annotations that it came with."
        )
    known = {_key(t, text) for t, _, text in clock.marks}
    keys = map(_key, own.onset, own.description)
    marks: mne.Annotations = own[[k for k, key in enumerate(keys) if key not in known]]
    # With both names, MNE's filters stop there and its epochs are dropped.
    breaks = [(t, 0.0, text) for t in clock.pauses for text in (PAUSE, "BAD boundary")]
    onsets, durations, texts = zip(*clock.placed(clock.marks), *breaks, strict=True)
    parts = [text.split("@@") for text in texts]
    channels = [[name for name in one[1:] if name in raw.ch_names] for one in parts]
    marks.append(onsets, durations, [one[0] for one in parts], channels)
    raw.set_annotations(marks, emit_warning=False)
    logger.info(f"Marked the file's pauses ({len(clock.pauses)}).")
    return clock


@logged
def mark_pauses(raw: BaseRaw, *, verbose: Verbose = None) -> BaseRaw:
    """Return a copy of an EDF+D or BDF+D recording whose pauses are breaks.

    MNE joins the parts of such a file, and leaves its annotations at their clock
    times, so that each pause shifts the later ones. Here they go back to their own
    samples. Studies and the command do this themselves.

    Parameters
    ----------
    raw : Raw
        As it was read. It is not modified.
    %(verbose)s

    Returns
    -------
    Raw
        A loaded copy, with ``EDGE pause`` and ``BAD boundary`` at each pause.
        Annotations that you added stay where they are. Nothing changes if the file has
        no pause.
    """
    if not isinstance(raw, BaseRaw):
        raise TypeError(f"raw must be a Raw; got {type(raw).__name__}.")
    raw = raw.copy()
    if mend_pauses(raw):
        raw.load_data().filenames = [None]  # it is no longer what that file holds
    return raw
