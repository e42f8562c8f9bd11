"""A spectrum's 1/f background, and the rhythm that stands above it."""

from collections.abc import Mapping

import numpy as np

from .._recording.recording import Recording
from .._signal.bandpass import gain
from .._signal.rolloff import unfiltered_range
from .._signal.spectra import Spectrum, background, strongest_peak
from .._utils.messages import logger
from .._utils.types import Array, Band

ALPHA_RANGE = (7.0, 14.0)


# Limits of a found band's width, as shares of its centre. A narrower band would
# miss the harmonic, which is twice as broad; a wider one would leak into it.
_NARROWEST, _WIDEST = 0.2, 0.5


class NoPeakError(ValueError):
    """The spectrum has no peak where one was looked for."""


def fit_background(
    recording: Recording,
    spectrum: Spectrum,
    power: Array,
    around: Band,
    skip: list[Band],
) -> Array:
    """Fit the 1/f line near ``around``, clear of the data's own filters."""
    low = max(around[0] / 3.5, 2.5 * spectrum.resolution)
    high = min(around[1] * 3, 0.4 * recording.sfreq)
    try:
        limits = unfiltered_range(spectrum, (low, high), around)
        return background(spectrum.freqs, power, limits, skip)
    except ValueError:  # a signal without noise is all cliffs
        return background(spectrum.freqs, power, (low, high), skip)


def periodic_power(
    recording: Recording, bands: Mapping[int, Band]
) -> dict[int, tuple[Array, Array]]:
    """Return each band's power and that of the 1/f background in it, by channel."""
    low, high = bands[1]
    spectrum = recording.spectrum(max(8 / (high - low), 16 / low))
    # A harmonic is broader than its fundamental, and the fundamental has skirts.
    skip = [(low / 1.2, high * 1.2), (2 * low, 2 * high), *bands.values()]
    floor = fit_background(recording, spectrum, spectrum.power, bands[1], skip)
    responses = {
        k: gain(spectrum.freqs, b, recording.sfreq) ** 2 for k, b in bands.items()
    }
    return {k: (spectrum.power @ one, floor @ one) for k, one in responses.items()}


def peak_band(recording: Recording, search: Band) -> Band:
    """Return the band of the strongest peak within ``search``."""
    low, high = search
    if not recording.passes(search):
        low, high = max(low, recording.passband[0]), min(high, recording.passband[1])
    if low >= high or search[1] >= recording.sfreq / 2:
        raise ValueError(
            f"Cannot search {search[0]:g}-{search[1]:g} Hz: the data's own filter and "
            f"Nyquist frequency leave {recording.passband[0]:g}-"
            f"{recording.passband[1]:g} Hz."
        )
    cycle = 1 / np.sqrt(low * high)
    recording = recording.at_least(5 * cycle, 40 * cycle, "finding a peak")
    spectrum = recording.spectrum(40 * cycle)
    # Each channel counts alike, whatever its unit, and one noisy channel little.
    near = (spectrum.freqs >= low / 2) & (spectrum.freqs <= high * 2)
    level = np.median(spectrum.power[:, near], axis=1)
    if not level.any():
        raise NoPeakError("There is no peak to find: all channels are flat.")
    channels = spectrum.power[level > 0] / level[level > 0, None]
    # The average comes first. Single channels catch a rhythm that it drowns.
    for power in (channels.mean(axis=0, keepdims=True), channels):
        ratios = power / fit_background(recording, spectrum, power, (low, high), [])
        if peak := strongest_peak(spectrum, ratios, (low, high)):
            break
    if peak is None:
        raise NoPeakError(
            f"Found no peak above the 1/f background between {low:g} and {high:g} Hz. "
            "Search another range with find_fundamental, or give the fundamental's "
            "limits yourself."
        )
    centre, width = peak
    half = np.clip(width, _NARROWEST * centre, _WIDEST * centre) / 2
    digits = max(2, 2 - int(np.floor(np.log10(centre))))
    band = round(float(centre - half), digits), round(float(centre + half), digits)
    logger.info(f"Fundamental: peak at {centre:.3g} Hz, band {band[0]}-{band[1]} Hz")
    return band
