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
ENDINGS = {
    "a coupling": "A coupling remains",
    "undecided": "Undecided",
    "none": "No coupling between sources",
}


def _answer(inst: Any, **options: Any) -> dict:
    try:
        with warnings.catch_warnings(action="ignore"):
            analysis = mh.analyze(inst, **options)
    except ValueError:  # no peak, or too little data for its band
        return {"ending": "refused"}
    (ending,) = (key for key, words in ENDINGS.items() if words in str(analysis))
    return {"ending": ending, "edges": analysis.tests["cross"].significant.sum()}


def _head(seed: int, partner: str | None) -> dict:
    forward, labels, _ = setup()
    sim = mh.simulation.simulate_crowded_head(
        forward, labels, partner=partner, sfreq=SFREQ, random_state=seed
    )
    return _answer(sim.raw)


def _baseline(number: int, data: Path) -> dict:
    person, run = 30 + number // 2, 1 + number % 2
    (path,) = mne.datasets.eegbci.load_data(person, run, path=data, update_path=False)
    return _answer(mne.io.read_raw(path))


def _long(number: int, data: Path, moved: bool, **options: Any) -> dict:
    raw = eegbci(data, LONG[number], (3, 4, 7, 8, 11, 12))
    if moved:
        raw = mirrored(raw, 1.5 * np.mean(mh.find_fundamental(raw)))
    return _answer(raw, **options)


def measure(data: Path) -> None:
    """Count the answers of each kind."""
    seeds, long = range(FIRST_SEED, FIRST_SEED + N_HEADS), range(len(LONG))
    frames = {
        "Simulated, only harmonics": over(_head, seeds, partner=None),
        "Simulated, one coupling": over(_head, seeds, partner="distant"),
        "Real, 1 minute": over(_baseline, range(60), data=data),
        "Real, 12 minutes": over(_long, long, data=data, moved=False),
        "The same, with sensors=True": over(
            _long, long, data=data, moved=False, sensors=True
        ),
        "Real, 12 minutes, mirrored": over(_long, long, data=data, moved=True),
    }
    rows, endings = [], [*ENDINGS, "refused"]
    for title, frame in frames.items():
        left = frame.edges[frame.ending == "undecided"]
        spread = f"{left.median():.0f} ({left.max():.0f})" if len(left) else ""
        rows.append([title, *((frame.ending == key).sum() for key in endings), spread])
    table("answers", ["", *endings, "edges if undecided: median (most)"], rows)
