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

#: MNE's channel type for each type in ``channels.tsv``. Any other becomes "misc".
_TYPES = {kind.upper(): kind for kind in ("eeg", "seeg", "ecog", "dbs", "ecg", "emg")}
_TYPES |= {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "stim"}
#: The length of each unit of position, in metres.
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
#: The columns of ``events.tsv`` that are used.
_EVENTS = ("onset", "duration", "trial_type", "stim_type", "value")
#: Times that differ by fewer seconds than this count as equal.
_SAME_TIME = 0.02


def events_in(file: Path) -> list[Mark]:
    """Return the events of an ``events.tsv`` as (onset, duration, name), in seconds.

    mne-bids names the events. It reads a copy without quotes and stray spaces.
    """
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
    if len(table.columns) == 2:  # only onset and duration
        warn(
            f"{file.name} has no column trial_type or value, so its events have no "
            "names."
        )
    return list(zip(onsets, durations, map(str, events["description"]), strict=True))


def _without_pauses(events: list[Mark], clock: Clock, file: Path) -> list[Mark]:
    """Return the events of an EDF+D file with times that leave out its pauses.

    The sidecar may count time with or without the pauses. The events after the first
    pause must agree with the file's own annotations in one of these two ways.
    """
    first_pause = clock.pauses[0]
    late_events = [
        (onset, duration)
        for onset, duration, _ in events
        if onset + duration > first_pause
    ]
    for annotations, placed_events in (
        (clock.placed(clock.marks), events),  # the sidecar leaves the pauses out
        (clock.marks, clock.placed(events)),  # the sidecar counts the pauses
    ):
        times = np.reshape([mark[:2] for mark in annotations], (-1, 2))
        if all(
            (np.abs(times - event) < _SAME_TIME).all(axis=1).any()
            for event in late_events
        ):
            return placed_events
    raise InputError(
        f"The recording has pauses (EDF+D), and {file.name} may count its times with "
        "or without them. Save each part as a run, or the whole as a continuous file."
    )


def set_events(raw: BaseRaw, file: Path, clock: Clock | None, notes: list[str]) -> None:
    """Replace the file's markers by the sidecar's events, in place.

    The file's breaks and marks of bad data stay, unless the sidecar repeats them.
    """
    markers = marks_of(raw)
    annotations = markers
    events = events_in(file)
    if events:
        if clock:
            events = _without_pauses(events, clock, file)
        breaks_and_bads = [event for event in events if meaning(event[2]) != "event"]
        kept = [
            marker
            for marker in markers
            if meaning(marker[2]) != "event"
            and not any(_repeats(event, marker) for event in breaks_and_bads)
        ]
        bad_names = [text for _, _, text in kept if meaning(text) == "bad"]
        if bad_names:
            notes.append(
                f"Kept the file's marks of bad data that {file.name} lacks: "
                f"{listing(dict.fromkeys(bad_names))}."
            )
        annotations = events + kept
    columns = zip(*annotations, strict=True) if annotations else ([], [], [])
    raw.set_annotations(mne.Annotations(*columns), verbose=False)


def _repeats(event: Mark, marker: Mark) -> bool:
    """Tell whether an event has a marker's onset and meaning, and lasts as long."""
    return (
        abs(event[0] - marker[0]) < _SAME_TIME
        and event[1] > marker[1] - _SAME_TIME
        and meaning(event[2]) == meaning(marker[2])
    )


def _rows_by_channel(
    inst: Sensors, rows: Sequence[dict[str, str]]
) -> dict[str, dict[str, str]]:
    """Return each channel's row, ignoring the letter case where that is unambiguous."""
    counts = Counter(name.casefold() for name in inst.ch_names)
    name_by_folded = {name.casefold(): name for name in inst.ch_names}
    ignoring_case = {
        name_by_folded[row["name"].casefold()]: row
        for row in rows
        if counts[row["name"].casefold()] == 1
    }
    exact = {row["name"]: row for row in rows if row["name"] in inst.ch_names}
    return ignoring_case | exact


def set_channels(inst: Sensors, file: Path, notes: list[str]) -> None:
    """Set channel types and bad channels from a ``channels.tsv``, in place.

    Channels are matched by name. What the table does not state stays as in the file.
    """
    rows = read_tsv(file, "name")
    if not rows:
        return
    row_by_channel = _rows_by_channel(inst, rows)
    file_types = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    unlisted = [name for name in inst.ch_names if name not in row_by_channel]
    matched = {row["name"] for row in row_by_channel.values()}
    unmatched = [row for row in rows if row["name"] not in matched]
    if unlisted and unmatched:  # they may be the same channels under other names
        mismatch = (
            f"{file.name} lists {listing(row['name'] for row in unmatched)}, but the "
            f"file has {listing(unlisted)}."
        )
        may_not_be_eeg = any(file_types[name] == "eeg" for name in unlisted) and any(
            _channel_type(row) not in (None, "eeg") for row in unmatched
        )
        if not row_by_channel or may_not_be_eeg or "bad" in map(_status, unmatched):
            raise InputError(f"{mismatch} Make their names agree.")
        warn(f"{mismatch} These keep the file's types.")

    status = {name: _status(row) for name, row in row_by_channel.items()}
    restored = [name for name in inst.info["bads"] if status.get(name) == "good"]
    if restored:
        notes.append(f"Bad in the file, but not in its sidecar: {listing(restored)}.")
    bads = [*inst.info["bads"], *(name for name in status if status[name] == "bad")]
    inst.info["bads"] = [name for name in dict.fromkeys(bads) if name not in restored]
    types = {}
    for name, row in row_by_channel.items():
        kind = _channel_type(row)
        # Types that _TYPES lacks, such as those of MEG, stay as the file has them.
        if kind and file_types[name] in (*_TYPES.values(), "misc"):
            types[name] = kind
    inst.set_channel_types(types, on_unit_change="ignore", verbose=False)


