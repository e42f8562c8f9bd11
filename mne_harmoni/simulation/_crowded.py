"""A head with as many rhythms as a real one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from .._inverse.regions import as_labels, regions_of
from .._signal.bandpass import gain
from .._signal.phase import unit, warp
from .._utils.checks import (
    as_generator,
    check_option,
    check_positive,
    check_probability,
    check_whole,
)
from .._utils.types import Array
from ..datasets import template_forward, template_labels
from ._head import Head
from ._sources import Coupling, Simulation, Source, check_design
from ._synthesis import band_power, power_law, rhythm, standardize

if TYPE_CHECKING:
    from mne import Forward, Info, Label

_ALPHA, _PEAK, _PEAK_SPREAD, _HALF_WIDTH = (8.0, 12.0), 10.0, 0.5, 1.0  # Hz
_RADIUS, _APART, _DISTANT = 0.008, 0.025, 0.05  # metres
_BURST_SECONDS, _BURST_DEPTH = 0.5, 0.5  # of the envelope's logarithm
_COHERENCE, _LAG = (0.5, 0.9), (np.pi / 6, 5 * np.pi / 6)
_BETA_SNR, _PARTNER_SNR, _SENSOR_SNR = (-8.0, -2.0), -6.0, -20.0  # dB
_NOISE_MOMENT = 3e-9  # Am, which gives EEG and MEG of a natural size


@dataclass(frozen=True, repr=False)
class CrowdedHead(Simulation):
    """The result of :func:`simulate_crowded_head`: a :class:`Simulation` with places.

    Its ``sources`` are the alpha rhythms, the beta rhythms, and last the partner.

    Parameters
    ----------
    raw, names, sources, couplings, fundamental, bands, ratio, forward, labels : various
        As in :class:`Simulation`.
    positions : array, shape (n_sources, 3)
        The centre of each source, in metres in the forward model's frame.
    patterns : array, shape (n_sources, n_channels)
        The field of each source at the sensors.
    driver : int | None
        The source to which the partner is locked.
    """

    positions: Array = field(default_factory=lambda: np.empty((0, 3)))
    patterns: Array = field(default_factory=lambda: np.empty((0, 0)))
    driver: int | None = None


def simulate_crowded_head(
    forward: Forward | None = None,
    labels: Sequence[Label] | None = None,
    *,
    partner: str | None = None,
    locking: float = 0.7,
    harmonics: bool = True,
    n: int = 2,
    n_alpha: int = 10,
    n_beta: int = 6,
    n_noise: int = 500,
    snr: tuple[float, float] = (-8.0, 2.0),
    size: tuple[float, float] = (0.1, 0.35),
    growth: float = 1.0,
    travel: float = 0.0,
    waveforms: Array | None = None,
    duration: float = 300.0,
    sfreq: float = 256.0,
    info: Info | None = None,
    random_state: int | np.random.Generator | None = None,
) -> CrowdedHead:
    """Simulate many non-sinusoidal alpha sources, and at most one genuine coupling.

    Each source is a patch of cortex 8 mm in radius, in the half of the cortex that
    is nearest to the sensors, and 25 mm or more from the others. Alpha sources are
    2 Hz wide, lie at 9.5-10.5 Hz and come in bursts. The first four form two pairs
    with a coherence of 0.5-0.9, at a lag of 30-150 degrees. Independent beta
    sources have -8 to -2 dB, and white sensor noise has -20 dB in the alpha band.

    Parameters
    ----------
    forward : Forward | None
        A forward model with a cortical surface; None is the template with 64
        electrodes.
    labels : list of Label | None
        The nodes of the true networks; None is the template's 100 geometric labels.
    partner : None | "distant" | "overlapping"
        Add a beta source of -6 dB that is locked to the last alpha source. It lies
        over 5 cm from it: on its own, or on top of another alpha source.
    locking : float
        The share of the partner's amplitude that follows its driver's phase.
    harmonics : bool
        False leaves the harmonics out of otherwise identical data.
    n : int
        The multiple at which the harmonics, the beta sources and the partner lie.
    n_alpha, n_beta, n_noise : int
        The numbers of alpha and beta sources, and of pink-noise dipoles.
    snr : tuple of float
        The range of the alpha sources' mean power at the sensors over that of the
        noise in 8-12 Hz, in dB.
    size : tuple of float
        The range of the harmonics' amplitudes, relative to their rhythms. Their
        phases are random.
    growth : float
        A harmonic follows this power of its rhythm's amplitude.
    travel : float
        The phase, in degrees, by which each alpha rhythm travels across its patch.
    waveforms : array, shape (n_alpha, n_times) | None
        Your own signals at ``sfreq``, such as channels of different people, in
        place of the alpha sources. They set ``n_alpha`` and ``duration``, and keep
        whatever harmonics they have.
    duration : float
        In seconds.
    sfreq : float
        In Hz.
    info : Info | None
        As in :func:`simulate_head`.
    random_state : None | int | numpy.random.Generator
        The seed. The head is the same with and without a partner.

    Returns
    -------
    CrowdedHead
        Its ``raw`` has an average-reference projector if there is EEG.
    """
    check_option("partner", partner, (None, "distant", "overlapping"))
    check_probability("locking", locking)
    check_positive("growth", growth)
    if waveforms is not None:
        waveforms = _checked(waveforms, harmonics, travel)
        n_alpha, duration = len(waveforms), waveforms.shape[1] / sfreq
    check_whole("n_alpha", n_alpha, 1)
    top = Source(multiple=check_whole("n", n, 2))
    bands, n_times = check_design([top], [], _ALPHA, None, sfreq, duration)
    forward = template_forward() if forward is None else forward
    labels = template_labels() if labels is None else labels
    rng, head = as_generator(random_state), Head(forward, info, sfreq)
    regions = regions_of(labels, forward["src"], head.lead)
    node_of = {int(row): region.name for region in regions for row in region.rows}
    outer = np.array(list(node_of))
    outer = outer[np.argsort(head.depth(outer), kind="stable")[: len(outer) // 2 + 1]]
    rows = _places(rng, head, outer, n_alpha + check_whole("n_beta", n_beta, 0))

    data = _background(rng, head, check_whole("n_noise", n_noise, 1), n_times, sfreq)
    floors = {k: band_power(data, bands[k], sfreq) for k in (1, n)}
    sources: list[Source] = []
    patterns: list[Array] = []

    def add(row: int, k: int, level: float, own: dict[int, float]) -> Array:
        """Note a source; return the fields of its patch's dipoles."""
        fields = head.gain[:, _patch(head, row)]
        fields = fields * head.factor(fields.sum(axis=1), 10 ** (level / 10), floors[k])
        sources.append(Source(node_of[row], k, float(level), own))
        patterns.append(fields.sum(axis=1))
        return fields

    alphas, couplings = _alphas(rng, n_alpha, n_times, sfreq)
    if waveforms is not None:
        waveforms = waveforms / np.sqrt(band_power(waveforms, _ALPHA, sfreq))[:, None]
        couplings = []
    tilt = floors[1].sum() / floors[n].sum()
    for i, (row, x) in enumerate(zip(rows, alphas, strict=False)):
        level, ratio = rng.uniform(*snr), rng.uniform(*size)
        coef = ratio * np.exp(2j * np.pi * rng.random())
        own = {n: float(level + 10 * np.log10(ratio**2 * tilt))} if ratio else {}
        fields = add(row, 1, level, own)
        delay = np.radians(travel) * _along(rng, head.places[_patch(head, row)])
        if waveforms is not None:
            data += np.outer(patterns[-1], waveforms[i])
            continue
        parts = {1: x}
        if harmonics:
            parts[n] = coef * standardize(warp(x, n) * np.abs(x) ** (growth - 1))
        mix = np.transpose([fields @ np.exp(1j * k * delay) for k in parts])
        signals = np.array(list(parts.values()))
        data += np.c_[mix.real, -mix.imag] @ np.r_[signals.real, signals.imag]
    for row in rows[n_alpha:]:
        add(row, n, rng.uniform(*_BETA_SNR), {})
        data += np.outer(patterns[-1], rhythm(rng, (n_times,), bands[n], sfreq).real)

    driver = n_alpha - 1 if partner else None
    if driver is not None:
        near = rows[:n_alpha] if partner == "overlapping" else outer
        rows.append(_partner_place(rng, head, near, rows, driver, partner == "distant"))
        add(rows[-1], n, _PARTNER_SNR, {})
        lag = rng.uniform(-np.pi, np.pi)
        couplings.append(Coupling(driver, len(sources) - 1, lag))
        x = alphas[driver] if waveforms is None else _alpha_of(waveforms[driver], sfreq)
        envelope, free = rhythm(rng, (2, n_times), bands[n], sfreq)
        bound = np.abs(envelope) * warp(unit(x), n) * np.exp(-1j * lag)
        signal = locking * bound + np.sqrt(1 - locking**2) * free
        data += np.outer(patterns[-1], signal.real)
    return CrowdedHead(
        head.raw(data),
        [region.name for region in regions],
        sources,
        couplings,
        _ALPHA,
        {n: bands[n]},
        (1, n),
        forward,
        as_labels(labels),
        head.places[rows],
        np.array(patterns),
        driver,
    )


