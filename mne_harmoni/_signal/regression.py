"""Subtract a harmonic from signals at their full rate ("Harmoni" in doc/methods.rst).

Here ``y`` is the harmonic's analytic band, ``w`` the warped fundamental, and ``u``, the
*template*, is ``w`` without the spectral tails beyond the harmonic's band.

Both subtractions take the clean spans of some rows, each (n_rows, n_times), and a bank
with the fundamental and one multiple. ``coef`` is each row's regression coefficient ``c
= <y conj(w)> / <|w|^2>``. If it is None, ``c`` is fitted in a sliding window of
``n_window`` samples.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from .._utils.types import Array, Band
from .analytic import divide, inner, warp
from .bandpass import FilterBank, step_for

_CACHE_SAMPLES = 2**16


def corrected_band(
    spans: Sequence[Array],
    scale: Array,
    bank: FilterBank,
    coef: Array | None,
    n_window: int | None,
) -> list[Array]:
    """Return the analytic ``y - c w`` of each span, in the data's units."""
    n = max(bank.bands)
    corrected = []
    for span in spans:
        bands = bank.analytic(span, scale)
        y = bands[n]
        w = warp(bands[1], n)
        c = _local_ratio(y, w, w, n_window) if coef is None else coef[:, None]
        corrected.append((y - c * w) * scale[:, None])
    return corrected


def without_harmonic(
    spans: Sequence[Array],
    scale: Array,
    bank: FilterBank,
    coef: Array | None,
    n_window: int | None,
) -> list[Array]:
    """Return each broadband span minus its harmonic, ``Re(k u)``.

    Band-passing weakens ``u``, so ``k`` is not ``c``: it is chosen such that what is
    subtracted, once band-passed, projects on ``w`` with the coefficient ``c``.
    """
    n = max(bank.bands)
    # A sliding fit needs every sample.
    step = 1 if coef is None else step_for_warps(bank)
    fundamental_bank = replace(bank, bands={1: bank.bands[1]}, step=step)
    harmonic_bank = replace(bank, bands={n: bank.bands[n]}, step=step)
    # It is the cleaned data that decide whether an end has faded, and not the template.
    linear_bank = replace(harmonic_bank, linear=True)
    batches = _batches(spans)
    data = [
        np.vstack([spans[i] for i in batch]) if len(batch) > 1 else spans[batch[0]]
        for batch in batches
    ]
    scales = [np.tile(scale, len(batch)) for batch in batches]
    templates = [
        _template(rows, units, fundamental_bank, n, bank.bands[n])
        for rows, units in zip(data, scales, strict=True)
    ]

    def band(real: Array, units: Array | None = None) -> Array:
        """Return the harmonic's analytic band of real signals."""
        return harmonic_bank.analytic(real, units)[n]

    def projected(signals: Iterable[Array]) -> Array:
        """Return each row's sum of ``signal conj(w)`` over all spans."""
        total = np.zeros(len(scale), complex)
        for signal, (w, u) in zip(signals, templates, strict=True):
            weights = harmonic_bank.weights(u.shape[1]).astype(np.float32)
            total += inner(signal * weights, w).reshape(-1, len(scale)).sum(axis=0)
        return total

    if coef is None:
        # The sliding fit leaves a trace of coherence, which a constant then takes.
        for i, (w, u) in enumerate(templates):
            k = _local_ratio(band(data[i], scales[i]), band(u.real), w, n_window)
            data[i] = data[i] - (k * u).real * scales[i][:, None]
        goal = projected(map(band, data, scales))
    else:
        goal = coef * projected(w for w, _ in templates).real
    # Re(k u) = Re(k) Re(u) - Im(k) Im(u). At the ends of a span the filter treats
    # the two parts differently, so both go through it.
    reals, imags = zip(
        *(_parts_passed(u, linear_bank) for _, u in templates), strict=True
    )
    a = projected(reals)
    b = -projected(imags)
    # Solve Re(k) a + Im(k) b = goal, two real equations, by Cramer's rule.
    k = (goal.conj() * b).imag + 1j * (a.conj() * goal).imag
    k = np.nan_to_num(divide(k, (a.conj() * b).imag)).astype(np.complex64)
    cleaned: dict[int, Array] = {}
    for batch, rows, units, (_, u) in zip(
        batches, data, scales, templates, strict=True
    ):
        u *= np.tile(k, len(batch))[:, None]
        clean = u.real.astype(float)
        clean *= -units[:, None]
        clean += rows
        cleaned |= dict(
            zip(batch, clean.reshape(len(batch), len(scale), -1), strict=True)
        )
    return [cleaned[i] for i in range(len(spans))]


