"""Tell a source's harmonic from a partner: a harmonic comes from its rhythm's place.

What a coupling holds outside its signal subspace is Gaussian with a known covariance
if there are only exact harmonics. Any other pattern adds ``s Q`` to that, with a size
``s`` and a ``Q`` for where it may lie. The one statistic is the Bayes factor

    mean likelihood(elsewhere) / largest likelihood(around the source).

Unless there is a partner its mean is at most 1, so its inverse is a p-value.

The inverse root of the channels' correlation undoes their mixing, much as a Laplacian
does. Its inverse gives each channel the pattern of a *point* of background under it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._data.recording import Recording
from .._utils.types import Array
from ._couplings import Couplings
from ._settings import FINEST, HALO, LARGEST, NARROW, RESOLVED, SMOOTH, STRAY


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


def judge(couplings: Couplings, around: Surroundings) -> Verdicts:
    """Weigh each source's coupling."""
    gram, own = couplings.gram, couplings.inside(couplings.b)
    # Coherent sources all show a partner of one of them. The clearest gets it, and
    # the others are judged on what they add: that is a Cholesky factor's columns.
    alone = np.full(len(gram), np.inf)
    for k in np.flatnonzero(couplings.spaces.kin.sum(axis=1) > 1).tolist():
        alone[k] = _weigh(couplings, around, own, k, gram[:, k] / gram[k, k] ** 0.5)[0]
    mixes, order = np.zeros_like(gram), np.ix_(*[np.argsort(-alone, kind="stable")] * 2)
    mixes[order] = np.linalg.cholesky(gram[order])
    rows = [_weigh(couplings, around, own, k, mix) for k, mix in enumerate(mixes.T)]
    partner, displaced, shares = np.transpose(rows)
    many = np.log(len(gram))
    return Verdicts(mixes, partner - many, displaced - many, shares)


def _weigh(
    couplings: Couplings, around: Surroundings, own: Array, k: int, mix: Array
) -> tuple[float, float, float]:
    """Return both log Bayes factors and the share, for source k's mix of the rows."""
    spaces, noise = couplings.spaces, couplings.variance(k, mix)
    kin = spaces.kin[k]
    harmonic, outside = (mix * kin) @ own, mix @ (couplings.b - own)
    # Patterns are real, so their errors are in phase with the harmonic.
    power, square = np.vdot(harmonic, harmonic).real, harmonic @ harmonic
    errors = np.multiply.outer(
        [power + abs(square), power - abs(square)], couplings.pattern_errors(k)
    )
    data = Likelihood(
        outside * np.exp(-0.5j * np.angle(square)),
        errors + noise * np.eye(len(outside)),
        couplings.axes[k],
    )

    # A source's warp holds a coherent one's by the square of their coherence.
    halo = around.halo(kin * np.abs(spaces.coherency[k]) ** 4)
    size, resolved = couplings.power(harmonic), len(outside) >= RESOLVED
    shares = HALO * resolved * np.r_[0, 2.0 ** np.arange(-10, 1)]
    near = data.of_spread(halo, shares * size / couplings.power(halo)).max()

    sizes = noise * 2.0 ** np.arange(np.log2(LARGEST) + 1)
    each = data.of_spread(around.elsewhere(kin), sizes)
    far = special.logsumexp(each) - np.log(len(each))
    beyond = max(couplings.power(outside) - noise * np.sum(couplings.view**2), 0.0)
    return far - near, near, beyond / (beyond + size + 1e-300)


class Likelihood:
    """Log likelihood ratios against noise alone, for a random pattern of some sizes.

    The real and the imaginary part of ``data`` each have half of their own of two
    ``covariances``, and half of the pattern. What lies on the ``axes`` is ignored.
    """

    def __init__(self, data: Array, covariances: Array, axes: Array) -> None:
        roots, same = np.linalg.cholesky(covariances), np.eye(len(data))
        white = np.array([linalg.solve_triangular(r, same, lower=True) for r in roots])
        ignored = np.linalg.qr(white @ axes.T).Q
        self.filters = white - ignored @ (ignored.mT @ white)
        self.z = 2**0.5 * self.filters @ np.array([data.real, data.imag])[..., None]

    def of_spread(self, fields: Array, sizes: Array) -> Array:
        """Allow a mix of all ``fields``, each with that variance."""
        seen = self.filters @ fields.T
        gains, axes = np.linalg.eigh(seen @ seen.mT)
        added = np.multiply.outer(sizes, np.maximum(gains, 0))
        squares = (axes.mT @ self.z)[..., 0] ** 2
        return (added / (1 + added) * squares - np.log1p(added)).sum(axis=(1, 2)) / 2


def view_of(recording: Recording, fields: Array) -> Array:
    """Return a map from whitened dimensions with these fields to equal channels.

    EEG is seen against its average, with the reference as one more electrode. Otherwise
    whatever lies under the reference would seem to be everywhere.
    """
    fields = fields * recording.units[:, None]
    if (eeg := (recording.types == "eeg") & ~recording.flat).any():
        mean = fields[eeg].sum(axis=0) / (eeg.sum() + 1)
        fields[eeg] -= mean
        if np.linalg.norm(mean) > 1e-4 * np.linalg.norm(fields[eeg]):
            fields = np.vstack([fields, -mean])
    sizes = np.linalg.norm(fields, axis=1)
    return fields[sizes > 0] / sizes[sizes > 0, None]


class Surroundings(NamedTuple):
    """The points, (channel, dimension), and by source a window on them from 0 to 1."""

    points: Array
    windows: Array
    #: Weakens fine detail, of which sensor noise has more than any source.
    smooth: Array

    @classmethod
    def of(cls, patterns: Array, view: Array) -> Surroundings:
        """Take the power of each pattern at the points, smoothed by their spread.

        ``view`` takes the whitened band to channels of equal power.
        """
        left, sizes, right = np.linalg.svd(view, full_matrices=False)
        points = left * (sizes / np.sqrt(sizes**2 + FINEST)) @ right
        spread = (points @ view.T) ** 2
        maps = (patterns @ points.T) ** 2 @ spread.T / (spread.sum(axis=1) + 1e-300)
        windows = maps / maps.max(axis=1, keepdims=True)
        return cls(points, windows, right.T * sizes**SMOOTH @ right)

    def halo(self, weights: Array) -> Array:
        """Return the fields around the sources, each of which counts by its weight."""
        near = weights @ (self.windows**NARROW + STRAY)
        return self.points * np.sqrt(near)[:, None]

    def elsewhere(self, sources: Array) -> Array:
        """Return the fields away from the marked sources, with a power of 1 in all."""
        away = np.maximum(1 - sources @ self.windows, STRAY)
        fields = self.points * np.sqrt(away)[:, None] @ self.smooth
        return fields / np.linalg.norm(fields)
