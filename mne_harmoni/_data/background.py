"""The one model of the aperiodic background."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from .._signal.analytic import divide
from .._signal.bandpass import gain
from .._signal.spectra import Spectrum, unfiltered_range
from .._utils.types import Array, Band
from .recording import Recording

_N_BINS = 32  # logarithmic bins of the background fit


# Shares of the line's misfit under which a knee is taken. It can also mimic broad
# peaks, so it must be plain before it moves a number, but less so to veto a peak.
PLAIN, PLAUSIBLE = 0.25, 0.8
#: One such share, or several, whose fits are stacked.
Bend: TypeAlias = float | tuple[float, ...]
_FEWEST_FOR_KNEE, _N_KNEES, _SHARPNESS = 12, 14, (2.0, 3.0, 4.5)


def background(
    freqs: Array, power: Array, limits: Band, skip: list[Band], bend: Bend
) -> Array:
    """Fit each row's aperiodic spectrum and return it at ``freqs``, for each ``bend``.

    Only ``limits`` outside ``skip`` are used. The model is a line in the log-log
    spectrum, with a knee where that fits far better. The line starts from the
    repeated median, and both are refined with Tukey's weights, so that peaks, mains
    and notches do not pull them. NaN for rows without power.
    """
    use = (freqs >= limits[0]) & (freqs <= limits[1])
    for low, high in skip:
        use &= (freqs < low) | (freqs > high)
    if use.sum() < 4:
        raise ValueError(
            f"Too little of the spectrum lies between {limits[0]:.3g} and "
            f"{limits[1]:.3g} Hz and away from the peaks to fit its 1/f background. "
            "Use longer epochs or less narrowly filtered data."
        )
    position = np.log(freqs[use])
    bins = np.digitize(position, np.linspace(position[0], position[-1], _N_BINS))
    average = (bins == np.unique(bins)[:, None]).astype(float)
    average /= average.sum(axis=1, keepdims=True)
    # Noise-free signals leave bins at exactly 0.
    power = power + 1e-18 * power.max(axis=1, keepdims=True)
    alive = (power[:, use] > 0).all(axis=1)
    x, y = average @ position, np.log(power[alive][:, use] @ average.T)

    others = ~np.eye(len(x), dtype=bool)
    slopes = (y[:, :, None] - y[:, None])[:, others] / (x[:, None] - x)[others]
    slopes = slopes.reshape(len(y), len(x), len(x) - 1)
    slope = np.median(np.median(slopes, axis=2), axis=1, keepdims=True)
    offset = np.median(y - slope * x, axis=1, keepdims=True)
    offset, slope = _refined(x, y, offset, slope)
    at = np.log(np.maximum(freqs, freqs[1]))
    logs = np.broadcast_to(offset + slope * at, (*np.shape(bend), len(y), len(at)))
    if len(x) >= _FEWEST_FOR_KNEE:
        shares, bent = _with_knee(x, y, offset + slope * x, at, np.max(bend))
        logs = np.where(np.greater.outer(bend, shares)[..., None], bent, logs)
    fit = np.full((*np.shape(bend), *power.shape), np.nan)
    fit[..., alive, :] = np.exp(logs)
    return fit


def _line(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted least-squares offset and slope along the last axis."""
    total = weights.sum(axis=-1)
    middle, level = (np.vecdot(weights, z) / total for z in (x, y))
    centred = x - middle[..., None]
    pull = weights * centred
    slope = np.vecdot(pull, y) / np.vecdot(pull, centred)
    return (level - slope * middle)[..., None], slope[..., None]


def _refined(x: Array, y: Array, offset: Array, slope: Array) -> tuple[Array, Array]:
    for _ in range(5):
        error = y - offset - slope * x
        spread = 1.48 * np.median(np.abs(error), axis=1, keepdims=True) + 0.01
        offset, slope = _line(x, y, np.clip(1 - (error / (4 * spread)) ** 2, 0, 1) ** 2)
    return offset, slope


