"""``harmonic_effect`` and ``find_bursts`` against the same data without harmonics."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

import mne_harmoni as mh

from ..common import ALPHA, analytic
from .cleaning import EPOCH, HEADS, MEASURES, measures_of, twins
from .common import table
from .heads import over
from .planted import WIDE, plant, recording, with_data
from .real import LONG, N_EEGMAT

SEEDS, SECONDS = range(9100, 9108), 240


def _errors(raw: Any, pure: Any, model: Any) -> dict:
    """Return how far each estimate is off, as a share of the harmonic's effect."""
    shift = np.mean(model.bands_[1]) - 10
    true, effects = measures_of(pure, shift), {}

    def off(inst: Any) -> pd.Series:
        errors = {k: v - true[k] for k, v in measures_of(inst, shift).items()}
        if not effects:  # the first call is of the data as recorded
            effects.update(errors)
        return pd.Series({k: errors[k] @ e / (e @ e) for k, e in effects.items()})

    effect = mh.harmonic_effect(raw, off, correction=model)
    assert np.allclose(effect.recorded, 1)
    low, high = effect.interval
    held = (low <= 0) & (high >= 0)
    return {**effect.corrected, "held": held.mean(), "width": (high - low).median()}


def _bursts(raw: Any, pure: Any, model: Any) -> float:
    """Return how the shares follow the true ones, in the four clearest channels."""
    kind, sfreq = "mag" if "mag" in raw else "eeg", raw.info["sfreq"]
    data = raw.get_data(kind)
    both = (analytic(one, WIDE, sfreq) for one in (data, data - pure.get_data(kind)))
    total, harmonic = (np.abs(one) ** 2 for one in both)
    rows = np.argsort(harmonic.sum(axis=1) / total.sum(axis=1))[-4:]
    names = np.array(raw.copy().pick(kind).ch_names)[rows].tolist()
    bursts, true = mh.find_bursts(raw, WIDE, correction=model, picks=names), []
    for burst in bursts.itertuples():
        ends = raw.time_as_index([burst.onset, burst.onset + burst.duration], True)
        at = rows[names.index(burst.channel)], slice(*ends)
        true.append(harmonic[at].sum() / total[at].sum())
    if not bursts.harmonic_share.any():
        return 0.0
    return float(np.corrcoef(bursts.harmonic_share, true)[0, 1])


def _row(raw: Any, pure: Any, band: tuple) -> dict:
    model = mh.HarmonicSources(band).fit(raw)
    return _errors(raw, pure, model) | {"r": _bursts(raw, pure, model)}


def _simulated(seed: int, seconds: float = SECONDS, **options: Any) -> dict:
    heads = twins(seed, **options)
    return _row(*(one.crop(0, seconds - 0.01) for one in heads), ALPHA)


def _kept(raw: Any, pure: Any, band: tuple, field: np.ndarray) -> float:
    """Return the corrected fall of a genuine source's power, over its true fall."""

    def power(epochs: Any) -> float:
        psd = epochs.compute_psd("welch", fmin=WIDE[0], fmax=WIDE[1], n_fft=128)
        return psd.get_data().mean(axis=(0, 2)) @ field**2

    mixed, plain = (
        mne.make_fixed_length_epochs(one, EPOCH, preload=True) for one in (raw, pure)
    )
    effect = mh.harmonic_effect(mixed[::2], power, mixed[1::2], fundamental=band)
    return effect.corrected / (power(plain[::2]) - power(plain[1::2]))


def _real(number: int, data: Path) -> dict:
    raw = recording(number, data)
    band = mh.find_fundamental(raw)
    raw.crop(0, min(SECONDS, raw.times[-1]))
    raw, harmonic, betas, _ = plant(raw, band, np.random.default_rng(9100 + number))
    raw.set_annotations(None)  # some of the measures do not heed them
    pure = with_data(raw, raw.get_data() - harmonic.get_data())
    return _row(raw, pure, band) | {"kept": _kept(raw, pure, band, betas[0])}


def measure(data: Path) -> None:
    """Write the tables."""
    sets = {title: over(_simulated, SEEDS, **own) for title, own in HEADS.items()}
    for title in ("Sources at -4 to 6 dB", "19 channels"):
        sets[f"{title}, one minute"] = over(
            _simulated, SEEDS, seconds=60, **HEADS[title]
        )
    real = over(_real, range(len(LONG) + N_EEGMAT), data=data)
    sets["Real EEG, 64 channels"] = real[: len(LONG)]
    sets["Real EEG, 19 channels"] = real[len(LONG) :]
    rows = [
        [title, *(f"{own[key].mean():.2f}" for key in MEASURES)]
        for title, own in sets.items()
    ]
    table("effect", ["", *MEASURES], rows)
    rows = [
        [
            title,
            f"{np.median(own[MEASURES].abs()):.2f}",
            f"{own.held.mean():.0%}",
            f"{own.width.median():.2f}",
            f"{own.r.median():.2f} ({own.r.min():.2f})",
            f"{own.kept.median():.2f} ({own.kept.min():.2f})" if "kept" in own else "",
        ]
        for title, own in sets.items()
    ]
    header = ["", "error in one recording", "intervals that hold", "their width"]
    table("effect_single", [*header, "bursts, r", "genuine effect kept"], rows)
