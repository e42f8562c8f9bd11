"""Add sources to the model until no further one is beyond chance.

Each round tests starting filters that were chosen without regard to the coupling, so
their p-values need only Bonferroni's correction. Those beyond chance join the model,
and all of its filters are then fitted together. See "The search" in doc/methods.rst.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._data.recording import Recording
from .._settings import COHERENT, N_UNLISTED, RIDGE
from .._signal.analytic import covariance, mix, warp, whitener
from .._signal.blocks import Blocks, variance
from .._utils.types import Array
from ._climb import Whitened, climb
from ._explained import mean_product, normalized, regression
from ._places import view_of
from ._samples import Frame, Samples

#: How many starts are tested at once, which limits the memory for long data.
_AT_ONCE = 32


class Found(NamedTuple):
    """Spatial filters, one in each row, and the p-value of each one's coupling.

    The filters' outputs have unit power.
    """

    filters: Array
    pvalues: Array


def find_sources(
    recording: Recording,
    samples: Samples,
    frame: Frame,
    alpha: float,
    tick: Callable[[], object],
) -> Found:
    """Return the filters, on the channels, of the sources beyond chance.

    If there is any such source, a few weak ones follow with a p-value of 1. ``tick`` is
    called after each round, to show progress.
    """
    x = mix(frame.to_x, samples.x)
    y = mix(frame.to_y, samples.y)
    carry = frame.to_y @ frame.from_x
    max_sources = samples.n_searched
    original = Whitened(x, y, carry, samples.n, samples.n_independent, max_sources)
    residual = original
    # The channels, as filters in the dimensions of each band.
    seeds = view_of(recording, frame.from_x)
    targets = view_of(recording, frame.from_y)
    coherency = mean_product(x, x)
    white = np.eye(len(y))
    filters = np.empty((0, len(x)))
    starts = np.empty((0, len(x)))
    pvalues = np.empty(0)
    while len(filters) < max_sources:
        free = linalg.null_space(filters) if len(filters) else np.eye(len(x))
        candidates = _starts(original, filters, free, seeds)
        white_targets = normalized(targets @ np.linalg.pinv(white))
        best = _best(residual, candidates, white_targets, coherency, samples.over_time)
        tick()
        certain = best.pvalues <= alpha
        if not certain.any():
            if len(filters):
                # Weak sources are made orthogonal to the others, and are not optimised.
                axes, sizes = np.linalg.qr(free.T @ best.filters[:N_UNLISTED].T)
                weak = (free @ axes).T[np.abs(np.diag(sizes)) > COHERENT]
                filters = np.vstack([filters, weak])
                pvalues = np.r_[pvalues, np.ones(len(weak))]
            break
        filters = np.vstack([filters, best.filters[certain]])[:max_sources]
        starts = np.vstack([starts, best.filters[certain]])[:max_sources]
        pvalues = np.r_[pvalues, best.pvalues[certain]]
        # Fit all filters together, in the dimensions in which the residual is white.
        del residual  # each of these is as large as the band
        white = _rest(original, filters)[1]
        rewhitened = original._replace(y=mix(white, y), carry=white @ carry)
        filters = climb(rewhitened, filters, starts)
        del rewhitened
        rest, white = _rest(original, filters)
        residual = original._replace(y=mix(white, rest), carry=white @ carry)
        del rest
    return Found(filters[:max_sources] @ frame.to_x, pvalues[:max_sources])


def _rest(bands: Whitened, filters: Array) -> tuple[Array, Array]:
    """Return the residual of ``bands.y`` after the sources, and its whitener."""
    warps = warp(mix(filters, bands.x), bands.n)
    rest = bands.y - regression(bands.y, warps).astype(np.complex64) @ warps
    return rest, whitener(covariance(rest) + RIDGE**2 * np.eye(len(rest)))


def _starts(bands: Whitened, filters: Array, free: Array, channels: Array) -> Array:
    """Return the starting filters: the most rhythmic components, and the channels.

    Both are restricted to ``free``, the orthonormal columns that span what the sources'
    ``filters`` leave. Coherent rhythms can each have a channel of their own, so the
    channels are also returned unrestricted.
    """
    components = np.linalg.svd(bands.carry @ free, full_matrices=False).Vh
    starts = [components[: bands.n_searched - len(filters)] @ free.T]
    is_source = (np.abs(channels @ filters.T) > 1 - RIDGE).any(axis=1)
    channels = channels[~is_source]
    if len(filters):
        starts.append(channels @ free @ free.T)
    return normalized(np.vstack([*starts, channels]))


def _best(
    bands: Whitened, candidates: Array, targets: Array, coherency: Array, blocks: Blocks
) -> Found:
    """Test the ``candidates``, and return them with p-values, the best first.

    A candidate that is coherent with a better one shares its coupling, and is dropped.
    ``targets`` are the channels in the dimensions of ``bands.y``, and ``coherency`` is
    that between the dimensions of ``bands.x``.
    """

    def in_batches(n_rows: int) -> list[slice]:
        return [slice(top, top + _AT_ONCE) for top in range(0, n_rows, _AT_ONCE)]

    def warps_of(filters: Array) -> Array:
        return warp(mix(filters, bands.x), bands.n)

    products = [
        mean_product(bands.y, warps_of(candidates[batch]))
        for batch in in_batches(len(candidates))
    ]
    fields = np.hstack(products).T
    # The coupled activity may have the source's own pattern, one channel's, or any.
    nearest = targets[np.abs(fields @ targets.T).argmax(axis=1)]
    directions = normalized(np.array([candidates @ bands.carry.T, nearest, fields]))
    real_and_imag = np.stack([fields.real, fields.imag], axis=1)
    roots = np.linalg.eigvalsh(real_and_imag @ real_and_imag.mT)
    # Wilks's statistic for each of these three, from the squared canonical
    # correlations.
    shares = np.r_[np.abs(np.vecdot(directions[:2], fields)) ** 2, roots.T]
    unexplained = np.maximum(1 - shares, RIDGE)
    wilks = -np.log([unexplained[0], unexplained[1], unexplained[2] * unexplained[3]])

    def log_chance(at_pattern: Array, at_channel: Array, anywhere: Array) -> Array:
        """Return the log of the smallest of three p-values, after Bonferroni."""
        p_anywhere = special.gammaincc(len(bands.y), anywhere) + np.finfo(float).tiny
        smallest = np.min(
            [-at_pattern, np.log(len(targets)) - at_channel, np.log(p_anywhere)], axis=0
        )
        return smallest + np.log(len(directions) * len(candidates))

    # Bartlett's correction, as the whitening is estimated.
    bartlett = (np.array([[1], [1], [len(bands.y)]]) + 3) / 4
    # Rank with the nominal number of samples, which is cheap.
    ranked = np.argsort(log_chance(*wilks * (bands.n_independent - bartlett)))
    rows = []
    while len(ranked):
        rows.append(ranked[0])
        likeness = np.abs(candidates[ranked] @ coherency @ candidates[ranked[0]])
        ranked = ranked[likeness < COHERENT]

    # The p-values of the remaining candidates use the variance between blocks.
    total_variance = np.empty(len(rows))
    directed_variance = np.empty((len(directions), len(rows)))
    for batch in in_batches(len(rows)):
        warps = warps_of(candidates[rows[batch]])
        errors = blocks.residual_errors(bands.y, warps).swapaxes(1, 2)
        total_variance[batch] = variance(errors).sum(axis=1)
        # Bursts can raise the variance in the very direction that is tested.
        tested = np.vecdot(directions[:, rows[batch]], errors[:, None])
        directed_variance[:, batch] = variance(tested)
    mean_variance = total_variance / (len(bands.y) - 2 + unexplained[2:, rows].sum(0))
    noise = np.maximum(
        mean_variance, directed_variance / unexplained[[0, 1, 3]][:, rows]
    )
    log_pvalues = log_chance(*wilks[:, rows] * np.maximum(1 / noise - bartlett, 0))
    return Found(candidates[rows], np.exp(np.minimum(log_pvalues, 0)))
