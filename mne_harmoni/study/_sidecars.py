"""Apply a recording's BIDS sidecars: its events, channels, positions and epochs."""

from collections import Counter
from collections.abc import Sequence
from csv import QUOTE_NONE
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from mne import BaseEpochs
from mne.io import BaseRaw
from pandas import DataFrame

from .._data.contacts import INTRACRANIAL
from .._data.edf import Clock
from .._data.objects import has_position
from .._data.readers import marks_of, meaning
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from .._utils.types import Mark, Sensors
from ._bids import HEAD_FRAMES, read_json
from ._tables import read_tsv

_TYPES = {kind.upper(): kind for kind in ("eeg", "seeg", "ecog", "dbs", "ecg", "emg")}
_TYPES |= {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "stim"}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_EVENTS = ("onset", "duration", "trial_type", "stim_type", "value")
_SAME_TIME = 0.02  # seconds


def events_in(file: Path) -> list[Mark]:
    """Let mne-bids name the events, in a copy without quotes and stray spaces."""
    from mne_bids import events_file_to_annotation_kwargs

    table = DataFrame(read_tsv(file, "onset", "duration")).filter(_EVENTS)
    if table.empty:
        return []
    with TemporaryDirectory() as folder:
        copy = Path(folder, "events.tsv")
        table.replace("", "n/a").to_csv(
            copy, sep="\t", index=False, quoting=QUOTE_NONE, quotechar=None
        )
        try:
            events = events_file_to_annotation_kwargs(copy, verbose="error")
        except (ValueError, IndexError) as error:
            raise InputError(f"mne-bids cannot read {file.name}: {error}") from error
    onsets = events["onset"]
    durations = np.nan_to_num(events["duration"], posinf=np.inf)
    if not np.isfinite([onsets, durations]).all():
        raise InputError(f"{file.name} has an infinite onset or duration.")
    if len(table.columns) == 2:
        warn(
            f"{file.name} has no column trial_type or value, so its events have no "
            "names."
        )
    return list(zip(onsets, durations, map(str, events["description"]), strict=True))


def _at_samples(events: list[Mark], clock: Clock, file: Path) -> list[Mark]:
    """Place the events of a file with pauses, whose own marks tell how they count."""
    first = clock.pauses[0]
    late = [(onset, length) for onset, length, _ in events if onset + length > first]
    for own, placed in (
        (clock.placed(clock.marks), events),
        (clock.marks, clock.placed(events)),
    ):
        times = np.reshape([mark[:2] for mark in own], (-1, 2))
        if all((np.abs(times - one) < _SAME_TIME).all(axis=1).any() for one in late):
            return placed
    raise InputError(
        f"The recording has pauses (EDF+D), and {file.name} may count its times with "
        "or without them. Save each part as a run, or the whole as a continuous file."
    )


def set_events(raw: BaseRaw, file: Path, clock: Clock | None, notes: list[str]) -> None:
    """Put the events in place of the file's markers, but for breaks and bad data."""
    marks = markers = marks_of(raw)
    if events := events_in(file):
        events = _at_samples(events, clock, file) if clock else events
        unusable = [event for event in events if meaning(event[2]) != "event"]
        kept = [
            marker
            for marker in markers
            if meaning(marker[2]) != "event"
            and not any(_repeats(event, marker) for event in unusable)
        ]
        if bad := [text for _, _, text in kept if meaning(text) == "bad"]:
            notes.append(
                f"Kept the file's marks of bad data that {file.name} lacks: "
                f"{listing(dict.fromkeys(bad))}."
            )
        marks = events + kept
    columns = zip(*marks, strict=True) if marks else ([], [], [])
    raw.set_annotations(mne.Annotations(*columns), verbose=False)


def _repeats(event: Mark, marker: Mark) -> bool:
    """Tell whether an event says all that a marker does, up to a table's rounding."""
    return (
        abs(event[0] - marker[0]) < _SAME_TIME
        and event[1] > marker[1] - _SAME_TIME
        and meaning(event[2]) == meaning(marker[2])
    )


def _rows_by_channel(
    inst: Sensors, rows: Sequence[dict[str, str]]
) -> dict[str, dict[str, str]]:
    """Match rows with channels by name, in another letter case if that is clear."""
    count = Counter(name.casefold() for name in inst.ch_names)
    by_case = {name.casefold(): name for name in inst.ch_names}
    found = {
        by_case[row["name"].casefold()]: row
        for row in rows
        if count[row["name"].casefold()] == 1
    }
    return found | {row["name"]: row for row in rows if row["name"] in inst.ch_names}


