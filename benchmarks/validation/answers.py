"""What ``analyze`` answers with its defaults: on a null, on a coupling, on real EEG."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_harmoni as mh

from .common import eegbci, table
from .heads import SFREQ, over, setup
from .real import LONG, mirrored

N_HEADS, FIRST_SEED = 50, 7000
OUTCOMES = ["coupling", "none", "no rhythm", "refused"]


def answer(inst: Any, **options: Any) -> dict:
    """Return the outcome of an analysis, and its sizes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            analysis = mh.analyze(inst, **options)
    except ValueError:  # no peak, or too little data for its band
        return {"outcome": "refused"}
    keys = "outcome", "pvalue", "explained", "upper_bound"
    return {key: getattr(analysis, key) for key in keys}


def long_recording(number: int, data: Path, moved: bool) -> Any:
    """Return 12 minutes of one person, mirrored if ``moved``."""
    raw = eegbci(data, LONG[number], (3, 4, 7, 8, 11, 12))
    return mirrored(raw, 1.5 * np.mean(mh.find_fundamental(raw))) if moved else raw


def _head(seed: int, partner: str | None) -> dict:
    forward, labels, _ = setup()
    sim = mh.simulation.simulate_crowded_head(
        forward, labels, partner=partner, sfreq=SFREQ, random_state=seed
    )
    return answer(sim.raw)


def _baseline(number: int, data: Path) -> dict:
    person, run = 30 + number // 2, 1 + number % 2
    (path,) = mne.datasets.eegbci.load_data(person, run, path=data, update_path=False)
    return answer(mne.io.read_raw(path))


def _long(number: int, data: Path, moved: bool) -> dict:
    return answer(long_recording(number, data, moved))


def _cells(row: Any) -> list[str]:
    middle, low, high = 100 * np.array(row.explained)
    return [
        row.outcome,
        f"{row.pvalue:.2g}" if row.pvalue >= 0.001 else "< 0.001",
        f"{middle:.0f}% ({np.floor(low):.0f}-{np.ceil(high):.0f}%)",
        f"{row.upper_bound:.2f}",
    ]


def measure(data: Path) -> None:
    """Count the outcomes, and give those of the long recordings with their sizes."""
    seeds, people = range(FIRST_SEED, FIRST_SEED + N_HEADS), range(len(LONG))
    long = {
        suffix: over(_long, people, data=data, moved=bool(suffix))
        for suffix in ("", ", mirrored")
    }
    rows = [
        [f"S{LONG[row.Index]:03}{suffix}", *_cells(row)]
        for suffix, frame in long.items()
        for row in frame.itertuples()
    ]
    table("long", ["", "outcome", "p", "harmonics explain", "upper bound"], rows)
    frames = {
        "Simulated, only harmonics": over(_head, seeds, partner=None),
        "Simulated, one coupling": over(_head, seeds, partner="distant"),
        "Real, 1 minute": over(_baseline, range(60), data=data),
    }
    rows = [
        [title, *((frame.outcome == key).sum() for key in OUTCOMES)]
        for title, frame in frames.items()
    ]
    table("answers", ["", *OUTCOMES], rows)
