"""How much of ordinary recordings screening leaves out."""

from pathlib import Path

import mne
import numpy as np

import mne_harmoni as mh

from .common import table
from .heads import over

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


def measure(data: Path) -> None:
    """Write the table."""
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
