"""The power of the sources' harmonics, in any part of the samples.

The model is ``y = sum_k g_k a_k u_k + rest``. Each source's field ``a`` and its
predicted harmonic ``u`` are fixed for the whole recording, and only the gains ``g`` are
fitted in each part. So a harmonic may fade while its rhythm stays, and the reverse.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._signal.blocks import Blocks, variance
from .._signal.phase import inner
from .._signal.spatial import mix
from .._utils.types import Array
from ..sources._explained import mean_product
from ..sources._model import SourceModel
from ..sources._settings import SEARCHED
from ..sources._unseen import Rhythms

_RIDGE = 1e-6


class Part(NamedTuple):
    """Some samples, and blocks over them."""

    at: Array | slice
    blocks: Blocks


def solve(matrix: Array, right: Array) -> Array:
    ridge = _RIDGE * np.diag(matrix).real + 1e-300
    return np.linalg.solve(matrix + np.diag(ridge), right)


@dataclass(frozen=True)
class Sources:
    """The harmonics of a model's sources, each as one field and one time course."""

    #: (source, node), and (source, sample).
    fields: Array
    courses: Array
    #: The band as each source's best filter sees it, and what they see of each field.
    seen: Array
    overlap: Array
    #: The fundamental's power, and the sources' spectra.
    rhythm: Array
    spectra: Rhythms
    #: The share of each harmonic's power that is not the search's own doing.
    real: Array

    def gains(self, part: Part) -> tuple[Array, Array, Array]:
        """Return the gains, their covariance, and the courses' products."""
        u, z = self.courses[:, part.at], self.seen[:, part.at]
        gram = mean_product(u, u)
        normal = self.overlap * gram.conj()
        g = solve(normal, inner(z, u) / u.shape[1])
        rest = z - (self.overlap * g).astype(np.complex64) @ u
        errors = solve(normal, part.blocks.errors(rest * u.conj()).T)
        return g, errors @ errors.conj().T, gram

    def power(self, part: Part, passed: Array | None) -> tuple[Array, Array, Array]:
        """Return the power by node, the predicted part of that, and by source.

        They are in the band of the fit, or in one with the squared gain ``passed``.
        """
        g, cov, gram = self.gains(part)
        products = (np.outer(g, g.conj()) - cov) * gram
        level = self.rhythm[:, part.at].mean(axis=1) / self.rhythm.mean(axis=1)
        whole, predicted = self.real / self.spectra.at(level).seen(), self.real
        if passed is not None:
            whole, predicted = np.array([whole, predicted]) * self.spectra.carried(
                passed
            )

        def at_nodes(shares: Array) -> Array:
            a = self.fields * np.sqrt(shares)[:, None]
            return np.sum(a * (products @ a.conj()), axis=0).real

        return at_nodes(whole), at_nodes(predicted), whole * np.diag(products).real


def sources_of(
    model: SourceModel,
    rows: Array,
    scale: Array,
    white: Array,
    y: Array,
    shapes: Array,
    s: Array,
    spectra: Rhythms,
    blocks: Blocks,
) -> Sources:
    """Reduce each source's shapes to one, and its field to what is beyond chance."""
    own, both = (one.harmonics / scale for one in (model.lenient(), model))
    courses, inside, outside = [], [], []
    for pair in np.transpose([rows, rows + len(model)]):
        root = np.linalg.cholesky(
            mean_product(*[shapes[pair]] * 2) + _RIDGE * np.eye(2)
        )
        # These shapes are orthonormal, and the first singular vector is the best mix.
        best = np.linalg.svd(root.T @ own[pair] @ white.T, full_matrices=False).U[:, 0]
        courses.append(best @ np.linalg.solve(root, shapes[pair]))
        inside.append(best.conj() @ root.T @ own[pair])
        outside.append(best.conj() @ root.T @ (both - own)[pair])
    u, rhythm = np.array(courses, np.complex64), np.abs(s[rows]) ** 2

    # In the whitened band, chance adds this much to each dimension of a field.
    chance = variance(blocks.residual_errors(mix(white, y), u)).mean(axis=0)
    beyond = np.sum(np.abs(outside @ white.T) ** 2, axis=1)
    kept = np.maximum(1 - len(white) * chance / (beyond + 1e-300), 0)
    fields = inside + kept[:, None] * np.array(outside)
    a = fields @ white.T
    filters, overlap = (a.conj() @ white).astype(np.complex64), a.conj() @ a.T
    # A filter that was fitted to this band predicts its noise in each dimension too.
    overfit = min(len(white) - 1, SEARCHED) * chance
    real = np.maximum(1 - overfit / (np.diag(overlap).real + 1e-300), 0)
    return Sources(fields, u, filters @ y, overlap, rhythm, spectra, real)