def _checked(waveforms: Array, harmonics: bool, travel: float) -> Array:
    waveforms = np.asarray(waveforms, float)
    if waveforms.ndim != 2 or not np.isfinite(waveforms).all():
        raise ValueError("waveforms must be a finite array (n_alpha, n_times).")
    if not np.ptp(waveforms, axis=1).all():
        raise ValueError("waveforms holds a flat signal.")
    if not harmonics or travel:
        raise ValueError(
            "waveforms are taken as they are; leave harmonics and travel unset."
        )
    return waveforms - waveforms.mean(axis=1, keepdims=True)


def _alpha_of(signal: Array, sfreq: float) -> Array:
    passed = gain(fft.rfftfreq(len(signal), 1 / sfreq), _ALPHA, sfreq)
    return fft.ifft(fft.rfft(signal) * passed, len(signal))


def _distances(head: Head, rows: Sequence[int] | Array, row: int) -> Array:
    return np.linalg.norm(head.places[rows] - head.places[row], axis=1)


def _places(rng: np.random.Generator, head: Head, outer: Array, n: int) -> list[int]:
    rows: list[int] = []
    for row in rng.permutation(outer):
        if (_distances(head, rows, row) >= _APART).all():
            rows.append(int(row))
        if len(rows) == n:
            return rows
    raise ValueError(
        f"Cannot place {n} sources {_APART:g} m apart in these labels. Lower n_alpha "
        "or n_beta."
    )


