"""The fitted sources of one harmonic, and what they take out of a band."""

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
    """Return the warps of sources of unit power, and then their steeper forms.

    Between them they fit a harmonic that grows as anything from its rhythm's
    amplitude to the square of it, yet neither grows faster than a spike does.
    """
    w, size = warp(s, n), np.abs(s)
    # The offset and the factor only keep the two apart, and about as large.
    return np.vstack([w, w * (size / (size + KNEE) * 8 - 3)])


def in_subspaces(fields: Array, spaces: Array, white: Array) -> Array:
    """Project (field, source, channel) on each source's subspace, once whitened."""
    weights = fields.swapaxes(0, 1) @ white.T @ np.linalg.pinv(spaces @ white.T, 1e-3)
    return (weights @ spaces).swapaxes(0, 1)


def _peak_signs(patterns: Array) -> Array:
    peaks = np.abs(patterns).argmax(axis=1)[:, None]
    return np.sign(np.take_along_axis(patterns, peaks, axis=1))


@dataclass(frozen=True)
class SourceModel(Upgraded):
    """Sources by channels, in the data's units. Sources have unit power."""

    n: int
    #: The first this many are beyond chance. The others are only subtracted.
    n_certain: int
    filters: Array
    patterns: Array
    #: What is subtracted for each of the sources' ``shapes``.
    harmonics: Array
    #: What stays of each source's coupling; 0 without a partner.
    partners: Array
    #: Harmoni's coefficient for what the sources leave in each channel.
    coef: Array
    #: By source: the harmonic relative to its rhythm, and the partner's test.
    own_coef: Array
    coupled: Array
    pvalues: Array
    shares: Array
    #: The coherence with the harmonic band, and with its part outside the subspace.
    coherence: Array
    partner_coherence: Array
    #: Each source's signal subspace, (source, pattern, channel), padded with 0.
    spaces: Array
    #: The covariance of the harmonic band's rest, and how many samples that is worth.
    noise: Array
    n_independent: float
    #: By source: whether its harmonic's field differs from its own, and what it is.
    displaced: Array
    heart: Array
    eyes: Array
    line: Array
    #: The part of ``harmonics`` that may be genuine: what lies outside the subspaces.
    doubtful: Array
    #: What is tied to each of the ``shapes`` and stays, as a partner's. It is the
    #: matrix ``kept_shares`` (source, source) times all outside the subspaces.
    kept: Array
    kept_shares: Array
    #: (source, field, channel): their squares add up to the variance of what the
    #: correction wrongly takes from a partner.
    hidden: Array
    #: By source: whether it shows in both halves of the data, if that is known.
    recurs: Array | None
    #: The smallest p-value of a partner that is large enough to count, if known.
    pvalue: float | None
    #: By channel: the share of its warp that the band-pass retains. Without it, the
    #: channels' own harmonics go in a pass of their own.
    retained: Array | None = None

    @classmethod
    def empty(
        cls, n: int, coef: Array, noise: Array, n_independent: float
    ) -> "SourceModel":
        """Return a model without sources, which corrects as Harmoni does."""
        real, none = np.empty((0, len(coef))), np.empty(0)
        parts: dict[str, Any] = {"own_coef": none.astype(complex)}
        for names, empty in (
            ("filters patterns", real),
            ("harmonics partners doubtful kept", real.astype(complex)),
            ("pvalues shares coherence partner_coherence", none),
            ("coupled displaced heart eyes line recurs", none.astype(bool)),
            ("kept_shares", np.empty((0, 0))),
            ("spaces hidden", np.empty((0, 0, len(coef)))),
        ):
            parts |= dict.fromkeys(names.split(), empty)
        parts |= {"coef": coef, "noise": noise, "n_independent": n_independent}
        return cls(n=n, n_certain=0, pvalue=1.0, **parts)

    def __len__(self) -> int:
        return len(self.filters)

    @property
    def kinds(self) -> Array:
        """The kind of each source that is beyond chance."""
        marks = {kind: getattr(self, kind) for kind in ARTIFACTS}
        marks["partner"] = self.coupled
        kinds = np.full(len(self), "harmonic", object)
        for kind, mark in reversed(marks.items()):
            kinds[mark] = kind
        return kinds[: self.n_certain]

    @property
    def n_rhythms(self) -> int:
        """The number of sources beyond chance that lie in the brain."""
        return int(np.isin(self.kinds, list(ARTIFACTS), invert=True).sum())

    def conservative(self) -> "SourceModel":
        """Return a model that does not take out what is ``doubtful``."""
        return replace(self, harmonics=self.harmonics - self.doubtful)

    def doubting_coherent_places(self) -> "SourceModel":
        """Return a model that is only sure of what has a source's own pattern.

        A subspace also spans the places of coherent rhythms, where a partner may lie.
        """
        white = whitener_of_any_units(self.noise)
        (patterns,) = in_subspaces(self.patterns[None], self.spaces, white)
        patterns = np.tile(patterns, (2, 1))
        seen, tied = patterns @ white.T, (self.harmonics + self.kept) @ white.T
        weights = np.vecdot(seen, tied) / (np.vecdot(seen, seen) + 1e-300)
        in_brain = np.tile(~(self.heart | self.eyes | self.line), 2)
        doubtful = self.harmonics - weights[:, None] * patterns
        return replace(self, doubtful=in_brain[:, None] * doubtful)

    @property
    def real_partners(self) -> Array:
        """The partners' patterns at the phase at which each is largest."""
        sizes = np.sqrt(np.diag(self.noise))
        even = self.partners / np.where(sizes > 0, sizes, 1)
        turn = np.exp(-0.5j * np.angle(np.sum(even**2, axis=1, keepdims=True)))
        return _peak_signs((even * turn).real) * (self.partners * turn).real

    def in_units(self, scale: Array) -> "SourceModel":
        """Convert from units of ``scale``; signs make each pattern's peak positive."""
        units = np.where(np.isfinite(scale), scale, 0)
        patterns = self.patterns * units
        signs = _peak_signs(patterns)
        turns = signs**self.n
        by_shape = np.vstack([turns, turns]) * units
        return replace(
            self,
            filters=signs * self.filters / scale,
            patterns=signs * patterns,
            harmonics=by_shape * self.harmonics,
            doubtful=by_shape * self.doubtful,
            kept=by_shape * self.kept,
            kept_shares=turns * self.kept_shares * turns.T,
            partners=turns * self.partners * units,
            own_coef=(turns * signs)[:, 0] * self.own_coef,
            spaces=self.spaces * units,
            hidden=self.hidden * units,
            noise=self.noise * np.outer(units, units),
        )

    def signals(self, x: Array, scale: Array) -> Array:
        """Return the sources' fundamentals; ``x`` is in units of ``scale``."""
        return mix(self.filters * np.where(np.isfinite(scale), scale, 0), x)

    def seen_in(
        self, block: Block, bank: FilterBank, scale: Array, band: int | None = None
    ) -> Block:
        """Return a block with the sources and their shapes, unless it has them.

        The shapes pass the band of their own multiple, or that of ``band``.
        """
        if (n := self.n) in block.sources:
            return block
        s = self.signals(block.signals[1], scale)
        passed = block.shapes | {n: bank.passed(shapes(s, n), band or n)}
        return replace(block, sources=block.sources | {n: s}, shapes=passed)

    def predicted(self, block: Block, scale: Array) -> Array:
        """Return the sources' harmonics in such a block."""
        return (self.harmonics / scale).T.astype(np.complex64) @ block.shapes[self.n]

    def subtracted(self, block: Block, scale: Array) -> Array:
        """Return the harmonic band of such a block without the sources' harmonics."""
        return block.signals[self.n] - self.predicted(block, scale)

    def of_rows(self, rows: Array) -> "SourceModel":
        """Return a model that subtracts the harmonics of some sources alone."""
        both = np.r_[rows, rows + len(self)]
        return replace(
            self,
            filters=self.filters[rows],
            hidden=self.hidden[rows],
            harmonics=self.harmonics[both],
            doubtful=self.doubtful[both],
        )

    def transferred(self, there: Array, back: Array) -> "SourceModel":
        """Return the model of data that ``there`` takes to its terms, and ``back``."""
        fields = {name: getattr(self, name) @ back.T for name in _FIELDS}
        noise = back @ self.noise @ back.T
        return replace(self, filters=self.filters @ there, noise=noise, **fields)

    def at(self, weights: Array) -> "SourceModel":
        """Return a model that corrects ``weights`` times the channels."""
        names = "harmonics", "doubtful", "hidden"
        fields = {name: getattr(self, name) @ weights.T for name in names}
        return replace(self, **fields)


@dataclass(frozen=True)
class Stage:
    """The model of one rhythm and multiple."""

    #: The fundamental and the band of the fit.
    bands: dict[int, Band]
    model: SourceModel
    #: The harmonic's band as it was asked for, which may be wider.
    given: Band
    #: The share of the sources' harmonics that cannot be predicted; NaN if unknown.
    left: float = np.nan
