"""Sums of non-sinusoidal sources that are out of step."""

from __future__ import annotations

from typing import TYPE_CHECKING

import mne
import numpy as np
from scipy import fft

from .._utils.checks import as_generator, check_positive, check_whole
from .._utils.types import Seed
from ._synthesis import power_law, standardize
from ._waveforms import sampling, time_axis

if TYPE_CHECKING:
    from mne.io import BaseRaw


def simulate_mixture(
    spread: float,
    *,
    n_sources: int = 20,
    n_mixtures: int = 1,
    modulation: float = 0.5,
    freq: float = 10.0,
    harmonic: float = 0.25,
    phase: float = 1.0,
    duration: float = 60.0,
    sfreq: float = 256.0,
    random_state: Seed = None,
) -> BaseRaw:
    r"""Simulate the sum of equal arc-shaped sources with normally spread delays.

    Each source is :math:`\sin \omega t + h \sin(2 \omega t + \psi)` under an envelope
    of its own, as in Schaworonkow and Nikulin (2019). With the spread :math:`s`, the
    sum's amplitude at :math:`f` falls as :math:`e^{-2 (\pi f s)^2}` of its most, down
    to a floor of :math:`1 / \sqrt{N}`.

    Parameters
    ----------
    spread : float
        The standard deviation of the delays, in seconds.
    n_sources : int
        The number of sources in each sum.
    n_mixtures : int
        The number of independent sums.
    modulation : float
        The standard deviation of each envelope's logarithm, which is 1/f noise up
        to a fifth of ``freq``. 0 gives steady sources.
    freq : float
        The fundamental, in Hz.
    harmonic, phase : float
        The second harmonic's relative amplitude, and its phase in radians.
    duration : float
        In seconds.
    sfreq : float
        In Hz.
    random_state : None | int | numpy.random.Generator
        The seed.

    Returns
    -------
    Raw
        A ``misc`` channel for each sum, without noise.
    """
    if not (0 <= spread < np.inf and 0 <= modulation < np.inf):
        raise ValueError(
            f"spread and modulation must be 0 or more; got {spread!r} and "
            f"{modulation!r}."
        )
    times = time_axis(duration, sfreq)
    shape, _ = sampling(
        check_whole("n_sources", n_sources, 1),
        times,
        2.2 * check_positive("freq", freq),
    )
    slow = fft.rfftfreq(len(times), 1 / sfreq) <= max(freq / 5, 1.5 / duration)
    rng, turn = as_generator(random_state), np.exp(2j * np.pi * freq * times)
    data = np.empty((check_whole("n_mixtures", n_mixtures, 1), len(times)))
    for row in data:
        lags = np.exp(-2j * np.pi * freq * spread * rng.standard_normal(n_sources))
        noise = fft.irfft(fft.rfft(power_law(rng, shape, 1)) * slow, len(times))
        envelopes = np.exp(modulation * standardize(noise) - modulation**2 / 2)
        second = harmonic * np.exp(1j * phase) * (lags**2 @ envelopes) * turn**2
        row[:] = ((lags @ envelopes) * turn + second).imag
    names = [f"mixture {i}" for i in range(n_mixtures)]
    return mne.io.RawArray(data, mne.create_info(names, sfreq, "misc"), verbose=False)
