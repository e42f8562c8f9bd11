"""Tell a source's harmonic from a partner: a harmonic has its rhythm's pattern."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._signal.phase import warp
from .._signal.spatial import mix
from .._signal.types import Array
from ._search import RIDGE, Found, Search, mean_product, roughness, stretch_sums

_COHERENT = 0.2  # sources above this coherence may carry each other's harmonics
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


def split_sources(
    search: Search, rest: Array, found: Found, view: Array
) -> list[Split]:
    """Test each source for a partner.

    ``search`` is whitened by its ``rest``, and ``view`` takes that back to channels.
    """
    s = mix(found.filters, search.x)
    w = warp(s, search.n)
    inverse = np.linalg.inv(mean_product(w, w) + RIDGE * np.eye(len(w)))
    duals = inverse.astype(np.complex64) @ w  # each sees what only its source explains
    b = mean_product(search.y, duals).T
    noise = [stretch_sums(rest, dual, search.starts) for dual in duals]
    variance = np.array([np.sum(np.abs(sums) ** 2) / len(rest) for sums in noise])
    signal = np.maximum(np.vecdot(b, b).real - len(rest) * variance, variance)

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
        kin = np.abs(coherency[k]) > _COHERENT
        own, errors = found.filters[kin], (drawn + fitted)[kin]
        if _is_lagged(search, patterns[k], s[k], own):
            own, errors = np.vstack([own, patterns[k].imag]), np.r_[errors, drawn[k]]
        # Weaker kin leave their trace in the pattern too.
        traces = coherency[k].real[~kin, None] * found.filters[~kin]
        # A free filter was also fitted to the noise outside, which that inflates.
        overfit = len(search.x) * variance[k] / np.vdot(b[k], b[k]).real
        sums = noise[k] / max(0.5, 1 - overfit * found.free[k])
        test = _test(b[k], own, errors, traces, sums, search.carry, view)
        splits.append(Split(own, kin, *test))
    return splits


def _pattern_variance(search: Search, pattern: Array, s: Array) -> float:
    """Return the variance of a pattern's entries, as the harmonic band weighs them."""
    others = search.x - pattern.astype(np.complex64)[:, None] * s
    sums = stretch_sums(others, s, search.starts) @ search.carry.T
    along = search.carry @ pattern.real
    gain = np.sum(search.carry**2) - along @ along
    return float(np.sum(np.abs(sums) ** 2) / 2 / max(gain, 1e-9 * along @ along))


def _is_lagged(search: Search, pattern: Array, s: Array, own: Array) -> bool:
    """Tell whether some rhythm that is no source of the model follows this one."""
    if (n_free := len(pattern) - len(own)) < 1:
        return False
    outside = np.eye(len(pattern)) - np.linalg.pinv(own) @ own
    others = search.x - pattern.astype(np.complex64)[:, None] * s
    sums = stretch_sums(others, s, search.starts).imag @ outside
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
    b: Array,
    own: Array,
    errors: Array,
    traces: Array,
    sums: Array,
    carry: Array,
    view: Array,
) -> tuple[Array, float, float]:
    """Test the part of ``b`` outside a space that is itself known only roughly."""
    space, m = carry @ own.T, len(b)
    weights = np.linalg.pinv(space, 1e-3)
    coef = weights @ b
    if (n_free := m - np.linalg.matrix_rank(space, rtol=1e-3)) < 1:
        return weights, 0.0, 1.0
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
    return weights, float(share), float(pvalue)