def _parts_passed(u: Array, bank: FilterBank) -> tuple[Array, Array]:
    """Band-pass the real and the imaginary part of a template, and thin them.

    Away from the span's ends, the two results differ only by a factor of ``-i``. There,
    ``u`` is thinned first and filtered once, which is faster.
    """
    (n,) = bank.bands
    margin, step = bank.margin, bank.step

    def passed(piece: Array) -> list[Array]:
        return [bank.analytic(signal, None)[n] for signal in (piece.real, piece.imag)]

    n_samples = bank.n_samples(u.shape[1])
    if n_samples <= 8 * margin:
        real, imag = passed(u)
        return real, imag
    real_head, imag_head = passed(u[:, : 2 * margin * step])
    real_tail, imag_tail = passed(u[:, (n_samples - 2 * margin) * step :])
    middle = bank.passed(u[:, ::step], n)[:, margin : n_samples - margin]
    real = np.hstack([real_head[:, :margin], middle, real_tail[:, margin:]])
    imag = np.hstack([imag_head[:, :margin], -1j * middle, imag_tail[:, margin:]])
    return real, imag


def _batches(spans: Sequence[Array]) -> list[list[int]]:
    """Group the spans' indices by length; a group is filtered as one array."""
    by_length: dict[int, list[int]] = {}
    for i, span in enumerate(spans):
        by_length.setdefault(span.shape[1], []).append(i)
    return list(by_length.values())


def step_for_warps(bank: FilterBank) -> int:
    """Return a decimation step at which a warp's tails do not alias into the plateau.

    The plateau is the range of frequencies that ``near_band`` keeps.
    """
    n = max(bank.bands)
    low, high = bank.bands[1]
    first, last = bank.bands[n]
    slope = max(first - high, high - low) / 2
    plateau = last - first + 2 * (low + slope)
    detuning = abs(first + last - n * (low + high))
    return step_for(bank.sfreq, max(8 * n * (high - low), 2 * plateau) + detuning)


def _template(
    span: Array, scale: Array, bank: FilterBank, n: int, band: Band
) -> tuple[Array, Array]:
    """Return a span's warp ``w``, thinned, and its template ``u``, at the full rate.

    ``bank`` holds the fundamental alone, and ``band`` is that of the multiple ``n``.
    """
    warps = []
    u = np.empty(span.shape, np.complex64)
    done = 0
    for block in bank.blocks(lambda a, b: span[:, a:b], span.shape[1], scale):
        w = warp(block.signals[1], n)
        warps.append(w[:, block.core])
        n_core = len(block.weights) * bank.step
        target = u[:, done : done + n_core]
        done += n_core
        n_rows = max(8, _CACHE_SAMPLES // (w.shape[1] * bank.step))
        n_times = target.shape[1]  # the last core can reach past the span
        for top in range(0, len(w), n_rows):
            rows = slice(top, top + n_rows)
            target[rows] = near_band(w[rows], bank, band, block.core)[:, :n_times]
    return np.hstack(warps), u


def near_band(w: Array, bank: FilterBank, band: Band, core: slice) -> Array:
    """Upsample a block's thinned warps, without their tails beyond ``band``.

    Only the block's ``core`` is returned, at the full rate.
    """
    n_fft = w.shape[1] * bank.step
    bins, gains = _kept_bins(n_fft, bank.sfreq, bank.fundamental, band)
    kept = fft.fft(w).take(bins % w.shape[1], axis=1)
    spectrum = np.zeros((len(w), n_fft), w.dtype)
    np.multiply(kept, gains * bank.step, out=spectrum[:, bins[0] : bins[-1] + 1])
    upsampled = fft.ifft(spectrum, overwrite_x=True)
    return upsampled[:, core.start * bank.step : core.stop * bank.step]


@lru_cache(maxsize=16)
def _kept_bins(
    n_fft: int, sfreq: float, fundamental: Band, band: Band
) -> tuple[Array, Array]:
    """Return the FFT bins at which ``_plateau`` is not 0, and its gains there."""
    gains = _plateau(fft.rfftfreq(n_fft, 1 / sfreq), fundamental, band, sfreq / 2)
    return np.flatnonzero(gains), gains[gains > 0]


def _plateau(freqs: Array, fundamental: Band, band: Band, nyquist: float) -> Array:
    """Return a gain of 1 around ``band`` that falls to 0 before the fundamental."""
    slope = max((band[0] - fundamental[1]) / 2, (fundamental[1] - fundamental[0]) / 2)
    start = max(fundamental[1], band[0] - fundamental[0] - slope)
    stop = min(band[1] + max(band[0] - start, slope), nyquist)
    rise = np.clip((freqs - start) / slope, 0, 1)
    fall = np.clip((stop - freqs) / min(slope, stop - np.mean(band)), 0, 1)
    return (np.sin(np.pi / 2 * rise * fall) ** 2).astype(np.float32)


def _local_ratio(y: Array, v: Array, w: Array, n_window: int | None) -> Array:
    """Return ``<y conj(w)> / <v conj(w)>``, both means under a sliding Hann window."""
    from scipy.signal import fftconvolve

    assert n_window is not None
    half = min(n_window // 2, y.shape[1])
    hann = np.cos(np.pi * np.arange(-half, half + 1)[None] / n_window) ** 2
    numerator, denominator = (
        fftconvolve((z * w.conj()).astype(complex), hann, mode="same", axes=1)
        for z in (y, v)
    )
    # Where a row falls silent, both means are rounding noise.
    floor = 1e-10 * np.abs(denominator).max(axis=1, keepdims=True)
    return np.nan_to_num(divide(numerator, denominator + floor))
