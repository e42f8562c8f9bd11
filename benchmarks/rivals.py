"""The reference job by other routes."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from mne_connectivity import spectral_connectivity_epochs

import mne_harmoni as mh

from .common import ALPHA, BETA, Rows, analytic, job, once, participant, race, resident

# Run by the Python of an environment with the harmoni package.
HARMONI = """
import sys, time
import numpy as np
from harmoni.extratools import compute_phaseconn_with_permtest as coupling
from harmoni.harmonitools import harmonic_removal

x, y = np.load(sys.argv[1])[:, :, None]
start = time.perf_counter()
harmonic_removal(list(x.copy()), list(y.copy()), 256, coh=True, mp=False)
middle = time.perf_counter()
for _ in range(100):
    coupling(x[0], y[1], 1, 2, 256, coh=True)
print((middle - start) / len(x), (time.perf_counter() - middle) / 100)
"""


def plain_networks(data: np.ndarray) -> list[np.ndarray]:
    """Compute the five networks at the full rate."""
    x, y = analytic(data, ALPHA), analytic(data, BETA)
    w = x**2 / np.abs(x)
    rest = y - (np.vecdot(w, y) / np.vecdot(w, w))[:, None] * w
    x, y, w, rest = (
        z / np.linalg.norm(z, axis=1, keepdims=True) for z in (x, y, w, rest)
    )
    within = [np.abs((z @ z.conj().T).imag) for z in (x, y, rest)]
    return within + [np.abs(w @ z.conj().T) for z in (y, rest)]


def harmoni_times(data: np.ndarray) -> list[float]:
    """Time one label and one pair; the package needs NumPy 2.2, so it is kept apart."""
    with TemporaryDirectory() as folder:
        python, signals = Path(folder, "bin", "python"), Path(folder, "signals.npy")
        np.save(signals, [analytic(data, band) for band in (ALPHA, BETA)])
        subprocess.check_call([sys.executable, "-m", "venv", folder])
        install = [python, "-m", "pip", "install", "harmoni==0.0.5", "numpy==2.2.*"]
        subprocess.run(install, check=True, capture_output=True)
        text = subprocess.check_output([python, "-c", HARMONI, signals], text=True)
    return [float(number) for number in text.split()[-2:]]


def mne_labels(raw: Any, labels: list, inverse: Any) -> np.ndarray:
    """Go to labels through sources by time."""
    stc = mne.minimum_norm.apply_inverse_raw(raw, inverse, 0.05, "eLORETA")
    return mne.extract_label_time_course(stc, labels, inverse["src"], "pca_flip")


def today() -> Rows:
    """The reference job without mne-harmoni; it needs 10 GB and a package index."""
    inputs = participant()
    courses = mh.label_time_courses(*inputs)
    data, epochs = (
        courses.get_data(),
        mne.make_fixed_length_epochs(courses, 2, preload=True),
    )
    ours, five, one, one_epoched = race(
        partial(job, *inputs),
        partial(mh.harmonic_networks, courses, ALPHA, correction="harmoni"),
        partial(mh.mn_connectivity, courses, ALPHA, (1, 1), method="imcoh"),
        partial(mh.mn_connectivity, epochs, ALPHA, (1, 1), method="imcoh"),
    )
    yield (
        "ours: job, five networks, one network",
        f"{ours:.2f}, {five:.2f}, {one:.2f} s",
    )
    (seconds,) = race(partial(plain_networks, data), rounds=3)
    yield "plain SciPy, five networks", f"{seconds:.1f} s, {seconds / five:.0f} x ours"
    seconds = once(
        partial(
            spectral_connectivity_epochs,
            epochs,
            method="imcoh",
            fmin=8,
            fmax=12,
            faverage=True,
        )
    )
    yield (
        "spectral_connectivity_epochs, one network, 2 s epochs",
        f"{seconds:.1f} s, {seconds / one_epoched:.0f} x ours on the same epochs",
    )
    inverse = once(partial(mne_labels, *inputs))
    yield "MNE's inverse and pca_flip", f"{inverse:.0f} s, {resident():.1f} GB resident"
    label, pair = harmoni_times(data[:2])
    yield "harmoni 0.0.5: a label, a pair", f"{label:.1f} s, {1000 * pair:.1f} ms"
    n = len(data)
    total = inverse + n * label + (3 * n * (n - 1) / 2 + 2 * n * n) * pair
    yield "today's route, extrapolated", f"{total:.0f} s, {total / ours:,.0f} x ours"
