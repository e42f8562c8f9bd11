"""Add sources to the model until chance explains as much.

Each round tests some filters that were chosen without a look at the coupling, so their
p-values need only Bonferroni's correction. Those beyond chance join the model, and all
of its filters are then fitted together.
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
    """Filters of unit power, and the chance of each in data without coupling."""

    filters: Array
    pvalues: Array


def find_sources(
    recording: Recording,
    samples: Samples,
    frame: Frame,
    alpha: float,
    tick: Callable[[], object],
) -> Found:
    """Return the sources beyond chance and, if there are any, some weak ones."""
    x, y = mix(frame.to_x, samples.x), mix(frame.to_y, samples.y)
    carry, most = frame.to_y @ frame.from_x, samples.n_searched
    whole = left = Whitened(x, y, carry, samples.n, samples.n_independent, most)
    seeds, targets = view_of(recording, frame.from_x), view_of(recording, frame.from_y)
    coherency, white = mean_product(x, x), np.eye(len(y))
    filters = starts = np.empty((0, len(x)))
    pvalues = np.empty(0)
    while len(filters) < most:
        free = linalg.null_space(filters) if len(filters) else np.eye(len(x))
        options = _starts(whole, filters, free, seeds)
        aims = normalized(targets @ np.linalg.pinv(white))
        new = _best(left, options, aims, coherency, samples.over_time)
        tick()
        if not (certain := new.pvalues <= alpha).any():
            if len(filters):  # weak ones add only what is new, and are not moved
                axes, sizes = np.linalg.qr(free.T @ new.filters[:N_UNLISTED].T)
                weak = (free @ axes).T[np.abs(np.diag(sizes)) > COHERENT]
                filters = np.vstack([filters, weak])
                pvalues = np.r_[pvalues, np.ones(len(weak))]
            break
        filters = np.vstack([filters, new.filters[certain]])[:most]
        starts = np.vstack([starts, new.filters[certain]])[:most]
        pvalues = np.r_[pvalues, new.pvalues[certain]]
        white = _rest(whole, filters)[1]
        even = whole._replace(y=mix(white, y), carry=white @ carry)
        filters = climb(even, filters, starts)
        rest, white = _rest(whole, filters)
        left = whole._replace(y=mix(white, rest), carry=white @ carry)
    return Found(filters[:most] @ frame.to_x, pvalues[:most])


def _rest(bands: Whitened, filters: Array) -> tuple[Array, Array]:
    """Return what some sources leave of ``y``, and a whitener of that."""
    warps = warp(mix(filters, bands.x), bands.n)
    rest = bands.y - regression(bands.y, warps).astype(np.complex64) @ warps
    return rest, whitener(covariance(rest) + RIDGE**2 * np.eye(len(rest)))


def _starts(bands: Whitened, filters: Array, free: Array, channels: Array) -> Array:
    """Return the most rhythmic components, and the channels.

    Both come in the dimensions that the sources leave ``free``. Coherent rhythms can
    each have a channel of their own, so the channels also come as they are.
    """
    components = np.linalg.svd(bands.carry @ free, full_matrices=False).Vh
    starts = [components[: bands.n_searched - len(filters)] @ free.T]
    is_source = (np.abs(channels @ filters.T) > 1 - RIDGE).any(axis=1)
    channels = channels[~is_source]
    if len(filters):
        starts.append(channels @ free @ free.T)
    return normalized(np.vstack([*starts, channels]))


def _best(
    bands: Whitened, options: Array, targets: Array, coherency: Array, blocks: Blocks
) -> Found:
    """Return the most coupled filters, best first. Coherent ones share a coupling."""

    def in_batches(n_rows: int) -> list[slice]:
        return [slice(top, top + _AT_ONCE) for top in range(0, n_rows, _AT_ONCE)]

    def warps_of(filters: Array) -> Array:
        return warp(mix(filters, bands.x), bands.n)

    products = [
        mean_product(bands.y, warps_of(options[batch]))
        for batch in in_batches(len(options))
    ]
    fields = np.hstack(products).T
    # The coupled activity may have the source's own pattern, one channel's, or any.
    nearest = targets[np.abs(fields @ targets.T).argmax(axis=1)]
    directions = normalized(np.array([options @ bands.carry.T, nearest, fields]))
    parts = np.stack([fields.real, fields.imag], axis=1)
    roots = np.linalg.eigvalsh(parts @ parts.mT)
    shares = np.r_[np.abs(np.vecdot(directions[:2], fields)) ** 2, roots.T]
    left = np.maximum(1 - shares, RIDGE)
    wilks = -np.log([left[0], left[1], left[2] * left[3]])

    def log_chance(own: Array, edge: Array, anywhere: Array) -> Array:
        tail = special.gammaincc(len(bands.y), anywhere) + np.finfo(float).tiny
        least = np.min([-own, np.log(len(targets)) - edge, np.log(tail)], axis=0)
        return least + np.log(len(directions) * len(options))

    # Bartlett's correction, as the whitening is estimated.
    lost = (np.array([[1], [1], [len(bands.y)]]) + 3) / 4
    ranked, rows = np.argsort(log_chance(*wilks * (bands.n_independent - lost))), []
    while len(ranked):
        rows.append(ranked[0])
        likeness = np.abs(options[ranked] @ coherency @ options[ranked[0]])
        ranked = ranked[likeness < COHERENT]
    total, along = np.empty(len(rows)), np.empty((len(directions), len(rows)))
    for batch in in_batches(len(rows)):
        warps = warps_of(options[rows[batch]])
        errors = blocks.residual_errors(bands.y, warps).swapaxes(1, 2)
        total[batch] = variance(errors).sum(axis=1)
        # Bursts can raise the variance in the very direction that is tested.
        tested = np.vecdot(directions[:, rows[batch]], errors[:, None])
        along[:, batch] = variance(tested)
    mean = total / (len(bands.y) - 2 + left[2:, rows].sum(0))
    noise = np.maximum(mean, along / left[[0, 1, 3]][:, rows])
    logs = log_chance(*wilks[:, rows] * np.maximum(1 / noise - lost, 0))
    return Found(options[rows], np.exp(np.minimum(logs, 0)))
