"""Power spectra, their aperiodic background and their peaks."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._utils.types import Array, Band

_N_BINS = 32  # logarithmic bins of the background fit


def segment_spectra(data: Array, n_segment: int, n_fft: int, hop: int) -> Array:
    """Transform demeaned Hann segments; the result is (row, segment, frequency)."""
    segments = np.lib.stride_tricks.sliding_window_view(data, n_segment, axis=1)
    segments = segments[:, ::hop]
    hann = np.hanning(n_segment + 1)[:-1]
    centred = segments - segments.mean(axis=2, keepdims=True)
    centred *= (hann / np.linalg.norm(hann)).astype(data.dtype)
    return fft.rfft(centred, n_fft)


@dataclass(frozen=True)
class Spectrum:
    """Welch's estimate for each row, in arbitrary units."""

    freqs: Array
    power: Array
    n_segments: int
    #: One over the length of a segment, in Hz.
    resolution: float


def background(freqs: Array, power: Array, limits: Band, skip: list[Band]) -> Array:
    """Fit a line to each row's log-log spectrum and return it at ``freqs``.

    Only ``limits`` outside ``skip`` are used. The fit starts from the repeated
    median and is refined with Tukey's weights, so that other peaks, line noise,
    notches and a filter's roll-off do not pull it. NaN for rows without power.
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
    for _ in range(5):
        error = y - offset - slope * x
        spread = 1.48 * np.median(np.abs(error), axis=1, keepdims=True) + 0.01
        weights = np.clip(1 - (error / (4 * spread)) ** 2, 0, 1) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        centred = x - (weights * x).sum(axis=1, keepdims=True)
        slope = (weights * centred * y).sum(axis=1, keepdims=True)
        slope /= (weights * centred**2).sum(axis=1, keepdims=True)
        offset = (weights * (y - slope * x)).sum(axis=1, keepdims=True)

    fit = np.full(power.shape, np.nan)
    fit[alive] = np.exp(offset + slope * np.log(np.maximum(freqs, freqs[1])))
    return fit


def strongest_peak(
    spectrum: Spectrum, ratios: Array, search: Band
) -> tuple[float, float] | None:
    """Return the centre and width of the highest peak in rows of power / background.

    The width is taken at half the peak's height in decibels. A peak must stand
    out, from the background and from its surroundings, by more than the noise of
    that many single channels could explain.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks, peak_widths
    from scipy.stats import chi2

    freqs, spacing = spectrum.freqs, spectrum.freqs[1]
    sigma = 0.025 * np.sqrt(search[0] * search[1])
    smooth = gaussian_filter1d(ratios, sigma / spacing, mode="nearest")
    # A Hann window spans 1.5 bins, and a Gaussian 2 sqrt(pi) sigma.
    n_bins = np.hypot(1, 2 * np.sqrt(np.pi) * sigma / (1.5 * spectrum.resolution))
    dof = 1.9 * spectrum.n_segments * n_bins
    needed = np.log(max(1.5, chi2.isf(1e-5 / len(ratios), dof) / dof))

    near = np.flatnonzero((freqs >= search[0] / 1.5) & (freqs <= search[1] * 1.5))
    levels, found = np.log(np.maximum(smooth[:, near], 1)), []
    for row in np.flatnonzero(levels.max(axis=1) >= needed):
        for top in find_peaks(levels[row], height=needed, prominence=0.75 * needed)[0]:
            if search[0] <= freqs[near[top]] <= search[1]:
                found.append((levels[row, top], row, top))
    if not found:
        return None
    _, row, top = max(found)
    level, smooth = levels[row], smooth[row]
    from_zero = (level[[top]], np.array([0]), np.array([len(near) - 1]))
    width, _, left, right = peak_widths(level, [top], prominence_data=from_zero)
    # The top of a broad peak is noisy; the centroid of its upper half is not.
    inside = near[int(np.ceil(left[0])) : int(right[0]) + 1]
    excess = np.maximum(smooth[inside] - (1 + smooth[near[top]]) / 2, 0)
    return float(np.average(freqs[inside], weights=excess)), float(width[0] * spacing)
