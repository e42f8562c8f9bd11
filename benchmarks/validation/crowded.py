"""The corrections on crowded heads."""

from pathlib import Path
from typing import Any

import numpy as np

import mne_harmoni as mh

from ..common import ALPHA
from .common import eeg, table
from .heads import SFREQ, antisymmetric_edges, head, matrix, over, share, significance

NAMES = ("harmoni", "strict", "spatial")
# Seeds from here on were not looked at while the method was built.
SEEDS = range(1000, 1100)


def _edges(courses: Any) -> dict:
    tests = {name: significance(courses, name) for name in NAMES}
    edges = {name: test.significant.sum() for name, test in tests.items()}
    bound = np.nanmax(tests["spatial"].upper_bound) / tests["spatial"].threshold
    return edges | {"antisymmetric": antisymmetric_edges(courses), "bound": bound}


def _coupled(raw: Any) -> int:
    return mh.HarmonicSources(ALPHA).fit(raw).to_data_frame().coupled.sum()


def _alone(seed: int, **options: Any) -> dict:
    sim, courses = head(seed, **options)
    return _edges(courses) | {"coupled": _coupled(sim.raw)}


def _partner(seed: int) -> dict:
    kind = ("distant", "overlapping")[seed % 2]
    courses = head(seed, partner=kind)[1]
    ideal = head(seed, partner=kind, harmonics=False)[1]
    ideal = mh.harmonic_networks(ideal, ALPHA, correction=None)
    edge, row = matrix(ideal["cross"]).argmax(), {"kind": kind}
    for name in NAMES:
        nets = mh.harmonic_networks(courses, ALPHA, correction=name)
        row[name] = (
            matrix(nets["cross_corrected"]).flat[edge] / matrix(ideal["cross"]).max()
        )
        error = matrix(nets["harmonic_corrected"]) - matrix(ideal["harmonic"])
        row[f"{name} beta"] = np.sqrt(np.mean(error**2))
    return row


def real_waveforms(data: Path) -> np.ndarray:
    """Return each eegmat person's channel with the highest local 1:2 coherence."""
    rows = []
    for path in sorted((data / "eegmat").glob("*.edf")):
        raw = eeg(path).crop(0, 168)
        local = np.diag(matrix(mh.mn_connectivity(raw, ALPHA)))
        rows.append(raw.pick([local.argmax()]).resample(SFREQ).get_data()[0])
    return np.array(rows)


def _real_shapes(seed: int, waveforms: np.ndarray) -> dict:
    ten = np.random.default_rng(seed).permutation(waveforms)[:10]
    return _alone(seed, waveforms=ten)


def measure(data: Path) -> None:
    """Write the table of 100 heads of each kind, and 40 with real waveforms."""
    alone, partner = over(_alone, SEEDS), over(_partner, SEEDS)
    real = over(_real_shapes, SEEDS[:40], waveforms=real_waveforms(data))
    every, rows = (*NAMES, "antisymmetric"), []
    for title, frame in (("No partner", alone), ("Real waveforms", real)):
        rows += [
            [
                f"{title}: heads with a significant edge",
                *(share(frame[k] > 0) for k in every),
            ],
            [
                f"{title}: median number of them",
                *(f"{frame[k].median():.0f}" for k in every),
            ],
            [
                f"{title}: heads with a coupled source",
                "",
                "",
                share(frame.coupled > 0),
                "",
            ],
            [
                f"{title}: upper bound over the threshold, median and largest",
                "",
                "",
                f"{frame.bound.median():.1f}, {frame.bound.max():.1f}",
                "",
            ],
        ]
    for kind, frame in partner.groupby("kind"):
        title = f"Partner, {kind}"
        rows += [
            [
                f"{title}: median share of the edge kept",
                *(f"{frame[k].median():.0%}" for k in NAMES),
                "",
            ],
            [
                f"{title}: heads that lose half of it",
                *(share(frame[k] < 0.5) for k in NAMES),
                "",
            ],
        ]
    ratios = (partner[f"{k} beta"] / partner["harmoni beta"] for k in NAMES)
    rows.append(
        [
            "Beta network: median RMS error over Harmoni's",
            *(f"{r.median():.2f}" for r in ratios),
            "",
        ]
    )
    table("crowded", ["", "Harmoni", "strict", "spatial", "antisymmetrised"], rows)
