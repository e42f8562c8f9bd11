"""Add sources to the model until chance explains as much."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from .._signal.analytic import covariance, mix, whitener
from .._signal.blocks import Blocks, variance
from .._utils.types import Array
from ._explained import (
    climb,
    explained_alone,
    explained_together,
    mean_product,
    normalized,
    regression,
    roughness,
    warps,
)
from ._samples import Frame, Samples
from ._settings import (
    COHERENT,
    N_STARTS,
    N_STEPS,
    N_UNLISTED,
    PER_SEARCHED,
    SAME,
    SEARCHED,
)

#: The coupled activity may have any pattern, only the source's own, or one channel's.
_WAYS = "free", "own", "edge"


@dataclass(frozen=True)
class Found:
    """Unit filters on ``x``, and the chance of each in data without coupling."""

    filters: Array
    pvalues: Array
    #: False for sources that were fitted to their own pattern alone, or to other data.
    free: Array

    def __len__(self) -> int:
        return len(self.filters)

    def __getitem__(self, rows: Array | slice) -> "Found":
        return Found(self.filters[rows], self.pvalues[rows], self.free[rows])

    def __add__(self, new: "Found") -> "Found":
        both = zip(vars(self).values(), vars(new).values(), strict=True)
        return Found(*map(np.concatenate, both))

    def distinct(self) -> "Found":
        """Drop the sources that have become copies of earlier ones."""
        return self[_first(self.filters @ self.filters.T, SAME)]


def find_sources(
    samples: Samples, frame: Frame, alpha: float, tick: Callable[[], object]
) -> Found:
    """Return the sources beyond chance and, if there are any, some weak ones."""
    rank = len(frame.to_x)
    most = min(rank, SEARCHED, int(samples.n_independent / PER_SEARCHED))
    whole = left = _Search(
        mix(frame.to_x, samples.x),
        mix(frame.to_y, samples.y),
        frame.to_y @ frame.from_x,
        np.eye(len(frame.to_y)),
        frame.from_x,
        samples.n,
        samples.over_time,
        most,
    )
    found = Found(np.empty((0, rank)), np.empty(0), np.empty(0, bool))

    tried: dict[str, Found] = {}  # what each way gives in ``left``

    def grow(way: str, level: float, most: int) -> None:
        nonlocal found, left
        count = -1
        while count < (count := len(found)) < most:
            if way == "edge":
                tried[way] = left.edge(found, frame.from_y)
            elif way not in tried:
                tried[way] = left.peaks(found, free=way == "free")
            new = tried[way]
            new = replace(new, pvalues=np.minimum(len(_WAYS) * new.pvalues, 1))
            tick()
            if len(new := new[new.pvalues <= level]):
                found = (found + new).distinct()[:most]
                found = whole.refit(found) if way == "free" else found
                left = whole.without(found)
                tried.clear()

    for way in _WAYS:
        grow(way, alpha, most)
    # Where there are sources, weaker ones hide under the noise floor.
    if count := len(found):
        grow("own", 1, min(count + N_UNLISTED, most))
    return found


@dataclass(frozen=True)
class _Search:
    """Whitened bands, with the most rhythmic dimensions of ``x`` first."""

    x: Array
    y: Array
    #: Takes a pattern from the dimensions of ``x`` to those of ``y``.
    carry: Array
    #: What has whitened ``y`` again, if it is the rest of another search.
    white: Array
    #: Each channel as a filter on ``x``.
    channels: Array
    n: int
    blocks: Blocks
    #: How many dimensions of ``x`` are searched.
    n_searched: int

    def without(self, found: Found) -> "_Search":
        """Return the search in what some sources leave, which is whitened again."""
        w = warps(found.filters, self.x, self.n)[0]
        rest = self.y - regression(self.y, w).astype(np.complex64) @ w
        white = whitener(covariance(rest) + 1e-5 * np.eye(len(rest)))
        return replace(self, y=mix(white, rest), carry=white @ self.carry, white=white)

    def refit(self, found: Found) -> Found:
        """Fit all filters together, in all dimensions."""
        y = mix(self.without(found).white, self.y)
        b = regression(y, warps(found.filters, self.x, self.n)[0])
        lengths = np.linalg.norm(b, axis=0)[:, None] + 0.1
        together = partial(explained_together, x=self.x, y=y, n=self.n)
        filters = climb(together, found.filters, N_STEPS, lengths)
        return replace(found, filters=filters).distinct()

    def peaks(self, found: Found, free: bool) -> Found:
        """Climb from the best dimensions and channels; return new sources, best first.

        Of coherent ones only the best is returned, as they share their coupling.
        """
        count = self.n_searched
        x, y, carry = self.x[:count], self.y, self.carry[:, :count]
        if not free:  # only the dimensions in which an own pattern can lie matter
            axes, carry = np.linalg.qr(carry)
            y = mix(axes.T, y)
        taken, channels = found.filters[:, :count], self.channels[:, :count]

        def new(filters: Array) -> Array:
            return filters[(np.abs(filters @ taken.T) < SAME).all(axis=1)]

        options = np.vstack([np.eye(len(x)), channels[channels.any(axis=1)]])
        options = new(normalized(options))
        b = mean_product(y, warps(options, x, self.n)[0]).T
        if not free:
            b = np.vecdot(normalized(options @ carry.T), b)[:, None]
        best = options[np.argsort(-np.linalg.norm(b, axis=1))]
        starts = best[_first(best @ best.T, SAME)][:N_STARTS]
        own = None if free else carry
        alone = partial(explained_alone, x=x, y=y, n=self.n, carry=own)
        if not (len(starts) and len(tops := new(climb(alone, starts, N_STEPS)))):
            return found[:0]

        w = warps(tops, x, self.n)[0]
        b, errors = mean_product(y, w).T, self.blocks.residual_errors(y, w)
        patterns = [None] * len(b) if free else tops @ carry.T
        scores = np.array([*map(_score, b, errors.transpose(2, 0, 1), patterns)])
        # Turning the own pattern with the filter adds to the roughness.
        rough, n_free = roughness(self.n) + (not free), len(y) if free else 1
        pvalues = np.array([_pvalue(one, n_free, len(x), rough) for one in scores])
        order = np.argsort(-scores)
        s = mix(tops[order], x)
        order = order[_first(mean_product(s, s), COHERENT)]
        filters = tops[order] @ np.eye(count, len(self.x))
        return Found(filters, pvalues[order], np.full(len(order), free))

    def edge(self, found: Found, targets: Array) -> Found:
        """Return the seed of the strongest edge between channels as a source.

        Where signals hardly mix, no search of all filters is as sharp as that.
        """
        seeds = normalized(self.channels[self.channels.any(axis=1)])
        seeds = seeds[(np.abs(seeds @ found.filters.T) < SAME).all(axis=1)]
        if not len(seeds):
            return found[:0]
        targets = normalized(targets[targets.any(axis=1)] @ np.linalg.pinv(self.white))
        w = warps(seeds, self.x, self.n)[0]
        b = mean_product(self.y, w).T
        i, j = divmod(np.abs(b @ targets.T).argmax(), len(targets))
        score = _score(
            b[i], self.blocks.residual_errors(self.y, w[[i]])[..., 0], targets[j]
        )
        pvalue = len(seeds) * len(targets) * np.exp(-score)
        return Found(seeds[[i]], np.array([pvalue]), np.array([False]))


def _score(b: Array, errors: Array, pattern: Array | None) -> float:
    """Return Wilks's statistic of a coupling: of all of it, or along one pattern."""
    noise = variance(errors).sum() / max(len(b) - np.vdot(b, b).real, 1e-3)
    along = normalized(b if pattern is None else pattern)
    if pattern is not None:
        b = np.array([along @ b])
    parts = np.array([b.real, b.imag])
    shares = np.minimum(np.linalg.eigvalsh(parts @ parts.T), 0.999)
    # Bursts can raise the variance in the very direction that the search chose.
    noise = max(noise, variance(errors @ along.conj()) / (1 - shares[-1]), 1e-12)
    # Bartlett's correction, as the whitening is estimated.
    return float(-np.log1p(-shares).sum() * max(1 / noise - (len(b) + 3) / 4, 0))


def _pvalue(score: float, n_free: int, n_searched: int, rough: float) -> float:
    """Return how often a search in noise finds ``score``, a sum of squares.

    It has ``n_free`` complex terms of unit variance. The number of independent
    filters is the volume of their half sphere in units of the width of a peak.
    """
    if score <= n_free:
        return 1.0
    d = n_searched
    volume = d / 2 * np.log(np.pi) - special.gammaln(d / 2)
    peaks = volume + (d - 1) / 2 * np.log(rough * (score - n_free) ** 2 / score / np.pi)
    # Close to the mean, the count of peaks no longer grows with the score.
    if score - n_free < (d - 1) / 2 + np.sqrt(n_free * (d - 1)):
        peaks = max(peaks, d)
    with np.errstate(divide="ignore"):
        tail = np.log(special.gammaincc(n_free, score))
    return float(np.exp(min(0.0, np.logaddexp(0, peaks) + tail)))


def _first(likeness: Array, limit: float) -> Array:
    """Mark the items that are not alike to an earlier marked one."""
    marked = np.zeros(len(likeness), bool)
    for i, row in enumerate(np.abs(likeness)):
        marked[i] = (row[marked] < limit).all()
    return marked
