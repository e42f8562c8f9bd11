"""Whether the search finds sources in a minute of real EEG, and none in its null."""

from pathlib import Path

import mne
import numpy as np

import mne_harmoni as mh

from .common import eegbci, table
from .heads import NOT_BRAIN, matrix, over, share

N_NULLS = 3


def _one(number: int, data: Path, paths: list[Path]) -> dict:
    name = paths[number].stem
    raw = eegbci(data, int(name[1:4]), [int(name[5:])])
    try:
        band = mh.find_fundamental(raw)
    except ValueError:
        return {}
    kinds = mh.HarmonicSources(band).fit(raw).to_data_frame().kind
    spectrum, rng, nulls = np.fft.rfft(raw.get_data()), np.random.default_rng(number), 0
    for _ in range(N_NULLS):
        turned = spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape[1]))
        null = mne.io.RawArray(np.fft.irfft(turned), raw.info)
        nulls += mh.HarmonicSources(band).fit(null).n_sources_ > 0
    return {
        "local": np.diag(matrix(mh.mn_connectivity(raw, band))).max(),
        "found": (~kinds.isin(NOT_BRAIN)).any(),
        "partner": (kinds == "partner").any(),
        "nulls": nulls / N_NULLS,
    }


def measure(data: Path) -> None:
    """Write the table of all baselines that have an alpha peak."""
    paths = sorted((data / "MNE-eegbci-data").rglob("S*R0[12].edf"))
    frame = over(_one, range(len(paths)), data=data, paths=paths).dropna()
    groups = {
        "Local coherence above 0.4": frame[frame.local > 0.4],
        "The others": frame[frame.local <= 0.4],
    }
    rows = [
        [title, len(own), share(own.found), share(own.partner)]
        for title, own in groups.items()
    ]
    rows.append(["With random phases", N_NULLS * len(frame), share(frame.nulls), ""])
    table("baselines", ["", "recordings", "with a source", "with a partner"], rows)
