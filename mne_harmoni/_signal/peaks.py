"""The aperiodic background of spectra, and the peaks that stand above it."""

from itertools import pairwise
from typing import TypeAlias

import numpy as np

from .._utils.errors import InputError
from .._utils.types import Array, Band
from .analytic import divide
from .spectra import Spectrum

_N_BINS = 32  # logarithmic bins of the background fit
# A knee is accepted if its misfit is under this fraction of the straight line's. A knee
# can also mimic a broad peak, so the strict PLAIN holds for the background that results
# use, and the lenient PLAUSIBLE only for vetoing a peak.
PLAIN, PLAUSIBLE = 0.25, 0.8
#: One such threshold, or several, whose fits are stacked along a first axis.
Bend: TypeAlias = float | tuple[float, ...]
_FEWEST_FOR_KNEE = 12  # logarithmic bins
_N_KNEES = 14  # knee frequencies that are tried
_SHARPNESS = (2.0, 3.0, 4.5)  # exponents that are tried at each


def background(
    freqs: Array, power: Array, limits: Band, skip: list[Band], bend: Bend
) -> Array:
    """Fit each row's aperiodic spectrum and return it at ``freqs``, for each ``bend``.

    ``power`` is (n_rows, n_freqs), and so is each fit. Only frequencies within
    ``limits`` and outside the bands in ``skip`` are used. The model is a line in the
    log-log spectrum, with a knee where that fits far better. The line starts from the
    repeated median, and both are refined with Tukey's weights, so that peaks, mains and
    notches do not pull them. Rows without power get NaN.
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
    log_freqs = np.log(freqs[use])
    bins = np.digitize(log_freqs, np.linspace(log_freqs[0], log_freqs[-1], _N_BINS))
    average = (bins == np.unique(bins)[:, None]).astype(float)
    average /= average.sum(axis=1, keepdims=True)
    # Noise-free signals leave bins at exactly 0.
    power = power + 1e-18 * power.max(axis=1, keepdims=True)
    alive = (power[:, use] > 0).all(axis=1)
    x = average @ log_freqs  # (n_bins,)
    y = np.log(power[alive][:, use] @ average.T)  # (n_alive, n_bins)

    off_diagonal = ~np.eye(len(x), dtype=bool)
    slopes = (y[:, :, None] - y[:, None])[:, off_diagonal] / (x[:, None] - x)[
        off_diagonal
    ]
    slopes = slopes.reshape(len(y), len(x), len(x) - 1)
    slope = np.median(np.median(slopes, axis=2), axis=1, keepdims=True)
    offset = np.median(y - slope * x, axis=1, keepdims=True)
    offset, slope = _refined(x, y, offset, slope)
    all_log_freqs = np.log(np.maximum(freqs, freqs[1]))
    log_fits = np.broadcast_to(
        offset + slope * all_log_freqs, (*np.shape(bend), len(y), len(all_log_freqs))
    )
    if len(x) >= _FEWEST_FOR_KNEE:
        misfit_ratios, knee_fits = _with_knee(
            x, y, offset + slope * x, all_log_freqs, np.max(bend)
        )
        log_fits = np.where(
            np.greater.outer(bend, misfit_ratios)[..., None], knee_fits, log_fits
        )
    fit = np.full((*np.shape(bend), *power.shape), np.nan)
    fit[..., alive, :] = np.exp(log_fits)
    return fit


def _line(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted least-squares offset and slope along the last axis."""
    total = weights.sum(axis=-1)
    x_mean = np.vecdot(weights, x) / total
    y_mean = np.vecdot(weights, y) / total
    centred = x - x_mean[..., None]
    weighted = weights * centred
    slope = np.vecdot(weighted, y) / np.vecdot(weighted, centred)
    return (y_mean - slope * x_mean)[..., None], slope[..., None]


def _refined(x: Array, y: Array, offset: Array, slope: Array) -> tuple[Array, Array]:
    """Refine each row's offset and slope by regression with Tukey's biweight."""
    for _ in range(5):
        error = y - offset - slope * x
        # The median absolute error, scaled to a standard deviation.
        spread = 1.48 * np.median(np.abs(error), axis=1, keepdims=True) + 0.01
        offset, slope = _line(x, y, np.clip(1 - (error / (4 * spread)) ** 2, 0, 1) ** 2)
    return offset, slope


def _misfit(error: Array) -> Array:
    """Return the robust cost of errors that are in units of the noise.

    A positive error costs at most 1, so that a peak costs little, however high.
    """
    square = error**2
    return np.where(error > 0, square / (1 + square), np.log1p(square)).sum(axis=-1)


