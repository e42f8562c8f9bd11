"""Phase-amplitude coupling from Morlet wavelets."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._signal.phase import divide, unit
from .._utils.types import Array

_EDGE = 2.5  # standard deviations of a wavelet that must fit inside the span


def relative_width(octaves: float) -> float:
    """Return a wavelet's full width at half maximum as a share of its frequency."""
    return 2 * (2**octaves - 1) / (2**octaves + 1)


def quarter_octaves(low: float, high: float) -> Array:
    """Return the frequencies ``2 ** (k / 4)`` within a range."""
    first, last = np.ceil(4 * np.log2(low) - 1e-9), np.floor(4 * np.log2(high) + 1e-9)
    return 2 ** (np.arange(first, last + 1) / 4)


def morlet(
    data: Array, sfreq: float, freqs: Array, octaves: float, step: int
) -> tuple[Array, Array]:
    """Return every ``step``-th sample of one span's transform, and which are whole.

    A sinusoid at a wavelet's frequency keeps its amplitude.
    """
    sigmas = freqs * relative_width(octaves) / np.sqrt(8 * np.log(2))
    reach = _EDGE * sfreq / (2 * np.pi * sigmas)
    n_fft = fft.next_fast_len(len(data) + int(min(2 * reach.max(), len(data))))
    level = data - np.linspace(data[0], data[-1], len(data))  # no steps at the ends
    spectrum, grid = (
        fft.rfft(level.astype(np.float32), n_fft),
        fft.rfftfreq(n_fft, 1 / sfreq),
    )
    kept = np.arange(0, len(data), step)
    out = np.empty((len(freqs), len(kept)), np.complex64)
    for row, freq, sigma in zip(out, freqs, sigmas, strict=True):
        # Taking off the value at 0 Hz makes the wavelet blind to an offset.
        bell = np.exp(-(((grid - freq) / sigma) ** 2) / 2) - np.exp(
            -(grid**2 + freq**2) / sigma**2 / 2
        )
        row[:] = fft.ifft(spectrum * (2 * bell).astype(np.float32), n_fft)[kept]
    return out, np.minimum(kept, len(data) - 1 - kept) >= reach[:, None]


def vector_length(
    seeds: Sequence[Array],
    spans: Sequence[Array],
    sfreq: float,
    f1: Array,
    f2: Array,
    octaves: tuple[float, float],
    step: int,
    shifts: Array,
) -> Array:
    """Return ``|<A(f2) exp(i phi(f1))>|`` with A rolled by each of ``shifts`` steps."""
    slow = [morlet(span, sfreq, f1, octaves[0], step) for span in seeds]
    turns = np.hstack([unit(z) * whole for z, whole in slow])
    count = np.hstack([whole for _, whole in slow]).sum(axis=1)
    sizes = np.hstack(
        [np.abs(morlet(span, sfreq, f2, octaves[1], step)[0]) for span in spans]
    )
    parts, n = np.vstack([turns.real, turns.imag]), turns.shape[1]
    sums = np.dstack(
        [
            parts[:, : n - k] @ sizes[:, k:].T + parts[:, n - k :] @ sizes[:, :k].T
            for k in shifts
        ]
    )
    return divide(np.hypot(*np.split(sums, 2)), count[:, None, None])
