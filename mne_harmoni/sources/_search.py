"""Add sources to the model until chance explains as much."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import special

from .._signal.spatial import covariance, mix, whitener
from .._utils.types import Array
from ._explained import (
    climb,
    explained_alone,
    explained_together,
    filter_errors,
    mean_product,
    normalized,
    orthonormal,
    regression,
    roughness,
    warps,
)
from ._samples import Stretches

SEARCHED, _SAMPLES_PER_SEARCHED, _SAMPLES_PER_SOURCE = 30, 10.0, 15.0
_N_STARTS, _N_RANDOM, _N_SPARE, _MOST_SOURCES = 10, 20, 6, 40
_RHYTHMIC = 1.2  # times the background's fundamental over its harmonic band
_SAME = 0.9  # the correlation from which two filters give one source
_APART = 0.35  # the coherence up to which one round may add two sources
_STRONGEST = 8  # components, which are also searched on their own
_BLOCKS = (8, 16, 32)  # where the groups of dimensions start that are shrunk
_ABOVE_NOISE = 0.995  # a p-value: more than a search in noise typically finds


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
    with np.errstate(divide="ignore"):
        tail = np.log(special.gammaincc(n_free, score))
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
        """Return the same sources as filters on the first so many dimensions."""
        filters = np.pad(self.filters, ((0, 0), (0, n_dimensions)))
        return replace(self, filters=filters[:, :n_dimensions])

    def distinct(self) -> "Found":
        """Drop the sources that have become copies of earlier ones."""
        kept = _distinct(self.filters)
        return Found(self.filters[kept], self.pvalues[kept], self.free[kept])


@dataclass(frozen=True)
class Space:
    """A part of both bands that is searched on its own."""

    #: Filters on ``x`` (orthonormal) and ``y`` for its dimensions. None takes all.
    of_x: Array
    of_y: Array | None
    #: Unit filters on those of ``x``, from which the search may start.
    options: Array

    @classmethod
    def of(
        cls, of_x: Array, of_y: Array | None, channels: Array, rng: np.random.Generator
    ) -> "Space":
        """Start from each dimension, from mixes of them and from each channel."""
        d = len(of_x := orthonormal(of_x))
        mixes = rng.standard_normal((_N_RANDOM, d)) / np.arange(2, d + 2)
        channels = (channels := channels @ of_x.T)[channels.any(axis=1)]
        return cls(of_x, of_y, normalized(np.vstack([np.eye(d), mixes, channels])))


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
    #: What has whitened ``y`` again, if it is the rest of another search.
    white: Array = field(default_factory=lambda: np.empty((0, 0)))
    #: The peaks of each space and way, which a search at another level finds again.
    climbed: dict[tuple[int, bool], Found] = field(default_factory=dict, init=False)

    def rest(self, filters: Array) -> tuple[Array, Array]:
        """Return what the sources leave of ``y``, and the filter that whitens that."""
        if not len(filters):
            return self.y, np.eye(len(self.y))
        w = warps(filters, self.x, self.n)[0]
        rest = self.y - regression(self.y, w).astype(np.complex64) @ w
        return rest, whitener(covariance(rest) + 1e-5 * np.eye(len(rest)))

    def spaces(
        self, of_x: Array, of_y: Array, channels: Array, rng: np.random.Generator
    ) -> list[Space]:
        """Return the widest space that the data allow, and then a small one.

        ``of_x`` and ``of_y`` are filters for the data's components, strongest first.
        """
        affordable = max(2, int(self.n_independent / _SAMPLES_PER_SEARCHED))
        d = min(len(self.x), SEARCHED, affordable)
        spaces = [Space.of(np.eye(d, len(self.x)), None, channels, rng)]
        if min(len(self.x), len(self.y)) > _STRONGEST:
            spaces.append(Space.of(of_x[:_STRONGEST], of_y[:_STRONGEST], channels, rng))
        return spaces

    @property
    def _most(self) -> int:
        affordable = int(self.n_independent / _SAMPLES_PER_SOURCE)
        return min(len(self.x), _MOST_SOURCES, affordable)

    def run(
        self, spaces: Sequence[Space], alpha: float, tick: Callable[[], object]
    ) -> Found:
        """Add sources until chance explains as much."""
        (wide, *small), rank, most = spaces, len(self.x), self._most
        share = 1 / (2 * len(spaces))  # of the level; each is searched in two ways
        level, d = alpha * share, len(wide.of_x)
        # First, sources whose coupled activity may lie anywhere.
        few, found = replace(self, x=self.x[:d]), Found.none(rank)
        while len(found) < most:
            new = self._without(found).best_in(wide, found, level, free=True)
            tick()
            if not len(new):
                break
            count, more = len(found), found.plus(new, most)
            found = few.refit(more.padded(d), 15).padded(rank)
            if len(found) <= count:
                break
        if len(found):  # leaving dimensions out biases the patterns
            found = self.refit(found, 30)
        left = self._without(found)

        def grow(space: Space, free: bool, level: float, most: int) -> None:
            nonlocal found, left
            count = -1
            while count < len(found) < most:
                count, new = len(found), left.best_in(space, found, level, free)
                tick()
                if len(new):
                    new = left.polished(new) if space is wide else new
                    found = found.plus(new, most).distinct()
                    left = self._without(found)

        # Then weaker ones, which only their own pattern lifts above chance, or a space
        # so small that chance explains little in it.
        for space, free in [(wide, False), *product(small, (False, True))]:
            grow(space, free, level, most)
        # Where there are sources, more hide under the level of chance: take those that
        # beat the typical search in noise, and one for each rhythm that has none.
        most = min(most, len(found) + _N_SPARE) if len(found) else 0
        heights = np.linalg.norm(self.carry, axis=0)
        n_rhythms = int(np.sum(heights > _RHYTHMIC * np.quantile(heights, 0.7)))
        grow(wide, False, _ABOVE_NOISE, most)
        grow(wide, False, np.inf, min(most, n_rhythms))
        filters = self._denoised(found.filters, left) if len(found) else found.filters
        return Found(filters, np.minimum(found.pvalues / share, 1), found.free)

    def _denoised(self, filters: Array, left: "Search") -> Array:
        """Shrink the less rhythmic dimensions as far as noise fills them (James-Stein).

        A weak harmonic cannot fix a filter in many dimensions.
        """
        w = warps(filters, self.x, self.n)[0]
        noise = np.diag(self.stretches.noise(left.y, w)).real
        b = left.white @ regression(self.y, w)
        errors = filter_errors(b.T, noise, self.n)
        blocks = np.split(filters.copy(), _BLOCKS, axis=1)
        for block in blocks[1:]:
            share = block.shape[1] * errors / (np.vecdot(block, block) + 1e-300)
            block *= np.maximum(1 - share, 0)[:, None]
        shrunk = np.hstack(blocks)
        return normalized(np.where(shrunk.any(axis=1, keepdims=True), shrunk, filters))

    def _without(self, found: Found) -> "Search":
        """Return the search in what some sources leave, which is whitened again."""
        rest, white = self.rest(found.filters)
        return replace(self, y=mix(white, rest), carry=white @ self.carry, white=white)

    def best_in(self, space: Space, found: Found, level: float, free: bool) -> Found:
        """Return the sources in a space that are new and beyond chance, best first."""
        if (key := (id(space), free)) not in self.climbed:
            self.climbed[key] = self._peaks_in(space, found, free)
        tops = self.climbed[key]
        order = np.flatnonzero(tops.pvalues <= level)
        sources = mix(tops.filters[order], self.x)
        order = order[_first(np.abs(mean_product(sources, sources)), _APART)]
        return Found(tops.filters[order], tops.pvalues[order], tops.free[order])

    def _peaks_in(self, space: Space, found: Found, free: bool) -> Found:
        part = replace(self, x=mix(space.of_x, self.x), carry=self.carry @ space.of_x.T)
        if space.of_y is not None:
            of_y = orthonormal(space.of_y @ np.linalg.pinv(self.white))
            part = replace(part, y=mix(of_y, self.y), carry=of_y @ part.carry)
        new = part.peaks(found.filters @ space.of_x.T, space.options, free)
        return replace(new, filters=new.filters @ space.of_x)

    def polished(self, weak: Found) -> Found:
        """Fit weak sources to their own patterns, in all dimensions."""
        alone = partial(explained_alone, x=self.x, y=self.y, n=self.n, carry=self.carry)
        return replace(weak, filters=climb(alone, weak.filters, 8))

    def refit(self, found: Found, n_steps: int) -> Found:
        """Fit all filters freely together."""
        y = mix(self.rest(found.filters)[1], self.y)
        b = regression(y, warps(found.filters, self.x, self.n)[0])
        lengths = np.linalg.norm(b, axis=0)[:, None] + 0.1
        together = partial(explained_together, x=self.x, y=y, n=self.n)
        filters = climb(together, found.filters, n_steps, lengths)
        return replace(found, filters=filters).distinct()

    def peaks(self, taken: Array, options: Array, free: bool) -> Found:
        """Climb from the best options; return the new sources, the best first."""
        y, carry = self.y, None
        if not free:  # only the dimensions of y in which an own pattern can lie matter
            axes, carry = np.linalg.qr(self.carry)
            y = mix(axes.T, y)
        options = options[_unlike(options, taken)]
        cross = mean_product(y, warps(options, self.x, self.n)[0]).T
        if carry is not None:
            cross = np.vecdot(normalized(options @ carry.T), cross)[:, None]
        best = options[np.argsort(-np.linalg.norm(cross, axis=1))]
        starts = best[_distinct(best, 0.7)][: min(_N_STARTS, max(2, len(self.x) // 2))]
        if not len(starts):
            return Found.none(len(self.x))
        alone = partial(explained_alone, x=self.x, y=y, n=self.n, carry=carry)
        tops = climb(alone, starts, 20)
        tops = tops[_unlike(tops, taken)]
        warped = warps(tops, self.x, self.n)[0]
        scores = np.array(
            [self._score(f, w, free) for f, w in zip(tops, warped, strict=True)]
        ).reshape(-1, 2)
        pvalues = scores[:, 1]
        order = np.lexsort((-scores[:, 0], pvalues))
        return Found(tops[order], pvalues[order], np.full(len(order), free))

    def _score(self, filters: Array, w: Array, free: bool) -> tuple[float, float]:
        """Return what a source explains over its chance level, and its p-value."""
        b = mean_product(self.y, w[None])[:, 0]
        sums = self.stretches.sums(self.y, w, less=b)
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
    overlap = np.abs(filters @ taken.T)
    return np.asarray((overlap < _SAME).all(axis=1))


def _distinct(filters: Array, limit: float = _SAME) -> Array:
    return _first(np.abs(filters @ filters.T), limit)


def _first(likeness: Array, limit: float) -> Array:
    """Mark the items that are not alike to an earlier marked one."""
    marked = np.zeros(len(likeness), bool)
    for i, row in enumerate(likeness):
        marked[i] = (row[marked] < limit).all()
    return marked
