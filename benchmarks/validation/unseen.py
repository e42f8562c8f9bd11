"""Nine people on whom no setting was chosen, and how steady the verdict is."""

from pathlib import Path
from typing import Any

import numpy as np

import mne_harmoni as mh

from .common import eegbci, table
from .heads import NOT_BRAIN, matrix, over
from .real import LONG, N_EEGMAT, _read, mirrored, partners_of, with_partner

PEOPLE, RUNS = (4, 5, 6, 9, 12, 13, 17, 19, 23), (3, 7, 11)
N_BASELINES = 60


def _pvalue(analysis: Any) -> str:
    return f"{analysis.pvalue:.2g}" if analysis.pvalue >= 0.001 else "< 0.001"


def _person(person: int, data: Path) -> dict:
    raw = eegbci(data, person, RUNS)
    try:
        band = mh.find_fundamental(raw)
    except ValueError:  # no peak; a study does the same
        band = (8.0, 12.0)
    plain = mh.analyze(raw, band, sensors=True)
    moved = mh.analyze(mirrored(raw, 1.5 * np.mean(band)), band, sensors=True)
    before, after = (matrix(moved.networks[k]) for k in ("cross", "cross_corrected"))
    planted, pattern = with_partner(raw, band)
    found = partners_of(planted, band)
    kept = after.flat[np.nanargmax(before)] / np.nanmax(before)
    edges = matrix(plain.networks["cross"])
    return {
        "": f"S{person:03}",
        "rhythm, Hz": f"{np.mean(band):.1f}",
        "sources": (~plain.findings.kind.isin(NOT_BRAIN)).sum(),
        "outcome": plain.outcome,
        "p": _pvalue(plain),
        "strongest edge / bound": f"{np.nanmax(edges):.2f} / {plain.upper_bound:.2f}",
        "mirrored: outcome": moved.outcome,
        "mirrored: edge kept": f"{kept:.0%}",
        "planted one found": "yes" if (np.abs(found @ pattern) > 0.7).any() else "no",
    }


def _versions(number: int, data: Path) -> dict:
    """Return the verdict on a recording, and on three versions of it."""
    if number < len(PEOPLE):
        raw = eegbci(data, PEOPLE[number], RUNS)
    elif (number := number - len(PEOPLE)) < len(LONG) + N_EEGMAT:
        raw = _read(number, data)[1].pick("eeg")
    else:
        person, run = divmod(number - len(LONG) - N_EEGMAT, 2)
        raw = eegbci(data, 30 + person, [1 + run])
    versions = {
        "whole": raw,
        "1 s dropped": raw.copy().crop(1),
        "3 s dropped": raw.copy().crop(3),
        "resampled to 128 Hz": raw.copy().resample(128),
    }
    try:
        models = {
            k: mh.HarmonicSources().fit(mh.mark_outliers(v))
            for k, v in versions.items()
        }
    except ValueError:  # no peak, or too little data for its band
        return {}
    return {key: model.to_data_frame().coupled.any() for key, model in models.items()}


def measure(data: Path) -> None:
    """Write a row for each person, and the table on steadiness."""
    frame = over(_person, PEOPLE, data=data)
    table("unseen", frame.columns, frame.to_numpy().tolist())
    ends = np.cumsum([0, len(PEOPLE), len(LONG) + N_EEGMAT, N_BASELINES])
    frame, rows = over(_versions, range(ends[-1]), data=data), []
    titles = "The nine people", "Other people, 3-12 minutes", "Other people, 1 minute"
    for title, first, stop in zip(titles, ends, ends[1:], strict=False):
        own = frame[first:stop].dropna().astype(bool)
        same = own.drop(columns="whole").eq(own.whole, axis=0)
        rows.append(
            [title, len(own), own.whole.sum(), *same.sum(), same.all(axis=1).sum()]
        )
    header = ["", "recordings", "with a partner", *same.columns, "all three"]
    table("steady", header, rows)
