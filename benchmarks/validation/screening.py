"""How much of ordinary recordings screening leaves out."""

import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np

import mne_harmoni as mh
from mne_harmoni._utils.errors import InputError

from .common import eeg, table
from .heads import over
from .real import LONG

RUNS = [3, 4, 7, 8, 11, 12]
RECORDINGS = {
    "Eyes closed": "MNE-eegbci-data/**/S0[345]?R02.edf",
    "Eyes open": "MNE-eegbci-data/**/S0[345]?R01.edf",
    "eegmat, at rest": "eegmat/Subject*_1.edf",
}


def _one(number: int, paths: list[Path]) -> dict:
    raw = mh.datasets.standardize_eeg(mne.io.read_raw(paths[number], preload=True))
    marked = mh.mark_outliers(raw.pick("eeg").set_annotations(None))
    return {
        "time": np.isnan(marked.get_data([0], reject_by_annotation="NaN")).mean(),
        "channels": len(marked.info["bads"]),
    }


def _motor(number: int, data: Path) -> dict:
    paths = mne.datasets.eegbci.load_data(
        LONG[number], RUNS, path=data, update_path=False
    )
    raw = mne.concatenate_raws([eeg(path) for path in paths])
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    trials = [
        len(mne.Epochs(one, events, tmin=-1, tmax=4, preload=True))
        for one in (raw, mh.mark_outliers(raw))
    ]
    rng, samples = np.random.default_rng(number), raw.get_data()
    for at in rng.integers(raw.n_times, size=round(raw.duration / 20)):
        samples[:, at] += 1e-3 * rng.standard_normal(len(samples))
    spiked = raw.copy().apply_function(lambda _: samples, channel_wise=False)
    cut = partial(mne.make_fixed_length_epochs, duration=20, overlap=10, preload=True)
    band = mh.find_fundamental(raw)
    cases = {
        "share as recorded": (raw, True),
        "with spikes": (spiked, True),
        "the same, unscreened": (spiked, False),
        "in epochs": (cut(raw), True),
        "in epochs with spikes": (cut(spiked), True),
    }
    row = {"": f"S{LONG[number]:03}", "trials kept": f"{trials[1]} of {trials[0]}"}
    for title, (inst, screen) in cases.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                analysis = mh.analyze(inst, band, sensors=True, screen=screen)
            row[title] = f"{analysis.power.share.mean():.1%}"
        except InputError:  # spikes hold most of the power
            row[title] = "refused"
    return row


def measure(data: Path) -> None:
    """Write the tables."""
    frame = over(_motor, range(len(LONG)), data=data)
    table("screening_motor", frame.columns, frame.to_numpy().tolist())
    rows = []
    for title, pattern in RECORDINGS.items():
        paths = sorted(data.glob(pattern))
        frame = over(_one, range(len(paths)), paths=paths)
        time, channels = frame.agg(["median", "max"]).to_numpy().T
        rows.append(
            [
                title,
                len(paths),
                " / ".join(f"{value:.0%}" for value in time),
                " / ".join(f"{value:.0f}" for value in channels),
            ]
        )
    header = ["", "recordings", "time, median / most", "channels, median / most"]
    table("screening", header, rows)
