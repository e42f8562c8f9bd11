"""Each source's coupling, divided between its signal subspace and the outside.

All is in the harmonic band's dimensions once its rest is white. If there are only
harmonics, the outside holds sampling error: that of the coupling, and that of the
source's pattern times the harmonic.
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
    """The columns of ``B`` as rows, and what may be wrong with them."""

    b: Array
    places: Places
    #: The warps' products, and the covariance between the rows of ``b``.
    gram: Array
    noise: Array
    #: By source: how much larger its noise is than the fit makes it look.
    inflation: Array
    #: The sources' complex patterns. An imaginary part is the field of whatever follows
    #: its source at a lag.
    patterns: Array
    coherency: Array
    #: Fields (source, field, dimension) whose squares add up to a pattern's error.
    pattern_errors: Array
    #: By source: patterns that span its subspace, and orthonormal rows that do.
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
        """``errors`` are those of the rest's products with the warps.

        ``shares`` say how much of each source's signal each channel gives.
        The filters were fitted on ``share_of_fit`` of the samples.
        """
        count, m = b.shape
        # Whitening and regression have fitted the rest, which makes it look too small.
        unfitted = m * samples.unfitted(m, 2 * count)
        errors = errors.reshape(-1, count) @ np.linalg.inv(gram) / np.sqrt(unfitted)
        chance = variance(errors)
        # A filter has followed the noise in each of its dimensions, as far as neither
        # its coupling nor its start held it in place.
        followed, rough = samples.n_searched * chance, roughness(samples.n)
        signal = np.maximum(np.vecdot(b, b).real - m * chance - followed, 0)
        held = signal + ANCHOR / rough * followed

        x, coherency = mix(frame.to_x, samples.x), mean_product(sources, sources)
        # A joint regression would put the errors of strong sources' filters into weak
        # sources' patterns.
        patterns, sampling = mean_product(x, sources).T, 1 / samples.n_independent
        lagged = np.sum(patterns.imag**2, axis=1) - len(x) * sampling / 2
        # The filter's error changes the pattern in first order, and b only in second.
        doubt = sampling + chance / rough / held
        carry = places.to_y @ frame.from_x
        patterns, pattern_errors = _without_chance(patterns, doubt, carry)
        spaces = list(map(places.contacts, patterns, shares))
        for k, has_lag in enumerate(lagged > COHERENT**2):
            if not len(spaces[k]):
                spaces[k] = _span(k, patterns, coherency, has_lag)
        axes = [linalg.orth(space.T, 1e-3).T for space in spaces]
        inside = [np.linalg.norm(own @ row) for own, row in zip(axes, b, strict=True)]
        trust = trust_in(np.vecdot(b, b).real - np.square(inside), m * chance)
        inflation = (1 + share_of_fit * trust * followed / held / 2) ** 2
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
        """Project ``fields`` (..., source, dimension) on the sources' subspaces."""
        parts = [fields[..., k, :] @ own.T @ own for k, own in enumerate(self.axes)]
        return np.stack(parts, axis=-2)

    def variance(self, k: int, weights: Array) -> float:
        """Return the noise in each dimension of a mix of the rows."""
        return float(self.inflation[k] * (weights @ self.noise @ weights.conj()).real)

    def flaws(self, k: int) -> Array:
        """Return the covariance of a unit harmonic around its source's pattern.

        The pattern has its own error, and holds a part of those of coherent sources. A
        channel that lags also turns a harmonic further than its rhythm.
        """
        coherence = np.abs(self.coherency[k, :, None])
        coherent = np.where(coherence > COHERENT, coherence * self.patterns, 0)
        coherent = np.vstack([coherent.real, coherent.imag])
        lagging = self.places.lags.added_to(coherent)
        fields = np.vstack([self.pattern_errors[k], coherent, lagging])
        return fields.T @ fields / np.sum(self.patterns[k].real ** 2)


def _span(k: int, patterns: Array, coherency: Array, has_lag: bool) -> Array:
    """Return the patterns that an exact harmonic of source ``k`` can have."""
    fields = [patterns[k].real]
    if has_lag:
        fields.append(patterns[k].imag)
    coherent = np.abs(coherency[k]) > COHERENT
    if coherent.sum() > 1:  # its pattern holds a part of theirs, and its harmonic none
        unmixing = np.linalg.pinv(coherency.real[np.ix_(coherent, coherent)])
        fields.append(unmixing[coherent[:k].sum()] @ patterns.real[coherent])
    return np.array(fields)


def _without_chance(patterns: Array, doubt: Array, carry: Array) -> tuple[Array, Array]:
    """Carry patterns to the harmonic band, and return them with their errors.

    Chance mixes each rhythm into a pattern, with the variance ``doubt``. A far stronger
    one, such as a stimulator's line, would drown it. Wiener's filter takes that out.
    """
    there, strengths, axes = np.linalg.svd(carry, full_matrices=False)
    parts, errors = patterns @ axes.T, doubt[:, None] * strengths**2
    sizes = np.abs(parts) ** 2
    floored = np.maximum(strengths, np.median(strengths))
    own = sizes.sum(axis=1) ** 2 / (sizes / floored**2).sum(axis=1)
    gains = own[:, None] / (own[:, None] + errors)
    error_fields = np.sqrt(errors * gains)[..., None] * there.T
    return parts * gains * strengths @ there.T, error_fields
