"""Whether the outcome on real EEG survives choices that should not matter."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_harmoni as mh

from .answers import answer, long_recording
from .common import table
from .heads import over
from .real import LONG


def _halves(number: int, data: Path) -> dict:
    raw = long_recording(number % len(LONG), data, moved=number >= len(LONG))
    band, middle = mh.find_fundamental(raw), raw.times[-1] / 2
    first, second = (
        answer(raw.copy().crop(*half), fundamental=band)["outcome"]
        for half in ((0, middle), (middle, None))
    )
    return {"first": first, "second": second}


def _views(raw: Any, number: int) -> dict:
    order = np.random.default_rng(number).permutation(raw.ch_names).tolist()
    return {
        "labels": answer(raw)["outcome"],
        "sensors": answer(raw, sensors=True)["outcome"],
        "shuffled": answer(raw.copy().reorder_channels(order))["outcome"],
    }


def _one(number: int, data: Path, paths: list[Path]) -> dict:
    if number >= len(paths):
        return _views(long_recording(number - len(paths), data, False), number)
    return _views(mne.io.read_raw(paths[number], preload=True), number)


def _row(title: str, a: pd.Series, b: pd.Series) -> list:
    both = (a != "refused") | (b != "refused")
    coupled = (a == "coupling") & (b == "coupling")
    return [title, both.sum(), (a == b)[both].sum(), coupled.sum()]


def measure(data: Path) -> None:
    """Write the table."""
    halves = over(_halves, range(2 * len(LONG)), data=data)
    plain, moved = halves[: len(LONG)], halves[len(LONG) :]
    paths = sorted(data.glob("MNE-eegbci-data/**/S0[345]?R0[12].edf"))
    paths += sorted(data.glob("eegmat/Subject*_1.edf"))
    views = over(_one, range(len(paths) + len(LONG)), data=data, paths=paths)
    rows = [
        _row("First and second half", plain["first"], plain["second"]),
        _row("The same, mirrored", moved["first"], moved["second"]),
        _row("Labels and sensors", views.labels, views.sensors),
        _row("Channels as recorded and shuffled", views.labels, views.shuffled),
    ]
    table("recurrence", ["", "recordings", "same outcome", "coupling in both"], rows)
