"""The verdict on simulated and real signals."""

from collections import Counter
from pathlib import Path

import numpy as np

import mne_harmoni as mh
from mne_harmoni.simulation import narrowband, pink_noise, sawtooth, simulate_pac

from ..common import analytic
from .common import as_raw, s003, table

VERDICTS = ["harmonic", "non-harmonic", "both", "ambiguous", "none"]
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


def theta(kind: str, seed: int, carrier: float) -> str:
    """Judge two minutes of theta: a sawtooth, or with a harmonic and gamma."""
    rng, times = np.random.default_rng(seed), np.arange(120_000) / 1000
    noise = pink_noise(1, times, random_state=rng)
    if kind == "sawtooth":
        data = sawtooth(1, times, freq=8, random_state=rng) + noise * 0.03 * (
            1 + seed % 10
        )
    else:
        x, gamma = (
            analytic(rng.standard_normal(len(times)), band, 1000)
            for band in ((7, 9), (carrier - 10, carrier + 10))
        )
        x, gamma = x / x.real.std(), gamma.real / gamma.real.std()
        data = (x + 0.25 * x**2 / abs(x)).real + 0.3 * noise
        data += 0.3 * (1 + 0.8 * np.cos(np.angle(x))) * gamma
    return mh.classify_coupling(as_raw(data, 1000), (6, 10)).verdict.item()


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
    for kind in ("sawtooth", "theta with a harmonic and gamma"):
        count = Counter(
            theta(kind, *run) for run in enumerate(np.linspace(40, 150, 100))
        )
        rows.append([kind, *(count[name] for name in VERDICTS)])
    table("verdicts", ["Signal", *VERDICTS], rows)

    eeg = s003(data).pick(["PO7", "O1", "Oz", "O2", "PO8"])
    rat = as_raw(np.load(data / "invasive/bycycle_ca1.npy")[None], 1250, ["theta"])
    rows = []
    for name, raw, search in (("S003R02", eeg, (7, 14)), ("Rat CA1", rat, (4, 12))):
        band = mh.find_fundamental(raw, *search)
        before, after = (
            mh.classify_coupling(r, band)
            for r in (raw, mh.remove_harmonics(raw, band, correction="harmoni"))
        )
        rows += [
            [
                f"{name} {channel}",
                f"{row.frequency:.1f}",
                row.verdict
                + f" ({row.carrier_fmin:.0f}-{row.carrier_fmax:.0f} Hz)"
                * (row.verdict == "both"),
                row.bicoherence,
                after.bicoherence[channel],
            ]
            for channel, row in before.iterrows()
        ]
    table("verdicts_real", ["Signal", "Hz", "Verdict", "Before", "After"], rows)
