"""How much of the harmonic band some filters' warps explain, and how to raise that.

``x`` and ``y`` are whitened bands, (n_dimensions, n_times). The model is
``y = B warp(F x) + rest``. ``B`` has a closed form, so only ``F`` is searched.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from .._signal.analytic import inner, mix, unit
from .._utils.types import Array

RIDGE = 1e-3  # keeps alike sources from getting huge, opposite coefficients
_PIECE = 2**11  # samples


def roughness(n: int) -> float:
    """Return the power of a warp's change over that of its source's change."""
    return (n**2 + 1) / 2


def normalized(filters: Array) -> Array:
    """Return rows of unit length."""
    return filters / np.linalg.norm(filters, axis=-1, keepdims=True)


def warps(filters: Array, x: Array, n: int) -> tuple[Array, Array]:
    """Return the warped sources, and the turn from each source to its warp."""
    s = mix(filters, x)
    turn = u = unit(s)
    for _ in range(n - 2):
        turn = turn * u
    return s * turn, u


def _pull(error: Array, u: Array, x: Array, n: int) -> Array:
    """Return the gradient over the filters of ``2 Re <warp conj(error)>``.

    A warp follows its source's amplitude, and turns n times as far as its phase.
    """
    back = u.conj()
    for _ in range(n):
        error *= back
    error.imag *= n
    error *= u
    return 2 * (error.view(np.float32) @ x.view(np.float32).T) / x.shape[1]


def mean_product(a: Array, b: Array) -> Array:
    """Return ``<a_i conj(b_j)>``."""
    return (a @ b.conj().T).astype(complex) / a.shape[1]


def regression(y: Array, w: Array) -> Array:
    """Return the ``B`` of ``y = B w + rest``, for rows ``w`` of about unit power."""
    gram = mean_product(w, w) + RIDGE * np.eye(len(w))
    return np.linalg.solve(gram.T, mean_product(y, w).T).T


def _pieces(x: Array, y: Array) -> list[tuple[Array, Array, float]]:
    """Cut both bands into pieces that stay in the cache, each with its share."""
    count = max(1, x.shape[1] // _PIECE)
    both = zip(*(np.array_split(band, count, axis=1) for band in (x, y)), strict=True)
    return [(a, b, a.shape[1] / x.shape[1]) for a, b in both]


def explained_together(
    filters: Array, x: Array, y: Array, n: int
) -> tuple[float, Array]:
    """Return the power that all sources explain together, and its gradient."""
    gram, cross = RIDGE * np.eye(len(filters)), np.zeros((len(y), len(filters)))
    pieces, warped = _pieces(x, y), []
    for low, high, share in pieces:
        w, u = warps(filters, low, n)
        gram = gram + share * mean_product(w, w)
        cross = cross + share * mean_product(high, w)
        warped.append((w, u))
    b = np.linalg.solve(gram.T, cross.T).T
    back, slope = b.conj().T.astype(np.complex64), np.zeros(filters.shape)
    own = (back @ b).astype(np.complex64)
    for (low, high, share), (w, u) in zip(pieces, warped, strict=True):
        slope += share * _pull(back @ high - own @ w, u, low, n)
    return float(np.vdot(b, cross).real), slope


def explained_alone(
    filters: Array, x: Array, y: Array, n: int, carry: Array | None
) -> tuple[float, Array]:
    """Return the sum of the logarithms of what each source explains on its own.

    With ``carry``, which takes a pattern from x's dimensions to y's, only the
    harmonic with the source's own pattern counts.
    """
    if carry is not None:
        return _explained_in_place(filters, x, y, n, carry)
    pieces, turns, b = _pieces(x, y), [], np.zeros((len(filters), len(y)))
    for low, high, share in pieces:
        w, u = warps(filters, low, n)
        b = b + share * mean_product(high, w).T
        turns.append(u)
    power, slope = np.vecdot(b, b).real[:, None] + 1e-12, np.zeros(filters.shape)
    back = b.conj().astype(np.complex64)
    for (low, high, share), u in zip(pieces, turns, strict=True):
        slope += share * _pull(back @ high, u, low, n)
    return float(np.log(power).sum()), slope / power


def _explained_in_place(
    filters: Array, x: Array, y: Array, n: int, carry: Array
) -> tuple[float, Array]:
    """Patterns are real, so no product over all of ``y`` needs to be complex."""
    pattern, pieces = filters @ carry.T, _pieces(x, y)
    size = np.vecdot(pattern, pattern)[:, None]
    parts = [(*warps(filters, low, n), mix(pattern, high)) for low, high, _ in pieces]
    coef = np.sum([inner(seen, w) for w, _, seen in parts], axis=0)[:, None]
    coef /= x.shape[1] * size
    small, slope = coef.astype(np.complex64), np.zeros(filters.shape)
    turn = -(np.abs(coef) ** 2) * pattern  # half the gradient over the patterns
    for (low, high, share), (w, u, seen) in zip(pieces, parts, strict=True):
        w *= small
        turn += w.view(np.float32) @ high.view(np.float32).T / x.shape[1]
        seen *= small.conj()
        slope += share * _pull(seen, u, low, n)
    power = np.abs(coef) ** 2 * size + 1e-12
    return float(np.log(power).sum()), (slope + 2 * turn @ carry) / power


def climb(
    value: Callable[[Array], tuple[float, Array]],
    filters: Array,
    n_steps: int,
    lengths: Array | float = 1.0,
) -> Array:
    """Maximise over unit filters; ``lengths`` evens out their curvatures."""

    def cost(flat: Array) -> tuple[float, Array]:
        raw = flat.reshape(filters.shape)
        size = np.linalg.norm(raw, axis=1, keepdims=True)
        point = raw / size
        height, slope = value(point)
        slope = slope - point * np.vecdot(point, slope)[:, None]
        return -height, -(slope / size).ravel()

    options = {"maxiter": n_steps, "ftol": 1e-5, "maxls": 5}
    start = (filters * lengths).ravel()
    run = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options)
    return normalized(run.x.reshape(filters.shape))
