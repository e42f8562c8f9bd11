"""Recordings in BIDS folders, and what their sidecars say."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._recording.objects import has_position, kind_of
from .._utils.checks import listing
from .._utils.types import Sensors
from .tables import read_rows

if TYPE_CHECKING:
    from mne.io import BaseRaw

_RECORDING = re.compile(
    r"sub-[^_]+.*_(eeg|meg|ieeg|epo|raw)"
    r"\.(edf|bdf|vhdr|set|fif|fif\.gz|ds|con|sqd|mefd|cnt)$",
    re.IGNORECASE,
)
_NOT_RECORDINGS = ("sub-emptyroom", "task-noise", "acq-calibration", "acq-crosstalk")
_TYPES = {kind.upper(): kind for kind in ("eeg", "seeg", "ecog", "dbs", "ecg", "emg")}
_TYPES |= {"EOG": "eog", "HEOG": "eog", "VEOG": "eog", "TRIG": "stim"}
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


def entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a file's name, such as ``{"sub": "01"}``."""
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", path.name))


def recordings_in(folder: Path) -> list[Path]:
    """Return the recordings of a dataset, a subject or a session, not derivatives."""
    return sorted(
        path
        for path in folder.rglob("sub-*")
        if _RECORDING.match(path.name)
        and not {"derivatives", "sourcedata"} & set(path.relative_to(folder).parts)
        and not any(mark in path.name for mark in _NOT_RECORDINGS)
    )


def sidecars(path: Path) -> dict[str, Path]:
    """Return the sidecars that apply to a recording, each the nearest of its kind."""
    if "sub" not in (own := entities(path)):
        return {}
    folders = list(path.parents[:4])
    roots = [
        i for i, f in enumerate(folders) if (f / "dataset_description.json").is_file()
    ]
    found: dict[str, Path] = {}
    for folder in reversed(folders[: roots[0] + 1 if roots else 1]):
        for kind in (
            "channels.tsv",
            "events.tsv",
            "electrodes.tsv",
            "coordsystem.json",
        ):
            for file in sorted(folder.glob(f"*{kind}"), key=lambda f: len(entities(f))):
                keys = {k: v for k, v in entities(file).items() if k != "space"}
                if keys.items() <= own.items() and not file.name.startswith("."):
                    found[kind] = file
    return found


def apply_sidecars(inst: Sensors, files: dict[str, Path], notes: list[str]) -> None:
    """Set types, bad channels, annotations and positions in place."""
    if "channels.tsv" in files:
        rows = read_rows(files["channels.tsv"], "name")
        if rows and not any(row["name"] in inst.ch_names for row in rows):
            raise ValueError(
                f"The sidecar {files['channels.tsv'].name} names none of the file's "
                "channels. Make their names agree."
            )
        rows = [row for row in rows if row["name"] in inst.ch_names]
        bads = [row["name"] for row in rows if row.get("status", "").lower() == "bad"]
        inst.info["bads"] = list(dict.fromkeys([*inst.info["bads"], *bads]))
        read_as = dict(zip(inst.ch_names, inst.get_channel_types(), strict=True))
        types = {
            row["name"]: _TYPES.get(row["type"].upper(), "misc")
            for row in rows
            if read_as[row["name"]] == "eeg"
            and row.get("type", "n/a") not in ("n/a", "")
        }
        inst.set_channel_types(types, on_unit_change="ignore", verbose=False)
    if "events.tsv" in files and kind_of(inst) == "raw":
        _add_events(inst, read_rows(files["events.tsv"], "onset"))
    if "electrodes.tsv" in files and "coordsystem.json" in files:
        _set_positions(inst, files, notes)
    if files:
        notes.append(
            f"Read the BIDS sidecars {listing(f.name for f in files.values())}."
        )


def _number(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return np.nan


def _add_events(raw: BaseRaw, rows: list[dict[str, str]]) -> None:
    known = raw.annotations.copy()
    for row in rows:
        onset, text = (
            _number(row["onset"]) + raw.first_time,
            row.get("trial_type") or "n/a",
        )
        same = (np.abs(known.onset - onset) < 0.01) & (known.description == text)
        if np.isfinite(onset) and text != "n/a" and not same.any():
            raw.annotations.append(
                onset, np.nan_to_num(_number(row.get("duration"))), text
            )


def _set_positions(inst: Sensors, files: dict[str, Path], notes: list[str]) -> None:
    eeg = [inst.info["chs"][i] for i in mne.pick_types(inst.info, eeg=True, exclude=())]
    if not eeg or any(map(has_position, eeg)):
        return
    system = json.loads(files["coordsystem.json"].read_bytes())
    frame, unit = (system.get(f"EEGCoordinate{key}") for key in ("System", "Units"))
    if frame not in ("CapTrak", "EEGLAB", "EEGLAB-HJ", "CTF") or unit not in _METRES:
        notes.append(f"The sidecar's positions ({frame}, in {unit}) were not used.")
        return
    places = {}
    for row in read_rows(files["electrodes.tsv"], "name"):
        x, y, z = (_number(row.get(axis)) * _METRES[unit] for axis in "xyz")
        if np.isfinite([x, y, z]).all() and row["name"] in inst.ch_names:
            # Except in CapTrak, x points to the nose and y to the left.
            places[row["name"]] = (x, y, z) if frame == "CapTrak" else (-y, x, z)
    montage = mne.channels.make_dig_montage(places, coord_frame="head")
    inst.set_montage(montage, on_missing="ignore", verbose="error")
