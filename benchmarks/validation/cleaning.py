"""What is left of a harmonic's effect on users' own measures, at both extents."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne_connectivity import envelope_correlation, spectral_connectivity_epochs

import mne_harmoni as mh
from mne_harmoni._data.outputs import editable_copy
from mne_harmoni._data.recording import Recording
from mne_harmoni.sources._projection import project

from ..common import ALPHA
from .common import table
from .heads import MEG, SFREQ, _helmet, over, setup

BAND, EPOCH = (16, 24), 4
HEADS: dict[str, dict[str, Any]] = {
    "Sources at -4 to 6 dB": {"snr": (-4, 6)},
    "Sources at -14 to -4 dB": {"snr": (-14, -4)},
    "19 channels": {"n_channels": 19},
    "A sheet of patches": {"sheet": True, "n_alpha": 100},
    "MEG": {"n_channels": MEG},
}
MEASURES = [
    "power",
    "desynchronisation",
    "bursts",
    "imcoh",
    "wPLI",
    "alpha-beta envelopes",
    "beta-beta envelopes",
]


def twins(seed: int, n_channels: int = 64, **options: Any) -> tuple[Any, Any]:
    """Return a head with and without harmonics; its rhythms halve for 2 s in 4."""
    forward, labels, _ = setup(n_channels)
    options |= {"sfreq": SFREQ, "random_state": seed, "duration": 240}
    options |= {"info": _helmet()} if n_channels == MEG else {}
    whole, pure, silent = (
        mh.simulation.simulate_crowded_head(forward, labels, **options | more).raw
        for more in ({}, {"harmonics": False}, {"snr": (-200, -200)})
    )
    gain = 1.2 - 0.6 / (1 + np.exp(8 * np.sin(2 * np.pi * whole.times / EPOCH)))
    rest = silent.get_data()
    return tuple(
        mne.io.RawArray(rest + gain * (one.get_data() - rest), whole.info)
        for one in (whole, pure)
    )


def measures_of(raw: Any, shift: float = 0) -> dict[str, np.ndarray]:
    """Measure a recording as MNE and mne-connectivity do; of MEG, the magnetometers.

    The rhythm lies ``shift`` Hz above 10 Hz.
    """
    rhythm, (fmin, fmax) = np.add(ALPHA, shift), np.add(BAND, 2 * shift)
    raw = raw.copy().pick("mag" if "mag" in raw else "eeg")
    epochs = mne.make_fixed_length_epochs(raw, EPOCH, preload=True, proj=False)
    alpha, beta = (
        raw.copy()
        .filter(*band, l_trans_bandwidth=2, h_trans_bandwidth=2)
        .apply_hilbert()
        .get_data()
        for band in (rhythm, (fmin, fmax))
    )
    count, sizes = len(beta), np.abs(beta)
    tfr = epochs.compute_tfr(
        "morlet", np.linspace(fmin, fmax, 5), n_cycles=7, decim=4, average=True
    )
    early, late = (
        tfr.get_data(tmin=t, tmax=t + 1).mean(axis=(1, 2)) for t in (0.5, 2.5)
    )
    high = sizes > 2 * np.median(sizes, axis=1, keepdims=True)
    imcoh, wpli = spectral_connectivity_epochs(
        epochs,
        method=["imcoh", "wpli"],
        mode="multitaper",
        mt_bandwidth=2,
        fmin=fmin,
        fmax=fmax,
        faverage=True,
    )
    envelopes = envelope_correlation(
        [np.vstack([alpha, beta])], orthogonalize=False
    ).get_data("dense")[0, ..., 0]
    psd = epochs.compute_psd("welch", fmin=fmin, fmax=fmax, n_fft=100)
    values = [
        psd.get_data().mean(axis=(0, 2)),
        late / early,
        (high[:, 1:] & ~high[:, :-1]).sum(axis=1),
        imcoh.get_data(),
        wpli.get_data(),
        envelopes[:count, count:],
        envelopes[count:, count:],
    ]
    return {k: np.ravel(v).astype(float) for k, v in zip(MEASURES, values, strict=True)}


def projected_like(model: Any, raw: Any) -> Any:
    """Return a recording with the model's projection alone."""
    copy = editable_copy(Recording.open(raw), float)
    project(copy, model._stages, [None])  # noqa: SLF001
    return copy.items[0]


def _head(seed: int, **options: Any) -> dict:
    raw, pure = twins(seed, **options)
    model = mh.HarmonicSources(ALPHA).fit(raw)
    before, true = measures_of(raw), measures_of(pure)
    pairs = {
        "Harmoni": (mh.remove_harmonics(raw, ALPHA, correction="harmoni"), true),
        "predicted": (model.apply(raw), true),
        "projected": (
            model.apply(raw, extent="projected"),
            lower := measures_of(projected_like(model, pure)),
        ),
    }
    row = {}
    for extent, (clean, right) in pairs.items():
        for key, values in measures_of(clean).items():
            effect = before[key] - true[key]
            row[f"{extent} {key}"] = (values - right[key]) @ effect / (effect @ effect)
    bracket = model.bracket_.iloc[0]
    taken = 1 - np.mean(lower["power"] / true["power"])
    return row | {
        "said left": bracket.left,
        "said taken": bracket.taken,
        "taken": taken,
        "dimensions": bracket.n_dimensions,
    }


def measure(data: Path) -> None:
    """Write the tables."""
    means = {
        title: over(_head, range(9000, 9010), **own).mean()
        for title, own in HEADS.items()
    }
    rows = [
        [f"{title}: {extent}", *(f"{own[f'{extent} {key}']:.2f}" for key in MEASURES)]
        for title, own in means.items()
        for extent in ("Harmoni", "predicted", "projected")
    ]
    table("cleaning", ["", *MEASURES], rows)
    rows = [
        [
            title,
            *(f"{own[key]:.0%}" for key in ("said left", "said taken", "taken")),
            f"{own.dimensions:.0f}",
        ]
        for title, own in means.items()
    ]
    table(
        "bracket",
        ["", "left", "taken", "taken of other activity", "n_dimensions"],
        rows,
    )
