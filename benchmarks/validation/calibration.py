"""Every test against every null, and its power for one planted effect."""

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

SFREQ, N_RUNS, N_PEOPLE = 100.0, 200, 16
TIMES = np.arange(6000) / SFREQ
NULLS = ["noise", "shared amplitude", "evoked", "overlapping", "real"]
SMALL = {"f1": (8, 12), "f2": (8, 22), "step": 1.0}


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


def _person(seed: int, kind: str, data: Path) -> dict:
    inst, band = recording(seed, "real" if kind == "unequal" else kind, data), ALPHA
    if kind == "unequal":
        inst, band = inst.crop(0, 20), (8.5, 11.5)
    networks = mh.harmonic_networks(inst, band)
    shaped = recording(seed, "harmonic", data) if kind == "planted" else inst
    z = mh.comodulogram(shaped, **SMALL, n_surrogates=20, picks="a", random_state=seed)
    own = networks
    if kind == "planted":
        own = mh.harmonic_networks(recording(seed, "planted harmonic", data), band)
    return {
        "after": networks["cross_corrected"],
        "plain": own["cross"],
        "fixed": own["cross_corrected"],
        "z": z,
    }


def _group(seed: int, first: Any, second: Any) -> dict:
    """Draw people; the same twelve real ones stand behind every twelfth recording."""
    rng = np.random.default_rng(seed)
    drawn = rng.choice(len(first) // 2, 2 * N_PEOPLE, replace=False)
    people, others = np.split(drawn // 12 * 24 + drawn % 12, 2)
    a, again, b = (
        pool.iloc[rows]
        for pool, rows in (
            (first, people),
            (second, people + 12),
            (second, others),
        )
    )
    options = {"n_permutations": 99, "random_state": seed}
    row = {}
    for name in ("bonferroni", "max", "nbs"):
        paired = mh.stats.compare_networks(
            [*a.after], [*again.after], correction=name, **options
        )
        row[f"conditions, {name}"] = paired.significant.any()
    for name in ("bonferroni", "max", "nbs"):
        groups = mh.stats.compare_groups(
            [*a.after], [*b.after], correction=name, **options
        )
        row[f"groups, {name}"] = groups.significant.any()
    for title, standardize in (("z-scores", True), ("values", False)):
        test = mh.stats.compare_networks(
            [*b.plain], [*b.fixed], standardize=standardize
        )
        row[f"before against after, {title}"] = test.significant.any()
    clusters = mh.stats.comodulogram_clusters(
        [*b.z], n_permutations=100, random_state=seed
    )
    return row | {"comodulogram clusters": (clusters.pvalue <= 0.05).any().item()}


def _groups(first_seed: int, first: Any, second: Any) -> dict:
    return {"rows": [_group(s, first, second) for s in range(first_seed, N_RUNS, 2)]}


def measure(data: Path) -> None:
    """Write the table."""
    import pandas as pd

    kinds, rates = [*NULLS, "unequal", "planted"], {}
    pools = {kind: over(_person, range(408), kind=kind, data=data) for kind in kinds}
    for kind in kinds:
        first = pools[{"unequal": "real", "planted": "noise"}.get(kind, kind)]
        runs = over(_groups, range(2), first=first, second=pools[kind]).rows.sum()
        parts = [pd.DataFrame(runs).mean()]
        if kind != "unequal":
            parts.insert(0, over(_single, range(N_RUNS), kind=kind, data=data).mean())
        rates[kind] = pd.concat(parts)
        print(rates[kind].round(3).to_dict(), flush=True)
    frame = pd.DataFrame(rates).reindex(rates["noise"].index)
    table(
        "calibration",
        ["", *kinds[:-1], "power"],
        frame.reset_index().to_numpy().tolist(),
    )
