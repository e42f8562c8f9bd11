"""Find the real filters whose warped outputs explain the harmonic band.

``x`` and ``y`` are whitened bands, (n_dimensions, n_times). The model is
``y = B warp(F x) + rest``. ``B`` has a closed form, so only ``F`` is searched.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, special, stats

from .._signal.phase import unit
from .._signal.spatial import covariance, mix, whitener
from .._signal.types import Array

_SEARCHED, _SAMPLES_PER_SEARCHED, _SAMPLES_PER_SOURCE = 30, 10.0, 15.0
_N_STARTS, _N_RANDOM, _MOST_SOURCES = 10, 20, 40
_SAME = 0.9  # the correlation from which two filters give one source
_APART = 0.35  # the coherence up to which one round may add two sources
RIDGE = 1e-3  # keeps alike sources from getting huge, opposite coefficients


def roughness(n: int) -> float:
    """Return the power of a warp's change over that of its source's change."""
    return (n**2 + 1) / 2


def normalized(filters: Array) -> Array:
    """Return rows of unit length."""
    return filters / np.linalg.norm(filters, axis=-1, keepdims=True)


def _warps(filters: Array, x: Array, n: int) -> tuple[Array, Array]:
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


def _together(filters: Array, x: Array, y: Array, n: int) -> tuple[float, Array]:
    """Return the power that all sources explain together, and its gradient."""
    w, u = _warps(filters, x, n)
    gram, cross = mean_product(w, w) + RIDGE * np.eye(len(w)), mean_product(y, w)
    b = np.linalg.solve(gram.T, cross.T).T
    back = b.conj().T.astype(np.complex64)
    error = back @ y - (back @ b).astype(np.complex64) @ w
    return float(np.vdot(b, cross).real), _pull(error, u, x, n)


def _each(
    filters: Array, x: Array, y: Array, n: int, carry: Array | None
) -> tuple[float, Array]:
    """Return the sum of the logarithms of what each source explains on its own.

    With ``carry``, which takes a pattern from x's dimensions to y's, only the
    harmonic with the source's own pattern counts.
    """
    w, u = _warps(filters, x, n)
    b = cross = mean_product(y, w).T
    turning = np.zeros(filters.shape)
    if carry is not None:
        pattern = filters @ carry.T
        size = np.vecdot(pattern, pattern)[:, None]
        coef = np.vecdot(pattern, cross)[:, None] / size
        b = coef * pattern
        turning = 2 * (coef.conj() * (cross - b)).real @ carry
    power = np.vecdot(b, b).real[:, None] + 1e-12
    error = b.conj().astype(np.complex64) @ y
    return float(np.log(power).sum()), (_pull(error, u, x, n) + turning) / power


def _climb(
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


def stretch_sums(a: Array, b: Array, starts: Array) -> Array:
    """Split ``<a conj(b)>`` into each stretch's centred part, (n_stretches, len(a)).

    Their sum of squares estimates the mean's variance, with no assumption about
    bandwidths or about amplitudes that rise and fall together.
    """
    sums = np.add.reduceat(a * b.conj(), starts, axis=1).T.astype(complex) / len(b)
    share = np.diff(starts, append=len(b))[:, None] / len(b)
    return (sums - share * sums.sum(axis=0)) * np.sqrt(len(starts) / (len(starts) - 1))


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
    starts: Array
    n_independent: float

    def rest(self, filters: Array) -> Array:
        """Return what the sources leave of ``y``."""
        if not len(filters):
            return self.y
        w = _warps(filters, self.x, self.n)[0]
        return self.y - regression(self.y, w).astype(np.complex64) @ w

    def whitened(self, filters: Array) -> tuple["Search", Array, Array]:
        """Return the search with ``y`` whitened by its rest, that rest, and the filter."""
        rest = self.rest(filters)
        white = whitener(covariance(rest) + 1e-5 * covariance(self.y))
        own = replace(self, y=mix(white, self.y), carry=white @ self.carry)
        return own, mix(white, rest), white

    def run(
        self,
        alpha: float,
        channels: Array,
        rng: np.random.Generator,
        tick: Callable[[], object],
    ) -> Found:
        """Add sources until chance explains as much; ``channels`` are some starts."""
        rank, n_independent = len(self.x), self.n_independent
        d = min(rank, _SEARCHED, max(2, int(n_independent / _SAMPLES_PER_SEARCHED)))
        most = min(rank, _MOST_SOURCES, int(n_independent / _SAMPLES_PER_SOURCE))
        mixes = rng.standard_normal((_N_RANDOM, d)) / np.arange(2, d + 2)
        channels = channels[channels[:, :d].any(axis=1), :d]
        options = normalized(np.vstack([np.eye(d), mixes, channels]))

        # First, sources whose coupled activity may lie anywhere.
        few, found = self._within(d), Found.none(d)
        while len(found) < most:
            own, rest, _ = few.whitened(found.filters)
            new = own._round(rest, found.filters, options, alpha, free=True)
            tick()
            if not len(new):
                break
            count, found = len(found), found.plus(new, most)
            found = few._refit(found, 15)
            if len(found) <= count:
                break
        found = found.padded(rank)
        if len(found):  # leaving dimensions out biases the patterns
            found = self._refit(found, 30)

        # Then weaker ones, which only their own pattern lifts above chance.
        while len(found) < most:
            own, rest, _ = self.whitened(found.filters)
            new = own._within(d)._round(rest, found.filters, options, alpha, free=False)
            tick()
            if not len(new):
                break
            alone = partial(_each, x=self.x, y=rest, n=self.n, carry=own.carry)
            new = replace(new, filters=_climb(alone, new.padded(rank).filters, 15))
            count, found = len(found), found.plus(new, most).distinct()
            if len(found) == count:
                break
        return found

    def _within(self, d: int) -> "Search":
        return replace(self, x=self.x[:d], carry=self.carry[:, :d])

    def _refit(self, found: Found, n_steps: int) -> Found:
        y = self.whitened(found.filters)[0].y
        b = regression(y, _warps(found.filters, self.x, self.n)[0])
        lengths = np.linalg.norm(b, axis=0)[:, None] + 0.1
        together = partial(_together, x=self.x, y=y, n=self.n)
        filters = _climb(together, found.filters, n_steps, lengths)
        return replace(found, filters=filters).distinct()

    def _round(
        self, rest: Array, taken: Array, options: Array, alpha: float, free: bool
    ) -> Found:
        """Return the distinct new sources that are beyond chance, the best first."""
        carry = None if free else self.carry
        options = options[_unlike(options, taken)]
        cross = mean_product(rest, _warps(options, self.x, self.n)[0]).T
        if carry is not None:
            cross = np.vecdot(normalized(options @ carry.T), cross)[:, None]
        best = options[np.argsort(-np.linalg.norm(cross, axis=1))]
        starts = best[_distinct(best, 0.7)][:_N_STARTS]
        if not len(starts):
            return Found.none(len(self.x))
        alone = partial(_each, x=self.x, y=rest, n=self.n, carry=carry)
        tops = _climb(alone, starts, 20)
        tops = tops[_unlike(tops, taken)]
        warps = _warps(tops, self.x, self.n)[0]
        scores = np.array(
            [self._score(rest, f, w, free) for f, w in zip(tops, warps, strict=True)]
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
        left = rest - b.astype(np.complex64)[:, None] * w
        sums = stretch_sums(left, w, self.starts)
        variance = np.sum(np.abs(sums) ** 2) / len(b)
        along = normalized(b if free else self.carry @ filters)
        share = min(np.abs(np.vdot(along, b)) ** 2, 0.999)
        # Bursts can raise the variance in the very direction that the search chose.
        specific = np.sum(np.abs(sums @ along.conj()) ** 2) / (1 - share)
        variance = max(variance / (1 - share / len(b)), specific, 1e-12)
        score = -np.log1p(-share) / variance
        # Turning the own pattern with the filter adds to the roughness.
        rough = roughness(self.n) + (not free)
        return score, _search_pvalue(score, len(b) if free else 1, len(self.x), rough)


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
