"""Add sources to the model until chance explains as much."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special, stats

from .._signal.spatial import covariance, mix, whitener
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
from ._samples import Stretches

_SEARCHED, _SAMPLES_PER_SEARCHED, _SAMPLES_PER_SOURCE = 30, 10.0, 15.0
_N_STARTS, _N_RANDOM, _N_SPARE, _MOST_SOURCES = 10, 20, 6, 40
_RHYTHMIC = 1.2  # times the background's fundamental over its harmonic band
_SAME = 0.9  # the correlation from which two filters give one source
_APART = 0.35  # the coherence up to which one round may add two sources
_ABOVE_NOISE = 1.99  # an uncapped p-value: more than a search in noise typically finds


def _search_pvalue(score: float, n_free: int, n_searched: int, rough: float) -> float:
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
    tail = stats.gamma.logsf(score, n_free)
    return float(np.exp(min(0.0, np.logaddexp(0, peaks) + tail)))


@dataclass(frozen=True)
class Found:
    """Unit filters on ``x``, and the chance of each in data without coupling."""

    filters: Array
    pvalues: Array
    #: False for weak sources, which were fitted to their own pattern alone.
    free: Array

    @classmethod
    def none(cls, n_dimensions: int) -> "Found":
        """Return no sources."""
        return cls(np.empty((0, n_dimensions)), np.empty(0), np.empty(0, bool))

    def __len__(self) -> int:
        return len(self.filters)

    def plus(self, new: "Found", most: int) -> "Found":
        """Return these sources and then new ones, ``most`` in all."""
        return Found(
            np.vstack([self.filters, new.filters])[:most],
            np.r_[self.pvalues, new.pvalues][:most],
            np.r_[self.free, new.free][:most],
        )

    def padded(self, n_dimensions: int) -> "Found":
        """Return the same sources as filters on more dimensions."""
        more = n_dimensions - self.filters.shape[1]
        return replace(self, filters=np.pad(self.filters, ((0, 0), (0, more))))

    def distinct(self) -> "Found":
        """Drop the sources that have become copies of earlier ones."""
        kept = _distinct(self.filters)
        return Found(self.filters[kept], self.pvalues[kept], self.free[kept])


@dataclass(frozen=True)
class Search:
    """Whitened bands, with the most rhythmic dimensions of ``x`` first."""

    x: Array
    y: Array
    #: Takes a pattern from the dimensions of ``x`` to those of ``y``.
    carry: Array
    n: int
    stretches: Stretches
    n_independent: float

    def rest(self, filters: Array) -> Array:
        """Return what the sources leave of ``y``."""
        if not len(filters):
            return self.y
        w = warps(filters, self.x, self.n)[0]
        return self.y - regression(self.y, w).astype(np.complex64) @ w

    def whitened(self, filters: Array) -> tuple["Search", Array, Array]:
        """Whiten ``y`` by its rest; return that search, the rest and the filter."""
        rest = self.rest(filters)
        white = whitener(covariance(rest) + 1e-5 * covariance(self.y))
        rest = mix(white, rest)  # first, so that only two new copies exist at once
        own = replace(self, y=mix(white, self.y), carry=white @ self.carry)
        return own, rest, white

    def start_options(self, channels: Array, rng: np.random.Generator) -> Array:
        """Return filters to start from, on as many dimensions as the data allow."""
        affordable = max(2, int(self.n_independent / _SAMPLES_PER_SEARCHED))
        d = min(len(self.x), _SEARCHED, affordable)
        mixes = rng.standard_normal((_N_RANDOM, d)) / np.arange(2, d + 2)
        channels = channels[channels[:, :d].any(axis=1), :d]
        return normalized(np.vstack([np.eye(d), mixes, channels]))

    @property
    def _most(self) -> int:
        affordable = int(self.n_independent / _SAMPLES_PER_SOURCE)
        return min(len(self.x), _MOST_SOURCES, affordable)

    def run(self, options: Array, alpha: float, tick: Callable[[], object]) -> Found:
        """Add sources until chance explains as much."""
        d, rank, most = options.shape[1], len(self.x), self._most
        # First, sources whose coupled activity may lie anywhere.
        few, found = self.within(d), Found.none(d)
        while len(found) < most:
            new = few.next_free(found, options, alpha)
            tick()
            if not len(new):
                break
            count, found = len(found), found.plus(new, most)
            found = few.refit(found, 15)
            if len(found) <= count:
                break
        found = found.padded(rank)
        if len(found):  # leaving dimensions out biases the patterns
            found = self.refit(found, 30)

        # Then weaker ones, which only their own pattern lifts above chance.
        while len(found) < most:
            count = len(found)
            found = self._plus_weak(found, options, alpha, most)
            tick()
            if len(found) == count:
                break
        # Where there are sources, more hide under the level of chance: take those that
        # beat the typical search in noise, and one for each rhythm that has none.
        most = min(most, len(found) + _N_SPARE) if len(found) else 0
        heights = np.linalg.norm(self.carry, axis=0)
        n_rhythms = min(
            most, int(np.sum(heights > _RHYTHMIC * np.quantile(heights, 0.7)))
        )
        for level, limit in ((_ABOVE_NOISE, most), (np.inf, n_rhythms)):
            count = -1
            while count < len(found) < limit:
                count, found = len(found), self._plus_weak(found, options, level, limit)
        return found

    def enlarged(self, found: Found, options: Array) -> Found:
        """Return the sources and the next best ones, all fitted freely together."""
        most = min(self._most, len(found) + _N_SPARE)
        for _ in range(2):
            new = self.next_free(found, options, np.inf)
            found = self.refit(found.plus(new.padded(len(self.x)), most), 15)
        return replace(found, free=np.ones(len(found), bool))

    def next_free(self, found: Found, options: Array, alpha: float) -> Found:
        """Return new sources whose coupled activity may lie anywhere."""
        own, rest, _ = self.whitened(found.filters)
        few = own.within(options.shape[1])
        return few.next_round(rest, found.filters, options, alpha, free=True)

    def _plus_weak(
        self, found: Found, options: Array, alpha: float, most: int
    ) -> Found:
        own, rest, _ = self.whitened(found.filters)
        few = own.within(options.shape[1])
        new = few.next_round(rest, found.filters, options, alpha, free=False)
        if not len(new):
            return found
        alone = partial(explained_alone, x=self.x, y=rest, n=self.n, carry=own.carry)
        filters = climb(alone, new.padded(len(self.x)).filters, 15)
        return found.plus(replace(new, filters=filters), most).distinct()

    def within(self, d: int) -> "Search":
        """Return the search among the first ``d`` dimensions."""
        return replace(self, x=self.x[:d], carry=self.carry[:, :d])

    def refit(self, found: Found, n_steps: int) -> Found:
        """Fit all filters freely together."""
        y = self.whitened(found.filters)[0].y
        b = regression(y, warps(found.filters, self.x, self.n)[0])
        lengths = np.linalg.norm(b, axis=0)[:, None] + 0.1
        together = partial(explained_together, x=self.x, y=y, n=self.n)
        filters = climb(together, found.filters, n_steps, lengths)
        return replace(found, filters=filters).distinct()

    def next_round(
        self, rest: Array, taken: Array, options: Array, alpha: float, free: bool
    ) -> Found:
        """Return the distinct new sources that are beyond chance, the best first."""
        carry = None if free else self.carry
        options = options[_unlike(options, taken)]
        cross = mean_product(rest, warps(options, self.x, self.n)[0]).T
        if carry is not None:
            cross = np.vecdot(normalized(options @ carry.T), cross)[:, None]
        best = options[np.argsort(-np.linalg.norm(cross, axis=1))]
        starts = best[_distinct(best, 0.7)][:_N_STARTS]
        if not len(starts):
            return Found.none(len(self.x))
        alone = partial(explained_alone, x=self.x, y=rest, n=self.n, carry=carry)
        tops = climb(alone, starts, 20)
        tops = tops[_unlike(tops, taken)]
        warped = warps(tops, self.x, self.n)[0]
        scores = np.array(
            [self._score(rest, f, w, free) for f, w in zip(tops, warped, strict=True)]
        ).reshape(-1, 2)
        pvalues = 2 * scores[:, 1]  # there are two kinds of search
        order = np.lexsort((-scores[:, 0], pvalues))
        order = order[pvalues[order] <= alpha]
        sources = mix(tops[order], self.x)
        order = order[_first(np.abs(mean_product(sources, sources)), _APART)]
        return Found(tops[order], pvalues[order], np.full(len(order), free))

    def _score(
        self, rest: Array, filters: Array, w: Array, free: bool
    ) -> tuple[float, float]:
        """Return what a source explains over its chance level, and its p-value."""
        b = mean_product(rest, w[None])[:, 0]
        sums = self.stretches.sums(rest, w, less=b)
        variance = np.sum(np.abs(sums) ** 2) / max(len(b) - np.vdot(b, b).real, 1e-3)
        along = normalized(b if free else self.carry @ filters)
        if not free:
            b = np.array([along @ b])
        parts = np.array([b.real, b.imag])
        shares = np.minimum(np.linalg.eigvalsh(parts @ parts.T), 0.999)
        # Bursts can raise the variance in the very direction that the search chose.
        specific = np.sum(np.abs(sums @ along.conj()) ** 2)
        variance = max(variance, specific / (1 - shares[-1]), 1e-12)
        # Wilks's statistic with Bartlett's correction, as the whitening is estimated.
        score = -np.log1p(-shares).sum() * max(1 / variance - (len(b) + 3) / 4, 0)
        # Turning the own pattern with the filter adds to the roughness.
        rough = roughness(self.n) + (not free)
        return score, _search_pvalue(score, len(b), len(self.x), rough)


def _unlike(filters: Array, taken: Array) -> Array:
    overlap = np.abs(filters @ taken[:, : filters.shape[1]].T)
    return np.asarray((overlap < _SAME).all(axis=1))


def _distinct(filters: Array, limit: float = _SAME) -> Array:
    return _first(np.abs(filters @ filters.T), limit)


def _first(likeness: Array, limit: float) -> Array:
    """Mark the items that are not alike to an earlier marked one."""
    marked = np.zeros(len(likeness), bool)
    for i, row in enumerate(likeness):
        marked[i] = (row[marked] < limit).all()
    return marked