def set_channels(inst: Sensors, file: Path, notes: list[str]) -> None:
    """Set types and bad channels by name; where the table is silent, the file holds."""
    if not (rows := read_tsv(file, "name")):
        return
    found = _rows_by_channel(inst, rows)
    read_as = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    unlisted = [name for name in inst.ch_names if name not in found]
    matched = {row["name"] for row in found.values()}
    spare = [row for row in rows if row["name"] not in matched]
    if unlisted and spare:  # they may be the same channels under other names
        mismatch = (
            f"{file.name} lists {listing(row['name'] for row in spare)}, but the file "
            f"has {listing(unlisted)}."
        )
        may_be_no_eeg = any(read_as[name] == "eeg" for name in unlisted) and any(
            _type(row) not in (None, "eeg") for row in spare
        )
        if not found or may_be_no_eeg or "bad" in map(_status, spare):
            raise InputError(f"{mismatch} Make their names agree.")
        warn(f"{mismatch} These keep the file's types.")

    status = {name: _status(row) for name, row in found.items()}
    if restored := [name for name in inst.info["bads"] if status.get(name) == "good"]:
        notes.append(f"Bad in the file, but not in its sidecar: {listing(restored)}.")
    bads = [*inst.info["bads"], *(name for name in status if status[name] == "bad")]
    inst.info["bads"] = [name for name in dict.fromkeys(bads) if name not in restored]
    types = {
        name: kind
        for name, row in found.items()
        if (kind := _type(row)) and read_as[name] in (*_TYPES.values(), "misc")
    }
    inst.set_channel_types(types, on_unit_change="ignore", verbose=False)


def _type(row: dict[str, str]) -> str | None:
    stated = row.get("type", "").upper()
    return None if stated in ("N/A", "") else _TYPES.get(stated, "misc")


def _status(row: dict[str, str]) -> str:
    return row.get("status", "").lower()


def set_positions(
    inst: Sensors, electrodes: Path, coordsystem: Path, notes: list[str]
) -> None:
    """Give the EEG, or intracranial contacts, the positions of a pair of sidecars."""
    system = read_json(coordsystem)
    is_inside = "iEEGCoordinateUnits" in system  # then only their distances count
    kinds = dict.fromkeys(INTRACRANIAL if is_inside else ["eeg"], True)
    eeg = [inst.info["chs"][i] for i in mne.pick_types(inst.info, exclude=(), **kinds)]
    # Beside MEG, the file's own positions come with its head shape, which must stay.
    if not eeg or ("meg" in inst and any(map(has_position, eeg))):
        return
    prefix = "iEEGCoordinate" if is_inside else "EEGCoordinate"
    frame, unit = system.get(f"{prefix}System", ""), system.get(f"{prefix}Units")
    if not (is_inside or frame in HEAD_FRAMES) or unit not in _METRES:
        notes.append(f"The sidecar's positions ({frame}, in {unit}) were not used.")
        return
    places, rows = {}, read_tsv(electrodes, "name", *"xyz")
    for name, row in _rows_by_channel(inst, rows).items():
        try:
            x, y, z = (
                float(row[axis].replace(",", ".")) * _METRES[unit] for axis in "xyz"
            )
        except ValueError:  # n/a
            continue
        places[name] = (-y, x, z) if HEAD_FRAMES.get(frame) else (x, y, z)
    if places:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        inst.set_montage(montage, on_missing="ignore", verbose="error")


def epoch_samples(raw: BaseRaw, sidecar: Path) -> int | None:
    """Return the samples of an epoch, if they fill the file; both ends may count."""
    length = read_json(sidecar).get("EpochLength")
    if not isinstance(length, int | float) or not 0 < length < np.inf:
        return None
    count = max(1, round(length * raw.info["sfreq"]))
    return next((n for n in (count, count + 1) if not raw.n_times % n), None)


def as_epochs(raw: BaseRaw, n_times: int, notes: list[str]) -> BaseEpochs:
    """Cut a Raw where its epochs end, and name each after the events in it."""
    sfreq, marks = raw.info["sfreq"], marks_of(raw)
    names: list[dict[str, None]] = [{} for _ in range(raw.n_times // n_times)]
    for onset, _, text in marks:
        if meaning(text) == "event":
            names[min(round(onset * sfreq) // n_times, len(names) - 1)][text] = None
    kinds, codes = np.unique(
        ["/".join(texts) or "n/a" for texts in names], return_inverse=True
    )
    starts = raw.first_samp + n_times * np.arange(len(names))
    epochs = mne.Epochs(
        raw,
        np.c_[starts, 0 * starts, codes + 1],
        {str(kind): code for code, kind in enumerate(kinds, 1)},
        tmin=0,
        tmax=(n_times - 1) / sfreq,
        baseline=None,
        preload=True,
        proj=False,
        reject_by_annotation=False,
        verbose="error",
    )
    return without_bad(epochs, marks, notes)


def without_bad(
    epochs: BaseEpochs, marks: Sequence[Mark], notes: list[str]
) -> BaseEpochs:
    """Drop the epochs that are named or marked bad; marks count through the row."""
    names = {code: name for name, code in epochs.event_id.items()}
    bad = {i: names[code] for i, code in enumerate(epochs.events[:, 2])}
    bad = {i: name for i, name in bad.items() if meaning(name) == "bad"}
    sfreq, n_times = epochs.info["sfreq"], len(epochs.times)
    for onset, duration, text in marks:
        if meaning(text) == "bad":
            first, last = round(onset * sfreq), round((onset + duration) * sfreq) - 1
            touched = range(max(first, 0) // n_times, max(first, last) // n_times + 1)
            bad |= {i: text for i in touched if i < len(epochs)}
    if len(bad) == len(epochs):
        raise InputError(f"Every epoch is marked as {listing(set(bad.values()))}.")
    if bad:
        notes.append(
            f"Left out {len(bad)} of {len(epochs)} epochs as marked "
            f"{listing(dict.fromkeys(bad.values()))}."
        )
    return epochs.drop(sorted(bad), "BAD", verbose=False)
