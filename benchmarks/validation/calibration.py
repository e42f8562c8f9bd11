"""Every test of one recording against every null, and its power."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_harmoni as mh
from mne_harmoni.simulation import pink_noise

from ..common import ALPHA, analytic
from .common import as_raw, eeg, table
from .heads import over

SFREQ, N_RUNS = 100.0, 400
TIMES = np.arange(6000) / SFREQ
NULLS = ["noise", "shared amplitude", "evoked", "overlapping", "real"]


@cache
def _real(data: Path, number: int) -> np.ndarray:
    raw = eeg(data / f"eegmat/Subject{number:02}_1.edf").crop(
        10, 70, include_tmax=False
    )
    return raw.pick(["F3", "C4", "P3", "Pz", "O1", "O2"]).resample(SFREQ).get_data()


def recording(seed: int, kind: str, data: Path) -> Any:
    """Return six channels without any cross-frequency coupling, unless planted."""
    rng = np.random.default_rng([seed, 15])
    alpha = analytic(rng.standard_normal((6, len(TIMES))), (9, 11), SFREQ).real
    alpha /= alpha.std()
    noise = pink_noise(6, TIMES, random_state=rng)
    x = 0.4 * alpha + noise
    if "planted" in kind:
        beta = np.exp(2j * np.angle(analytic(alpha[0], ALPHA, SFREQ))).real
        x[3] += 0.5 * analytic(noise[3], (18, 22), SFREQ).real.std() * beta / beta.std()
    if "harmonic" in kind:
        z = analytic(alpha[0], ALPHA, SFREQ)
        x[0] += 0.4 * 0.35 * (z**2 / np.abs(z)).real
    x = (np.eye(6) + 0.3 * np.eye(6, k=1) + 0.3 * np.eye(6, k=-1)) @ x
    if kind == "real":
        spectrum = np.fft.rfft(_real(data, seed % 12))
        x = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape[1])))
    if kind == "shared amplitude":  # three of the seconds are three times as large
        gain = np.repeat(np.where(rng.permutation(60) < 3, 3.0, 1.0), 100)
        x = x * np.convolve(gain, np.hanning(21) / 10, "same")
    if kind == "evoked":
        t = TIMES % 2 - 0.6 - 0.03 * rng.random((6, 1))
        x = x + 2.5 * (
            np.exp(-((t / 0.015) ** 2) / 2) - np.exp(-(((t - 0.06) / 0.02) ** 2) / 2)
        )
    raw = as_raw(x, SFREQ, list("abcdef"))
    if kind in ("evoked", "overlapping"):
        length, overlap = (2, 0) if kind == "evoked" else (3, 2)
        return mne.make_fixed_length_epochs(raw, length, overlap=overlap, preload=True)
    return raw


def _single(seed: int, kind: str, data: Path) -> dict:
    inst = recording(seed, kind, data)
    edges = partial(
        mh.stats.edge_significance, inst, ALPHA, n_surrogates=39, random_state=seed
    )
    gcfd = mh.decoding.GCFD(
        inst.info, 10, (1, 2), n_components=1, n_ssd=None, refit=False, half_width=2
    )
    shaped = recording(seed, "harmonic", data) if kind == "planted" else inst
    return {
        "edges, uncorrected": edges().significant.any(),
        "edges, PLV": edges(method="plv").significant.any(),
        **{
            f"edges, {k}": edges(correction=k).significant.any()
            for k in ("strict", "spatial")
        },
        "partners": mh.HarmonicSources(ALPHA).fit(inst).to_data_frame().coupled.any(),
        "verdict": mh.classify_coupling(
            shaped, ALPHA, alpha=0.05, picks="a"
        ).verdict.item()
        != "none",
        "GCFD": gcfd.fit(inst).permutation_test(19, random_state=seed)[0] <= 0.05,
    }


def measure(data: Path) -> None:
    """Write the table, with the tests of people under those of one recording."""
    import pandas as pd

    from .people import rates

    kinds = [*NULLS, "planted"]
    single = {k: over(_single, range(N_RUNS), kind=k, data=data).mean() for k in kinds}
    people = rates(data)
    frame = pd.concat([pd.DataFrame(single), people])[people.columns]
    header = ["", *frame.rename(columns={"planted": "power"})]
    table("calibration", header, frame.reset_index().to_numpy().tolist())
