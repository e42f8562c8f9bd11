"""Read what MNE does not report of an EDF or BDF file: mixed rates and pauses.

A discontinuous file (EDF+D) gives each data record its *clock* time, which includes the
pauses. MNE joins the records but leaves the annotations at their clock times.
"""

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

#: The description of the annotation that marks a pause.
PAUSE = "EDGE pause"
_JITTER = 0.01  # seconds by which a record's time may be off without any pause
# One time-stamped annotation list of EDF+: its onset, optional duration and texts.
_ENTRY = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]+))?\x14([^\0]*)")


def _files(raw: BaseRaw) -> Iterator[Path]:
    """Return the existing EDF and BDF files that a Raw was read from."""
    paths = (Path(name) for name in raw.filenames if name)
    return (
        path
        for path in paths
        if path.suffix.lower() in (".edf", ".bdf") and path.is_file()
    )


def _signals(path: Path) -> tuple[Array, Array]:
    """Return each signal's samples per record, and whether it holds annotations."""
    with path.open("rb") as file:
        n_signals = int(file.read(256)[252:].strip(b" \0"))
        header = file.read(224 * n_signals)
    # The header lists each field for all signals in turn. The fields before the number
    # of samples take 216 bytes for each signal.
    sizes = [int(size) for size in np.frombuffer(header, "S8", offset=216 * n_signals)]
    labels = np.frombuffer(header, "S16", n_signals)
    return np.array(sizes), np.array([b"Annotations" in label for label in labels])


def has_mixed_rates(raw: BaseRaw) -> bool:
    """Tell whether a Raw is unloaded, and its file's channels differ in sampling rate.

    MNE resamples each piece that is read on its own, which puts edges into the data.
    """
    if raw.preload:
        return False
    signals = map(_signals, _files(raw))
    return any(len(set(sizes[~is_text])) > 1 for sizes, is_text in signals)


@dataclass(frozen=True)
class Clock:
    """The times of a file with pauses, in seconds from its first sample."""

    #: The clock time at which each data record starts.
    onsets: Array
    #: The length of one data record.
    duration: float
    #: The file's annotations, at their clock times.
    marks: list[Mark]

    @classmethod
    def of(cls, path: Path) -> Clock | None:
        """Read the clock of a file; return None if the file has no pause."""
        with path.open("rb") as file:
            header = file.read(256)
        if header[192:197] not in (b"EDF+D", b"BDF+D"):
            return None
        sizes, is_text = _signals(path)
        sizes *= 3 if header[0] == 255 else 2  # bytes per sample, in BDF and in EDF
        body = np.memmap(path, np.uint8, "r", offset=256 * (len(sizes) + 1))
        records = body[: len(body) - len(body) % sizes.sum()].reshape(-1, sizes.sum())
        texts = records[:, np.repeat(is_text, sizes)]
        entries = [_ENTRY.findall(text.tobytes()) for text in texts]
        if not all(entries):
            raise InputError(
                f"{path.name} may have pauses (EDF+D), but not every record has its "
                "time. Export it again."
            )
        # A record's first entry is its time stamp.
        onsets = np.array([float(record[0][0]) for record in entries])
        duration = header[244:252]
        marks = [
            (
                float(onset) - onsets[0],
                float(length or 0),
                text.decode(errors="replace"),
            )
            for record in entries
            for onset, length, descriptions in record
            for text in descriptions.split(b"\x14")
            if text
        ]
        clock = cls(onsets - onsets[0], float(duration.strip(b" \0")), marks)
        return clock if len(clock.pauses) else None

    @property
    def pauses(self) -> Array:
        """The times of the pauses in the joined data, in seconds."""
        gaps = np.diff(self.onsets) - self.duration
        if (gaps < -_JITTER).any():
            raise InputError(
                "The clock of this EDF+D file runs backwards, so its annotations "
                "cannot be placed. Export each part as a file of its own."
            )
        return (np.flatnonzero(gaps > _JITTER) + 1) * self.duration

    def placed(self, marks: Iterable[Mark]) -> list[Mark]:
        """Convert marks from clock time to data time; a pause shrinks to a point."""

        def in_data(time: float) -> float:
            k = max(int(np.searchsorted(self.onsets, time, "right")) - 1, 0)
            return float(k * self.duration + min(time - self.onsets[k], self.duration))

        return [
            (in_data(t), in_data(t + length) - in_data(t), text)
            for t, length, text in marks
        ]


