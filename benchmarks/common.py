"""The reference job, and ways to measure."""

import os
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import mne
import numpy as np
from scipy import signal

import mne_harmoni as mh

Rows: TypeAlias = Iterator[tuple[str, str]]
ALPHA, BETA = (8, 12), (18, 22)


def participant(minutes: float = 8, n_labels: int = 100) -> tuple[Any, list, Any]:
    """Return 64-channel EEG at 256 Hz, labels and an operator for 8,196 sources."""
    forward = mh.datasets.template_forward("biosemi64")
    labels = mh.datasets.template_labels(n_labels=n_labels)
    sim = mh.simulation.simulate_head(
        forward, labels, duration=60 * minutes, random_state=0
    )
    return sim.raw, labels, mh.datasets.template_inverse(sim.raw.info, forward=forward)


def real_eeg(subject: int) -> Any:
    """Return four motor runs of 2 minutes from PhysioNet (Schalk et al. 2004)."""
    paths = mne.datasets.eegbci.load_data(
        subject,
        [3, 4, 7, 8],
        path=os.environ.get("MNE_HARMONI_TEST_DATA"),
        update_path=False,
    )
    runs = [mne.io.read_raw(path, preload=True) for path in paths]
    return mne.concatenate_raws([run.crop(0, 120, include_tmax=False) for run in runs])


def job(
    raw: Any, labels: list, inverse: Any, fundamental: Any = ALPHA, **options: Any
) -> dict:
    """Run the reference job, which is the paper's."""
    options = {"correction": "harmoni"} | options
    return mh.harmonic_networks(
        mh.label_time_courses(raw, labels, inverse), fundamental, **options
    )


def analytic(data: np.ndarray, band: tuple, sfreq: float = 256) -> np.ndarray:
    """Band-pass and Hilbert-transform with SciPy."""
    sos = signal.butter(2, band, "bandpass", fs=sfreq, output="sos")
    return signal.hilbert(signal.sosfiltfilt(sos, data))


def once(call: Callable[[], Any]) -> float:
    """Return the seconds that one call takes."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def race(*calls: Callable[[], Any], rounds: int = 7) -> np.ndarray:
    """Return each call's median time over interleaved rounds, after a warm-up."""
    times = [[once(call) for call in calls] for _ in range(rounds + 1)]
    return np.median(times[1:], axis=0)


def allocated(call: Callable[[], Any]) -> int:
    """Return the peak of the bytes that a call allocates, its result included."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def resident() -> float:
    """Return the peak resident memory of this process, in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
