"""A model's sources, each as one field and one course whose gain is fitted anew."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._settings import ANCHOR, SEARCHED
from .._signal.analytic import inner, mix
from .._signal.blocks import Blocks, variance
from .._utils.types import Array
from ._attenuation import Rhythms
from ._explained import mean_product, roughness
from ._model import SourceModel

_RIDGE = 1e-6


class Selection(NamedTuple):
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
    #: The share of each harmonic's power that is the search's own doing.
    overfit: Array
    #: Their rows in the model, and the weights of the two shapes in each course.
    rows: Array
    mixes: Array

    @property
    def real(self) -> Array:
        """The share of each harmonic's power that the search did not make."""
        return np.maximum(1 - self.overfit, 0)

    def changing(self, whole: Selection, stretches: list[Selection]) -> Sources:
        """Return them for gains that change, which at first passed for chance."""

        def doubt(parts: list[Selection]) -> Array:
            fits = [self.gains(part) for part in parts]
            chance = np.mean([np.diag(cov).real for _, cov, _ in fits], axis=0)
            size = np.mean([np.abs(g) ** 2 for g, _, _ in fits], axis=0)
            return chance / len(parts) / size

        less = np.minimum(doubt(stretches) / doubt([whole]), 1)
        return replace(self, overfit=self.overfit * less)

    def products(self, part: Selection) -> Array:
        """Return each course times what one gain for all leaves of the band."""
        u, z, g = self.courses[:, part.at], self.seen[:, part.at], self.gains(part)[0]
        return (z - (self.overlap * g).astype(np.complex64) @ u) * u.conj()

    def gains(self, part: Selection) -> tuple[Array, Array, Array]:
        """Return the gains, their covariance, and the courses' products."""
        u, z = self.courses[:, part.at], self.seen[:, part.at]
        gram = mean_product(u, u)
        normal = self.overlap * gram.conj()
        g = solve(normal, inner(z, u) / u.shape[1])
        rest = z - (self.overlap * g).astype(np.complex64) @ u
        errors = solve(normal, part.blocks.errors(rest * u.conj()).T)
        return g, errors @ errors.conj().T, gram

    def power(
        self, part: Selection, passed: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return the power by node, the predicted part of that, and by source.

        They are in the band of the fit, or in one with the squared gain ``passed``.
        """
        g, cov, gram = self.gains(part)
        products = (np.outer(g, g.conj()) - cov) * gram
        level = self.rhythm[:, part.at].mean(axis=1) / self.rhythm.mean(axis=1)
        whole, predicted = self.real / self.spectra.at(level).seen(), self.real
        if passed is not None:
            carried = self.spectra.carried(passed)
            whole, predicted = np.array([whole, predicted]) * carried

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
    share_of_fit: float,
) -> Sources:
    """Reduce each source's shapes to one, and its field to what is beyond chance."""
    own, both = (one.harmonics / scale for one in (model.conservative(), model))
    mixes, courses, inside, outside = [], [], [], []
    for pair in np.transpose([rows, rows + len(model)]):
        gram = mean_product(shapes[pair], shapes[pair])
        root = np.linalg.cholesky(gram + _RIDGE * np.eye(2))
        # These shapes are orthonormal, and the first singular vector is the best mix.
        best = np.linalg.svd(root.T @ own[pair] @ white.T, full_matrices=False).U[:, 0]
        mixes.append(best @ np.linalg.inv(root))
        courses.append(mixes[-1] @ shapes[pair])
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
    followed = min(len(white) - 1, SEARCHED) * chance
    held = np.diag(overlap).real + ANCHOR / roughness(model.n) * followed
    overfit = share_of_fit * followed / (held + 1e-300)
    seen = filters @ y
    return Sources(
        fields, u, seen, overlap, rhythm, spectra, overfit, rows, np.array(mixes)
    )
