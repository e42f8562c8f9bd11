"""The verdict on simulated and real signals."""

from collections import Counter
from pathlib import Path

import numpy as np

import mne_harmoni as mh
from mne_harmoni.simulation import narrowband, pink_noise, simulate_pac

from .common import as_raw, s003, table

VERDICTS = ["harmonic", "non-harmonic", "ambiguous", "none"]
TIMES = np.arange(360 * 256) / 256


def verdict(kind: str, seed: int, freq: float) -> str:
    """Simulate one signal and judge it."""
    rng = np.random.default_rng(seed)
    if kind in ("1/f noise", "rhythm without harmonics"):
        rhythm = narrowband(
            1, TIMES, fmin=freq - 0.75, fmax=freq + 0.75, random_state=rng
        )
        raw = as_raw(
            pink_noise(1, TIMES, random_state=rng) + rhythm * ("rhythm" in kind), 256
        )
    else:
        raw = simulate_pac(kind, freq=freq, random_state=rng)
    return mh.classify_coupling(raw, (freq - 1.5, freq + 1.5)).verdict.item()


def measure(data: Path) -> None:
    """Write the counts of verdicts, and the verdicts on real data."""
    rows = []
    for kind in (
        "harmonic",
        "non-harmonic",
        "double",
        "1/f noise",
        "rhythm without harmonics",
    ):
        count = Counter(
            verdict(kind, *run) for run in enumerate(np.linspace(5, 15, 100))
        )
        rows.append([kind, *(count[name] for name in VERDICTS)])
    table("verdicts", ["Signal", *VERDICTS], rows)

    eeg = s003(data).pick(["PO7", "O1", "Oz", "O2", "PO8"])
    theta = as_raw(np.load(data / "invasive/bycycle_ca1.npy")[None], 1250, ["theta"])
    rows = []
    for name, raw, search in (("S003R02", eeg, (7, 14)), ("Rat CA1", theta, (4, 12))):
        band = mh.find_fundamental(raw, *search)
        before, after = (
            mh.classify_coupling(r, band) for r in (raw, mh.remove_harmonics(raw, band))
        )
        rows += [
            [
                f"{name} {channel}",
                f"{row.frequency:.1f}",
                row.verdict,
                row.bicoherence,
                after.bicoherence[channel],
            ]
            for channel, row in before.iterrows()
        ]
    table("verdicts_real", ["Signal", "Hz", "Verdict", "Before", "After"], rows)
