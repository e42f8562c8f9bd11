"""Reduce each source's harmonic to one field and one time course, and fit its gain.

The model is ``y = sum_k g_k a_k u_k + rest``, with the gains ``g``, the fields ``a``
and the time courses ``u``. See "The harmonic's power" in doc/methods.rst.
"""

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
    """Some columns of a ``Split``, and the blocks that give their sampling error."""

    at: Array | slice
    blocks: Blocks


def ridge_solve(matrix: Array, right: Array) -> Array:
    """Solve ``matrix @ x = right``, with a small ridge relative to the diagonal."""
    ridge = _RIDGE * np.diag(matrix).real + 1e-300
    return np.linalg.solve(matrix + np.diag(ridge), right)


@dataclass(frozen=True)
class Sources:
    """The harmonics of a model's sources, each as one field and one time course."""

    #: The harmonics' fields, (n_sources, n_nodes).
    fields: Array
    #: The harmonics' time courses, (n_sources, n_samples).
    courses: Array
    #: The harmonic band through each source's matched filter, (n_sources, n_samples).
    seen: Array
    #: Each such filter's response to each field, (n_sources, n_sources).
    overlap: Array
    #: The instantaneous power of each source's fundamental, (n_sources, n_samples).
    rhythm: Array
    #: The spectra of the sources' rhythms and of their noise.
    spectra: Rhythms
    #: The share of each harmonic's power that the search gained by fitting noise.
    overfit: Array
    #: The sources' indices in the model.
    rows: Array
    #: The weights of the two shapes in each time course, (n_sources, 2).
    mixes: Array

    @property
    def real(self) -> Array:
        """The share of each harmonic's power that is not overfitting."""
        return np.maximum(1 - self.overfit, 0)

    def changing(self, whole: Selection, stretches: list[Selection]) -> Sources:
        """Return the sources with a smaller ``overfit``, for a changing waveform.

        With one gain for the ``whole``, the change between ``stretches`` passed for
        noise.
        """

        def relative_variance(selections: list[Selection]) -> Array:
            fits = [self.gains(selection) for selection in selections]
            chance = np.mean([np.diag(cov).real for _, cov, _ in fits], axis=0)
            size = np.mean([np.abs(gain) ** 2 for gain, _, _ in fits], axis=0)
            return chance / len(selections) / size

        factor = np.minimum(
            relative_variance(stretches) / relative_variance([whole]), 1
        )
        return replace(self, overfit=self.overfit * factor)

    def products(self, selection: Selection) -> Array:
        """Return the residual under one gain per source, times each conjugate course.

        The shape is (n_sources, n_samples). If the waveform is steady, the mean is 0 in
        every stretch.
        """
        courses = self.courses[:, selection.at]
        seen = self.seen[:, selection.at]
        gains = self.gains(selection)[0]
        response = (self.overlap * gains).astype(np.complex64)
        return (seen - response @ courses) * courses.conj()

    def gains(self, selection: Selection) -> tuple[Array, Array, Array]:
        """Fit the gains in a selection, by generalised least squares.

        Returns the complex gains, their covariance, and the courses' Gram matrix.
        """
        courses = self.courses[:, selection.at]
        seen = self.seen[:, selection.at]
        gram = mean_product(courses, courses)
        normal = self.overlap * gram.conj()
        gains = ridge_solve(normal, inner(seen, courses) / courses.shape[1])
        rest = seen - (self.overlap * gains).astype(np.complex64) @ courses
        errors = ridge_solve(normal, selection.blocks.errors(rest * courses.conj()).T)
        return gains, errors @ errors.conj().T, gram

    def power(
        self, selection: Selection, passed: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return the harmonic's power by node, its predicted part, and by source.

        The third array is the power of each source's time course, without its field.
        All are powers in the band of the fit or, with ``passed``, in a band that has
        this squared gain at ``spectra.offsets``.
        """
        gains, cov, gram = self.gains(selection)
        # The gains' errors would add their covariance to these products.
        products = (np.outer(gains, gains.conj()) - cov) * gram
        level = self.rhythm[:, selection.at].mean(axis=1) / self.rhythm.mean(axis=1)
        # By source: the true and the predicted power, as shares of the fitted power.
        harmonic = self.real / self.spectra.at(level).seen()
        predicted = self.real
        if passed is not None:
            carried = self.spectra.carried(passed)
            harmonic, predicted = np.array([harmonic, predicted]) * carried

        def at_nodes(shares: Array) -> Array:
            fields = self.fields * np.sqrt(shares)[:, None]
            return np.sum(fields * (products @ fields.conj()), axis=0).real

        by_source = harmonic * np.diag(products).real
        return at_nodes(harmonic), at_nodes(predicted), by_source


def sources_of(
    model: SourceModel,
    rows: Array,
    scale: Array,
    white: Array,
    y: Array,
    shapes: Array,
    signals: Array,
    spectra: Rhythms,
    blocks: Blocks,
    share_of_fit: float,
) -> Sources:
    """Reduce each source's two shapes to one, and its field to what is beyond chance.

    ``rows`` chooses the model's sources. ``y`` is the sensors' harmonic band in units
    of ``scale``, and ``white`` whitens its residual. ``shapes`` and ``signals`` are the
    band-passed shapes and the fundamentals of all the model's sources.
    """
    # The fields inside the signal subspaces alone, and with their parts outside.
    conservative = model.conservative().harmonics / scale
    complete = model.harmonics / scale
    mixes = []
    courses = []
    inside = []
    outside = []
    for pair in np.transpose([rows, rows + len(model)]):
        gram = mean_product(shapes[pair], shapes[pair])
        root = np.linalg.cholesky(gram + _RIDGE * np.eye(2))
        # These shapes are orthonormal, and the first singular vector is the best mix.
        best = np.linalg.svd(
            root.T @ conservative[pair] @ white.T, full_matrices=False
        ).U[:, 0]
        mixes.append(best @ np.linalg.inv(root))
        courses.append(mixes[-1] @ shapes[pair])
        inside.append(best.conj() @ root.T @ conservative[pair])
        outside.append(best.conj() @ root.T @ (complete - conservative)[pair])
    u = np.array(courses, np.complex64)
    rhythm = np.abs(signals[rows]) ** 2

    # In the whitened band, chance adds this much to each dimension of a field.
    chance = variance(blocks.residual_errors(mix(white, y), u)).mean(axis=0)
    power_outside = np.sum(np.abs(outside @ white.T) ** 2, axis=1)
    kept = np.maximum(1 - len(white) * chance / (power_outside + 1e-300), 0)
    fields = inside + kept[:, None] * np.array(outside)
    white_fields = fields @ white.T
    filters = (white_fields.conj() @ white).astype(np.complex64)
    overlap = white_fields.conj() @ white_fields.T
    # A filter that was fitted to this band has also fitted noise in each of its
    # dimensions, as far as neither the coupling nor the anchor held it in place.
    fitted_noise = min(len(white) - 1, SEARCHED) * chance
    restraint = np.diag(overlap).real + ANCHOR / roughness(model.n) * fitted_noise
    overfit = share_of_fit * fitted_noise / (restraint + 1e-300)
    seen = filters @ y
    return Sources(
        fields, u, seen, overlap, rhythm, spectra, overfit, rows, np.array(mixes)
    )
