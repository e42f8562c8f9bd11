"""The rhythms of a crowded head, and where in its forward model they lie."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._utils.errors import InputError
from .._utils.types import Array
from ._head import SimulatedHead
from ._sources import Coupling
from ._waveforms import rhythm, standardize

_PEAK, _PEAK_SPREAD, _HALF_WIDTH = 10.0, 0.5, 1.0  # Hz
_BURST_SECONDS, _BURST_DEPTH = 0.5, 0.5  # of the envelope's logarithm
_COHERENCE, _LAG = (0.5, 0.9), (np.pi / 6, 5 * np.pi / 6)
_REACH, _WAVELENGTH = 0.015, 0.12  # metres, in a sheet

_PACKED, _APART = 0.008, 0.025  # metres


def _alpha(rng: np.random.Generator, n_times: int, sfreq: float) -> Array:
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    smooth = np.exp(-((2 * np.pi * _BURST_SECONDS * freqs) ** 2) / 2)
    peak = _PEAK + rng.uniform(-_PEAK_SPREAD, _PEAK_SPREAD)
    x = rhythm(rng, (n_times,), (peak - _HALF_WIDTH, peak + _HALF_WIDTH), sfreq)
    slow = fft.irfft(fft.rfft(rng.standard_normal(n_times)) * smooth, n_times)
    return standardize(x * np.exp(_BURST_DEPTH * standardize(slow)))


def paired_alphas(
    rng: np.random.Generator, n: int, n_times: int, sfreq: float
) -> tuple[list[Array], list[Coupling]]:
    """Return rhythms of which the first two pairs are coherent."""
    alphas: list[Array] = []
    couplings = []
    for i in range(n):
        x = _alpha(rng, n_times, sfreq)
        if i in (1, 3):
            share, lag = rng.uniform(*_COHERENCE), rng.uniform(*_LAG)
            x = share * np.exp(-1j * lag) * alphas[-1] + np.sqrt(1 - share**2) * x
            couplings.append(Coupling(i - 1, i, lag, "shared"))
        alphas.append(standardize(x))
    return alphas, couplings


def sheet_alphas(
    rng: np.random.Generator, places: Array, n_times: int, sfreq: float
) -> tuple[list[Array], list[Coupling]]:
    """Return a rhythm for each place, coherent with its neighbours at a lag."""
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    coherence = np.exp(-((distances / _REACH) ** 2) / 2)
    values, vectors = np.linalg.eigh(coherence)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    direction = rng.standard_normal(3)
    lags = 2 * np.pi * places @ direction / np.linalg.norm(direction) / _WAVELENGTH
    mixed = root @ np.array([_alpha(rng, n_times, sfreq) for _ in places])
    couplings = [
        Coupling(int(i), int(j), float(lags[j] - lags[i]), "shared")
        for i, j in np.argwhere(np.triu(coherence, 1) >= _COHERENCE[0])
    ]
    return list(standardize(mixed * np.exp(-1j * lags)[:, None])), couplings


def spaced_places(
    head: SimulatedHead, taken: list[int], options: Array, n: int, apart: float = _APART
) -> list[int]:
    """Add the first options that keep their distance, until there are ``n``."""
    rows = list(taken)
    for row in options:
        if len(rows) < n and (head.distances(rows, row) >= apart).all():
            rows.append(int(row))
        if len(rows) == n:
            return rows
    raise InputError(
        f"Cannot place {n} sources {apart:g} m apart in these labels. Lower n_alpha "
        "or n_beta."
    )


def sheet_places(
    rng: np.random.Generator, head: SimulatedHead, outer: Array, n: int
) -> list[int]:
    """Return places that are packed around a random one, from the inside out."""
    order = np.argsort(head.distances(outer, rng.choice(outer)), kind="stable")
    return spaced_places(head, [], outer[order], n, _PACKED)


def partner_place(
    rng: np.random.Generator,
    head: SimulatedHead,
    options: Sequence[int] | Array,
    rows: list[int],
    driver: int,
    alone: bool,
    limits: tuple[float, float],
) -> int:
    """Return a place within ``limits`` of the driver; if ``alone``, at no source."""
    for row in rng.permutation(options):
        distances = head.distances(rows, row)
        is_alone = (np.delete(distances, driver) >= _APART).all()
        if limits[0] < distances[driver] <= limits[1] and (is_alone or not alone):
            return int(row)
    raise InputError(
        f"Found no place for the partner at {limits[0]:g}-{limits[1]:g} m from its "
        "driver. Use another partner_distance, other numbers of sources or more labels."
    )


def patch(head: SimulatedHead, row: int, radius: float) -> Array:
    """Return the dipoles near one, without those on the far bank of a fold."""
    near = np.linalg.norm(head.places - head.places[row], axis=1) <= radius
    return np.flatnonzero(near & (head.gain[:, row] @ head.gain > 0))
