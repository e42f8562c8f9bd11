"""The harmonic's share of its band, against a known truth and in real EEG."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

import mne_harmoni as mh
from mne_harmoni._data.bands import harmonic_bands
from mne_harmoni._data.recording import Recording
from mne_harmoni.sources._fit import fit_model
from mne_harmoni.sources._power_split import Split

from ..common import ALPHA, BETA, analytic
from .common import eeg, eegbci, table
from .heads import SFREQ, matrix, over, setup, share

HEADS: dict[str, dict[str, Any]] = {
    "As it is": {},
    "A beta source on an alpha source": {
        "partner": "overlapping",
        "locking": 1e-6,
        "partner_snr": 0,
    },
    "Alpha 10 dB weaker": {"snr": (-18, -8)},
    "A distant partner": {"partner": "distant"},
    "Harmonics grow as the square": {"growth": 2},
    "Harmonics from the patches' cores": {"radius": 0.014, "core": 0.01},
    "A sheet of 100 sources": {"sheet": True, "n_alpha": 100},
    "One minute": {"duration": 60},
    "No harmonics": {"size": (0, 0)},
}


def _twins(seed: int, **options: Any) -> tuple[Any, Any]:
    forward, labels, _ = setup()
    return tuple(
        mh.simulation.simulate_crowded_head(
            forward, labels, sfreq=SFREQ, random_state=seed, harmonics=on, **options
        )
        for on in (True, False)
    )


def _power(data: np.ndarray) -> np.ndarray:
    return np.mean(analytic(data, BETA, SFREQ).real ** 2, axis=-1)


def true_share(seed: int, **options: Any) -> tuple[Any, np.ndarray]:
    """Return a head's recording, and the harmonic's share of each channel's band."""
    raw, pure = (sim.raw for sim in _twins(seed, **options))
    return raw, _power(raw.get_data() - pure.get_data()) / _power(raw.get_data())


def _head(seed: int, **options: Any) -> dict:
    raw, true = true_share(seed, **options)
    rows = mh.harmonic_power(raw, ALPHA)
    return {
        "true": true.mean(),
        "found": rows.share.mean(),
        "predicted": (rows.predicted / rows.total).mean(),
        "held": np.mean((rows.share_low <= true) & (true <= rows.share_high)),
    }


def _drop(seed: int) -> dict:
    """Halve one part in the second half of each 4 s, and return power ratios."""
    sim, pure = _twins(seed)
    rest = pure.raw.get_data()
    harmonic = sim.raw.get_data() - rest
    alpha, beta = (analytic(rest, band, SFREQ).real for band in ((6, 14), (15, 26)))
    less = 0.5 * (sim.raw.times % 4 >= 2)
    out = {}
    for name, part in {"own": harmonic, "both": harmonic + alpha, "beta": beta}.items():
        data = (
            (rest + harmonic - less * part).reshape(len(rest), -1, 400).swapaxes(0, 1)
        )
        epochs = mne.EpochsArray(data, sim.raw.info, proj=False)
        found = mh.harmonic_power(
            epochs, ALPHA, by="time", window=1, baseline=(0.5, 1.5)
        )
        rows, late = found.groupby("time").sum(), found.loc[3.0]
        for key, falls in (("harmonic", harmonic), ("rest", beta)):
            true = -0.75 * _power(falls) * ((name == "beta") == (key == "rest"))
            low, high = (late[f"{key}_change_{end}"] for end in ("low", "high"))
            out[f"{name}_{key}_held"] = np.mean((low <= true) & (true <= high))
        ratio = rows.loc[3.0] / rows.loc[1.0]
        left = rows.total - rows.harmonic
        out |= {
            f"{name}_harmonic": ratio.harmonic,
            f"{name}_left": left[3.0] / left[1.0],
        }
    return out


