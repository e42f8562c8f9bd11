"""Subtract a harmonic from signals at their full rate.

Every function takes the clean spans of some rows, each (n_rows, n_times), and a
bank with the fundamental and one multiple. ``coef`` is the projection
``<y conj(w)> / <|w|^2>`` of each row, or else ``n_window`` is the length in
samples over which it is fitted locally.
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
    """Return the analytic ``y - c w`` of each span."""
    n, out = max(bank.bands), []
    for span in spans:
        bands = bank.analytic(span, scale)
        y, w = bands[n], warp(bands[1], n)
        c = _local_ratio(y, w, w, n_window) if coef is None else coef[:, None]
        out.append((y - c * w) * scale[:, None])
    return out


def without_harmonic(
    spans: Sequence[Array],
    scale: Array,
    bank: FilterBank,
    coef: Array | None,
    n_window: int | None,
) -> list[Array]:
    """Return each span minus ``Re(k u)``, where ``u`` is ``w`` kept near its band.

    Band-passing weakens ``u``, so ``k`` is not ``c``: it is chosen such that what
    is subtracted, once band-passed, projects on ``w`` with the coefficient ``c``.
    """
    n = max(bank.bands)
    # A sliding fit needs every sample.
    step = 1 if coef is None else step_for_warps(bank)
    low = replace(bank, bands={1: bank.bands[1]}, step=step)
    high = replace(bank, bands={n: bank.bands[n]}, step=step)
    # It is the cleaned data that decide whether an end has faded, and not the template.
    linear = replace(high, linear=True)
    batches = _batches(spans)
    data = [
        np.vstack([spans[i] for i in one]) if one[1:] else spans[one[0]]
        for one in batches
    ]
    scales = [np.tile(scale, len(one)) for one in batches]
    templates = [
        _template(rows, units, low, n, bank.bands[n])
        for rows, units in zip(data, scales, strict=True)
    ]

    def band(real: Array, units: Array | None = None) -> Array:
        return high.analytic(real, units)[n]

    def projected(signals: Iterable[Array]) -> Array:
        """Return each row's sum of ``signal conj(w)`` over all spans."""
        total = np.zeros(len(scale), complex)
        for signal, (w, u) in zip(signals, templates, strict=True):
            weights = high.weights(u.shape[1]).astype(np.float32)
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
    reals, imags = zip(*(_parts_passed(u, linear) for _, u in templates), strict=True)
    a, b = projected(reals), -projected(imags)
    k = (goal.conj() * b).imag + 1j * (a.conj() * goal).imag
    k = np.nan_to_num(divide(k, (a.conj() * b).imag)).astype(np.complex64)
    out: dict[int, Array] = {}
    for one, rows, units, (_, u) in zip(batches, data, scales, templates, strict=True):
        u *= np.tile(k, len(one))[:, None]
        clean = u.real.astype(float)
        clean *= -units[:, None]
        clean += rows
        out |= dict(zip(one, clean.reshape(len(one), len(scale), -1), strict=True))
    return [out[i] for i in range(len(spans))]


def _parts_passed(u: Array, bank: FilterBank) -> tuple[Array, Array]:
    """Band-pass the real and the imaginary part of a template, and thin them.

    Beyond the reach of its ends the parts are alike, and it can be thinned first.
    """
    (n,), reach, step = bank.bands, bank.margin, bank.step

    def passed(some: Array) -> list[Array]:
        return [bank.analytic(part, None)[n] for part in (some.real, some.imag)]

    if (count := bank.n_samples(u.shape[1])) <= 8 * reach:
        real, imag = passed(u)
        return real, imag
    heads = passed(u[:, : 2 * reach * step])
    tails = passed(u[:, (count - 2 * reach) * step :])
    middle = bank.passed(u[:, ::step], n)[:, reach : count - reach]
    real, imag = (
        np.hstack([head[:, :reach], own, tail[:, reach:]])
        for head, own, tail in zip(heads, (middle, -1j * middle), tails, strict=True)
    )
    return real, imag


def _batches(spans: Sequence[Array]) -> list[list[int]]:
    """Return the spans of each length, which are filtered as rows of one array."""
    lengths: dict[int, list[int]] = {}
    for i, span in enumerate(spans):
        lengths.setdefault(span.shape[1], []).append(i)
    return list(lengths.values())


def step_for_warps(bank: FilterBank) -> int:
    """Return how thinly a warp can be sampled, with its tails clear of the plateau."""
    n = max(bank.bands)
    (low, high), (first, last) = bank.bands[1], bank.bands[n]
    slope = max(first - high, high - low) / 2
    plateau = last - first + 2 * (low + slope)
    detuning = abs(first + last - n * (low + high))
    return step_for(bank.sfreq, max(8 * n * (high - low), 2 * plateau) + detuning)


def _template(
    span: Array, scale: Array, low: FilterBank, n: int, band: Band
) -> tuple[Array, Array]:
    """Return ``w``, and at the full rate ``w`` without the tails beyond its band."""
    whole, near, done = [], np.empty(span.shape, np.complex64), 0
    for block in low.blocks(lambda a, b: span[:, a:b], span.shape[1], scale):
        w = warp(block.signals[1], n)
        whole.append(w[:, block.core])
        part = near[:, done : (done := done + len(block.weights) * low.step)]
        size = max(8, _CACHE_SAMPLES // (w.shape[1] * low.step))
        for rows in (slice(top, top + size) for top in range(0, len(w), size)):
            part[rows] = near_band(w[rows], low, band, block.core)[:, : part.shape[1]]
    return np.hstack(whole), near


def near_band(w: Array, bank: FilterBank, band: Band, core: slice) -> Array:
    """Return the core of some warps at the full rate, without tails beyond ``band``."""
    n_fft = w.shape[1] * bank.step
    bins, keep = _kept_bins(n_fft, bank.sfreq, bank.fundamental, band)
    kept = fft.fft(w).take(bins % w.shape[1], axis=1)
    spectrum = np.zeros((len(w), n_fft), w.dtype)
    np.multiply(kept, keep * bank.step, out=spectrum[:, bins[0] : bins[-1] + 1])
    whole = fft.ifft(spectrum, overwrite_x=True)
    return whole[:, core.start * bank.step : core.stop * bank.step]


@lru_cache(maxsize=16)
def _kept_bins(
    n_fft: int, sfreq: float, fundamental: Band, band: Band
) -> tuple[Array, Array]:
    """Return the bins of the plateau, and its gains."""
    keep = _plateau(fft.rfftfreq(n_fft, 1 / sfreq), fundamental, band, sfreq / 2)
    return np.flatnonzero(keep), keep[keep > 0]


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
    top, bottom = (
        fftconvolve((z * w.conj()).astype(complex), hann, mode="same", axes=1)
        for z in (y, v)
    )
    # Where a row falls silent, both means are rounding noise.
    floor = 1e-10 * np.abs(bottom).max(axis=1, keepdims=True)
    return np.nan_to_num(divide(top, bottom + floor))
