"""Find the real filter whose output is phase-locked to a reference (XPF).

``space`` is a whitened analytic band, (n_dimensions, n_times), so that filters are
unit vectors and orthogonal filters give uncorrelated sources. A reference at p
times a base frequency and a source at q times it are locked if the source to the
power p matches the reference warped by q.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._signal.analytic import mix, unit, warp
from .._utils.types import Array

_N_CANDIDATES = 60  # random filters that are scored to choose the starts
_MOST_TURNS, _SETTLED = 8, 1e-4


def locking(reference: Array, source: Array, p: int, q: int) -> Array:
    """Return the p:q phase-locking value along the last axis."""
    return np.abs(
        np.mean(warp(unit(source), p) * warp(unit(reference), q).conj(), axis=-1)
    )


def _power(x: Array, p: int) -> Array:
    out = x if p else np.ones_like(x)
    for _ in range(p - 1):
        out = out * x
    return out


def misfit(w: Array, space: Array, target: Array, p: int) -> tuple[float, Array]:
    """Return ``-log(|<s^p conj t>|^2 / <|s|^2p>)`` for ``s = w space``, with gradient.

    Its minimum is that of ``sum |s^p - t exp(i lag)|^2`` over the filter and the lag.
    """
    s = mix(w, space)
    lower = _power(s, p - 1)
    whole = lower * s
    match, size = np.vdot(target, whole), np.vdot(whole, whole).real
    pull = lower.conj() * (whole / size - target / match.conj())
    gradient = 2 * p * (space.view(s.real.dtype) @ pull.view(s.real.dtype))
    return float(np.log(size) - 2 * np.log(np.abs(match))), gradient.astype(float)


@dataclass(frozen=True)
class PhaseFit:
    """The search for filters, from ``n_starts`` starts where it is not linear."""

    rng: np.random.Generator
    n_starts: int

    def filter(
        self,
        space: Array,
        reference: Array,
        p: int,
        q: int,
        taken: Array,
        start: Array | None = None,
    ) -> Array:
        """Return the best unit filter that is orthogonal to the rows of ``taken``."""
        free, target = np.eye(len(space)) - taken.T @ taken, warp(reference, q)
        if p == 1:  # the best mix of the matches at a lag of 0 and of 90 degrees
            match = np.vecdot(target, space)
            matches = free @ np.c_[match.real, match.imag]
            return np.linalg.svd(matches, full_matrices=False).U[:, 0]

        def cost(w: Array) -> tuple[float, Array]:
            # Only the direction matters, and powers of a long w would overflow.
            size = np.linalg.norm(free @ w)
            w = free @ w / size
            value, gradient = misfit(w, space, target, p)
            return value, (free @ gradient - w * (w @ gradient)) / size

        starts = self._starts(space, target, p, free) if start is None else [start]
        options = {"ftol": 1e-5, "maxiter": 60}
        runs = [
            minimize(cost, w, jac=True, method="L-BFGS-B", options=options)
            for w in starts
        ]
        w = free @ min(runs, key=lambda run: run.fun).x
        return w / np.linalg.norm(w)

    def _starts(self, space: Array, target: Array, p: int, free: Array) -> Array:
        """Score each dimension and mixes that favour the first, the most rhythmic."""
        n_dims, n_mixes = len(space), max(_N_CANDIDATES, self.n_starts)
        mixes = self.rng.standard_normal((n_mixes, n_dims)) / np.arange(2, n_dims + 2)
        filters = np.vstack([np.eye(n_dims), mixes]) @ free
        sizes = np.linalg.norm(filters, axis=1, keepdims=True)
        filters = (filters / np.maximum(sizes, 1e-9))[sizes[:, 0] > 1e-3]
        powers = _power(mix(filters, space), p)
        scores = np.abs(np.vecdot(target, powers)) ** 2 / np.vecdot(powers, powers).real
        return filters[np.argsort(-scores)[: self.n_starts]]

    def each(self, space: Array, references: Array, p: int, q: int) -> Array:
        """Return a filter for each fixed reference, as the paper does."""
        none = np.empty((0, len(space)))
        return np.array([self.filter(space, r, p, q, none) for r in references])

    def pairs(
        self, first: Array, second: Array, n: int, p: int, q: int
    ) -> tuple[Array, Array]:
        """Return n pairs of filters, each side refitted against the other in turn.

        The best pair is settled first. Later ones stay uncorrelated with earlier
        ones in both bands, or all would drift to the strongest.
        """
        us, vs = np.empty((0, len(first))), np.empty((0, len(second)))
        for done in range(n):
            rest = (np.eye(len(first)) - us.T @ us)[:n]
            sizes = np.linalg.norm(rest, axis=1, keepdims=True)
            longest = np.argsort(-sizes[:, 0])[: n - done]
            tried = (rest / np.maximum(sizes, 1e-9))[longest]
            references = mix(tried, first)
            found = np.array([self.filter(second, r, p, q, vs) for r in references])
            best = locking(references, mix(found, second), p, q).argmax()
            u, v = tried[best], found[best]
            for _ in range(_MOST_TURNS):
                old, u = u, self.filter(first, mix(v, second), q, p, us, u)
                v = self.filter(second, mix(u, first), p, q, vs, v)
                if 1 - abs(old @ u) < _SETTLED:
                    break
            us, vs = np.vstack([us, u]), np.vstack([vs, v])
        return us, vs
