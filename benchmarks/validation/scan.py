"""The scan: a 1:3 partner of theta beside ten alpha harmonics, and its nulls."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_harmoni as mh

from ..common import analytic
from .common import eeg, table
from .heads import over, setup, share

SFREQ, RATIOS = 160.0, (2, 3, 4, 5)
FREQS = np.geomspace(3, 15, 20)
THETA, LOCKING, SNRS = (5.3, 6.7), 0.7, (-3.0, -6.0)  # dB over the head in each band


def _crowded(seed: int, **options: Any) -> Any:
    forward, labels, _ = setup()
    return mh.simulation.simulate_crowded_head(
        forward, labels, sfreq=SFREQ, random_state=seed, **options
    )


def planted(seed: int) -> tuple[Any, np.ndarray]:
    """Return a crowded head with theta and a distant partner, and their patterns."""
    sim, rng = _crowded(seed), np.random.default_rng(seed)
    data, places = sim.raw.get_data(), sim.positions[10:]
    far = np.linalg.norm(places - places[0], axis=1).argmax()
    patterns, white = sim.patterns[[10, 10 + far]], rng.standard_normal(data[:3].shape)
    theta, (envelope, free) = (
        analytic(white[0], THETA, SFREQ),
        analytic(white[1:], (16, 20), SFREQ),
    )
    bound = np.abs(envelope) * np.exp(3j * np.angle(theta))
    partner = LOCKING * bound + np.sqrt(1 - LOCKING**2) * free
    quiet = _crowded(seed, n_beta=0, harmonics=False, snr=(-60, -60)).raw.get_data()
    for x, field, band, snr in zip(
        (theta.real, partner.real), patterns, ((4, 8), (16, 20)), SNRS, strict=True
    ):
        noise = analytic(quiet, band, SFREQ).real.var() * 10 ** (snr / 10)
        data += np.outer(field, x) * np.sqrt(noise / x.var() / np.mean(field**2))
    return mne.io.RawArray(data, sim.raw.info), patterns


def _scan(raw: Any) -> pd.DataFrame:
    return mh.scan_coupling(raw, FREQS, RATIOS)


def _outcome(rows: pd.DataFrame) -> dict:
    return {
        "coupled": (rows.pvalue <= 0.05).any(),
        "edges": (rows.after > 0).any(),
        "partner": (rows.n_partners > 0).any(),
    }


def _partner(seed: int) -> dict:
    scan = _scan(planted(seed)[0])
    there = (scan.ratio == 3) & scan.frequency.between(4.5, 7.5)
    others = {f"other_{k}": v for k, v in _outcome(scan[~there]).items()}
    return _outcome(scan[there]) | others


def _null(seed: int) -> dict:
    return _outcome(_scan(_crowded(seed, harmonics=False, duration=120).raw))


def _sawtooth(seed: int) -> dict:
    """Scan a head with harmonics alone, of which a theta source has four."""
    sim, rng = _crowded(seed, duration=120), np.random.default_rng(seed)
    data, field = sim.raw.get_data(), sim.patterns[10]
    theta = analytic(rng.standard_normal(sim.raw.n_times), THETA, SFREQ)
    wave = np.abs(theta) * sum(np.sin(k * np.angle(theta)) / k for k in range(1, 6))
    power = analytic(data, (4, 8), SFREQ).real.var()
    data += np.outer(field, wave) * np.sqrt(power / wave.var() / np.mean(field**2))
    return _outcome(_scan(mne.io.RawArray(data, sim.raw.info)))


def _real_null(seed: int, data: Path) -> dict:
    raw = eeg(data / f"eegmat/Subject{seed % 12:02}_1.edf").crop(0, 160).resample(SFREQ)
    spectrum, rng = np.fft.rfft(raw.get_data()), np.random.default_rng(seed)
    turned = spectrum * np.exp(2j * np.pi * rng.random(spectrum.shape[1]))
    return _outcome(_scan(mne.io.RawArray(np.fft.irfft(turned), raw.info)))


def _shared_bursts(seed: int) -> dict:
    raw, rng = (
        _crowded(seed, harmonics=False, duration=120).raw,
        np.random.default_rng(seed),
    )
    slow = analytic(rng.standard_normal(raw.n_times), (0.02, 0.3), SFREQ).real
    data = raw.get_data() * np.exp(0.5 * slow / slow.std())
    return _outcome(_scan(mne.io.RawArray(data, raw.info)))


def measure(data: Path) -> None:
    """Write the table."""
    found = over(_partner, range(40))
    frames = {
        "With a partner: at its frequency and ratio": found,
        "With a partner: anywhere else": found.filter(like="other_").rename(
            columns=lambda name: name.removeprefix("other_")
        ),
        "Only harmonics, with a sawtooth theta": over(_sawtooth, range(100, 150)),
        "Null: crowded heads without harmonics": over(_null, range(150)),
        "Null: the same, with all amplitudes in step": over(_shared_bursts, range(50)),
        "Null: real EEG with random phases": over(_real_null, range(240), data=data),
    }
    rows = [
        [title, len(own), *(share(own[k]) for k in ("coupled", "edges", "partner"))]
        for title, own in frames.items()
    ]
    header = ["", "scans", "coupled before", "edges after", "a partner"]
    table("scan", header, rows)
