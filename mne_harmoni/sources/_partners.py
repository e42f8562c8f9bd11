"""Tell a source's harmonic from a partner: a harmonic has its rhythm's pattern."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from .._signal.phase import warp
from .._signal.spatial import mix
from .._utils.types import Array
from ._explained import RIDGE, mean_product, roughness
from ._samples import Stretches
from ._search import Found, Search

COHERENT = 0.2  # sources above this coherence may carry each other's harmonics
_LAGGED = 1e-3  # the p-value under which a pattern has an imaginary part


@dataclass(frozen=True)
class Split:
    """How one source's coupling divides between its own space and the rest."""

    #: The own space, as patterns on the dimensions of ``x``; (n_own, n_dimensions).
    own: Array
    #: Marks the sources whose patterns are in it.
    kin: Array
    #: Takes a pattern of ``y`` to its weights on ``own``.
    weights: Array
    #: The share of the coupled power that lies outside, less what noise puts there.
    share: float
    #: The chance of that much outside, for this source alone.
    pvalue: float
    #: The power outside at the channels, in units of its chance level.
    excess: float


@dataclass(frozen=True)
class Verdicts:
    """Sources, and which of them have a partner."""

    found: Found
    splits: list[Split]
    #: Takes the search's ``y`` to the whitened one to which the splits refer.
    white: Array
    #: Allowing for the number of sources, and for the search that found them.
    pvalues: Array
    shares: Array
    coupled: Array


def find_partners(
    search: Search,
    found: Found,
    options: Array,
    view: Array,
    alpha: float,
    least: float,
) -> Verdicts:
    """Test each source for a partner that holds ``least`` of its coupling.

    ``view`` takes a pattern of ``y`` to the channels.
    """

    def judge(found: Found, floors: Array) -> Verdicts:
        own, rest, white = search.whitened(found.filters)
        back = view @ np.linalg.pinv(white)
        splits = _split(own, rest, found, back) if len(found) else []
        pvalues = np.clip([len(found) * split.pvalue for split in splits], floors, 1)
        shares = np.array([split.share for split in splits])
        coupled = (pvalues <= alpha) & (shares >= least)
        return Verdicts(found, splits, white, pvalues, shares, coupled)

    # A free filter was chosen for what lies outside, so it must beat the search too.
    first = judge(found, found.pvalues * found.free)
    if not first.coupled.any():
        return first
    # The harmonic of a source that the model lacks looks like a partner. So a partner
    # must also show in a larger model, which is the better one if it does not.
    more = search.enlarged(found, options)
    heirs = np.abs(found.filters[first.coupled] @ more.filters.T).argmax(axis=1)
    floors = np.ones(len(more))
    floors[heirs] = first.pvalues[first.coupled]
    second = judge(more, floors)
    # The added sources show how much noise and the model's flaws put outside.
    excess = np.array([split.excess for split in second.splits])
    usual = excess[(more.pvalues > alpha) & (floors == 1)].max(initial=0)
    if (second.coupled & (excess > usual))[heirs].all():
        return first
    return judge(more, np.where(excess > usual, floors, 1))


def _split(search: Search, rest: Array, found: Found, view: Array) -> list[Split]:
    """Divide the coupling of each source; ``search`` is whitened by its ``rest``."""
    s = mix(found.filters, search.x)
    w = warp(s, search.n)
    gram = mean_product(w, w) + RIDGE * np.eye(len(w))

    def coupling(k: int, others: Array) -> tuple[Array, Array]:
        """Return a source's weights in ``y`` beside some others, and their noise."""
        rows = np.r_[k, np.flatnonzero(others)]
        dual = np.linalg.inv(gram[np.ix_(rows, rows)])[0].astype(np.complex64) @ w[rows]
        return mean_product(search.y, dual[None])[:, 0], search.stretches.sums(
            rest, dual
        )

    b, noise = map(
        np.array,
        zip(*(coupling(k, np.arange(len(w)) != k) for k in range(len(w))), strict=True),
    )
    variance = np.sum(np.abs(noise) ** 2, axis=(1, 2)) / len(rest)
    # Whitening and regression have fitted the rest, which makes it look too small.
    left = max(0.25, 1 - (len(rest) / 2 + 2 * len(s)) * variance.min())
    variance, power = variance / left, np.vecdot(b, b).real
    signal = np.maximum(power - len(rest) * variance, variance)
    # A free filter was also fitted to the noise outside, which that inflates.
    overfit = found.free * len(search.x) * variance / power
    inflation = 1 / np.sqrt(left * np.maximum(0.25, 1 - overfit))

    # A pattern is off because its source correlates by chance with all others, and
    # because its filter was fitted to a noisy harmonic.
    patterns = mean_product(search.x, s).T
    drawn = np.array(
        [_pattern_variance(search, a, one) for a, one in zip(patterns, s, strict=True)]
    )
    fitted = roughness(search.n) / search.n**2 * variance / (2 * signal)
    coherency = mean_product(s, s)

    splits = []
    for k in range(len(s)):
        kin = np.abs(coherency[k]) > COHERENT
        own, errors = patterns[kin].real, (drawn + fitted)[kin]
        if is_lagged(search.x, search.stretches, patterns[k], s[k], own):
            own, errors = np.vstack([own, patterns[k].imag]), np.r_[errors, drawn[k]]
        # Weaker kin leave their trace in the pattern too.
        traces = coherency[k].real[~kin, None] * patterns[~kin].real
        test = partial(_test, own, errors, traces, search.carry, view)
        weights, share, pvalue, excess = test(b[k], inflation[k] * noise[k])
        if kin.sum() > 1:
            # Alike sources can get large weights that cancel. A partner must show
            # without them too.
            alone, sums = coupling(k, ~kin)
            _, also, chance, _ = test(alone, inflation[k] * sums)
            share, pvalue = min(share, also), max(pvalue, chance)
        splits.append(Split(own, kin, weights, share, pvalue, excess))
    return splits


