"""Tell a source's harmonic from a partner: a harmonic comes from its rhythm's place.

What a coupling holds outside its signal subspace is Gaussian if there are only exact
harmonics. Any other pattern adds ``s Q`` to its covariance, with a size ``s`` and a
``Q`` for where it may lie. The one statistic is the Bayes factor

    mean likelihood(elsewhere) / largest likelihood(around the source).

If the covariance were known, its inverse would be a p-value by Markov's inequality. It
is fitted, so the manual's validation measures how often that p-value errs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._settings import HALO, N_SIZES, RESOLVED
from .._utils.types import Array
from ._couplings import Couplings


class Verdicts(NamedTuple):
    """By source: what its coupling holds outside its subspace."""

    #: Column k mixes the sources into what source k adds to those judged before it.
    mixes: Array
    #: Log Bayes factors, over the number of sources: for a partner, and for a
    #: harmonic around the source against an exact one.
    partner: Array
    displaced: Array
    #: The share of the coupled power at the channels, less what noise puts there.
    shares: Array


def judge(couplings: Couplings) -> Verdicts:
    """Weigh each source's coupling."""
    gram, places = couplings.gram, couplings.places
    inside = couplings.inside(couplings.b)
    # Coherent sources all show a partner of one of them. The clearest gets it, and
    # the others are judged on what they add: that is a Cholesky factor's columns.
    alone = (gram / np.diag(gram) ** 0.5).T @ (couplings.b - inside)
    order = np.ix_(*[np.argsort(-np.linalg.norm(alone, axis=1))] * 2)
    mixes = np.zeros_like(gram)
    mixes[order] = np.linalg.cholesky(gram[order])
    flaws = np.array(
        [np.vdot(h, h).real * couplings.flaws(k) for k, h in enumerate(inside)]
    )
    # An intracranial source lies at its contacts, however far its pattern reaches.
    patterns = couplings.inside(couplings.patterns.real)
    halos = np.array([*map(places.halo, patterns, inside)])

    rows, doublings = [], 2.0 ** np.arange(N_SIZES)
    for k, mix in enumerate(mixes.T):
        outside, noise = mix @ (couplings.b - inside), couplings.variance(k, mix)
        # A warp also holds coherent sources' harmonics, and so their flaws and halos.
        # It can predict more of a coupling that an earlier source has been given.
        held = np.abs(couplings.coherency[k]) ** 4
        given = (couplings.b.T * held * (mix == 0)) @ couplings.b.conj()
        covariance = np.tensordot(held, flaws, 1) + given.real
        covariance += noise * np.eye(len(outside))
        likelihood = Likelihood(outside, covariance, couplings.axes[k])

        around = np.tensordot(held, halos, 1)
        largest = HALO if len(outside) >= RESOLVED else min(HALO, 1)
        near = likelihood.of_spread(around, np.r_[0, largest / doublings]).max()
        each = likelihood.of_spread(places.elsewhere(patterns[k]), noise * doublings)
        far = special.logsumexp(each) - np.log(N_SIZES)

        share = places.share(outside, mix[k] * inside[k], noise)
        rows.append((far - near, near, share))
    partner, displaced, shares = np.transpose(rows)
    many = np.log(len(gram))
    return Verdicts(mixes, partner - many, displaced - many, shares)


class Likelihood:
    """Log likelihood ratios of complex Gaussian data, against their covariance alone.

    What lies on the ``axes`` is ignored.
    """

    def __init__(self, data: Array, covariance: Array, axes: Array) -> None:
        root = np.linalg.cholesky(covariance)
        white = linalg.solve_triangular(root, np.eye(len(data)), lower=True)
        ignored = np.linalg.qr(white @ axes.T).Q
        self.filters = white - ignored @ (ignored.T @ white)
        self.data = self.filters @ data

    def of_spread(self, spread: Array, sizes: Array) -> Array:
        """Add each size times the covariance ``spread``."""
        gains, axes = np.linalg.eigh(self.filters @ spread @ self.filters.T)
        added = np.multiply.outer(sizes, np.maximum(gains, 0))
        squares = np.abs(axes.T @ self.data) ** 2
        return (added / (1 + added) * squares - np.log1p(added)).sum(axis=1)