def _partner_place(
    rng: np.random.Generator,
    head: Head,
    options: Sequence[int] | Array,
    rows: list[int],
    driver: int,
    alone: bool,
) -> int:
    for row in rng.permutation(options):
        distances = _distances(head, rows, row)
        if distances[driver] > _DISTANT and (not alone or distances.min() >= _APART):
            return int(row)
    raise ValueError(
        f"Found no place for the partner over {_DISTANT:g} m from its driver. Use "
        "other numbers of sources, or more labels."
    )


def _patch(head: Head, row: int) -> Array:
    """Return the dipoles near one, without those on the far bank of a fold."""
    near = np.linalg.norm(head.places - head.places[row], axis=1) <= _RADIUS
    return np.flatnonzero(near & (head.gain[:, row] @ head.gain > 0))


def _along(rng: np.random.Generator, places: Array) -> Array:
    """Return positions from -0.5 to 0.5 along a random direction."""
    along = places @ rng.standard_normal(3)
    return (along - along.min()) / (np.ptp(along) or 1) - 0.5


def _background(
    rng: np.random.Generator, head: Head, n_noise: int, n_times: int, sfreq: float
) -> Array:
    """Return pink dipoles and white sensor noise."""
    fields = head.gain[:, rng.choice(len(head.places), n_noise)]
    # No more Gaussian signals than sensors are needed for the same distribution.
    root = np.linalg.qr(fields.T).R.T
    pink = _NOISE_MOMENT * root @ power_law(rng, (root.shape[1], n_times), 1)
    white = rng.standard_normal(pink.shape)
    power, own = (band_power(part, _ALPHA, sfreq) for part in (pink, white[:1]))
    for kind in set(head.types):
        rows = head.types == kind
        white[rows] *= np.sqrt(10 ** (_SENSOR_SNR / 10) * power[rows].mean() / own)
    return pink + white


def _alphas(
    rng: np.random.Generator, n: int, n_times: int, sfreq: float
) -> tuple[list[Array], list[Coupling]]:
    """Return bursting analytic rhythms, of which the first two pairs are coherent."""
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    smooth = np.exp(-((2 * np.pi * _BURST_SECONDS * freqs) ** 2) / 2)
    alphas: list[Array] = []
    couplings = []
    for i in range(n):
        peak = _PEAK + rng.uniform(-_PEAK_SPREAD, _PEAK_SPREAD)
        x = rhythm(rng, (n_times,), (peak - _HALF_WIDTH, peak + _HALF_WIDTH), sfreq)
        slow = fft.irfft(fft.rfft(rng.standard_normal(n_times)) * smooth, n_times)
        x = standardize(x * np.exp(_BURST_DEPTH * standardize(slow)))
        if i in (1, 3):
            share, lag = rng.uniform(*_COHERENCE), rng.uniform(*_LAG)
            x = share * np.exp(-1j * lag) * alphas[-1] + np.sqrt(1 - share**2) * x
            couplings.append(Coupling(i - 1, i, lag, "shared"))
        alphas.append(standardize(x))
    return alphas, couplings