def _pattern_variance(search: Search, pattern: Array, s: Array) -> float:
    """Return the variance of a pattern's entries, as the harmonic band weighs them."""
    sums = search.stretches.sums(search.x, s, less=pattern) @ search.carry.T
    along = search.carry @ pattern.real
    gain = np.sum(search.carry**2) - along @ along
    return float(np.sum(np.abs(sums) ** 2) / 2 / max(gain, 1e-9 * along @ along))


def is_lagged(
    x: Array, stretches: Stretches, pattern: Array, s: Array, own: Array
) -> bool:
    """Tell whether some rhythm that is no source of the model follows this one."""
    if (n_free := len(pattern) - len(own)) < 1:
        return False
    outside = np.eye(len(pattern)) - np.linalg.pinv(own) @ own
    sums = stretches.sums(x, s, less=pattern).imag @ outside
    power, variance = np.sum((outside @ pattern.imag) ** 2), np.sum(sums**2)
    dof = np.clip(variance**2 / _square_trace(sums), 1, n_free)
    return bool(stats.f.sf(power / variance, dof, dof * (len(sums) - 1)) < _LAGGED)


def _square_trace(sums: Array) -> float:
    """Return the trace of the squared covariance that the stretches' sums estimate."""
    if len(sums) < sums.shape[1]:
        total = np.sum(np.abs(sums @ sums.conj().T) ** 2)
    else:
        total = np.sum(np.abs(sums.conj().T @ sums) ** 2)
    selves = np.sum(np.vecdot(sums, sums).real ** 2)
    return float(max(total - selves, 1e-12 * total) * len(sums) / (len(sums) - 1))


def _test(
    own: Array,
    errors: Array,
    traces: Array,
    carry: Array,
    view: Array,
    b: Array,
    sums: Array,
) -> tuple[Array, float, float, float]:
    """Test the part of ``b`` outside a space that is itself known only roughly."""
    space, m = carry @ own.T, len(b)
    weights = np.linalg.pinv(space, 1e-3)
    coef = weights @ b
    if (n_free := m - np.linalg.matrix_rank(space, rtol=1e-3)) < 1:
        return weights, 0.0, 1.0, 0.0
    # ``blur @ blur.T`` is the covariance that the patterns' errors give to b.
    blur = np.hstack(
        [
            np.sqrt(np.abs(coef) ** 2 @ errors) * carry,
            np.linalg.norm(coef) * carry @ traces.T,
        ]
    )
    variance = np.sum(np.abs(sums) ** 2) / m
    white = np.linalg.inv(np.linalg.cholesky(variance * np.eye(m) + blur @ blur.T))
    weights = np.linalg.pinv(white @ space, 1e-3) @ white
    outside = np.eye(m) - space @ weights

    def powers(metric: Array) -> tuple[float, float, Array, Array]:
        noise, error = sums @ metric.T, metric @ blur
        chance = np.sum(np.abs(noise) ** 2) + np.sum(error**2)
        return np.sum(np.abs(metric @ b) ** 2), chance, noise, error

    power, chance, noise, error = powers(white @ outside)
    spread = (
        _square_trace(noise)
        + 2 * np.sum(np.abs(noise @ error) ** 2)
        + 2 * np.sum((error.T @ error) ** 2)  # real errors have half the freedom
    )
    dof = np.clip(2 * chance**2 / spread, 1, 2 * n_free)
    pvalue = stats.f.sf(power / chance, dof, dof * (len(sums) - 1))
    # Whitening magnifies fine detail, so size is judged at the channels.
    seen = view @ space
    power, chance, *_ = powers(view - seen @ np.linalg.pinv(seen, 1e-3) @ view)
    beyond = max(power - chance, 0.0)
    share = beyond / (beyond + np.sum(np.abs(view @ b) ** 2) - power + 1e-30)
    return weights, float(share), float(pvalue), float(power / chance)
