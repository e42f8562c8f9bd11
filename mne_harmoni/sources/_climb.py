"""Optimise the sources' filters until their warps explain most of the harmonic band.

The model is ``y = B warp(F x) + rest``. ``B`` has a closed form, so only ``F`` is
iterated. Each step is a smooth function of the data, so rounding cannot change where
the iteration ends. See "Climb" under "The search" in doc/methods.rst.
"""

from typing import NamedTuple

import numpy as np

from .._settings import ANCHOR, RIDGE, SETTLED
from .._signal.analytic import mix, unit
from .._utils.types import Array
from ._explained import normalized, roughness, trust_in

_PIECE = 2**11  # samples at a time, so that they stay in the processor's cache


class Whitened(NamedTuple):
    """Both bands once whitened, with the most rhythmic dimensions first."""

    #: The analytic fundamental and harmonic band, shape (n_dimensions, n_samples).
    x: Array
    y: Array
    #: Takes a pattern from the dimensions of ``x`` to those of ``y``.
    carry: Array
    #: The multiple of the harmonic.
    n: int
    #: The number of independent samples: the duration times the bandwidth.
    n_independent: float
    #: A filter moves only in this many dimensions of ``x``.
    n_searched: int


def climb(bands: Whitened, filters: Array, starts: Array) -> Array:
    """Return the converged filters, shape (n_sources, n_dimensions), of unit length.

    The filters of weak sources stay near their ``starts``, which have the same shape.
    """
    tolerance, max_steps = SETTLED
    for _ in range(max_steps):
        previous = filters
        filters = normalized(filters + _step(bands, filters, starts))
        if np.abs(filters - previous).max() < tolerance:
            break
    return filters


def _step(bands: Whitened, filters: Array, starts: Array) -> Array:
    """Return a Gauss-Newton step for each filter."""
    n_dimensions, n_times = bands.y.shape
    n = bands.n
    n_searched = bands.n_searched

    # Regress the harmonic band on the warps of the present filters.
    gram = RIDGE * np.eye(len(filters), dtype=complex)
    cross = np.zeros((len(filters), n_dimensions), complex)
    pieces = []
    for start in range(0, n_times, _PIECE):
        x = bands.x[:, start : start + _PIECE]
        y = bands.y[:, start : start + _PIECE]
        sources = mix(filters, x)
        phases = unit(sources)
        rotation = phases  # becomes phases ** (n - 1)
        for _ in range(n - 2):
            rotation = rotation * phases
        warps = sources * rotation
        gram += warps.conj() @ warps.T / n_times
        cross += warps.conj() @ y.T / n_times
        pieces.append((x[:n_searched], y, warps, phases, rotation.conj()))
    inverse_gram = np.linalg.inv(gram)
    fields = inverse_gram @ cross
    # The sampling variance of a field in each dimension.
    chance = np.diag(inverse_gram).real / bands.n_independent

    # Outside the source's pattern, trust only the share of its field beyond chance.
    patterns = normalized(filters @ bands.carry.T)
    inside = np.vecdot(patterns, fields)[:, None] * patterns
    outside = fields - inside
    trust = trust_in(np.vecdot(outside, outside).real, n_dimensions * chance)
    readout = (inside + trust[:, None] * outside).conj().astype(np.complex64)
    overlap = (readout @ fields.T).astype(np.complex64)

    # The gradient of the explained power with respect to each filter.
    gradient = np.zeros((len(filters), n_searched))
    for x, y, warps, phases, back_rotation in pieces:
        error = (readout @ y - overlap @ warps) * back_rotation * phases.conj()
        error.imag *= n  # a warp turns n times as far as its source
        error *= phases
        # Viewed as real numbers, the product is Re(error @ x.conj().T).
        gradient += error.view(np.float32) @ x.view(np.float32).T / n_times
    # A spring pulls each filter to its start, so that a weak one does not follow noise.
    stiffness = (ANCHOR * n_searched * chance)[:, None]
    to_start = starts - filters * np.vecdot(filters, starts)[:, None]
    gradient += stiffness * to_start[:, :n_searched]
    step = gradient / (roughness(n) * np.diag(overlap).real[:, None] + stiffness)
    return np.pad(step, ((0, 0), (0, len(bands.x) - n_searched)))
