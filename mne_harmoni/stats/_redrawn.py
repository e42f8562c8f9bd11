"""A term's statistic in redrawn people."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._signal.analytic import divide
from .._utils.types import Array
from ._design import ROUNDING
from ._draws import Draws
from ._least_squares import Part

_IN_CACHE, _AT_ONCE = 2**17, 2**21  # numbers


def null_statistics(
    parts: Sequence[Part], draws: Draws, tested: Array
) -> Iterator[Array]:
    """Yield (draw, measure) for some draws at a time; 0 where not ``tested``."""
    sums = max(part.basis.shape[1] * len(part.y) for part in parts)
    for some in draws.batches(1 + _AT_ONCE // max(len(tested), 8 * sums)):
        null = np.zeros((len(tested), len(some.signs)))
        for part in parts:
            null[part.measures] = _statistics(part, some)
        null[~tested] = 0
        yield null.T


def repeats(parts: Sequence[Part], draws: Draws) -> int:
    """Count the draws in which even a perfect effect is as large as in the data."""
    if draws.kind not in ("flipped", "permuted"):
        return 0
    part = max(parts, key=lambda part: part.present.sum(axis=1).max())
    fullest, count = part.present.sum(axis=1).argmax(), 0
    own, present = part.own[fullest], part.present[fullest, None]
    for some in draws.batches(1 + _IN_CACHE // own.size):
        dealt = _dealt(part.split(own), present, some)
        kept = np.sum((dealt.reshape(*dealt.shape[:2], -1) @ own.T) ** 2, axis=(0, 2))
        count += int(np.sum(kept > len(own) * (1 - ROUNDING)))
    return count


def _statistics(part: Part, draws: Draws) -> Array:
    """Return (measure, draw), from sums over the rows alone."""
    weighted = part.basis * part.weights[:, None]
    columns = np.concatenate([part.basis, weighted], axis=1)
    if draws.kind == "flipped":  # as one product, which is far faster
        shares = part.split(columns * part.unexplained[:, None]).sum(axis=2)
        sums = shares.reshape(-1, len(part.cells)) @ draws.signs.T
        sums = sums.reshape(*shares.shape[:2], -1)
        squares = np.sum(part.weights * part.unexplained**2, axis=1, keepdims=True)
    else:
        sums, squares = _sums(part, columns, draws)
    coef, own = np.split(sums, 2, axis=1)
    fitted = 2 * own - weighted @ part.basis.mT @ coef
    variance = squares - np.einsum("mqd,mqd->md", coef, fitted)
    least = 1e-15 * squares + np.finfo(float).tiny
    return part.length(coef) / np.sqrt(np.maximum(variance, least))


def _sums(part: Part, columns: Array, draws: Draws) -> tuple[Array, Array]:
    """Return the draws' products with some columns, and their weighted squares."""
    pool, spread = part.split(part.unexplained), np.ones((1, 1))
    if draws.kind != "permuted":
        pool, spread = _standardized(part)
    if draws.kind == "drawn":
        pool = _filled(pool, part.present)
    columns, weights = columns * spread[:, None], (part.weights * spread**2)[..., None]
    sums, squares = [], []
    for some in draws.batches(max(4, _IN_CACHE // pool.size)):
        dealt = _dealt(pool, part.present, some).reshape(len(pool), len(some.signs), -1)
        sums.append(columns @ dealt.mT)
        squares.append((np.square(dealt, out=dealt) @ weights)[..., 0])
    return np.concatenate(sums, axis=2), np.hstack(squares)


def _standardized(part: Part) -> tuple[Array, Array]:
    """Return the residuals at one spread, and that of each row's group."""
    squares = part.split(part.residuals**2).sum(axis=1) @ part.groups
    everyones = squares.sum(axis=1) / part.group_freedom.sum(axis=1)
    own = np.sqrt(divide(divide(squares, part.group_freedom), everyones[:, None]))
    spread = np.where(own > ROUNDING, own, 1) @ part.groups.T
    spread = np.tile(spread, part.y.shape[1] // len(part.cells))
    pool = part.split(part.residuals / (spread * np.sqrt(part.freedom)))
    present = part.present[:, None]
    mean = pool.sum(axis=2, keepdims=True) / present.sum(axis=2, keepdims=True)
    return (pool - mean) * present, spread


def _filled(pool: Array, present: Array) -> Array:
    """Stretch those who have a measure over all people, so that anyone can be drawn."""
    n = present.shape[1]
    ranks = np.arange(n) * present.sum(axis=1, keepdims=True) // n
    whose = np.take_along_axis(np.argsort(~present, axis=1, kind="stable"), ranks, 1)
    pool = np.take_along_axis(pool, whose[:, None], axis=2)
    return pool - pool.mean(axis=2, keepdims=True)


def _dealt(pool: Array, present: Array, draws: Draws) -> Array:
    """Take (measure, contrast, person) to (measure, draw, contrast, person)."""
    count, n_contrasts, n = pool.shape
    rows = draws.sources[:, None] + n * np.arange(n_contrasts)[:, None]
    dealt = np.take(pool.reshape(count, -1), rows, axis=1, mode="clip")
    if draws.kind in ("flipped", "drawn"):
        dealt *= draws.signs[:, None]
        return dealt
    if not present.all():
        _skip_gaps(dealt, pool, np.broadcast_to(present, (count, n)), draws.sources)
    if draws.kind == "rescaled":
        # A permutation keeps the sum, so that a group's mean varies too little. That
        # cancels only if the groups vary alike. Sign flips give the sum its variance.
        shift = pool @ draws.signs.T / present.sum(axis=1)[:, None, None]
        dealt += shift.mT[..., None]
    return dealt


def _skip_gaps(dealt: Array, pool: Array, present: Array, sources: Array) -> None:
    """Give whoever was dealt a gap what its owner was dealt, and so on.

    That leaves a permutation of those who have the measure, each as likely as before.
    """
    _, n_draws, n_contrasts, n = dealt.shape
    takers = np.empty_like(sources)
    np.put_along_axis(takers, sources, np.arange(n), axis=1)
    # Flat indices, which are several times faster.
    measure, gap = np.nonzero(~present)
    known, draw = present.ravel(), np.arange(n_draws)[:, None]
    taker, source = takers[:, gap], sources[:, gap]
    place = (measure * n_draws + draw) * n_contrasts * n + taker
    pending = np.flatnonzero(known[measure * n + taker])
    draw, which = np.divmod(pending, len(gap))
    start, place, source = n * measure[which], place.take(pending), source.take(pending)
    while len(place):
        for k in range(n_contrasts):
            dealt.put(place + k * n, pool.take(start * n_contrasts + k * n + source))
        pending = np.flatnonzero(~known[start + source])
        draw, start, place = draw[pending], start[pending], place[pending]
        source = sources[draw, source[pending]]
