"""Predict a signal past its end, to pad it for filtering.

Mirroring reverses the phase of a rhythm, and zeros turn drift into a step. Here the end
is continued by the expected value of a Gaussian process with a trend, a 1/f background,
white noise, mains, and peaks at the fundamental and its double. The process does not
depend on the data, so the prediction is one fixed matrix.
"""

from functools import lru_cache

import numpy as np

from .._utils.types import Array, Band

# Power densities relative to the background at the fundamental.
_PEAK, _WHITE, _TREND, _MAINS = 20.0, 1.0, 1e8, 1e4
_RESOLVED = 1e-7  # of the largest singular value; the precision of the map


def predictable_samples(sfreq: float, band: Band) -> int:
    """Return the number of samples for which a rhythm in ``band`` is predictable.

    That is two inverse bandwidths, but at most eight cycles.
    """
    low, high = band
    return max(2, round(sfreq * min(2 / (high - low), 16 / (low + high))))


@lru_cache(maxsize=64)
def _predictor(sfreq: float, band: Band, n_past: int, n_future: int) -> tuple:
    """Return the map from past to future differences as a product of two matrices.

    Their shapes are (n_past - 1, rank) and (rank, n_future). The past is fitted with
    sinusoids and a trend by ridge regression, each scaled by its prior amplitude, and
    the fit is evaluated in the future.
    """
    centre = np.mean(band)
    width = band[1] - band[0]
    reach = predictable_samples(sfreq, band)
    spacing = sfreq / (2 * (n_past + reach))
    freqs = np.arange(spacing, min(4.5 * centre, sfreq / 2), spacing)
    density = (
        (centre / freqs) ** 2
        + _PEAK / (1 + ((freqs - centre) / (width / 4)) ** 4)
        + _PEAK / 10 / (1 + ((freqs - 2 * centre) / (width / 2)) ** 4)
    )
    lags = np.arange(1 - n_past, n_future + 1)[:, None]
    # The predicted waves fade to 0 over the time for which they are predictable.
    fade = np.cos(np.pi / 2 * np.clip(lags / reach, 0, 1) ** 2) ** 2
    waves = np.exp(2j * np.pi * lags * freqs / sfreq) * np.sqrt(density * spacing)
    trend = np.sqrt(_TREND) * np.hstack([np.ones_like(fade), lags * centre / sfreq])
    # Cut off, strong mains would splash into every band.
    mains_freqs = [f for f in (50, 60) if 3 * centre + width < f < 0.48 * sfreq]
    mains = np.sqrt(_MAINS) * np.exp(2j * np.pi * lags * mains_freqs / sfreq)
    waves *= fade
    basis = np.hstack([waves.real, waves.imag, trend, mains.real, mains.imag])
    past = basis[:n_past]
    noise = _WHITE * sfreq / 2 * np.eye(min(past.shape))
    if n_past < basis.shape[1]:  # the same map, from the smaller system
        fit = np.linalg.solve(past @ past.T + noise, past)
    else:
        fit = np.linalg.solve(past.T @ past + noise, past.T).T
    # Relative to the last sample, a value is minus the sum of the steps after it.
    fit = -np.cumsum(fit, axis=0)[:-1]
    future = np.diff(basis[n_past:], axis=0, prepend=0.0)
    # Factor the map to its numerical rank, which makes it cheap to apply.
    q, r = np.linalg.qr(future)
    u, singular_values, v = np.linalg.svd(fit @ r.T, full_matrices=False)
    keep = singular_values > _RESOLVED * singular_values.max(initial=0)
    return (u * singular_values)[:, keep].astype(np.float32), (v[keep] @ q.T).astype(
        np.float32
    )


def next_steps(
    steps: Array, sfreq: float, band: Band, n_future: int, linear: bool
) -> Array:
    """Predict the next ``n_future`` differences between samples, for each row.

    ``steps`` holds the differences so far, (n_rows, n_times - 1). Unless ``linear``,
    the prediction of a row that has faded out is scaled down by ``liveliness``.
    """
    past = np.ascontiguousarray(steps[:, 1 - predictable_samples(sfreq, band) :])
    fit, extend = _predictor(sfreq, band, past.shape[1] + 1, n_future)
    weights = past @ fit
    if not linear and past.size:
        weights = weights * liveliness(past, sfreq, band)[:, None]
    return weights @ extend


def liveliness(steps: Array, sfreq: float, band: Band) -> Array:
    """Return a factor from 0 to 1 for each row's prediction, from its differences.

    It is 1 unless the last half cycle moves under a third as much as the predictable
    past does. A row that has faded out, as under a taper, is thus not predicted to
    resume.
    """
    magnitudes = np.abs(steps[:, 1 - predictable_samples(sfreq, band) :])
    recent = magnitudes[:, -max(1, round(sfreq / sum(band))) :].mean(axis=1)
    overall = np.maximum(magnitudes.mean(axis=1), np.finfo(np.float32).tiny)
    return np.minimum(3 * recent / overall, 1)
