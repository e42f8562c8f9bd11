"""What mne-bids leaves undone of a recording's sidecars."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from mne import BaseEpochs
from mne.io import BaseRaw

from .._data.objects import has_position
from .._data.readers import Mark, marks_of, meaning
from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import Sensors
from ._bids import HEAD_FRAMES, read_json
from ._tables import read_tsv

_TYPES = {kind.upper(): kind for kind in ("eeg", "seeg", "ecog", "dbs", "ecg", "emg")}


_TYPES |= {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "stim"}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_EVENTS = ("onset", "duration", "trial_type", "stim_type", "value")
_SAME_TIME = 0.02  # seconds


def _events(rows: Sequence[dict[str, str]], name: str) -> list[Mark]:
    """Let mne-bids name the events, in a copy without quotes and stray spaces."""
    from mne_bids import events_file_to_annotation_kwargs

    columns = [key for key in _EVENTS if key in rows[0]]
    lines = [columns, *([row[key] or "n/a" for key in columns] for row in rows)]
    with TemporaryDirectory() as folder:
        copy = Path(folder, "events.tsv")
        copy.write_text("\n".join(map("\t".join, lines)), encoding="utf-8")
        try:
            table = events_file_to_annotation_kwargs(copy, verbose="error")
        except (ValueError, IndexError) as error:
            raise ValueError(f"mne-bids cannot read {name}: {error}") from error
    onsets, durations = table["onset"], np.nan_to_num(table["duration"], posinf=np.inf)
    if not np.isfinite([onsets, durations]).all():
        raise ValueError(f"{name} has an infinite onset or duration.")
    if len(columns) == 2:
        warn(f"{name} has no column trial_type or value, so its events have no names.")
    return list(zip(onsets, durations, map(str, table["description"]), strict=True))


def events_in(file: Path) -> list[Mark]:
    """Return the events of a table."""
    rows = read_tsv(file, "onset", "duration")
    return _events(rows, file.name) if rows else []


def set_events(raw: BaseRaw, file: Path, markers: Sequence[Mark]) -> None:
    """Put the events in place of the file's ``markers``, but keep its breaks.

    ``read_raw_bids`` drops those too, and a filter would run across them.
    """
    marks = list(markers)
    if events := events_in(file):
        marks = events
        onsets = np.array([onset for onset, _, _ in marks])
        breaks = np.array(
            [onset for onset, _, text in marks if meaning(text) == "break"]
        )
        lost = [
            text
            for onset, _, text in markers
            if meaning(text) == "bad"
            and not (np.abs(onsets - onset) < _SAME_TIME).any()
        ]
        if lost:
            warn(
                f"{file.name} replaces the file's markers, and lacks {len(lost)} that "
                f"mark bad data ({listing(dict.fromkeys(lost))}). Add them to it to "
                "leave that time out."
            )
        marks += [
            (onset, duration, text)
            for onset, duration, text in markers
            if meaning(text) == "break"
            and not (np.abs(breaks - onset) < _SAME_TIME).any()
        ]
    columns = zip(*marks, strict=True) if marks else ([], [], [])
    raw.set_annotations(mne.Annotations(*columns), verbose=False)


def _rows_by_channel(
    inst: Sensors, rows: Sequence[dict[str, str]]
) -> dict[str, dict[str, str]]:
    """Match rows with channels by name, in another letter case if that is clear."""
    count = Counter(name.casefold() for name in inst.ch_names)
    known = {name.casefold(): name for name in inst.ch_names}
    known = {key: name for key, name in known.items() if count[key] == 1}
    exact = {row["name"]: row for row in rows if row["name"] in inst.ch_names}
    return {
        known[key]: row for row in rows if (key := row["name"].casefold()) in known
    } | exact


def set_channels(inst: Sensors, file: Path, plain: Sensors | None) -> None:
    """Set types and bad channels, by name. Without a type, that of ``plain`` holds."""
    if not (rows := read_tsv(file, "name")):
        return
    found = _rows_by_channel(inst, rows)
    unlisted = [name for name in inst.ch_names if name not in found]
    names = {row["name"] for row in found.values()}
    spare = [row for row in rows if row["name"] not in names]
    if unlisted and spare:
        mismatch = (
            f"{file.name} lists {listing(row['name'] for row in spare)}, but the file "
            f"has {listing(unlisted)}."
        )
        if not found or any(map(_is_bad, spare)):
            raise ValueError(f"{mismatch} Make their names agree.")
        warn(f"{mismatch} These keep the file's types.")
    bads = [name for name, row in found.items() if _is_bad(row)]
    inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *bads]))
    read_as = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
    types = {
        name: _TYPES.get(row["type"].upper(), "misc")
        for name, row in found.items()
        if read_as[name] == "eeg" and row.get("type", "") not in ("n/a", "")
    }
    own = (
        {}
        if plain is None
        else dict(zip(plain.ch_names, plain.get_channel_types(), strict=True))
    )
    for name in found.keys() & own.keys():
        if found[name].get("type", "").lower() in ("n/a", ""):
            types[name] = own[name]
    inst.set_channel_types(types, on_unit_change="ignore", verbose=False)


def _is_bad(row: dict[str, str]) -> bool:
    return row.get("status", "").lower() == "bad"


def set_positions(
    inst: Sensors, electrodes: Path, coordsystem: Path, notes: list[str]
) -> None:
    """Give EEG that has no positions those of a pair of sidecars."""
    eeg = [inst.info["chs"][i] for i in mne.pick_types(inst.info, eeg=True, exclude=())]
    if not eeg or any(map(has_position, eeg)):
        return
    system = read_json(coordsystem)
    frame, unit = (system.get(f"EEGCoordinate{key}") for key in ("System", "Units"))
    if frame not in HEAD_FRAMES or unit not in _METRES:
        notes.append(f"The sidecar's positions ({frame}, in {unit}) were not used.")
        return
    places, rows = {}, read_tsv(electrodes, "name", *"xyz")
    for name, row in _rows_by_channel(inst, rows).items():
        try:
            x, y, z = (float(row[axis]) * _METRES[unit] for axis in "xyz")
        except ValueError:  # n/a
            continue
        places[name] = (-y, x, z) if HEAD_FRAMES[frame] else (x, y, z)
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
        ["/".join(own) or "n/a" for own in names], return_inverse=True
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
            own = range(max(first, 0) // n_times, max(first, last) // n_times + 1)
            bad |= {i: text for i in own if i < len(epochs)}
    if len(bad) == len(epochs):
        raise ValueError(f"Every epoch is marked as {listing(set(bad.values()))}.")
    if bad:
        notes.append(
            f"Left out {len(bad)} of {len(epochs)} epochs as marked "
            f"{listing(dict.fromkeys(bad.values()))}."
        )
    return epochs.drop(sorted(bad), "BAD", verbose=False)
