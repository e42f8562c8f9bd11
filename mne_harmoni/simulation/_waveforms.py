"""Waveforms with unit variance, in the form that meegsim takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._signal.analytic import warp
from .._signal.bandpass import gain
from .._utils.checks import (
    as_generator,
    check_band,
    check_option,
    check_positive,
    check_ratio,
    check_whole,
)
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, Band, Seed


def time_axis(duration: float, sfreq: float, highest: float) -> Array:
    """Return the samples' times, and check that ``highest`` Hz is below Nyquist."""
    n_times = check_positive("duration", duration) * check_positive("sfreq", sfreq)
    times = np.arange(round(n_times)) / sfreq
    sampling(1, times, highest)
    return times


def sampling(
    n_series: int, times: ArrayLike, highest: float = 0
) -> tuple[tuple[int, int], float]:
    """Return the shape (n_series, n_times) and the sampling rate of some waveforms.

    ``times`` must be evenly spaced, and ``highest`` Hz must be below Nyquist.
    """
    steps = np.diff(times) if np.ndim(times) == 1 else np.empty(0)
    if not len(steps) or steps[0] <= 0 or not np.allclose(steps, steps[0], 1e-3, 0):
        raise InputError("times must be two or more evenly rising times, in seconds.")
    sfreq = 1 / float(np.mean(steps))
    _check_below_nyquist(highest, sfreq)
    return (check_whole("n_series", n_series, 1), len(steps) + 1), sfreq


def _check_below_nyquist(highest: float, sfreq: float) -> None:
    """Raise an error unless ``highest`` Hz is below the Nyquist frequency."""
    if highest >= sfreq / 2:
        raise InputError(
            f"{highest:g} Hz reaches the Nyquist frequency, {sfreq / 2:g} Hz."
        )


@documented
def pink_noise(
    n_series: int, times: ArrayLike, *, exponent: float = 1.0, random_state: Seed = None
) -> Array:
    """Return Gaussian noise whose power falls as ``1 / f**exponent``.

    Use it as the background of a simulation of your own, such as with meegsim.

    Parameters
    ----------
    %(series)s
    exponent : float
        The slope of the spectrum: 0 is white noise, 1 pink and 2 brown.
    %(seed_waveforms)s

    See Also
    --------
    narrowband : Rhythms without harmonics.
    nonsinusoidal : Rhythms with harmonics.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> times = np.arange(2500) / 250
    >>> noise = mh.simulation.pink_noise(2, times, random_state=0)
    >>> noise.shape, noise.var(axis=1).round(2).tolist()
    ((2, 2500), [1.0, 1.0])
    """
    return power_law(as_generator(random_state), sampling(n_series, times)[0], exponent)


@documented
def narrowband(
    n_series: int,
    times: ArrayLike,
    *,
    fmin: float = 8.0,
    fmax: float = 12.0,
    random_state: Seed = None,
) -> Array:
    """Return sinusoidal rhythms: band-passed white noise.

    They have no harmonics; for rhythms with harmonics, use :func:`nonsinusoidal`.

    Parameters
    ----------
    %(series)s
    fmin : float
        The lower edge of the band, in Hz.
    fmax : float
        The upper edge of the band, in Hz.
    %(seed_waveforms)s

    See Also
    --------
    nonsinusoidal : Rhythms with harmonics.
    locked_partner : A rhythm that is locked to another.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> times = np.arange(2500) / 250
    >>> alpha = mh.simulation.narrowband(1, times, random_state=0)[0]
    >>> freqs = np.fft.rfftfreq(len(times), 1 / 250)
    >>> bool(8 <= freqs[np.abs(np.fft.rfft(alpha)).argmax()] <= 12)
    True
    """
    return nonsinusoidal(
        n_series, times, fmin=fmin, fmax=fmax, harmonics={}, random_state=random_state
    )


@documented
def nonsinusoidal(
    n_series: int,
    times: ArrayLike,
    *,
    fmin: float = 8.0,
    fmax: float = 12.0,
    harmonics: Mapping[int, complex] | None = None,
    random_state: Seed = None,
) -> Array:
    r"""Return rhythms with harmonics, :math:`\mathrm{Re}(x + \sum_k c_k x^{[k]})`.

    Here :math:`x` is the analytic signal of band-passed noise, and :math:`x^{[k]}` has
    its amplitude and :math:`k` times its phase. For strictly periodic waves, use
    :func:`sawtooth`.

    Parameters
    ----------
    %(series)s
    fmin : float
        The lower edge of the band of the fundamental :math:`x`, in Hz.
    fmax : float
        The upper edge of that band, in Hz.
    harmonics : dict | None
        The complex coefficient :math:`c_k` of each harmonic: its relative
        amplitude and its phase. None is ``{2: 0.3}``.
    %(seed_waveforms)s

    See Also
    --------
    narrowband : Rhythms without harmonics.
    sawtooth : Strictly periodic waves with all harmonics.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> times = np.arange(2500) / 250
    >>> waves = mh.simulation.nonsinusoidal(2, times, random_state=0)
    >>> (np.mean(waves**3, axis=1) > 0).tolist()  # sharp crests skew the values
    [True, True]
    """
    harmonics = {2: 0.3} if harmonics is None else harmonics
    band = check_band("(fmin, fmax)", (fmin, fmax))
    highest_multiple = max(
        [1, *(check_whole("Each key of harmonics", k, 2) for k in harmonics)]
    )
    shape, sfreq = sampling(n_series, times, highest_multiple * fmax)
    x = rhythm(as_generator(random_state), shape, band, sfreq)
    return standardize(x + sum(coef * warp(x, k) for k, coef in harmonics.items())).real


