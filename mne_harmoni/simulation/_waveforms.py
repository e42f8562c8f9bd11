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
    """Return the times of ``duration`` seconds that must hold ``highest`` Hz."""
    n_times = check_positive("duration", duration) * check_positive("sfreq", sfreq)
    times = np.arange(round(n_times)) / sfreq
    sampling(1, times, highest)
    return times


def sampling(
    n_series: int, times: ArrayLike, highest: float = 0
) -> tuple[tuple[int, int], float]:
    """Return the shape and rate of waveforms that must hold ``highest`` Hz."""
    steps = np.diff(times) if np.ndim(times) == 1 else np.empty(0)
    if not len(steps) or steps[0] <= 0 or not np.allclose(steps, steps[0], 1e-3, 0):
        raise InputError("times must be two or more evenly rising times, in seconds.")
    _below_nyquist(highest, sfreq := 1 / float(np.mean(steps)))
    return (check_whole("n_series", n_series, 1), len(steps) + 1), sfreq


def _below_nyquist(highest: float, sfreq: float) -> None:
    if highest >= sfreq / 2:
        raise InputError(
            f"{highest:g} Hz reaches the Nyquist frequency, {sfreq / 2:g} Hz."
        )


@documented
def pink_noise(
    n_series: int, times: ArrayLike, *, exponent: float = 1.0, random_state: Seed = None
) -> Array:
    """Return Gaussian noise whose power falls as ``1 / f**exponent``.

    Parameters
    ----------
    %(series)s
    exponent : float
        0 is white noise, 1 pink and 2 brown.
    %(seed_waveforms)s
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

    Parameters
    ----------
    %(series)s
    fmin, fmax : float
        The band, in Hz.
    %(seed_waveforms)s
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

    Parameters
    ----------
    %(series)s
    fmin, fmax : float
        The band of the fundamental :math:`x`, in Hz.
    harmonics : dict | None
        The complex coefficient :math:`c_k` of each harmonic: its relative
        amplitude and its phase. None is ``{2: 0.3}``.
    %(seed_waveforms)s
    """
    harmonics = {2: 0.3} if harmonics is None else harmonics
    band = check_band("(fmin, fmax)", (fmin, fmax))
    top = max([1, *(check_whole("Each key of harmonics", k, 2) for k in harmonics)])
    shape, sfreq = sampling(n_series, times, top * fmax)
    x = rhythm(as_generator(random_state), shape, band, sfreq)
    return standardize(x + sum(c * warp(x, k) for k, c in harmonics.items())).real


@documented
def sawtooth(
    n_series: int, times: ArrayLike, *, freq: float = 10.0, random_state: Seed = None
) -> Array:
    """Return rising sawtooth waves at random phases, without aliasing.

    Parameters
    ----------
    %(series)s
    freq : float
        The fundamental, in Hz. All harmonics below Nyquist are included.
    %(seed_waveforms)s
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

    Parameters
    ----------
    waveform : array, shape (..., n_times)
        The narrow-band rhythm to follow.
    sfreq : float
        Its sampling rate.
    ratio : tuple of int
        The partner's frequency is ``ratio[1] / ratio[0]`` times the waveform's.
    lag : float
        The partner's phase lag, in radians.
    envelope : "own" | "shared"
        An independent amplitude gives a coherence of pi / 4, the waveform's 1.
    fmin, fmax : float
        The waveform's band, whose width sets the pace of an own envelope.
    %(seed)s

    Returns
    -------
    array, shape (..., n_times)
        With unit variance.
    """
    from scipy.signal import hilbert

    (m, n), band = check_ratio(ratio), check_band("(fmin, fmax)", (fmin, fmax))
    check_option("envelope", envelope, ("own", "shared"))
    _below_nyquist(fmax * max(1, n / m), check_positive("sfreq", sfreq))
    x = source = hilbert(waveform)
    if envelope == "own":
        source = rhythm(as_generator(random_state), x.shape, band, sfreq)
    return standardize(locked(x, n / m, lag, np.abs(source))).real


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
