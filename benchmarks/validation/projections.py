"""The spatial correction beside projecting out the components of SSD and of HPMax."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.decoding import SSD
from pybispectra import SpatioSpectralFilter

import mne_harmoni as mh

from ..common import ALPHA, BETA, analytic
from .common import titled
from .heads import SFREQ, over, setup

SEEDS, N_COMPONENTS = range(9100, 9120), 10  # as many as there are alpha sources


def _ssd_filters(raw: Any) -> np.ndarray:
    signal, noise = ({"l_freq": a, "h_freq": b} for a, b in (ALPHA, (6, 14)))
    for one in (signal, noise):
        one |= {"l_trans_bandwidth": 1, "h_trans_bandwidth": 1}
    ssd = SSD(raw.info, signal, noise, sort_by_spectral_ratio=False)
    return ssd.fit(raw.get_data()).filters_[:N_COMPONENTS]


def _hpmax_filters(raw: Any) -> np.ndarray:
    epochs = mne.make_fixed_length_epochs(raw, 2, proj=False).get_data()
    found = SpatioSpectralFilter(epochs, SFREQ, verbose=False)
    found.fit_hpmax(ALPHA, (6, 14), n_harmonics=1, csd_method="fourier")
    return found.filters.T[:N_COMPONENTS]


def _projected(raw: Any, filters: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Cancel the components' patterns in the harmonic band, and take least else."""
    patterns = np.cov(analytic(raw.get_data(), ALPHA, SFREQ).real) @ filters.T
    weighted = np.linalg.solve(np.cov(y.real), patterns)
    return y - patterns @ np.linalg.solve(patterns.T @ weighted, weighted.T @ y)


def _head(seed: int, partner: str | None) -> dict:
    forward, labels, _ = setup()
    options = {"partner": partner, "sfreq": SFREQ, "random_state": seed}
    raw, ideal = (
        mh.simulation.simulate_crowded_head(
            forward, labels, harmonics=on, **options
        ).raw
        for on in (True, False)
    )
    raw = mne.io.RawArray(raw.get_data(), mne.create_info(raw.ch_names, SFREQ, "eeg"))
    y, genuine = (analytic(one.get_data(), BETA, SFREQ) for one in (raw, ideal))
    model = mh.HarmonicSources(ALPHA).fit(raw)
    cleaned = {
        f"Spatial correction, {extent}": analytic(
            model.apply(raw, extent=extent).get_data(), BETA, SFREQ
        )
        for extent in ("predicted", "projected")
    }
    cleaned["SSD"] = _projected(raw, _ssd_filters(raw), y)
    cleaned["HPMax"] = _projected(raw, _hpmax_filters(raw), y)

    x = analytic(raw.get_data(), ALPHA, SFREQ)
    warps = x**2 / np.abs(x) / np.linalg.norm(x, axis=1, keepdims=True)

    def edges(band: np.ndarray) -> np.ndarray:
        return np.abs(warps @ band.conj().T) / np.linalg.norm(band, axis=1)

    row, true = {}, edges(genuine)
    for name, band in ({"Uncorrected": y} | cleaned).items():
        for key, part in (("harmonic", y - genuine), ("genuine", genuine)):
            row[name, key] = np.vdot(part, band).real / np.vdot(part, part).real
        row[name, "edge"] = edges(band).max()
        row[name, "kept"] = edges(band).flat[true.argmax()] / true.max()
    return row


def measure(data: Path) -> None:
    """Write medians over heads."""
    alone, distant, overlapping = (
        over(_head, SEEDS, partner=partner).median().to_dict()
        for partner in (None, "distant", "overlapping")
    )
    rows = {
        name: {
            "harmonic left": f"{alone[name, 'harmonic']:.0%}",
            "other activity kept": f"{alone[name, 'genuine']:.0%}",
            "largest false edge": f"{alone[name, 'edge']:.2f}",
            "distant partner's edge": f"{distant[name, 'kept']:.0%}",
            "overlapping partner's edge": f"{overlapping[name, 'kept']:.0%}",
        }
        for name in dict.fromkeys(name for name, _ in alone)
    }
    titled("projections", "", rows)
