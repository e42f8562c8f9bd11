"""Finding the rhythm, and its shape in noise."""

import warnings
from pathlib import Path

import numpy as np

import mne_harmoni as mh
from mne_harmoni.simulation import pink_noise

from ..common import analytic
from .common import as_raw, table
from .heads import over, share

SFREQ = 200.0


def _peakless(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    n, knee, exponent = (
        200 * rng.integers(60, 300),
        40 ** rng.random(),
        rng.uniform(1, 5),
    )
    freqs = np.fft.rfftfreq(n, 1 / SFREQ)
    spectrum = np.fft.rfft(rng.standard_normal((2 ** rng.integers(5), n)))
    raw = as_raw(
        np.fft.irfft(spectrum / np.sqrt(knee**exponent + freqs**exponent)), SFREQ
    )
    try:
        found = bool(mh.find_fundamental(raw))
    except ValueError:
        found = False
    return {"alpha": not found, "any": mh.find_rhythms(raw).empty}


def _noise(rng: np.random.Generator, n: int, band: tuple) -> np.ndarray:
    noise = pink_noise(n, np.arange(120 * SFREQ) / SFREQ, random_state=rng)
    return noise / analytic(noise, band, SFREQ).real.std()


def _rhythm(rng: np.random.Generator, n: int, band: tuple) -> np.ndarray:
    x = analytic(rng.standard_normal((n, round(120 * SFREQ))), band, SFREQ)
    return x / x.real.std()


def _parent(seed: int) -> dict:
    rng = np.random.default_rng(seed)
    freq, snr = rng.uniform(4, 13), rng.uniform(5, 20)
    x = _rhythm(rng, 4, (0.92 * freq, 1.08 * freq))
    wave = x + 0.35 * x**2 / abs(x) + 0.15j * x**3 / abs(x) ** 2
    raw = as_raw(
        10 ** (snr / 20) * wave.real + _noise(rng, 4, (0.8 * freq, 1.2 * freq)), SFREQ
    )
    rows = mh.find_rhythms(raw)
    own = rows[rows.harmonic_of.isna()].frequency
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            taken = np.mean(mh.fit_harmonics(raw, "auto").attrs["fundamental"])
    except ValueError:
        taken = np.nan
    return {
        "listed": len(own) == 1 and abs(own.item() / freq - 1) < 0.05,
        "auto": abs(taken / freq - 1) < 0.05,
        "refused": np.isnan(taken),
    }


def measure(data: Path) -> None:
    """Write the table."""
    peakless, parents = over(_peakless, range(400)), over(_parent, range(200))
    rows = [
        ["400 peakless spectra: no fundamental", share(peakless.alpha)],
        ["400 peakless spectra: no rhythm at 2-45 Hz", share(peakless["any"])],
        ["200 rhythms at 4-13 Hz: listed alone as no harmonic", share(parents.listed)],
        ["200 rhythms at 4-13 Hz: taken by auto", share(parents.auto)],
        [
            "200 rhythms at 4-13 Hz: auto finds no peak at 7-14 Hz",
            share(parents.refused),
        ],
    ]
    for snr in (5, 10, 20):
        rng = np.random.default_rng(snr)
        x = _rhythm(rng, 100, (9, 11))
        wave = abs(x) * (np.sin(np.angle(x)) + 0.25 * np.sin(2 * np.angle(x) + 1))
        shape = mh.waveform_shape(
            as_raw(10 ** (snr / 20) * wave + _noise(rng, 100, (8, 12)), SFREQ), (8, 12)
        )
        covered = (shape.delta_ct_low < 0.131) & (shape.delta_ct_high > 0.131)
        rows.append(
            [
                f"{shape.snr_fundamental.mean():.0f} dB: delta_ct, denoised, "
                "intervals that hold 0.131",
                f"{shape.delta_ct.mean():.3f}, {shape.delta_ct_denoised.mean():.3f}, "
                f"{share(covered)}",
            ]
        )
    table("rhythms", ["", "Result"], rows)