def _with_knee(
    x: Array, y: Array, line: Array, log_freqs: Array, bend: float
) -> tuple[Array, Array]:
    """Fit spectra with a knee; return their misfit over the line's, and the fits.

    ``x`` is log frequency, ``y`` log power by row, and ``line`` the straight fit to it.
    The fits are of log power at ``log_freqs``, and are 0 for rows whose misfit ratio is
    not under ``bend``. For each frequency and sharpness ``q`` of the knee, ``y`` is
    regressed on ``log(1 + (f / knee)^q)``, and the best falling fit is taken.
    """
    knee_grid = np.linspace(x[0], x[-1] - 0.3, _N_KNEES)
    knees = np.repeat(knee_grid, len(_SHARPNESS))[:, None]
    sharpness = np.tile(_SHARPNESS, _N_KNEES)[:, None]
    bases = np.logaddexp(0, sharpness * (x - knees))
    noise = 0.08 + np.median(np.abs(np.diff(y, 2)), axis=1)[:, None, None]
    # Around their means, sums of squares lose nothing in single precision.
    u, v = ((z - z.mean(axis=1, keepdims=True)).astype(np.float32) for z in (bases, y))
    v = (v[:, None] / noise).astype(np.float32)
    # Iteratively reweighted least squares, for all rows and knees at once.
    weights = np.ones((len(y), *u.shape), np.float32)
    for _ in range(8):
        offset, slope = _line(u, v, weights)
        error = v - offset - slope * u
        weights = 1 / (1 + error * error)
        weights *= np.where(error > 0, weights, 1)
    costs = np.where(slope[..., 0] < 0, _misfit(error), np.inf)
    misfit_ratios = divide(costs.min(axis=1) + 0.25, _misfit((y - line) / noise[:, 0]))
    rows = np.flatnonzero(misfit_ratios < bend)
    best = costs[rows].argmin(axis=1)
    slope = slope[rows, best] * noise[rows, 0]
    offset = offset[rows, best] * noise[rows, 0]
    offset += np.mean(y[rows] - slope * bases[best], axis=1, keepdims=True)
    offset, slope = _refined(bases[best], y[rows], offset, slope)
    fits = np.zeros((len(y), len(log_freqs)))
    fits[rows] = offset + slope * np.logaddexp(
        0, sharpness[best] * (log_freqs - knees[best])
    )
    return misfit_ratios, fits


def tops_of(
    spectrum: Spectrum, ratios: Array, search: Band
) -> list[tuple[float, float]]:
    """Return the centre and width in Hz of each peak in ``search``, highest first.

    ``ratios`` is power over background, (n_rows, n_freqs). A peak must stand out, from
    the background and from its surroundings, by more than the noise of ``n_rows``
    single channels could explain.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks
    from scipy.stats import chi2

    in_range = (spectrum.freqs >= search[0] / 1.5) & (spectrum.freqs <= search[1] * 1.5)
    freqs = spectrum.freqs[in_range]
    sigma = 0.025 * np.sqrt(search[0] * search[1])  # of the smoothing, in Hz
    sigma_bins = sigma / spectrum.freqs[1]
    last = np.flatnonzero(in_range)[-1]
    end = last + int(4 * sigma_bins) + 2  # the kernel reaches no further
    smooth = gaussian_filter1d(ratios[:, :end], sigma_bins, mode="nearest")
    smooth = smooth[:, in_range[:end]]
    dof = 1.9 * n_smoothed(spectrum, sigma)
    threshold = np.log(max(1.5, chi2.isf(1e-5 / len(ratios), dof) / dof))
    levels = np.log(np.maximum(smooth, 1))
    peaks = []
    for row in np.flatnonzero(levels.max(axis=1) >= threshold):
        level = levels[row]
        tops = find_peaks(level, height=threshold, prominence=0.75 * threshold)[0]
        valleys = [a + level[a:b].argmin() for a, b in pairwise(tops)]
        bounds = pairwise([0, *valleys, len(level) - 1])
        for top, ends in zip(tops, bounds, strict=False):
            if search[0] <= freqs[top] <= search[1]:
                peaks.append((level[top], *_extent(freqs, smooth[row], top, ends)))
    return [(centre, width) for _, centre, width in sorted(peaks, reverse=True)]


def _extent(
    freqs: Array, ratio: Array, top: int, ends: tuple[int, int]
) -> tuple[float, float]:
    """Return a peak's centre, and its width at half its height in decibels, in Hz.

    ``top`` is the peak's bin, and ``ends`` are the bins of the valleys beside it.
    """
    from scipy.signal import peak_widths

    level = np.log(np.maximum(ratio, 1))
    # The height counts from the background, and not from the valleys.
    from_zero = (level[[top]], np.array([ends[0]]), np.array([ends[1]]))
    width, _, left, right = peak_widths(level, [top], prominence_data=from_zero)
    # The top of a broad peak is noisy; the centroid of its upper half is not.
    inside = slice(int(np.ceil(left[0])), int(right[0]) + 1)
    excess = np.maximum(ratio[inside] - (1 + ratio[top]) / 2, 0)
    centre = np.average(freqs[inside], weights=excess)
    return float(centre), float(width[0] * (freqs[1] - freqs[0]))


def n_smoothed(spectrum: Spectrum, sigma: Array | float) -> Array:
    """Return how many independent values are averaged in a smoothed spectrum.

    ``sigma`` is the standard deviation of the Gaussian kernel, in Hz.
    """
    # A Hann window spans 1.5 bins, and a Gaussian 2 sqrt(pi) sigma.
    n_bins = np.hypot(1, 2 * np.sqrt(np.pi) * sigma / (1.5 * spectrum.resolution))
    return spectrum.n_segments * n_bins
