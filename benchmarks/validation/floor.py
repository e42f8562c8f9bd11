"""The networks' noise floor, against the scatter of repeated recordings."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_harmoni as mh

from ..common import ALPHA, analytic
from .common import titled
from .heads import SFREQ, head, matrix, over

N_PARTS, SECONDS, SEEDS = 12, 120, range(9000, 9004)
CORRECTIONS = {"uncorrected": None, "Harmoni": "harmoni", "spatial": "spatial"}
CASES: dict[str, dict[str, Any]] = {
    "64 channels": {},
    "19 channels": {"n_channels": 19},
    "Epochs of 2 s": {"epochs": True},
    "All amplitudes swing every 4 s": {"envelope": "periodic"},
    "All amplitudes drift together": {"envelope": "drifting"},
}


def _one(seed: int, envelope: str = "", epochs: bool = False, **options: Any) -> dict:
    """Cut one long head into recordings, which are each corrected on their own."""
    raw = head(seed, duration=N_PARTS * SECONDS, **options)[0].raw
    white = np.random.default_rng(seed).standard_normal(raw.n_times)
    slow = analytic(white, (0.01, 0.1), SFREQ).real
    gain = {
        "periodic": 1 + 0.7 * np.sin(2 * np.pi * raw.times / 4),
        "drifting": np.exp(0.4 * slow / slow.std()),
    }.get(envelope, 1)
    parts = [
        mne.io.RawArray(part, raw.info)
        for part in np.split(raw.get_data() * gain, N_PARTS, axis=1)
    ]
    if epochs:
        parts = [mne.make_fixed_length_epochs(part, 2, preload=True) for part in parts]
    row, between = {}, ~np.eye(len(raw.ch_names), dtype=bool)
    for title, name in CORRECTIONS.items():
        cons = [
            mh.mn_connectivity(part, ALPHA, method="cohy", correction=name)
            for part in parts
        ]
        floors = np.array([con.attrs["chance"] for con in cons])[:, between.ravel()]
        scatter = np.var([matrix(con)[between] for con in cons], axis=0, ddof=1)
        row[title] = np.mean(floors**2) / scatter.mean()
    return row


def measure(data: Path) -> None:
    """Write the table of the floor over the scatter, both as root mean squares."""
    rows = {
        title: np.sqrt(over(_one, SEEDS, **options).mean()).map("{:.2f}".format)
        for title, options in CASES.items()
    }
    titled("floor", "", {title: row.to_dict() for title, row in rows.items()})
