"""The three test signals of Giehl et al. (2021)."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np

from .._signal.phase import unit, warp
from .._utils.checks import as_generator, check_option, check_positive
from .._utils.types import Seed
from ._synthesis import band_power, power_law, rhythm
from ._waveforms import sampling, time_axis

if TYPE_CHECKING:
    from mne.io import BaseRaw

_HARMONICS = {2: 0.25j, 3: 0.06 * np.exp(0.25j * np.pi), 4: -0.025j, 5: 0.05}
#: The carrier's multiple, relative amplitude and width in Hz.
_CARRIERS = {"non-harmonic": (4, 0.1, 3.0), "double": (2, 0.25, 2.0)}


def simulate_pac(
    kind: str = "harmonic",
    *,
    freq: float = 10.0,
    snr: float = 15.0,
    duration: float = 360.0,
    sfreq: float = 256.0,
    random_state: Seed = None,
) -> BaseRaw:
    """Simulate one channel with harmonic or non-harmonic phase-amplitude coupling.

    Amplitudes, phases and widths are those of Giehl et al. (2021).

    Parameters
    ----------
    kind : "harmonic" | "non-harmonic" | "double"
        A rhythm with four harmonics; a rhythm whose phase modulates an independent
        carrier at four times its frequency; or the special case of such a carrier
        at twice the frequency, whose lower side peak falls on the rhythm.
    freq : float
        The rhythm's frequency in Hz. It is 1.5 Hz wide.
    snr : float
        The rhythm's power over that of the 1/f² noise in its band, in dB. The paper
        does not give its own.
    duration : float
        In seconds.
    sfreq : float
        In Hz.
    random_state : None | int | numpy.random.Generator
        The seed.

    Returns
    -------
    Raw
        With one EEG channel, named after ``kind``.
    """
    check_option("kind", kind, ("harmonic", *_CARRIERS))
    if check_positive("freq", freq) < 2:
        raise ValueError(f"freq must be at least 2 Hz; got {freq!r}.")
    times = time_axis(duration, sfreq)
    shape, _ = sampling(1, times, (3 if kind == "double" else 5) * (freq + 0.75))
    rng, band = as_generator(random_state), (freq - 0.75, freq + 0.75)
    x = rhythm(rng, shape, band, sfreq)
    if kind == "harmonic":
        rest = sum(c * warp(x, k) for k, c in _HARMONICS.items())
    else:
        k, size, width = _CARRIERS[kind]
        carrier = rhythm(
            rng, shape, (k * freq - width / 2, k * freq + width / 2), sfreq
        )
        rest = size * (1 + 0.99 * unit(x).real) * carrier
    noise = power_law(rng, shape, 2)
    noise /= np.sqrt(band_power(noise, band, sfreq) * 10 ** (snr / 10))
    info = mne.create_info([kind], sfreq, "eeg")
    return mne.io.RawArray(1e-5 * ((x + rest).real + noise), info, verbose=False)
