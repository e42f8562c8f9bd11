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

#: The complex coefficient of each harmonic: its relative amplitude and its phase.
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

    Use it to try out the functions that judge single channels, such as
    :func:`~mne_harmoni.classify_coupling`. Amplitudes, phases and widths are those of
    Giehl et al. (2021).

    Parameters
    ----------
    kind : "harmonic" | "non-harmonic" | "double"
        ``"harmonic"`` is a rhythm with four harmonics. ``"non-harmonic"`` is a rhythm
        whose phase modulates an independent carrier at four times its frequency.
        ``"double"`` has such a carrier at twice the frequency, where its lower side
        peak falls on the rhythm.
    freq : float
        The rhythm's frequency in Hz, at least 2. Its band is 1.5 Hz wide.
    snr : float
        The rhythm's power over that of the 1/f² noise in its band, in dB. The paper
        gives no value for it.
    %(length)s
    %(seed)s

    Returns
    -------
    Raw
        One EEG channel, in volts, named after ``kind``.

    See Also
    --------
    mne_harmoni.classify_coupling : Tell these kinds of coupling apart.
    mne_harmoni.comodulogram : Measure the coupling between all pairs of frequencies.
    simulate_pair : Two signals with a known network.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pac("non-harmonic", duration=10, random_state=0)
    >>> raw.ch_names, raw.get_data().shape
    (['non-harmonic'], (1, 2560))
    """
    check_option("kind", kind, ("harmonic", *_CARRIERS))
    if check_positive("freq", freq) < 2:
        raise InputError(f"freq must be at least 2 Hz; got {freq!r}.")
    highest = (3 if kind == "double" else 5) * (freq + 0.75)
    shape = 1, len(time_axis(duration, sfreq, highest))
    rng = as_generator(random_state)
    band = (freq - 0.75, freq + 0.75)
    slow = rhythm(rng, shape, band, sfreq)
    if kind == "harmonic":
        fast = sum(coef * warp(slow, k) for k, coef in _HARMONICS.items())
    else:
        k, amplitude, width = _CARRIERS[kind]
        carrier = rhythm(
            rng, shape, (k * freq - width / 2, k * freq + width / 2), sfreq
        )
        fast = amplitude * (1 + 0.99 * unit(slow).real) * carrier
    noise = power_law(rng, shape, 2)
    noise /= np.sqrt(band_power(noise, band, sfreq) * 10 ** (snr / 10))
    info = mne.create_info([kind], sfreq, "eeg")
    return mne.io.RawArray(1e-5 * ((slow + fast).real + noise), info, verbose=False)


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

    Use it to see how the mixing of sources that are out of step hides their waveform.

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
        The fundamental frequency, in Hz.
    harmonic : float
        The second harmonic's amplitude :math:`h`, relative to the fundamental's.
    phase : float
        The second harmonic's phase :math:`\psi`, in radians.
    %(length)s
    %(seed)s

    Returns
    -------
    Raw
        A ``misc`` channel for each sum, without noise.

    See Also
    --------
    mne_harmoni.waveform_shape : Measure the shape of the sum.
    nonsinusoidal : Single rhythms with harmonics.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> in_step = mh.simulation.simulate_mixture(0.0, duration=10, random_state=0)
    >>> spread = mh.simulation.simulate_mixture(0.03, duration=10, random_state=0)
    >>> bool(spread.get_data().std() < in_step.get_data().std() / 2)
    True
    """
    if not (0 <= spread < np.inf and 0 <= modulation < np.inf):
        raise InputError(
            f"spread and modulation must be 0 or more; got {spread!r} and "
            f"{modulation!r}."
        )
    times = time_axis(duration, sfreq, 2.2 * check_positive("freq", freq))
    shape = check_whole("n_sources", n_sources, 1), len(times)
    is_slow = fft.rfftfreq(len(times), 1 / sfreq) <= max(freq / 5, 1.5 / duration)
    rng = as_generator(random_state)
    phasor = np.exp(2j * np.pi * freq * times)
    data = np.empty((check_whole("n_mixtures", n_mixtures, 1), len(times)))
    for row in data:
        lags = np.exp(-2j * np.pi * freq * spread * rng.standard_normal(n_sources))
        noise = fft.irfft(fft.rfft(power_law(rng, shape, 1)) * is_slow, len(times))
        # Log-normal envelopes with a mean of 1.
        envelopes = np.exp(modulation * standardize(noise) - modulation**2 / 2)
        second = harmonic * np.exp(1j * phase) * (lags**2 @ envelopes) * phasor**2
        row[:] = ((lags @ envelopes) * phasor + second).imag
    names = [f"mixture {i}" for i in range(n_mixtures)]
    return mne.io.RawArray(data, mne.create_info(names, sfreq, "misc"), verbose=False)
