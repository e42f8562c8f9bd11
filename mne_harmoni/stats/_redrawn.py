"""A term's statistic in resampled people: its null distribution."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._signal.analytic import divide
from .._utils.types import Array
from ._design import ROUNDING
from ._draws import Draws
from ._least_squares import Part

#: How many numbers a batch may hold to stay in the processor's cache, and in memory.
_IN_CACHE = 2**17
_AT_ONCE = 2**21


def null_statistics(
    parts: Sequence[Part], draws: Draws, tested: Array
) -> Iterator[Array]:
    """Yield the statistics in batches, (n_draws, n_measures); 0 if not ``tested``."""
    n_sums = max(part.basis.shape[1] * len(part.y) for part in parts)
    for batch in draws.batches(1 + _AT_ONCE // max(len(tested), 8 * n_sums)):
        null = np.zeros((len(tested), len(batch.signs)))
        for part in parts:
            null[part.measures] = _statistics(part, batch)
        null[~tested] = 0
        yield null.T


def repeats(parts: Sequence[Part], draws: Draws) -> int:
    """Count the draws in which even a perfect effect is as large as in the data.

    Such draws leave the term's columns as they are, but for sign, and so set the
    smallest possible p-value.
    """
    if draws.kind not in ("flipped", "permuted"):
        return 0
    part = max(parts, key=lambda part: part.present.sum(axis=1).max())
    fullest = part.present.sum(axis=1).argmax()
    term_basis = part.own[fullest]
    present = part.present[fullest, None]
    count = 0
    for batch in draws.batches(1 + _IN_CACHE // term_basis.size):
        dealt = _dealt(part.split(term_basis), present, batch)
        kept = np.sum(
            (dealt.reshape(*dealt.shape[:2], -1) @ term_basis.T) ** 2, axis=(0, 2)
        )
        count += int(np.sum(kept > len(term_basis) * (1 - ROUNDING)))
    return count


def _statistics(part: Part, draws: Draws) -> Array:
    """Return the statistic of each draw, shape (n_measures, n_draws).

    The weighted sum of squared residuals is expanded into sums over the rows, so that
    no draw's residuals need to be formed.
    """
    weighted = part.basis * part.weights[:, None]
    columns = np.concatenate([part.basis, weighted], axis=1)
    if draws.kind == "flipped":  # as one product, which is far faster
        shares = part.split(columns * part.unexplained[:, None]).sum(axis=2)
        sums = shares.reshape(-1, len(part.cells)) @ draws.signs.T
        sums = sums.reshape(*shares.shape[:2], -1)
        squares = np.sum(part.weights * part.unexplained**2, axis=1, keepdims=True)
    else:
        sums, squares = _sums(part, columns, draws)
    coef, weighted_coef = np.split(sums, 2, axis=1)
    fitted = 2 * weighted_coef - weighted @ part.basis.mT @ coef
    variance = squares - np.einsum("mqd,mqd->md", coef, fitted)
    min_variance = 1e-15 * squares + np.finfo(float).tiny
    return part.length(coef) / np.sqrt(np.maximum(variance, min_variance))


def _sums(part: Part, columns: Array, draws: Draws) -> tuple[Array, Array]:
    """Return the draws' products with some columns, and their weighted squares."""
    pool = part.split(part.unexplained)
    spread = np.ones((1, 1))
    if draws.kind != "permuted":
        pool, spread = _standardized(part)
    if draws.kind == "drawn":
        pool = _filled(pool, part.present)
    columns = columns * spread[:, None]
    weights = (part.weights * spread**2)[..., None]
    sums, squares = [], []
    for batch in draws.batches(max(4, _IN_CACHE // pool.size)):
        dealt = _dealt(pool, part.present, batch).reshape(
            len(pool), len(batch.signs), -1
        )
        sums.append(columns @ dealt.mT)
        squares.append((np.square(dealt, out=dealt) @ weights)[..., 0])
    return np.concatenate(sums, axis=2), np.hstack(squares)


def _standardized(part: Part) -> tuple[Array, Array]:
    """Return the centred residuals at a common spread, and each row's group spread.

    The group's spread is relative to the pooled one.
    """
    squares = part.split(part.residuals**2).sum(axis=1) @ part.groups
    pooled_variance = squares.sum(axis=1) / part.group_freedom.sum(axis=1)
    relative_spread = np.sqrt(
        divide(divide(squares, part.group_freedom), pooled_variance[:, None])
    )
    spread = np.where(relative_spread > ROUNDING, relative_spread, 1) @ part.groups.T
    spread = np.tile(spread, part.y.shape[1] // len(part.cells))
    pool = part.split(part.residuals / (spread * np.sqrt(part.freedom)))
    present = part.present[:, None]
    mean = pool.sum(axis=2, keepdims=True) / present.sum(axis=2, keepdims=True)
    return (pool - mean) * present, spread


def _filled(pool: Array, present: Array) -> Array:
    """Repeat the people who have a measure to fill all places, so no gap is drawn."""
    n = present.shape[1]
    ranks = np.arange(n) * present.sum(axis=1, keepdims=True) // n
    donors = np.take_along_axis(np.argsort(~present, axis=1, kind="stable"), ranks, 1)
    pool = np.take_along_axis(pool, donors[:, None], axis=2)
    return pool - pool.mean(axis=2, keepdims=True)


def _dealt(pool: Array, present: Array, draws: Draws) -> Array:
    """Apply the draws to a pool of shape (n_measures, n_contrasts, n_people).

    The result has the shape (n_measures, n_draws, n_contrasts, n_people).
    """
    n_measures, n_contrasts, n = pool.shape
    rows = draws.sources[:, None] + n * np.arange(n_contrasts)[:, None]
    dealt = np.take(pool.reshape(n_measures, -1), rows, axis=1, mode="clip")
    if draws.kind in ("flipped", "drawn"):
        dealt *= draws.signs[:, None]
        return dealt
    if not present.all():
        _skip_gaps(
            dealt, pool, np.broadcast_to(present, (n_measures, n)), draws.sources
        )
    if draws.kind == "rescaled":
        # A permutation keeps the sum, so that a group's mean varies too little. That
        # cancels only if the groups vary alike. Sign flips give the sum its variance.
        shift = pool @ draws.signs.T / present.sum(axis=1)[:, None, None]
        dealt += shift.mT[..., None]
    return dealt


def _skip_gaps(dealt: Array, pool: Array, present: Array, sources: Array) -> None:
    """Repair, in place, the permutations that give a person a missing value.

    That person gets what the owner of the missing value was given, and so on until a
    value is found. This leaves a permutation of the people who have the measure, and
    all such permutations are equally likely.
    """
    _, n_draws, n_contrasts, n = dealt.shape
    takers = np.empty_like(sources)
    np.put_along_axis(takers, sources, np.arange(n), axis=1)
    # Flat indices, which are several times faster.
    measure, gap = np.nonzero(~present)
    known = present.ravel()
    draw = np.arange(n_draws)[:, None]
    taker, source = takers[:, gap], sources[:, gap]
    place = (measure * n_draws + draw) * n_contrasts * n + taker
    pending = np.flatnonzero(known[measure * n + taker])
    draw, which = np.divmod(pending, len(gap))
    start = n * measure[which]
    place = place.take(pending)
    source = source.take(pending)
    while len(place):
        for k in range(n_contrasts):
            dealt.put(place + k * n, pool.take(start * n_contrasts + k * n + source))
        pending = np.flatnonzero(~known[start + source])
        draw, start, place = draw[pending], start[pending], place[pending]
        source = sources[draw, source[pending]]
