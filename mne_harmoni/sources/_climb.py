"""Move the sources' filters until their warps explain most of the harmonic band.

The model is ``y = B warp(F x) + rest``. ``B`` has a closed form, so only ``F`` moves.
Each step is a smooth function of the data, so rounding cannot change where it ends.
"""

from typing import NamedTuple

import numpy as np

from .._settings import ANCHOR, RIDGE, SETTLED
from .._signal.analytic import mix, unit
from .._utils.types import Array
from ._explained import normalized, roughness, trust_in

_PIECE = 2**11  # samples that stay in the processor's cache


class Whitened(NamedTuple):
    """Both bands, (dimension, sample), with the most rhythmic dimensions first."""

    x: Array
    y: Array
    #: Takes a pattern from the dimensions of ``x`` to those of ``y``.
    carry: Array
    n: int
    n_independent: float
    #: A filter moves only in this many dimensions of ``x``.
    n_searched: int


def climb(bands: Whitened, filters: Array, starts: Array) -> Array:
    """Return the filters where they settle. Weak ones stay near their ``starts``."""
    least_move, most_steps = SETTLED
    for _ in range(most_steps):
        before, filters = filters, normalized(filters + _step(bands, filters, starts))
        if np.abs(filters - before).max() < least_move:
            break
    return filters


def _step(bands: Whitened, filters: Array, starts: Array) -> Array:
    """Return a Gauss-Newton step for each filter."""
    (n_dimensions, n_times), n, n_searched = bands.y.shape, bands.n, bands.n_searched
    gram = RIDGE * np.eye(len(filters), dtype=complex)
    cross, pieces = np.zeros((len(filters), n_dimensions), complex), []
    for start in range(0, n_times, _PIECE):
        x, y = bands.x[:, start : start + _PIECE], bands.y[:, start : start + _PIECE]
        sources = mix(filters, x)
        turn = phases = unit(sources)
        for _ in range(n - 2):
            turn = turn * phases
        warps = sources * turn
        gram += warps.conj() @ warps.T / n_times
        cross += warps.conj() @ y.T / n_times
        pieces.append((x[:n_searched], y, warps, phases, turn.conj()))
    inverse = np.linalg.inv(gram)
    fields, chance = inverse @ cross, np.diag(inverse).real / bands.n_independent

    # Outside its own pattern, a filter follows only what chance would not give.
    patterns = normalized(filters @ bands.carry.T)
    inside = np.vecdot(patterns, fields)[:, None] * patterns
    outside = fields - inside
    trust = trust_in(np.vecdot(outside, outside).real, n_dimensions * chance)
    readout = (inside + trust[:, None] * outside).conj().astype(np.complex64)
    overlap = (readout @ fields.T).astype(np.complex64)

    slope = np.zeros((len(filters), n_searched))
    for x, y, warps, phases, back in pieces:
        error = (readout @ y - overlap @ warps) * back * phases.conj()
        error.imag *= n  # a warp turns n times as far as its source
        error *= phases
        slope += error.view(np.float32) @ x.view(np.float32).T / n_times
    pull = (ANCHOR * n_searched * chance)[:, None]
    to_start = starts - filters * np.vecdot(filters, starts)[:, None]
    slope += pull * to_start[:, :n_searched]
    step = slope / (roughness(n) * np.diag(overlap).real[:, None] + pull)
    return np.pad(step, ((0, 0), (0, len(bands.x) - n_searched)))