def _key(onset: float, text: str) -> tuple[float, str]:
    """Return what identifies an annotation, both in the file and in a Raw."""
    # MNE exports an annotation's channel as "text@@channel".
    return round(float(onset), 3), text.partition("@@")[0]


def check_pauses(raw: BaseRaw) -> None:
    """Raise an error if a Raw reaches past a pause of its file that is not marked."""
    if PAUSE in raw.annotations.description:
        return
    for path in _files(raw):
        clock = Clock.of(path)
        end = raw.first_time + raw.times[-1]
        if clock and (len(raw.filenames) > 1 or clock.pauses[0] <= end):
            raise InputError(
                f"{path.name} has pauses (EDF+D). MNE reads it as continuous, and "
                "shifts its annotations. Call mark_pauses right after reading it."
            )


def _is_as_read(raw: BaseRaw, clock: Clock) -> bool:
    """Tell whether a Raw still has the file's annotations, as MNE read them."""
    end = raw.n_times / raw.info["sfreq"]
    durations: dict[tuple[float, str], list[float]] = {}
    for annotation in raw.annotations:
        key = _key(annotation["onset"], annotation["description"])
        durations.setdefault(key, []).append(annotation["duration"])
    for onset, length, text in clock.marks:
        # MNE drops the annotations beyond the data, and crops those that reach past.
        if 0 <= onset < raw.times[-1]:
            expected = min(length, end - onset)
            present = durations.get(_key(onset, text), [])
            if not any(abs(duration - expected) < 0.05 for duration in present):
                return False
    return True


def mend_pauses(raw: BaseRaw) -> Clock | None:
    """Mark a Raw's pauses and move its annotations, in place.

    Return the file's clock, or None if it has no pause.
    """
    clocks = [clock for clock in map(Clock.of, _files(raw)) if clock]
    if not clocks:
        return None
    clock = clocks[0]
    as_read = raw.annotations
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
    from_file = {_key(t, text) for t, _, text in clock.marks}
    keys = map(_key, as_read.onset, as_read.description)
    added_by_user = [k for k, key in enumerate(keys) if key not in from_file]
    marks: mne.Annotations = as_read[added_by_user]
    # MNE's filters stop at "EDGE", and it drops the epochs that hold a "BAD".
    breaks = [(t, 0.0, text) for t in clock.pauses for text in (PAUSE, "BAD boundary")]
    onsets, durations, texts = zip(*clock.placed(clock.marks), *breaks, strict=True)
    split_texts = [text.split("@@") for text in texts]
    channels = [
        [name for name in fields[1:] if name in raw.ch_names] for fields in split_texts
    ]
    marks.append(onsets, durations, [fields[0] for fields in split_texts], channels)
    raw.set_annotations(marks, emit_warning=False)
    logger.info(f"Marked the file's pauses ({len(clock.pauses)}).")
    return clock


@logged
def mark_pauses(raw: BaseRaw, *, verbose: Verbose = None) -> BaseRaw:
    """Mark the pauses of an EDF+D or BDF+D recording, and realign its annotations.

    MNE joins the parts of such a discontinuous file, but leaves its annotations at
    their clock times, so that each pause shifts the later ones against the data. This
    function moves them back to their samples. Call it right after reading the file:
    other functions refuse a Raw with unmarked pauses. Studies and the command do this
    themselves.

    Parameters
    ----------
    raw : Raw
        The recording as it was read: not yet cropped or joined to another, and with the
        file's annotations unchanged. It is not modified.
    %(verbose)s

    Returns
    -------
    Raw
        A loaded copy, with the annotations ``EDGE pause`` and ``BAD boundary`` at each
        pause. Annotations that you added stay where they are. If the file has no pause,
        or is no EDF or BDF file, the copy is unchanged.

    See Also
    --------
    mark_outliers : Mark spikes, dropouts and bad channels.

    Examples
    --------
    For a file, call ``mh.mark_pauses(mne.io.read_raw_edf(fname))``. The call does no
    harm to a recording without pauses:

    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(duration=10, random_state=0).raw
    >>> marked = mh.mark_pauses(raw)
    >>> "EDGE pause" in marked.annotations.description
    False
    """
    if not isinstance(raw, BaseRaw):
        raise TypeError(f"raw must be a Raw; got {type(raw).__name__}.")
    raw = raw.copy()
    if mend_pauses(raw):
        raw.load_data().filenames = [None]  # it is no longer what that file holds
    return raw
