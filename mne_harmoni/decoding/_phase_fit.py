"""Find the real filter whose output is phase-locked to a reference.

This is the cross-frequency phase fitting (XPF) of GCFD; see doc/methods.rst. ``space``
is a whitened analytic band, (n_dimensions, n_times), so that filters are unit vectors
and orthogonal filters give uncorrelated sources. A reference at p times a base
frequency and a source at q times it are locked if the source to the power p matches the
reference warped by q, which is called the ``target``.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from .._signal.analytic import mix, unit, warp
from .._utils.types import Array

_N_CANDIDATES = 60  # random filters that are scored to choose the starts
#: A pair is refitted at most this often, and until 1 - |cosine| between its successive
#: reference filters is under ``_SETTLED``.
_MOST_TURNS = 8
_SETTLED = 1e-4


def locking(reference: Array, source: Array, p: int, q: int) -> Array:
    """Return the p:q phase-locking value along the last axis."""
    return np.abs(
        np.mean(warp(unit(source), p) * warp(unit(reference), q).conj(), axis=-1)
    )


def _power(x: Array, p: int) -> Array:
    """Return ``x ** p`` by repeated multiplication."""
    product = x if p else np.ones_like(x)
    for _ in range(p - 1):
        product = product * x
    return product


def misfit(w: Array, space: Array, target: Array, p: int) -> tuple[float, Array]:
    """Return the cost of the filter ``w``, and the cost's gradient.

    With the source ``s = w @ space`` and the target ``t``, the cost is ``-log(|<s^p
    conj t>|^2 / <|s|^2p>)``. Its minimum is that of ``sum |s^p - t exp(i lag)|^2`` over
    the filter and the lag.
    """
    source = mix(w, space)
    lower_power = _power(source, p - 1)
    powered = lower_power * source
    match = np.vdot(target, powered)
    energy = np.vdot(powered, powered).real
    weighted_error = lower_power.conj() * (powered / energy - target / match.conj())
    # The product of the real views is the real part of space @ conj(weighted_error).
    gradient = (
        2 * p * (space.view(source.real.dtype) @ weighted_error.view(source.real.dtype))
    )
    return float(np.log(energy) - 2 * np.log(np.abs(match))), gradient.astype(float)


@dataclass(frozen=True)
class PhaseFit:
    """The search for filters, from ``n_starts`` starts where it has no closed form."""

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
        """Return the best unit filter that is orthogonal to the rows of ``taken``.

        The search begins at ``start`` if that is given, and else at several filters.
        """
        # ``free`` projects onto the directions that no earlier filter has taken.
        free = np.eye(len(space)) - taken.T @ taken
        target = warp(reference, q)
        if p == 1:  # the best mix of the matches at a lag of 0 and of 90 degrees
            match = np.vecdot(target, space)
            matches = free @ np.c_[match.real, match.imag]
            return np.linalg.svd(matches, full_matrices=False).U[:, 0]

        def cost(w: Array) -> tuple[float, Array]:
            # Only the direction matters, and powers of a long w would overflow.
            norm = np.linalg.norm(free @ w)
            w = free @ w / norm
            value, gradient = misfit(w, space, target, p)
            return value, (free @ gradient - w * (w @ gradient)) / norm

        starts = self._starts(space, target, p, free) if start is None else [start]
        options = {"ftol": 1e-5, "maxiter": 60}
        runs = [
            minimize(cost, w, jac=True, method="L-BFGS-B", options=options)
            for w in starts
        ]
        w = free @ min(runs, key=lambda run: run.fun).x
        return w / np.linalg.norm(w)

    def _starts(self, space: Array, target: Array, p: int, free: Array) -> Array:
        """Return the ``n_starts`` best-scoring filters from which to search.

        The candidates are the single dimensions, and random mixes that favour the first
        dimensions, which are the most rhythmic.
        """
        n_dims = len(space)
        n_mixes = max(_N_CANDIDATES, self.n_starts)
        mixes = self.rng.standard_normal((n_mixes, n_dims)) / np.arange(2, n_dims + 2)
        filters = np.vstack([np.eye(n_dims), mixes]) @ free
        norms = np.linalg.norm(filters, axis=1, keepdims=True)
        filters = (filters / np.maximum(norms, 1e-9))[norms[:, 0] > 1e-3]
        powers = _power(mix(filters, space), p)
        scores = np.abs(np.vecdot(target, powers)) ** 2 / np.vecdot(powers, powers).real
        return filters[np.argsort(-scores)[: self.n_starts]]

    def each(self, space: Array, references: Array, p: int, q: int) -> Array:
        """Return a filter for each fixed reference, as Volk et al. (2018) do."""
        no_filters = np.empty((0, len(space)))
        return np.array(
            [
                self.filter(space, reference, p, q, no_filters)
                for reference in references
            ]
        )

    def pairs(
        self, first: Array, second: Array, n: int, p: int, q: int
    ) -> tuple[Array, Array]:
        """Return n filters for each of two bands, refitted against each other in turn.

        The best pair is settled first. Later pairs stay uncorrelated with earlier pairs
        in both bands, or all would drift to the strongest.
        """
        first_filters = np.empty((0, len(first)))
        second_filters = np.empty((0, len(second)))
        for n_done in range(n):
            # Start from the leading dimensions that the earlier filters use least.
            rest = (np.eye(len(first)) - first_filters.T @ first_filters)[:n]
            norms = np.linalg.norm(rest, axis=1, keepdims=True)
            longest = np.argsort(-norms[:, 0])[: n - n_done]
            candidates = (rest / np.maximum(norms, 1e-9))[longest]
            references = mix(candidates, first)
            partners = np.array(
                [
                    self.filter(second, reference, p, q, second_filters)
                    for reference in references
                ]
            )
            best = locking(references, mix(partners, second), p, q).argmax()
            first_filter = candidates[best]
            second_filter = partners[best]
            for _ in range(_MOST_TURNS):
                previous = first_filter
                first_filter = self.filter(
                    first, mix(second_filter, second), q, p, first_filters, first_filter
                )
                second_filter = self.filter(
                    second,
                    mix(first_filter, first),
                    p,
                    q,
                    second_filters,
                    second_filter,
                )
                if 1 - abs(previous @ first_filter) < _SETTLED:
                    break
            first_filters = np.vstack([first_filters, first_filter])
            second_filters = np.vstack([second_filters, second_filter])
        return first_filters, second_filters
