"""The fitted arrays of one rhythm and multiple, and the harmonics they predict."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._settings import KNEE
from .._signal.analytic import mix, warp, whitener_of_any_units
from .._signal.bandpass import Block, FilterBank
from .._upgrade import Upgraded
from .._utils.types import Array, Band

#: The kinds of source that are not brain, and what they are called in a sentence.
ARTIFACTS = {"line": "a steady line", "heart": "the heartbeat", "eyes": "the eyes"}
#: A model's arrays whose last axis is a field over the channels.
_FIELDS = "patterns", "harmonics", "partners", "spaces", "doubtful", "kept", "hidden"


def shapes(s: Array, n: int) -> Array:
    """Return the two regressors of each source, shape (2 * n_sources, n_samples).

    ``s`` holds analytic sources of unit power. The first rows are their warps, and the
    others a steeper form of each warp. Together the two fit a harmonic that grows as
    anything from its rhythm's amplitude to the square of it, yet neither grows faster
    than a spike does.
    """
    warps = warp(s, n)
    amplitude = np.abs(s)
    # The offset and the factor only keep the two forms distinct, and about as large.
    return np.vstack([warps, warps * (amplitude / (amplitude + KNEE) * 8 - 3)])


def in_subspaces(fields: Array, spaces: Array, white: Array) -> Array:
    """Project fields, shape (n_fields, n_sources, n_channels), on the subspaces.

    ``spaces`` is as in ``SourceModel``. The projection is orthogonal once the channels
    are multiplied by the whitener ``white``.
    """
    weights = fields.swapaxes(0, 1) @ white.T @ np.linalg.pinv(spaces @ white.T, 1e-3)
    return (weights @ spaces).swapaxes(0, 1)


def _peak_signs(patterns: Array) -> Array:
    """Return the sign of each row's largest entry, shape (n_rows, 1)."""
    peaks = np.abs(patterns).argmax(axis=1)[:, None]
    return np.sign(np.take_along_axis(patterns, peaks, axis=1))


