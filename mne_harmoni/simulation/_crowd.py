"""The rhythms of a crowded head, and where in its forward model they lie."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._utils.errors import InputError
from .._utils.types import Array
from ._head import SimulatedHead
from ._sources import Coupling
from ._waveforms import rhythm, standardize

_PEAK = 10.0  # the mean peak frequency, in Hz
_PEAK_SPREAD = 0.5  # the most by which a source's peak differs from it, in Hz
_HALF_WIDTH = 1.0  # of a source's band, in Hz
_BURST_SECONDS = 0.5  # the standard deviation of the kernel that smooths the envelope
_BURST_DEPTH = 0.5  # the standard deviation of the envelope's logarithm
_COHERENCE = (0.5, 0.9)  # the range for a coherent pair
_LAG = (np.pi / 6, 5 * np.pi / 6)  # the range for a coherent pair, in radians
_REACH = 0.015  # the width of the Gaussian by which a sheet's coherence falls, in m
_WAVELENGTH = 0.12  # of the wave that travels over a sheet, in m

_PACKED = 0.008  # the least distance between the sources of a sheet, in m
_APART = 0.025  # the least distance between other sources, in m


def _alpha(rng: np.random.Generator, n_times: int, sfreq: float) -> Array:
    """Return the analytic signal of one alpha rhythm that comes in bursts."""
    freqs = fft.rfftfreq(n_times, 1 / sfreq)
    lowpass = np.exp(-((2 * np.pi * _BURST_SECONDS * freqs) ** 2) / 2)
    peak = _PEAK + rng.uniform(-_PEAK_SPREAD, _PEAK_SPREAD)
    carrier = rhythm(rng, (n_times,), (peak - _HALF_WIDTH, peak + _HALF_WIDTH), sfreq)
    log_envelope = fft.irfft(fft.rfft(rng.standard_normal(n_times)) * lowpass, n_times)
    return standardize(carrier * np.exp(_BURST_DEPTH * standardize(log_envelope)))


def paired_alphas(
    rng: np.random.Generator, n: int, n_times: int, sfreq: float
) -> tuple[list[Array], list[Coupling]]:
    """Return ``n`` analytic alpha rhythms, and the couplings between them.

    The first four rhythms form two coherent pairs.
    """
    alphas: list[Array] = []
    couplings = []
    for i in range(n):
        alpha = _alpha(rng, n_times, sfreq)
        if i in (1, 3):
            coherence, lag = rng.uniform(*_COHERENCE), rng.uniform(*_LAG)
            alpha = (
                coherence * np.exp(-1j * lag) * alphas[-1]
                + np.sqrt(1 - coherence**2) * alpha
            )
            couplings.append(Coupling(i - 1, i, lag, "shared"))
        alphas.append(standardize(alpha))
    return alphas, couplings


def sheet_alphas(
    rng: np.random.Generator, places: Array, n_times: int, sfreq: float
) -> tuple[list[Array], list[Coupling]]:
    """Return an analytic alpha rhythm for each place, and the couplings between them.

    ``places`` has the shape (n_sources, 3), in metres. Each rhythm is coherent with its
    neighbours, at the lag of a travelling wave.
    """
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    coherence = np.exp(-((distances / _REACH) ** 2) / 2)
    values, vectors = np.linalg.eigh(coherence)
    # Mixing independent rhythms by the matrix's square root gives them this coherence.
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
    """Extend the dipoles ``taken`` to ``n``, with the first ``options`` that fit.

    An option fits if it is at least ``apart`` metres from every dipole so far.
    """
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
    """Return ``n`` of the dipoles ``outer``, packed outwards from a random centre."""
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
    """Return a dipole of ``options`` whose distance from the driver is in ``limits``.

    ``rows`` are the sources' dipoles, and ``driver`` is an index into them. With
    ``alone``, the dipole must also keep its distance from all other sources.
    """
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
    """Return the dipoles within ``radius`` metres of the dipole ``row``.

    Those whose field opposes its field, on the far bank of a fold, are left out.
    """
    near = np.linalg.norm(head.places - head.places[row], axis=1) <= radius
    return np.flatnonzero(near & (head.gain[:, row] @ head.gain > 0))
