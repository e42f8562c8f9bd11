"""The spatial correction on real EEG."""

from pathlib import Path
from typing import Any

import numpy as np

import mne_harmoni as mh

from ..common import analytic
from .common import eeg, table
from .heads import over, significance


def _paths(data: Path) -> list[Path]:
    folder = data / "MNE-eegbci-data/files/eegmmidb/1.0.0"
    first = [folder / name / f"{name}R02.edf" for name in ("S002", "S003")]
    return [*first, *sorted((data / "eegmat").glob("*.edf"))]


def _partners(raw: Any, band: tuple) -> np.ndarray:
    model = mh.HarmonicSources(band).fit(raw)
    patterns = model.partner_patterns_[model.to_data_frame().coupled.to_numpy(bool)]
    return patterns / np.linalg.norm(patterns, axis=1, keepdims=True)


def _planted(raw: Any, band: tuple) -> tuple[Any, np.ndarray]:
    """Add a frontal beta of -6 dB, locked by 0.7 to the strongest alpha component."""
    data, sfreq = raw.get_data(), raw.info["sfreq"]
    upper = np.add(band, np.mean(band))
    x = analytic(data, band, sfreq)
    driver = np.linalg.eigh((x @ x.conj().T).real)[1][:, -1] @ x
    noise = np.random.default_rng(0).standard_normal((2, data.shape[1]))
    envelope, free = analytic(noise, upper, sfreq)
    beta = 0.7 * np.abs(envelope) * np.exp(2j * np.angle(driver)) + 0.51**0.5 * free
    forward = mh.datasets.template_forward(raw.info, spacing="oct5")
    place = np.linalg.norm(forward["source_rr"] - [-0.04, 0.06, 0.08], axis=1).argmin()
    pattern = forward["sol"]["data"][:, 3 * place : 3 * place + 3] @ [-0.6, 0.5, 0.6]
    pattern -= pattern.mean()
    added = np.outer(pattern, beta.real)
    added *= 0.5 * analytic(data, upper, sfreq).real.std() / added.std()
    out = raw.copy()
    out[:, :] = data + added
    return out, pattern / np.linalg.norm(pattern)


def _one(number: int, paths: list[Path]) -> dict:
    raw = eeg(paths[number])
    raw.crop(0, raw.times[-1] - (1 if number < 2 else 6))  # files end in artefacts
    band, middle = mh.find_fundamental(raw), raw.times[-1] / 2
    found = mh.HarmonicSources(band).fit(raw).to_data_frame()
    try:
        first, second = (
            _partners(raw.copy().crop(*half), band)
            for half in ((0, middle), (middle, None))
        )
        recur = (np.abs(first @ second.T) > 0.7).any(axis=1).sum()
        halves = f"{len(first)}, {len(second)}, {recur}"
    except ValueError:
        halves = "too short"
    planted, pattern = _planted(raw, band)
    return {
        "": paths[number].stem,
        "seconds": f"{raw.times[-1]:.0f}",
        **{
            f"edges, {title}": int(
                significance(raw, title.lower(), band).significant.sum()
            )
            for title in ("Harmoni", "strict", "spatial")
        },
        "sources": len(found),
        "partners": int(found.coupled.sum()),
        "partners in each half, in both": halves,
        "planted one found": "yes"
        if (np.abs(_partners(planted, band) @ pattern) > 0.7).any()
        else "no",
    }


def measure(data: Path) -> None:
    """Write a row for each recording."""
    frame = over(_one, range(14), paths=_paths(data))
    table("real", frame.columns, frame.to_numpy().tolist())