@documented
def sawtooth(
    n_series: int, times: ArrayLike, *, freq: float = 10.0, random_state: Seed = None
) -> Array:
    """Return rising sawtooth waves at random phases, without aliasing.

    They are strictly periodic. For rhythms whose amplitude and frequency vary, use
    :func:`nonsinusoidal`.

    Parameters
    ----------
    %(series)s
    freq : float
        The fundamental frequency, in Hz. All harmonics below Nyquist are included.
    %(seed_waveforms)s

    See Also
    --------
    nonsinusoidal : Rhythms with harmonics.
    narrowband : Rhythms without harmonics.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> times = np.arange(2500) / 250
    >>> wave = mh.simulation.sawtooth(1, times, freq=10, random_state=0)[0]
    >>> spectrum = np.abs(np.fft.rfft(wave))  # in steps of 0.1 Hz
    >>> print(f"{spectrum[200] / spectrum[100]:.2f}")
    0.50
    """
    _, sfreq = sampling(n_series, times, check_positive("freq", freq))
    start = as_generator(random_state).uniform(size=(n_series, 1))
    phase = 2 * np.pi * (freq * np.asarray(times) + start)
    multiples = range(1, int(np.ceil(sfreq / 2 / freq - 1e-6)))
    return standardize(-np.add.reduce([np.sin(k * phase) / k for k in multiples]))


@documented
def locked_partner(
    waveform: Any,
    sfreq: float,
    *,
    ratio: tuple[int, int] = (1, 2),
    lag: float = 0.0,
    envelope: str = "own",
    fmin: float = 8.0,
    fmax: float = 12.0,
    random_state: Seed = None,
) -> Array:
    """Return a rhythm that is m:n phase-locked to a narrow-band one.

    Use it to plant a genuine coupling in a simulation of your own.

    Parameters
    ----------
    waveform : array, shape (..., n_times)
        The narrow-band rhythm to follow.
    sfreq : float
        The sampling rate in Hz.
    ratio : tuple of int
        The partner's frequency is ``ratio[1] / ratio[0]`` times the waveform's.
    lag : float
        The partner's phase lag, in radians.
    envelope : "own" | "shared"
        Whether the partner has an independent amplitude, which gives a coherence of pi
        / 4, or the waveform's amplitude, which gives a coherence of 1.
    fmin : float
        The lower edge of the waveform's band, in Hz.
    fmax : float
        The upper edge of that band, in Hz. The band's width sets how fast an
        independent envelope varies.
    %(seed)s

    Returns
    -------
    array, shape (..., n_times)
        The partner, with unit variance.

    See Also
    --------
    narrowband : A rhythm to follow.
    Coupling : The same locking within a simulation.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> times = np.arange(2500) / 250
    >>> alpha = mh.simulation.narrowband(1, times, random_state=0)
    >>> beta = mh.simulation.locked_partner(alpha, 250, random_state=1)
    >>> beta.shape
    (1, 2500)
    """
    from scipy.signal import hilbert

    m, n = check_ratio(ratio)
    band = check_band("(fmin, fmax)", (fmin, fmax))
    check_option("envelope", envelope, ("own", "shared"))
    _check_below_nyquist(fmax * max(1, n / m), check_positive("sfreq", sfreq))
    analytic = envelope_source = hilbert(waveform)
    if envelope == "own":
        envelope_source = rhythm(
            as_generator(random_state), analytic.shape, band, sfreq
        )
    return standardize(locked(analytic, n / m, lag, np.abs(envelope_source))).real


def standardize(data: Array) -> Array:
    """Scale each row so that its real part has a mean square of 1."""
    return data / np.sqrt(np.mean(data.real**2, axis=-1, keepdims=True))


def power_law(
    rng: np.random.Generator, shape: tuple[int, ...], exponent: float
) -> Array:
    """Return Gaussian noise whose power falls as ``1 / f**exponent``."""
    spectrum = fft.rfft(rng.standard_normal(shape))
    spectrum[..., 0] = 0
    spectrum[..., 1:] *= np.arange(1, spectrum.shape[-1]) ** (-exponent / 2)
    return standardize(fft.irfft(spectrum, shape[-1]))


def _band_spectrum(data: Array, band: Band, sfreq: float) -> Array:
    """Return the one-sided spectrum of each row after the band-pass."""
    return fft.rfft(data) * gain(fft.rfftfreq(data.shape[-1], 1 / sfreq), band, sfreq)


def analytic_band(data: Array, band: Band, sfreq: float) -> Array:
    """Return half of the analytic signal of each row after the band-pass."""
    return fft.ifft(_band_spectrum(data, band, sfreq), data.shape[-1])


def rhythm(
    rng: np.random.Generator, shape: tuple[int, ...], band: Band, sfreq: float
) -> Array:
    """Return the analytic signal of band-passed white noise."""
    return standardize(analytic_band(rng.standard_normal(shape), band, sfreq))


def locked(x: Array, factor: float, lag: Array | float, envelope: Array) -> Array:
    """Return a signal whose phase is ``factor`` times that of ``x``, minus ``lag``."""
    # A fractional multiple of a wrapped phase would jump in every cycle.
    return envelope * np.exp(1j * (factor * np.unwrap(np.angle(x)) - lag))


def band_power(data: Array, band: Band, sfreq: float) -> Array:
    """Return the mean square of each row after the band-pass."""
    passed = _band_spectrum(data, band, sfreq)
    return 2 * np.sum(np.abs(passed) ** 2, axis=-1) / data.shape[-1] ** 2