def _misfit(error: Array) -> Array:
    """Sum errors in units of the noise. A peak costs little, however high."""
    return np.where(error > 0, error**2 / (1 + error**2), np.log1p(error**2)).sum(
        axis=-1
    )


def _with_knee(
    x: Array, y: Array, line: Array, at: Array, bend: float
) -> tuple[Array, Array]:
    """Return the share of the line's misfit that a knee leaves, and the fits ``at``.

    The fits are logarithmic, and only those of shares under ``bend`` are made.
    For each place and sharpness of the knee, ``-log(1 + (f / knee)^q)`` is one basis.
    """
    knees = np.repeat(np.linspace(x[0], x[-1] - 0.3, _N_KNEES), len(_SHARPNESS))[
        :, None
    ]
    sharpness = np.tile(_SHARPNESS, _N_KNEES)[:, None]
    bases = np.logaddexp(0, sharpness * (x - knees))
    noise = 0.08 + np.median(np.abs(np.diff(y, 2)), axis=1)[:, None, None]
    # Around their means, sums of squares lose nothing in single precision.
    u, v = ((z - z.mean(axis=1, keepdims=True)).astype(np.float32) for z in (bases, y))
    v = (v[:, None] / noise).astype(np.float32)
    weights = np.ones((len(y), *u.shape), np.float32)
    for _ in range(8):
        offset, slope = _line(u, v, weights)
        error = v - offset - slope * u
        weights = 1 / (1 + error * error)
        weights *= np.where(error > 0, weights, 1)
    costs = np.where(slope[..., 0] < 0, _misfit(error), np.inf)
    shares = divide(costs.min(axis=1) + 0.25, _misfit((y - line) / noise[:, 0]))
    rows = np.flatnonzero(shares < bend)
    best = costs[rows].argmin(axis=1)
    slope = slope[rows, best] * noise[rows, 0]
    offset = offset[rows, best] * noise[rows, 0]
    offset += np.mean(y[rows] - slope * bases[best], axis=1, keepdims=True)
    offset, slope = _refined(bases[best], y[rows], offset, slope)
    fits = np.zeros((len(y), len(at)))
    fits[rows] = offset + slope * np.logaddexp(0, sharpness[best] * (at - knees[best]))
    return shares, fits


def fit_background(
    recording: Recording,
    spectrum: Spectrum,
    power: Array,
    around: Band,
    skip: list[Band],
    bend: Bend = PLAIN,
) -> Array:
    """Fit the background near ``around``, clear of the data's own filters."""
    low = max(around[0] / 3.5, 2.5 * spectrum.resolution)
    high = min(around[1] * 3, 0.4 * recording.sfreq)
    try:
        limits = unfiltered_range(spectrum, (low, high), around)
        return background(spectrum.freqs, power, limits, skip, bend)
    except ValueError:  # a signal without noise is all cliffs
        return background(spectrum.freqs, power, (low, high), skip, bend)


def with_background(
    recording: Recording, bands: Mapping[int, Band]
) -> tuple[Spectrum, Array]:
    """Return a spectrum that resolves the bands, and each channel's 1/f background."""
    low, high = bands[1]
    spectrum = recording.spectrum(max(8 / (high - low), 16 / low))
    # A harmonic is broader than its fundamental, and the fundamental has skirts.
    skip = [(low / 1.2, high * 1.2), (2 * low, 2 * high), *bands.values()]
    return spectrum, fit_background(recording, spectrum, spectrum.power, bands[1], skip)


def periodic_power(
    recording: Recording,
    bands: Mapping[int, Band],
    known: tuple[Spectrum, Array] | None = None,
) -> dict[int, tuple[Array, Array]]:
    """Return each band's power and that of the 1/f background in it, by channel."""
    spectrum, floor = known or with_background(recording, bands)
    responses = {
        k: gain(spectrum.freqs, b, recording.sfreq) ** 2 for k, b in bands.items()
    }
    return {k: (spectrum.power @ one, floor @ one) for k, one in responses.items()}
