"""The aperiodic background of spectra, and the peaks that stand above it."""

from itertools import pairwise
from typing import TypeAlias

import numpy as np

from .._utils.errors import InputError
from .._utils.types import Array, Band
from .analytic import divide
from .spectra import Spectrum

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
        raise InputError(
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
    square = error**2
    return np.where(error > 0, square / (1 + square), np.log1p(square)).sum(axis=-1)


def _with_knee(
    x: Array, y: Array, line: Array, at: Array, bend: float
) -> tuple[Array, Array]:
    """Return the share of the line's misfit that a knee leaves, and the fits ``at``.

    The fits are logarithmic, and only those of shares under ``bend`` are made.
    For each place and sharpness of the knee, ``-log(1 + (f / knee)^q)`` is one basis.
    """
    places = np.linspace(x[0], x[-1] - 0.3, _N_KNEES)
    knees = np.repeat(places, len(_SHARPNESS))[:, None]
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


def tops_of(
    spectrum: Spectrum, ratios: Array, search: Band
) -> list[tuple[float, float]]:
    """Return the centres and widths of peaks in rows of power / background.

    A peak must stand out, from the background and from its surroundings, by more than
    the noise of that many single channels could explain. The highest comes first.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks
    from scipy.stats import chi2

    near = (spectrum.freqs >= search[0] / 1.5) & (spectrum.freqs <= search[1] * 1.5)
    freqs, sigma = spectrum.freqs[near], 0.025 * np.sqrt(search[0] * search[1])
    width, last = sigma / spectrum.freqs[1], np.flatnonzero(near)[-1]
    end = last + int(4 * width) + 2  # the kernel reaches no further
    smooth = gaussian_filter1d(ratios[:, :end], width, mode="nearest")[:, near[:end]]
    dof = 1.9 * n_smoothed(spectrum, sigma)
    needed = np.log(max(1.5, chi2.isf(1e-5 / len(ratios), dof) / dof))
    levels, found = np.log(np.maximum(smooth, 1)), []
    for row in np.flatnonzero(levels.max(axis=1) >= needed):
        level = levels[row]
        tops = find_peaks(level, height=needed, prominence=0.75 * needed)[0]
        valleys = [a + level[a:b].argmin() for a, b in pairwise(tops)]
        bounds = pairwise([0, *valleys, len(level) - 1])
        for top, ends in zip(tops, bounds, strict=False):
            if search[0] <= freqs[top] <= search[1]:
                found.append((level[top], *_extent(freqs, smooth[row], top, ends)))
    return [(centre, width) for _, centre, width in sorted(found, reverse=True)]


def _extent(
    freqs: Array, ratio: Array, top: int, ends: tuple[int, int]
) -> tuple[float, float]:
    """Return a peak's centre, and its width at half its height in decibels."""
    from scipy.signal import peak_widths

    level = np.log(np.maximum(ratio, 1))
    from_zero = (level[[top]], np.array([ends[0]]), np.array([ends[1]]))
    width, _, left, right = peak_widths(level, [top], prominence_data=from_zero)
    # The top of a broad peak is noisy; the centroid of its upper half is not.
    inside = slice(int(np.ceil(left[0])), int(right[0]) + 1)
    excess = np.maximum(ratio[inside] - (1 + ratio[top]) / 2, 0)
    centre = np.average(freqs[inside], weights=excess)
    return float(centre), float(width[0] * (freqs[1] - freqs[0]))


def n_smoothed(spectrum: Spectrum, sigma: Array | float) -> Array:
    """Return how many independent values a spectrum has under a Gaussian in Hz."""
    # A Hann window spans 1.5 bins, and a Gaussian 2 sqrt(pi) sigma.
    n_bins = np.hypot(1, 2 * np.sqrt(np.pi) * sigma / (1.5 * spectrum.resolution))
    return spectrum.n_segments * n_bins
