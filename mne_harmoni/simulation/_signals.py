"""Small test signals: those of Giehl et al. (2021), and sums of sources out of step."""

import mne
import numpy as np
from mne.io import BaseRaw
from scipy import fft

from .._signal.analytic import unit, warp
from .._utils.checks import as_generator, check_option, check_positive, check_whole
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Seed
from ._waveforms import band_power, power_law, rhythm, standardize, time_axis

_HARMONICS = {2: 0.25j, 3: 0.06 * np.exp(0.25j * np.pi), 4: -0.025j, 5: 0.05}
#: The carrier's multiple, relative amplitude and width in Hz.
_CARRIERS = {"non-harmonic": (4, 0.1, 3.0), "double": (2, 0.25, 2.0)}


@documented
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
    %(length)s
    %(seed)s

    Returns
    -------
    Raw
        With one EEG channel, named after ``kind``.
    """
    check_option("kind", kind, ("harmonic", *_CARRIERS))
    if check_positive("freq", freq) < 2:
        raise InputError(f"freq must be at least 2 Hz; got {freq!r}.")
    highest = (3 if kind == "double" else 5) * (freq + 0.75)
    shape = 1, len(time_axis(duration, sfreq, highest))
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


@documented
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
    %(length)s
    %(seed)s

    Returns
    -------
    Raw
        A ``misc`` channel for each sum, without noise.
    """
    if not (0 <= spread < np.inf and 0 <= modulation < np.inf):
        raise InputError(
            f"spread and modulation must be 0 or more; got {spread!r} and "
            f"{modulation!r}."
        )
    times = time_axis(duration, sfreq, 2.2 * check_positive("freq", freq))
    shape = check_whole("n_sources", n_sources, 1), len(times)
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
