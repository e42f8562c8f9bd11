"""Random signals with a given spectrum, and partners locked to them."""

import numpy as np
from scipy import fft

from .._signal.bandpass import gain
from .._utils.types import Array, Band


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


def rhythm(
    rng: np.random.Generator, shape: tuple[int, ...], band: Band, sfreq: float
) -> Array:
    """Return the analytic signal of band-passed white noise."""
    passed = gain(fft.rfftfreq(shape[-1], 1 / sfreq), band, sfreq)
    return standardize(
        fft.ifft(fft.rfft(rng.standard_normal(shape)) * passed, shape[-1])
    )


def locked(x: Array, factor: float, lag: Array | float, envelope: Array) -> Array:
    """Return a signal whose phase is ``factor`` times that of ``x``, minus ``lag``."""
    # A fractional multiple of a wrapped phase would jump in every cycle.
    return envelope * np.exp(1j * (factor * np.unwrap(np.angle(x)) - lag))


def band_power(data: Array, band: Band, sfreq: float) -> Array:
    """Return the mean square of each row after the band-pass."""
    n_times = data.shape[-1]
    passed = fft.rfft(data) * gain(fft.rfftfreq(n_times, 1 / sfreq), band, sfreq)
    return 2 * np.sum(np.abs(passed) ** 2, axis=-1) / n_times**2
