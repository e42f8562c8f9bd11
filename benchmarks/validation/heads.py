"""What is measured on one crowded head."""

import warnings
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mne_harmoni as mh

from ..common import ALPHA, BETA, analytic

SFREQ, N_SURROGATES = 100.0, 39
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
CAPS = {19: TEN_TWENTY, 8: "F3 F4 C3 C4 P3 P4 O1 O2"}
NOT_BRAIN = ["heart", "eyes", "line"]
MEG = 306


@cache
def _helmet() -> Any:
    """Return a Neuromag system's sensors, with the head 5 cm down in the helmet."""
    info = mne.channels.read_meg_canonical_info("neuromag")
    info["dev_head_t"]["trans"][2, 3] = 0.05
    return mne.io.RawArray(np.zeros((MEG, 100)), info).resample(SFREQ).info


@cache
def setup(n_channels: int = 64) -> tuple[Any, list, Any]:
    """Return the template's forward model, its 100 labels and the inverse."""
    forward, info = mh.datasets.template_forward("biosemi64"), None
    if n_channels in CAPS:
        forward = mne.pick_channels_forward(forward, CAPS[n_channels].split())
    if n_channels == MEG:
        info, sphere = _helmet(), mne.make_sphere_model((0, 0.01, 0.04), None)
        forward = mne.make_forward_solution(
            info, forward["mri_head_t"], forward["src"], sphere
        )
    labels = mh.datasets.template_labels()
    info = mh.simulation.simulate_head(forward, labels, info=info, duration=2).raw.info
    return forward, labels, mh.datasets.template_inverse(info, forward=forward)


def with_flaw(data: np.ndarray, flaw: str, seed: int) -> np.ndarray:
    """Add something to a recording that is no coupling."""
    rng, size = np.random.default_rng(seed), data.std()
    own, other = rng.standard_normal((2, len(data), 1))
    phase = 2 * np.pi * 10 * np.arange(data.shape[1]) / SFREQ
    if flaw == "spike":  # 30 ms of 50 standard deviations in one channel
        data[seed % len(data), 5000:5003] = 50 * size
    elif flaw == "lag":  # the second half of the channels, by one sample
        data[len(data) // 2 :] = np.roll(data[len(data) // 2 :], 1, axis=1)
    elif flaw == "tacs":  # ten times the EEG, and 2% of that at 20 Hz
        data += 10 * size * (own * np.sin(phase) + 0.02 * other * np.sin(2 * phase + 1))
    elif flaw == "beta":  # a dipole as strong as all of the EEG
        gain = setup(len(data))[0]["sol"]["data"]
        beta = analytic(rng.standard_normal(len(phase)), BETA, SFREQ).real
        added = np.outer(gain[:, rng.integers(gain.shape[1])], beta)
        data += size * added / added.std()
    return data


def head(seed: int, n_channels: int = 64, flaw: str = "", **options: Any) -> Any:
    """Return a crowded head and its label time courses."""
    forward, labels, inverse = setup(n_channels)
    if n_channels == MEG:
        options["info"] = _helmet()
    sim = mh.simulation.simulate_crowded_head(
        forward, labels, sfreq=SFREQ, random_state=seed, **options
    )
    if flaw:
        sim.raw[:, :] = with_flaw(sim.raw.get_data(), flaw, seed)
    return sim, mh.label_time_courses(sim.raw, labels, inverse)


def matrix(con: Any) -> np.ndarray:
    """Return a network's values."""
    return con.get_data("dense")[..., 0]


def significance(
    inst: Any, correction: str, fundamental: Any = ALPHA, **more: Any
) -> Any:
    """Test the corrected cross network."""
    options = {"n_surrogates": N_SURROGATES, "random_state": 0} | more
    return mh.stats.edge_significance(
        inst, fundamental, correction=correction, **options
    )


def antisymmetric_edges(courses: Any) -> int:
    """Count the edges of the antisymmetrised bicoherence that are beyond shifts.

    It is Chella et al.'s (2014) ``<x_i x_i conj(y_j)> - <x_i x_j conj(y_i)>``, on
    the same bands and with the same test as the other measures.
    """
    x, y = (
        analytic(courses.get_data(), band, SFREQ)[:, ::5].astype(np.complex64)
        for band in (ALPHA, BETA)
    )
    for band in (x, y):
        band /= np.mean(np.abs(band) ** 3, axis=1, keepdims=True) ** (1 / 3)
    shifts = np.random.default_rng(0).integers(40, x.shape[1] - 40, N_SURROGATES)
    square = x * x
    values = [
        np.abs(square @ z.T - (x * z) @ x.T)
        for z in (np.roll(y.conj(), shift, axis=1) for shift in (0, *shifts))
    ]
    threshold = np.sort(np.max(values[1:], axis=(1, 2)))[
        -int(0.05 * (N_SURROGATES + 1))
    ]
    return int((values[0] > threshold).sum())


def _quietly(measure: Callable[..., dict], seed: int, options: dict) -> dict:
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Found no source|A few samples carry")
        return measure(seed, **options)


def over(
    measure: Callable[..., dict], seeds: Iterable[int], **options: Any
) -> pd.DataFrame:
    """Return a row of measurements for each seed."""
    return pd.DataFrame(
        Parallel(2)(delayed(_quietly)(measure, s, options) for s in seeds)
    )


def share(hits: Any) -> str:
    """Write a share of heads."""
    return f"{np.mean(hits):.0%}"
