"""Each source's coupling, split into its signal subspace and what lies outside.

Everything is in the dimensions in which the harmonic band's residual is white. If there
are only harmonics, the outside holds sampling error: that of the coupling, and that of
the source's pattern times the harmonic. See "The test" in doc/methods.rst.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._settings import ANCHOR, COHERENT
from .._signal.analytic import mix
from .._signal.blocks import variance
from .._utils.types import Array
from ._explained import mean_product, roughness, trust_in
from ._places import Places
from ._samples import Frame, Samples


@dataclass(frozen=True)
class Couplings:
    """The field that is locked to each source, with its errors and its subspace."""

    #: The weights of the sources' warps, shape (n_sources, n_dimensions).
    b: Array
    places: Places
    #: The warps' mean products, shape (n_sources, n_sources).
    gram: Array
    #: The sampling covariance between the rows of ``b``, in each dimension.
    noise: Array
    #: By source: how much larger its noise is than the fit makes it look.
    inflation: Array
    #: The sources' complex patterns. An imaginary part is the field of whatever follows
    #: its source at a lag.
    patterns: Array
    #: The coherency between the sources' fundamentals, shape (n_sources, n_sources).
    coherency: Array
    #: Fields whose squares add up to the variance of each pattern's error, shape
    #: (n_sources, n_fields, n_dimensions).
    pattern_errors: Array
    #: By source: the patterns that span its subspace, and an orthonormal basis of it,
    #: both as rows.
    spaces: list[Array]
    axes: list[Array]

    @classmethod
    def of(
        cls,
        samples: Samples,
        frame: Frame,
        places: Places,
        sources: Array,
        shares: Array,
        b: Array,
        gram: Array,
        errors: Array,
        share_of_fit: float,
    ) -> "Couplings":
        """Estimate the sources' patterns and subspaces, and the errors of ``b``.

        ``sources`` are the analytic fundamentals, shape (n_sources, n_samples).
        ``shares`` say how much of each source's signal each channel gives. ``errors``
        are the blocks' errors of the residual's products with the warps, shape
        (n_blocks, n_dimensions, n_sources). ``share_of_fit`` is as in ``assemble``.
        """
        n_sources, n_dimensions = b.shape
        # Whitening and regression have fitted the residual, so it looks too small.
        unfitted = n_dimensions * samples.unfitted(n_dimensions, 2 * n_sources)
        errors = errors.reshape(-1, n_sources) @ np.linalg.inv(gram) / np.sqrt(unfitted)
        chance = variance(errors)
        # A filter has fitted the noise in each searched dimension, as far as neither
        # its true coupling nor the spring to its start held it in place.
        fitted_noise = samples.n_searched * chance
        curvature = roughness(samples.n)
        signal = np.maximum(
            np.vecdot(b, b).real - n_dimensions * chance - fitted_noise, 0
        )
        stiffness = signal + ANCHOR / curvature * fitted_noise

        x = mix(frame.to_x, samples.x)
        coherency = mean_product(sources, sources)
        # A joint regression would put the errors of strong sources' filters into weak
        # sources' patterns.
        patterns = mean_product(x, sources).T
        sampling_variance = 1 / samples.n_independent
        lagged_power = np.sum(patterns.imag**2, axis=1) - len(x) * sampling_variance / 2
        # The filter's error changes the pattern in first order, and b only in second.
        pattern_variance = sampling_variance + chance / curvature / stiffness
        carry = places.to_y @ frame.from_x
        patterns, pattern_errors = _without_chance(patterns, pattern_variance, carry)
        # An intracranial source's subspace is its contacts; any other's is empty here.
        spaces = list(map(places.contacts, patterns, shares))
        for k, has_lag in enumerate(lagged_power > COHERENT**2):
            if not len(spaces[k]):
                spaces[k] = _span(k, patterns, coherency, has_lag)
        axes = [linalg.orth(space.T, 1e-3).T for space in spaces]
        inside_norms = [
            np.linalg.norm(basis @ row) for basis, row in zip(axes, b, strict=True)
        ]
        trust = trust_in(
            np.vecdot(b, b).real - np.square(inside_norms), n_dimensions * chance
        )
        # The filter has fitted the noise outside the subspace as far as it trusted it.
        inflation = (1 + share_of_fit * trust * fitted_noise / stiffness / 2) ** 2
        noise = errors.T @ errors.conj()
        return cls(
            b,
            places,
            gram,
            noise,
            inflation,
            patterns,
            coherency,
            pattern_errors,
            spaces,
            axes,
        )

    def inside(self, fields: Array) -> Array:
        """Project fields, shape (..., n_sources, n_dimensions), on the subspaces."""
        projections = [
            fields[..., k, :] @ basis.T @ basis for k, basis in enumerate(self.axes)
        ]
        return np.stack(projections, axis=-2)

    def variance(self, k: int, weights: Array) -> float:
        """Return the noise variance in each dimension of ``weights @ b``.

        It is inflated as that of source ``k``.
        """
        return float(self.inflation[k] * (weights @ self.noise @ weights.conj()).real)

    def flaws(self, k: int) -> Array:
        """Return the covariance of a unit harmonic around the pattern of source ``k``.

        The pattern has its own error, and holds a part of the patterns of coherent
        sources. A channel that lags also shifts a harmonic's phase further than its
        rhythm's. These are the three flaws under "The null" in doc/methods.rst.
        """
        coherence = np.abs(self.coherency[k, :, None])
        coherent = np.where(coherence > COHERENT, coherence * self.patterns, 0)
        coherent = np.vstack([coherent.real, coherent.imag])
        lagging = self.places.lags.added_to(coherent)
        fields = np.vstack([self.pattern_errors[k], coherent, lagging])
        return fields.T @ fields / np.sum(self.patterns[k].real ** 2)


def _span(k: int, patterns: Array, coherency: Array, has_lag: bool) -> Array:
    """Return patterns that span the fields of an exact harmonic of source ``k``."""
    fields = [patterns[k].real]
    if has_lag:
        fields.append(patterns[k].imag)
    coherent = np.abs(coherency[k]) > COHERENT
    # The pattern holds a part of those of coherent sources, but the harmonic does not.
    # So the pattern from a regression on just these sources counts too.
    if coherent.sum() > 1:
        unmixing = np.linalg.pinv(coherency.real[np.ix_(coherent, coherent)])
        fields.append(unmixing[coherent[:k].sum()] @ patterns.real[coherent])
    return np.array(fields)


def _without_chance(
    patterns: Array, error_variance: Array, carry: Array
) -> tuple[Array, Array]:
    """Carry patterns to the harmonic band's dimensions, and shrink their errors.

    Chance mixes every rhythm into a pattern, with ``error_variance`` for each
    source. A far stronger rhythm, such as a stimulator's line, would drown it.
    So a Wiener filter is applied along the singular vectors of the map ``carry``.
    Returns the ``patterns`` and ``pattern_errors`` of ``Couplings``.
    """
    y_axes, strengths, x_axes = np.linalg.svd(carry, full_matrices=False)
    loadings = patterns @ x_axes.T
    errors = error_variance[:, None] * strengths**2
    powers = np.abs(loadings) ** 2
    floored = np.maximum(strengths, np.median(strengths))
    # The pattern's expected power along an axis; see "The pattern" in doc/methods.rst.
    expected = powers.sum(axis=1) ** 2 / (powers / floored**2).sum(axis=1)
    gains = expected[:, None] / (expected[:, None] + errors)
    error_fields = np.sqrt(errors * gains)[..., None] * y_axes.T
    return loadings * gains * strengths @ y_axes.T, error_fields
