"""Tell a source's harmonic from a partner: a harmonic comes from its rhythm's place.

If there are only exact harmonics, the part of a source's coupling outside its signal
subspace is Gaussian noise. Activity with any other pattern adds ``s Q`` to the
covariance of that part, where ``s`` is its size and ``Q`` says where it may lie. The
test statistic is the Bayes factor

    mean likelihood(elsewhere) / largest likelihood(around the source).

If the covariance were known, the factor's inverse would be a p-value by Markov's
inequality. The covariance is fitted, so the manual's validation measures the error
rate. See "The test" in doc/methods.rst.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._settings import HALO, N_SIZES, RESOLVED
from .._utils.types import Array
from ._couplings import Couplings


class Verdicts(NamedTuple):
    """The evidence in each source's coupling outside its signal subspace."""

    #: Shape (n_sources, n_sources). Column k holds the weights of the sources that give
    #: what source k adds to those judged before it.
    mixes: Array
    #: The log Bayes factor for a partner, corrected for the number of sources.
    partner: Array
    #: The same for a harmonic from around the source, against an exact harmonic.
    displaced: Array
    #: The outside part's share of the coupled power at the channels, less noise.
    shares: Array


def judge(couplings: Couplings) -> Verdicts:
    """Weigh, for each source, a partner against a harmonic."""
    gram = couplings.gram
    places = couplings.places
    inside = couplings.inside(couplings.b)
    # Coherent sources all show the partner of any one of them. It is assigned to the
    # source that shows it most clearly, and the others are judged on what they add. The
    # columns of a Cholesky factor give those additions.
    marginal = (gram / np.diag(gram) ** 0.5).T @ (couplings.b - inside)
    clearest_first = np.argsort(-np.linalg.norm(marginal, axis=1))
    order = np.ix_(clearest_first, clearest_first)
    mixes = np.zeros_like(gram)
    mixes[order] = np.linalg.cholesky(gram[order])
    flaws = np.array(
        [
            np.vdot(harmonic, harmonic).real * couplings.flaws(k)
            for k, harmonic in enumerate(inside)
        ]
    )
    # An intracranial source lies at its contacts, however far its pattern reaches.
    patterns = couplings.inside(couplings.patterns.real)
    halos = np.array([*map(places.halo, patterns, inside)])

    rows = []
    doublings = 2.0 ** np.arange(N_SIZES)
    for k, mix in enumerate(mixes.T):
        outside = mix @ (couplings.b - inside)
        noise = couplings.variance(k, mix)
        # The covariance under the null. A warp also holds the harmonics of coherent
        # sources, and with them their flaws and halos. It can also predict more of a
        # coupling that was assigned to an earlier source.
        coherent_weights = np.abs(couplings.coherency[k]) ** 4
        assigned = (couplings.b.T * coherent_weights * (mix == 0)) @ couplings.b.conj()
        covariance = np.tensordot(coherent_weights, flaws, 1) + assigned.real
        covariance += noise * np.eye(len(outside))
        likelihood = Likelihood(outside, covariance, couplings.axes[k])

        around = np.tensordot(coherent_weights, halos, 1)
        largest = HALO if len(outside) >= RESOLVED else min(HALO, 1)
        log_around = likelihood.of_spread(around, np.r_[0, largest / doublings]).max()
        by_size = likelihood.of_spread(places.elsewhere(patterns[k]), noise * doublings)
        log_elsewhere = special.logsumexp(by_size) - np.log(N_SIZES)

        share = places.share(outside, mix[k] * inside[k], noise)
        rows.append((log_elsewhere - log_around, log_around, share))
    partner, displaced, shares = np.transpose(rows)
    log_n_sources = np.log(len(gram))
    return Verdicts(mixes, partner - log_n_sources, displaced - log_n_sources, shares)


class Likelihood:
    """Log likelihood ratios of a complex Gaussian vector, against a null covariance.

    ``data`` has the shape (n_dimensions,). Its part along the rows of ``axes``, which
    span the signal subspace, is ignored.
    """

    def __init__(self, data: Array, covariance: Array, axes: Array) -> None:
        root = np.linalg.cholesky(covariance)
        white = linalg.solve_triangular(root, np.eye(len(data)), lower=True)
        ignored = np.linalg.qr(white @ axes.T).Q
        self.filters = white - ignored @ (ignored.T @ white)
        self.data = self.filters @ data

    def of_spread(self, spread: Array, sizes: Array) -> Array:
        """Return the log ratio for each size times ``spread`` added to the null."""
        gains, axes = np.linalg.eigh(self.filters @ spread @ self.filters.T)
        added = np.multiply.outer(sizes, np.maximum(gains, 0))
        squares = np.abs(axes.T @ self.data) ** 2
        return (added / (1 + added) * squares - np.log1p(added)).sum(axis=1)
