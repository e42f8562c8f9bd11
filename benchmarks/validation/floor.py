"""The networks' noise floor, against the scatter of repeated recordings."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_harmoni as mh
from mne_harmoni._utils.errors import InputError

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
        cons = []
        for part in parts:
            # A large swing of all channels passes for spikes.
            with suppress(InputError):
                cons.append(
                    mh.mn_connectivity(part, ALPHA, method="cohy", correction=name)
                )
        row["refused"] = len(parts) - len(cons)  # by the last, the spatial correction
        floors = np.array([con.attrs["chance"] for con in cons])[:, between.ravel()]
        scatter = np.var([matrix(con)[between] for con in cons], axis=0, ddof=1)
        row[title] = np.mean(floors**2) / scatter.mean()
    return row


def measure(data: Path) -> None:
    """Write the table of the floor over the scatter, both as root mean squares."""
    rows = {}
    for title, options in CASES.items():
        frame = over(_one, SEEDS, **options)
        ratios = np.sqrt(frame[list(CORRECTIONS)].mean()).map("{:.2f}".format)
        refused = f"{frame.refused.sum()} of {N_PARTS * len(SEEDS)}"
        rows[title] = ratios.to_dict() | {"spatial refuses": refused}
    titled("floor", "", rows)
