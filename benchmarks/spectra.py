"""Comodulograms and waveform shape against other packages."""

from functools import partial

import mne
import numpy as np

import mne_harmoni as mh

from .common import ALPHA, Rows, allocated, once, participant, race


def bicoherence() -> Rows:
    """8 channels, 720 segments, 128 by 359 frequencies."""
    from pybispectra import WaveShape, compute_fft

    data = np.random.default_rng(0).standard_normal((8, 500 * 721 // 2))
    raw = mne.io.RawArray(data, mne.create_info(8, 500.0, "eeg"))
    call = partial(mh.comodulogram, raw, f1=(0.5, 64), f2=(1, 180))
    ours, shifted = race(call, partial(call, n_surrogates=100), rounds=3)
    yield f"ours, shape {call().shape}, FFT included", f"{ours:.2f} s"
    yield "with 100 surrogates", f"{shifted:.1f} s, {shifted / ours:.0f} x one pass"
    whole = 8 * 720 * 128 * 359 * 8
    yield (
        "peak memory",
        f"{allocated(call) / 1e6:.0f} MB; all products: {whole / 1e6:.0f} MB",
    )

    segments = np.lib.stride_tricks.sliding_window_view(data, 500, axis=1)[:, ::250]
    spectra, freqs = compute_fft(segments.swapaxes(0, 1), 500, 1000, verbose=False)
    shape = WaveShape(spectra, freqs, 500, verbose=False)
    shape.compute(f1s=(1, 2), f2s=(1, 2))  # compiles it
    theirs = once(partial(shape.compute, f1s=(0.5, 64), f2s=(1, 180)))
    yield (
        "PyBispectra's WaveShape, FFT not included",
        f"{theirs:.0f} s, {theirs / ours:.0f} x ours",
    )


def shape() -> Rows:
    """Waveform shape of 100 labels by 8 minutes."""
    from bycycle.features import compute_shape_features

    courses = mh.label_time_courses(*participant())
    (ours,) = race(partial(mh.waveform_shape, courses, ALPHA, min_snr=None), rounds=3)
    theirs = once(
        lambda: [compute_shape_features(x, 256, ALPHA) for x in courses.get_data()]
    )
    yield "ours, every label measured", f"{ours:.2f} s"
    yield (
        "bycycle's compute_shape_features",
        f"{theirs:.0f} s, {theirs / ours:.0f} x ours",
    )