def _channel_type(row: dict[str, str]) -> str | None:
    """Return the MNE channel type that a row states, or None if it states no type."""
    stated = row.get("type", "").upper()
    return None if stated in ("N/A", "") else _TYPES.get(stated, "misc")


def _status(row: dict[str, str]) -> str:
    """Return a row's status in lower case, such as "good" or "bad"."""
    return row.get("status", "").lower()


def set_positions(
    inst: Sensors, electrodes: Path, coordsystem: Path, notes: list[str]
) -> None:
    """Set the positions of EEG electrodes or intracranial contacts, in place.

    ``electrodes`` is an ``electrodes.tsv``, and ``coordsystem`` its JSON sidecar.
    """
    system = read_json(coordsystem)
    # Only the distances between intracranial contacts matter, so any frame will do.
    is_intracranial = "iEEGCoordinateUnits" in system
    kinds = dict.fromkeys(INTRACRANIAL if is_intracranial else ["eeg"], True)
    channels = [
        inst.info["chs"][i] for i in mne.pick_types(inst.info, exclude=(), **kinds)
    ]
    # Beside MEG, the file's own positions come with its head shape, which must stay.
    if not channels or ("meg" in inst and any(map(has_position, channels))):
        return
    prefix = "iEEGCoordinate" if is_intracranial else "EEGCoordinate"
    frame = system.get(f"{prefix}System", "")
    unit = system.get(f"{prefix}Units")
    if not (is_intracranial or frame in HEAD_FRAMES) or unit not in _METRES:
        notes.append(f"The sidecar's positions ({frame}, in {unit}) were not used.")
        return
    rows = read_tsv(electrodes, "name", "x", "y", "z")
    positions = {}
    for name, row in _rows_by_channel(inst, rows).items():
        try:
            x, y, z = (
                float(row[axis].replace(",", ".")) * _METRES[unit] for axis in "xyz"
            )
        except ValueError:  # the position is "n/a"
            continue
        # In some frames x points to the nose; in MNE's it points to the right ear.
        positions[name] = (-y, x, z) if HEAD_FRAMES.get(frame) else (x, y, z)
    if positions:
        montage = mne.channels.make_dig_montage(positions, coord_frame="head")
        inst.set_montage(montage, on_missing="ignore", verbose="error")


def epoch_samples(raw: BaseRaw, sidecar: Path) -> int | None:
    """Return the samples in an epoch of the sidecar's ``EpochLength``.

    This is None if the length is not given, or if such epochs do not fill the file.
    """
    length = read_json(sidecar).get("EpochLength")
    if not isinstance(length, int | float) or not 0 < length < np.inf:
        return None
    n_intervals = max(1, round(length * raw.info["sfreq"]))
    # An epoch that includes both of its ends has one sample more.
    for n_times in (n_intervals, n_intervals + 1):
        if raw.n_times % n_times == 0:
            return n_times
    return None


def as_epochs(raw: BaseRaw, n_times: int, notes: list[str]) -> BaseEpochs:
    """Cut a Raw into epochs of ``n_times`` samples, named after the events in each."""
    sfreq = raw.info["sfreq"]
    marks = marks_of(raw)
    # Each epoch's event names, with a dict as an ordered set.
    names: list[dict[str, None]] = [{} for _ in range(raw.n_times // n_times)]
    for onset, _, text in marks:
        if meaning(text) == "event":
            epoch = min(round(onset * sfreq) // n_times, len(names) - 1)
            names[epoch][text] = None
    event_names, codes = np.unique(
        ["/".join(texts) or "n/a" for texts in names], return_inverse=True
    )
    starts = raw.first_samp + n_times * np.arange(len(names))
    epochs = mne.Epochs(
        raw,
        np.c_[starts, 0 * starts, codes + 1],
        {str(name): code for code, name in enumerate(event_names, 1)},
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
    """Drop the epochs whose event is named bad, or that a bad mark touches.

    The times of ``marks`` count through the epochs as if they were concatenated.
    """
    name_by_code = {code: name for name, code in epochs.event_id.items()}
    epoch_names = [name_by_code[code] for code in epochs.events[:, 2]]
    bad = {i: name for i, name in enumerate(epoch_names) if meaning(name) == "bad"}
    sfreq = epochs.info["sfreq"]
    n_times = len(epochs.times)
    for onset, duration, text in marks:
        if meaning(text) == "bad":
            first = round(onset * sfreq)
            last = round((onset + duration) * sfreq) - 1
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