@dataclass(frozen=True)
class SourceModel(Upgraded):
    """The sources of one rhythm, and their harmonics at one multiple.

    Arrays have a row for each source and a column for each channel unless stated. A
    *shape* is a regressor from ``shapes``, so arrays by shape have two rows for each
    source. Fields are in the data's units, for sources of unit power. See "The test"
    and "The removal" in doc/methods.rst.
    """

    #: The multiple of the rhythm's frequency.
    n: int
    #: The number of significant sources, which come first. The others are *unlisted*:
    #: their harmonics are subtracted, but they are not reported or tested.
    n_certain: int
    filters: Array
    patterns: Array
    #: By shape: the complex field that is subtracted.
    harmonics: Array
    #: The complex field of each source's partner, outside its subspace; 0 without one.
    partners: Array
    #: By channel: Harmoni's coefficient for what the sources leave.
    coef: Array
    #: By source: the harmonic's complex amplitude relative to its rhythm.
    own_coef: Array
    #: By source: whether it has a partner, the p-value of that test, and the share of
    #: its coupled power that lies outside its subspace.
    coupled: Array
    pvalues: Array
    shares: Array
    #: By source: the coherence with the harmonic band, and with its partner.
    coherence: Array
    partner_coherence: Array
    #: Patterns that span each source's signal subspace, padded with rows of 0, shape
    #: (n_sources, n_patterns, n_channels).
    spaces: Array
    #: The channels' covariance of the harmonic band's residual, and the number of
    #: independent samples behind it.
    noise: Array
    n_independent: float
    #: By source: whether its harmonic's field differs from its pattern, so that it is
    #: taken for a mix of several rhythms.
    displaced: Array
    #: By source: whether it is an artefact of this kind.
    heart: Array
    eyes: Array
    line: Array
    #: The part of ``harmonics`` that may be genuine: what lies outside the subspaces.
    doubtful: Array
    #: By shape: the locked field that is not subtracted, since it is likely a
    #: partner's. It is the matrix ``kept_shares``, shape (n_sources, n_sources), times
    #: the fields outside the subspaces.
    kept: Array
    kept_shares: Array
    #: The residual bias: fields whose squares add up to the variance of what the
    #: correction wrongly takes from a partner, shape (n_sources, n_fields, n_channels).
    hidden: Array
    #: By source: whether its finding shows in both halves of the data. None if unknown.
    recurs: Array | None
    #: The smallest p-value of a partner that is large enough to count. None if unknown.
    pvalue: float | None
    #: By channel: the share of its warp that the harmonic's band-pass retains. If None,
    #: the channels' own harmonics are removed in a separate pass.
    retained: Array | None = None

    @classmethod
    def empty(
        cls, n: int, coef: Array, noise: Array, n_independent: float
    ) -> "SourceModel":
        """Return a model without sources, which corrects as Harmoni does."""
        no_fields = np.empty((0, len(coef)))
        no_values = np.empty(0)
        arrays: dict[str, Any] = {"own_coef": no_values.astype(complex)}
        for names, empty in (
            ("filters patterns", no_fields),
            ("harmonics partners doubtful kept", no_fields.astype(complex)),
            ("pvalues shares coherence partner_coherence", no_values),
            ("coupled displaced heart eyes line recurs", no_values.astype(bool)),
            ("kept_shares", np.empty((0, 0))),
            ("spaces hidden", np.empty((0, 0, len(coef)))),
        ):
            arrays |= dict.fromkeys(names.split(), empty)
        arrays |= {"coef": coef, "noise": noise, "n_independent": n_independent}
        return cls(n=n, n_certain=0, pvalue=1.0, **arrays)

    def __len__(self) -> int:
        return len(self.filters)

    @property
    def kinds(self) -> Array:
        """Each significant source's kind: "harmonic", "partner" or an artefact."""
        marks = {kind: getattr(self, kind) for kind in ARTIFACTS}
        marks["partner"] = self.coupled
        kinds = np.full(len(self), "harmonic", object)
        for kind, mark in reversed(marks.items()):  # the first mark that applies wins
            kinds[mark] = kind
        return kinds[: self.n_certain]

    @property
    def n_rhythms(self) -> int:
        """The number of significant sources that are not artefacts."""
        return int(np.isin(self.kinds, list(ARTIFACTS), invert=True).sum())

    def conservative(self) -> "SourceModel":
        """Return a model that does not subtract the ``doubtful`` fields."""
        return replace(self, harmonics=self.harmonics - self.doubtful)

    def doubting_coherent_places(self) -> "SourceModel":
        """Return a model in which all but each source's own pattern is ``doubtful``.

        A subspace also spans the places of coherent rhythms, where a partner may lie.
        So it is too wide for "The upper bound" of doc/methods.rst.
        """
        white = whitener_of_any_units(self.noise)
        (patterns,) = in_subspaces(self.patterns[None], self.spaces, white)
        patterns = np.tile(patterns, (2, 1))
        white_patterns = patterns @ white.T
        white_locked = (self.harmonics + self.kept) @ white.T
        weights = np.vecdot(white_patterns, white_locked) / (
            np.vecdot(white_patterns, white_patterns) + 1e-300
        )
        in_brain = np.tile(~(self.heart | self.eyes | self.line), 2)
        doubtful = self.harmonics - weights[:, None] * patterns
        return replace(self, doubtful=in_brain[:, None] * doubtful)

    @property
    def real_partners(self) -> Array:
        """The partners' patterns at the phase at which each is largest."""
        noise_std = np.sqrt(np.diag(self.noise))
        scaled = self.partners / np.where(noise_std > 0, noise_std, 1)
        # The real part is largest at half the phase of the sum of squares.
        rotation = np.exp(-0.5j * np.angle(np.sum(scaled**2, axis=1, keepdims=True)))
        return _peak_signs((scaled * rotation).real) * (self.partners * rotation).real

    def in_units(self, scale: Array) -> "SourceModel":
        """Convert a model from units of the channels' ``scale`` to the data's units.

        Sources are also flipped so that each pattern's largest entry is positive.
        """
        units = np.where(np.isfinite(scale), scale, 0)
        patterns = self.patterns * units
        signs = _peak_signs(patterns)
        warp_signs = signs**self.n  # flipping a source flips its warp only for odd n
        by_shape = np.vstack([warp_signs, warp_signs]) * units
        return replace(
            self,
            filters=signs * self.filters / scale,
            patterns=signs * patterns,
            harmonics=by_shape * self.harmonics,
            doubtful=by_shape * self.doubtful,
            kept=by_shape * self.kept,
            kept_shares=warp_signs * self.kept_shares * warp_signs.T,
            partners=warp_signs * self.partners * units,
            own_coef=(warp_signs * signs)[:, 0] * self.own_coef,
            spaces=self.spaces * units,
            hidden=self.hidden * units,
            noise=self.noise * np.outer(units, units),
        )

    def signals(self, x: Array, scale: Array) -> Array:
        """Return the sources' fundamentals, from channels ``x`` in units of scale."""
        return mix(self.filters * np.where(np.isfinite(scale), scale, 0), x)

    def seen_in(
        self, block: Block, bank: FilterBank, scale: Array, band: int | None = None
    ) -> Block:
        """Return the block with the sources and their band-passed shapes added.

        The shapes are filtered to the band of multiple ``band``, by default the model's
        own. A block that already has this multiple's sources is returned as it is.
        """
        n = self.n
        if n in block.sources:
            return block
        sources = self.signals(block.signals[1], scale)
        passed = block.shapes | {n: bank.passed(shapes(sources, n), band or n)}
        return replace(block, sources=block.sources | {n: sources}, shapes=passed)

    def predicted(self, block: Block, scale: Array) -> Array:
        """Return the harmonics at the channels, for a block from ``seen_in``."""
        return (self.harmonics / scale).T.astype(np.complex64) @ block.shapes[self.n]

    def subtracted(self, block: Block, scale: Array) -> Array:
        """Return the corrected harmonic band, for a block from ``seen_in``."""
        return block.signals[self.n] - self.predicted(block, scale)

    def of_rows(self, rows: Array) -> "SourceModel":
        """Return a model that subtracts only the harmonics of the sources ``rows``.

        Only the arrays that a correction needs are reduced to those sources.
        """
        shape_rows = np.r_[rows, rows + len(self)]
        return replace(
            self,
            filters=self.filters[rows],
            hidden=self.hidden[rows],
            harmonics=self.harmonics[shape_rows],
            doubtful=self.doubtful[shape_rows],
        )

    def transferred(self, there: Array, back: Array) -> "SourceModel":
        """Return the model for data with another reference or other projectors.

        ``there`` maps such data to the model's channels, and ``back`` maps the model's
        fields to the data. Both have shape (n_channels, n_channels).
        """
        fields = {name: getattr(self, name) @ back.T for name in _FIELDS}
        noise = back @ self.noise @ back.T
        return replace(self, filters=self.filters @ there, noise=noise, **fields)

    def at(self, weights: Array) -> "SourceModel":
        """Return a model that corrects mixtures of the channels, such as labels.

        ``weights`` has shape (n_mixtures, n_channels). The filters stay as they are.
        """
        names = "harmonics", "doubtful", "hidden"
        fields = {name: getattr(self, name) @ weights.T for name in names}
        return replace(self, **fields)


@dataclass(frozen=True)
class Stage:
    """The model of one rhythm and multiple."""

    #: The fundamental (key 1) and the harmonic band of the fit, in Hz.
    bands: dict[int, Band]
    model: SourceModel
    #: The harmonic's band as it was asked for, which may be wider.
    given: Band
    #: The share of the sources' harmonics that cannot be predicted; NaN if unknown.
    left: float = np.nan
