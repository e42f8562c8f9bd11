"""Subtract a harmonic from signals at their full rate.

Every function takes the clean spans of some rows, each (n_rows, n_times), and a
bank with the fundamental and one multiple. ``coef`` is the projection
``<y conj(w)> / <|w|^2>`` of each row, or else ``n_window`` is the length in
samples over which it is fitted locally.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from .._utils.types import Array, Band
from .bandpass import FilterBank
from .phase import divide, inner, warp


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
    n, ones = max(bank.bands), np.ones(len(scale))
    low = replace(bank, bands={1: bank.bands[1]})
    high = replace(bank, bands={n: bank.bands[n]})
    templates = [_template(span, scale, low, n, bank.bands[n]) for span in spans]

    def band(real: Array, units: Array = ones) -> Array:
        return high.analytic(real, units)[n]

    if coef is None:
        # The sliding fit leaves a trace of coherence, which a constant then takes.
        spans, goal = list(spans), np.zeros(len(scale), complex)
        for i, (w, u) in enumerate(templates):
            k = _local_ratio(band(spans[i], scale), band(u.real), w, n_window)
            spans[i] = spans[i] - (k * u).real * scale[:, None]
            goal += inner(band(spans[i], scale), w)
    else:
        goal = coef * np.sum([inner(w, w).real for w, _ in templates], axis=0)
    # Re(k u) = Re(k) Re(u) - Im(k) Im(u). At the ends of a span the filter treats
    # the two parts differently, so both go through it.
    a = np.sum([inner(band(u.real), w) for w, u in templates], axis=0)
    b = -np.sum([inner(band(u.imag), w) for w, u in templates], axis=0)
    k = (goal.conj() * b).imag + 1j * (a.conj() * goal).imag
    k = np.nan_to_num(divide(k, (a.conj() * b).imag)).astype(np.complex64)
    return [
        span - (k[:, None] * u).real * scale[:, None]
        for span, (_, u) in zip(spans, templates, strict=True)
    ]


def _template(
    span: Array, scale: Array, low: FilterBank, n: int, band: Band
) -> tuple[Array, Array]:
    """Return ``w``, and ``w`` without the tails that reach other bands."""
    whole, near = [], []
    for block in low.blocks(lambda a, b: span[:, a:b], span.shape[1], scale):
        w = warp(block.signals[1], n)
        whole.append(w[:, block.core])
        near.append(near_band(w, low, band)[:, block.core])
    return np.hstack(whole), np.hstack(near)


def near_band(w: Array, bank: FilterBank, band: Band) -> Array:
    """Return a block's warps without the tails that reach other bands."""
    freqs = fft.fftfreq(w.shape[1], 1 / bank.sfreq)
    keep = _plateau(freqs, bank.fundamental, band, bank.sfreq / 2)
    return fft.ifft(fft.fft(w) * keep, overwrite_x=True)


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