def _real(number: int, data: Path) -> dict:
    """Split the peak at twice the alpha, where the locking is highest."""
    raw = (
        eegbci(data, 30 + number // 2, [1 + number % 2])
        if number < 60
        else eeg(data / f"eegmat/Subject{number - 60:02}_1.edf").crop(0, 160)
    )
    try:
        band = mh.find_fundamental(raw)
        local = np.diag(matrix(mh.mn_connectivity(raw, band)))
        bands, recording = harmonic_bands(band, [2]), Recording.open(raw, load=True)
        model = fit_model(recording, bands, 2)
        split = Split.of(recording, bands, model, recording, None, None, 1.0, 1.0)
    except ValueError:
        return {}
    whole, row = split.shares(), local.argmax()
    peak = (whole.total - split.background)[row]
    if split.sources is None or peak < 0.33 * whole.total[row] or local[row] < 0.3:
        return {}
    quiet = replace(split.sources.spectra, noise=0 * split.sources.spectra.noise)
    narrow = replace(split, sources=replace(split.sources, spectra=quiet)).shares()
    parts = whole.predicted, narrow.harmonic, whole.harmonic
    predicted, without_noise, every = (part[row] / peak for part in parts)
    without_noise = min(without_noise, every)
    return {
        "Predicted by the fundamental": predicted,
        "Hidden by the fundamental's band-pass": without_noise - predicted,
        "Hidden by noise in the fundamental": every - without_noise,
        "Other rhythm": 1 - every,
    }


def _noisier(person: int, data: Path) -> dict:
    """Double the background, which must leave the harmonic as it is."""
    raw = eegbci(data, person, [3, 4, 7, 8, 11, 12])
    band, values = mh.find_fundamental(raw), raw.get_data()
    rng = np.random.default_rng(person)
    root = np.linalg.qr(analytic(values, (28, 40), 160).real.T).R.T
    noise = root @ mh.simulation.pink_noise(len(root), raw.times, random_state=rng)
    before = mh.harmonic_power(raw, band)
    upper = before.attrs["band"]
    noise *= np.sqrt(before.background.mean() / analytic(noise, upper, 160).real.var())
    noisy = mne.io.RawArray(values + noise, raw.info).set_annotations(raw.annotations)
    after = mh.harmonic_power(noisy, band)
    ratio = after.sum() / before.sum()
    counts = (
        len(mh.HarmonicSources(band).fit(x).to_data_frame()) for x in (raw, noisy)
    )
    return {
        "": f"S{person:03}",
        "share as recorded": f"{before.share.mean():.0%}",
        "sources, before / after": " / ".join(map(str, counts)),
        "predicted, after over before": f"{ratio.predicted:.2f}",
        "harmonic, after over before": f"{ratio.harmonic:.2f}",
    }


def measure(data: Path) -> None:
    """Write the tables."""
    rows = []
    for title, options in HEADS.items():
        frame = over(_head, range(100, 120), **options)
        ratio = frame.found / frame.true.where(frame.true > 0)
        rows.append(
            [
                title,
                *(f"{frame[key].mean():.1%}" for key in ("true", "found", "predicted")),
                share((ratio - 1).abs() <= 0.1) if ratio.notna().all() else "",
                f"{100 * (frame.found - frame.true).abs().max():.1f}",
                share(frame.held),
            ]
        )
    header = ["", "true share", "found", "predicted alone", "heads within a tenth"]
    table("power", [*header, "largest error, points", "intervals that hold"], rows)

    drops = over(_drop, range(100, 112)).mean()
    titles = {
        "own": "The harmonic",
        "both": "The alpha band and its harmonic",
        "beta": "All else in the beta band",
    }
    rows = [
        [
            title,
            *(f"{drops[f'{key}_{part}']:.2f}" for part in ("harmonic", "left")),
            *(f"{drops[f'{key}_{part}_held']:.0%}" for part in ("harmonic", "rest")),
        ]
        for key, title in titles.items()
    ]
    header = ["Power falls to 0.25 in", "harmonic", "the rest"]
    table("power_drops", [*header, "its interval holds: harmonic", "the rest"], rows)

    real = over(_real, range(72), data=data).dropna()
    rows = [
        [
            name,
            f"{own.mean():.0%}",
            f"{own.quantile(0.25):.0%}-{own.quantile(0.75):.0%}",
        ]
        for name, own in real.items()
    ]
    table(
        "power_real",
        [f"Of the peak, in {len(real)} recordings", "mean", "quartiles"],
        rows,
    )
    noisier = over(_noisier, (2, 7, 15, 18, 21), data=data)
    table("power_noise", list(noisier), noisier.to_numpy().tolist())
