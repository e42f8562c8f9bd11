"""GCFD in its paper's simulation, on uncoupled sources, and on real data."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mne_harmoni as mh
from mne_harmoni.decoding import GCFD
from mne_harmoni.simulation import simulate_coupled_sources

from .common import as_raw, s003, table

RATIOS = [
    (1, 2),
    (1, 3),
    (1, 4),
    (2, 1),
    (2, 3),
    (3, 1),
    (3, 2),
    (3, 4),
    (4, 1),
    (4, 3),
]
SNRS, N_RUNS = (0.1, 0.5, 1.0), 10


def divergence(found: np.ndarray, true: np.ndarray) -> list[float]:
    """Match patterns greedily, as the paper does, and return 1 - |cosine|."""
    found, true = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (found, true))
    costs, out = 1 - np.abs(found @ true.T), []
    for _ in true:
        i, j = np.unravel_index(costs.argmin(), costs.shape)
        out.append(costs[i, j])
        costs[i], costs[:, j] = np.inf, np.inf
    return out


def recovery(forward: Any, ratio: tuple, snr: float, seed: int) -> list[list[float]]:
    """Return the divergences of the three ways to fit."""
    mne.set_log_level("warning")
    sim = simulate_coupled_sources(forward, ratio, snr=snr, random_state=[seed, *ratio])
    given, paper, refit = (
        GCFD(sim.raw.info, 10, ratio, refit=refit, random_state=0)
        .fit(sim.raw, references=known)
        .patterns_
        for refit, known in ((False, sim.sources[0]), (False, None), (True, None))
    )
    cases = (given, 1), (paper, 0), (paper, 1), (refit, 0), (refit, 1)
    return [divergence(patterns[band], sim.patterns[band]) for patterns, band in cases]


def false_alarm(forward: Any, ratio: tuple, seed: int) -> bool:
    """Tell whether any pair of uncoupled sources has p <= 0.05."""
    mne.set_log_level("warning")
    sim = simulate_coupled_sources(
        forward, ratio, coupled=False, random_state=[seed, *ratio]
    )
    gcfd = GCFD(sim.raw.info, 10, ratio, random_state=seed).fit(sim.raw)
    return gcfd.permutation_test(19, random_state=seed).min() <= 0.05


def flicker(data: Path, marker: int) -> Any:
    """Return the 3 s trials of one flicker frequency."""
    frame = pd.read_csv(data / "ssvep/muse_ssvep.csv")
    raw = as_raw(
        1e-6 * frame.iloc[:, 1:6].to_numpy().T,
        256,
        ["TP9", "AF7", "AF8", "TP10", "POz"],
    )
    onsets = np.flatnonzero(frame.Marker0 == marker)
    events = np.c_[onsets, 0 * onsets, 0 * onsets + 1]
    return mne.Epochs(raw, events, tmin=0, tmax=3, baseline=None, preload=True)


def real(data: Path) -> None:
    """Write the best pair of each real recording."""
    rows, eeg = [], s003(data)
    for title, inst, base in (
        ("S003R02", eeg, float(np.mean(mh.find_fundamental(eeg)))),
        ("Flicker at 20 Hz", flicker(data, 2), 20),
        ("Flicker at 30 Hz", flicker(data, 1), 30),
    ):
        gcfd = GCFD(inst.info, base, (1, 2), random_state=0).fit(inst)
        places = [gcfd.ch_names_[pattern.argmax()] for pattern in gcfd.patterns_[:, 0]]
        p = gcfd.permutation_test(199, random_state=0)[0]
        rows.append(
            [
                title,
                f"{base:.3g}",
                gcfd.plv_[0],
                p,
                gcfd.pattern_divergence_[0],
                "yes" if gcfd.is_harmonic_[0] else "no",
                ", ".join(places),
            ]
        )
    table(
        "gcfd_real",
        ["Recording", "Hz", "PLV", "p", "Divergence", "Harmonic", "Pattern peaks"],
        rows,
    )


def measure(data: Path) -> None:
    """Write the three tables."""
    forward, rows = mh.datasets.template_forward("biosemi64"), []
    for snr in SNRS:
        runs = Parallel(2)(
            delayed(recovery)(forward, ratio, snr, seed)
            for ratio in RATIOS
            for seed in range(N_RUNS)
        )
        runs = np.reshape(runs, (len(RATIOS), N_RUNS, 5, -1))
        rows.append([f"SNR {snr:g}, all ratios", *np.median(runs, axis=(0, 1, 3))])
        rows.append(
            [f"SNR {snr:g}, worst ratio", *np.median(runs, axis=(1, 3)).max(axis=0)]
        )
    table(
        "gcfd",
        [
            "",
            "Given references",
            "Paper: reference",
            "Paper: fit",
            "Refit: reference",
            "Refit: fit",
        ],
        rows,
    )
    uncoupled(forward)
    real(data)


def uncoupled(forward: Any) -> None:
    """Write how often the permutation test errs."""
    rows = []
    for ratio, n_runs in (((1, 2), 400), ((2, 3), 100)):
        alarms = Parallel(2)(
            delayed(false_alarm)(forward, ratio, seed) for seed in range(n_runs)
        )
        rows.append(["{}:{}".format(*ratio), n_runs, sum(alarms)])
    table("gcfd_null", ["Ratio", "Uncoupled runs", "With any p <= 0.05"], rows)
