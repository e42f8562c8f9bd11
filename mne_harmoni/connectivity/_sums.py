"""m:n coupling and the harmonic coefficient, from sums over analytic signals.

A corrected band is ``y - c w``, with the band ``y``, the warped fundamental ``w`` and
the coefficient ``c`` (doc/methods.rst, "Harmoni"). Where it enters a network unwarped,
its sums follow from those of ``y`` and ``w``, and one pass over the data gives both the
uncorrected and the corrected network. Otherwise ``c`` must be known beforehand.

The strict correction sweeps ``c`` up to a multiple of itself. A position ``s`` along
the sweep runs from 0, which is Harmoni, to 1.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import gcd
from typing import NamedTuple, TypeAlias

import numpy as np

from .._data.containers import Measure
from .._signal.analytic import divide, inner, reliability, unit, warp
from .._signal.bandpass import Block
from .._utils.types import Array
from ._pairs import Pairs

METHODS = ("coh", "cohy", "imcoh", "abs_imcoh", "plv")
#: For each multiple of the fundamental, a value for each channel.
ByBand: TypeAlias = Mapping[int, Array]

# Single precision cannot resolve a residual below this share of a band's power.
_SMALLEST_REST = 1e-5
# The ends of spans and the filters' skirts can leave a residual of this share.
_ARTEFACT_REST = 2e-3

_LEAST_RELIABILITY = 0.25  # below this, the coefficient itself is mostly noise


class Signal(NamedTuple):
    """The recipe for a signal: a band, corrected or not, and then warped."""

    #: The band, as a multiple of the fundamental.
    band: int
    #: The factor on the phase.
    warp: int
    #: None if not corrected, 0 for Harmoni, up to 1 along the strict sweep.
    sweep: float | None = None
    #: Whether the amplitude is set to 1, as for the PLV.
    phase_only: bool = False


@dataclass(frozen=True)
class Network(Measure):
    """A measure, and the signals that it needs."""

    #: Whether each edge is its smallest over a range of coefficients.
    swept: bool = False

    @property
    def plain(self) -> "Network":
        """The same network without its correction."""
        return replace(self, correction=None)

    @property
    def is_imaginary(self) -> bool:
        """Whether the measure takes only the imaginary part of coherency."""
        return self.method.endswith("imcoh")

    @property
    def is_signed(self) -> bool:
        """Whether the measure keeps the phase or the sign of coherency."""
        return self.method in ("cohy", "imcoh")

    @property
    def corrected_bands(self) -> set[int]:
        """The multiples from which a harmonic is removed."""
        return set(self.ratio) - {1} if self.correction else set()

    @property
    def is_regressed(self) -> bool:
        """Whether this is a corrected 1:n or n:1 network.

        The correction then regresses one end on the warped fundamental, which is what
        the other end is made of.
        """
        return bool(self.corrected_bands) and 1 in self.ratio

    @property
    def bands(self) -> set[int]:
        """The multiples that must be filtered."""
        return set(self.ratio) | ({1} if self.corrected_bands else set())

    def ends(self, s: float = 0.0) -> tuple[Signal, Signal]:
        """Return the seed's and the target's signal at one point of the sweep."""
        m, n = self.ratio
        plv = self.method == "plv"
        corrected = self.corrected_bands
        return (
            Signal(m, n // gcd(m, n), s if m in corrected else None, plv),
            Signal(n, m // gcd(m, n), s if n in corrected else None, plv),
        )

    @property
    def points_down(self) -> bool:
        """Whether the seeds are at a multiple and the targets at the fundamental."""
        return self.ratio[0] > self.ratio[1] == 1

    @property
    def by_speed(self) -> tuple[Signal, ...]:
        """The seed's and the target's signal, exchanged if the network points down."""
        seed, target = self.ends()
        return (target, seed) if self.points_down else (seed, target)

    @property
    def sweep(self) -> list[float]:
        """The points of the sweep; between them, values are taken as linear."""
        if not self.swept or not self.corrected_bands:
            return [0.0]
        if self.needs_coef:  # each point costs a matrix product
            return np.linspace(0, 1, 11).tolist()
        return np.linspace(0, 1, 2 if 1 in self.ratio else 21).tolist()

    @property
    def needs_coef(self) -> bool:
        """Whether the coefficients must be fitted in a pass of their own."""
        parts = (part for end in self.ends() for part in _parts(end))
        return any(part.sweep is not None for part in parts)


def _parts(term: Signal) -> tuple[Signal, ...]:
    """Split ``y - c w`` into ``y`` and ``w`` where sums are linear in it."""
    if term.sweep is not None and term.warp == 1 and not term.phase_only:
        return Signal(term.band, 1), Signal(1, term.band)
    return (term,)


def _swept(coef: ByBand, boost: ByBand | None, term: Signal) -> Array:
    """Return the coefficients at a point of the sweep: ``c (1 + s (boost - 1))``."""
    if not term.sweep:
        return coef[term.band]
    assert boost is not None
    return coef[term.band] * (1 + term.sweep * (boost[term.band] - 1))


class Signals(dict[Signal, Array]):
    """The signals of one block, each computed when it is first asked for.

    Each has the shape (n_channels, n_samples) and is multiplied by the square root of
    the samples' weights, so that sums of products are weighted.
    """

    def __init__(
        self, block: Block, coef: ByBand | None, boost: ByBand | None = None
    ) -> None:
        self.coef = coef
        self.boost = boost
        self.root = np.sqrt(block.weights).astype(np.float32)
        for k, signal in block.signals.items():
            self[Signal(k, 1)] = signal[:, block.core] * self.root

    def __missing__(self, term: Signal) -> Array:
        signal = self[Signal(term.band, 1)]
        if term.sweep is not None:
            assert self.coef is not None
            swept = _swept(self.coef, self.boost, term)
            coef = np.nan_to_num(swept).astype(np.complex64)
            signal = signal - coef[:, None] * self[Signal(1, term.band)]
        if term.phase_only:
            signal = unit(signal) * self.root
        self[term] = warp(signal, term.warp)
        return self[term]


class Sums:
    """Running sums over blocks for some networks.

    ``coef`` holds coefficients by multiple. Without it, those of the summed data
    are used. ``boost`` is the factor on them at the end of the strict sweep.
    """

    def __init__(
        self,
        networks: Sequence[Network],
        pairs: Pairs,
        *,
        coef: ByBand | None = None,
        boost: ByBand | None = None,
    ) -> None:
        self.pairs = pairs
        self.given = coef
        self.boost = boost
        #: The summed weights of all samples.
        self.weight = 0.0
        #: The multiples that are corrected.
        self.harmonics = set[int]().union(*(n.corrected_bands for n in networks))
        #: By multiple, each channel's sum of ``|y|^2``.
        self.power: dict[int, Array] = defaultdict(lambda: np.zeros(1))
        #: By multiple, each channel's sum of ``y conj(w)``.
        self.local: dict[int, Array] = defaultdict(lambda: np.zeros(1))
        #: By seed and target signal, each pair's sum of products.
        self.cross: dict[tuple[Signal, Signal], Array] = {}
        #: The products whose real part some network needs.
        self.whole: set[tuple[Signal, Signal]] = set()
        for network in networks:
            for ends in map(network.ends, network.sweep):
                for k, (a, b) in enumerate(product(*map(self._parts, ends))):
                    if not (pairs.n_full and (b, a) in self.cross):
                        self.cross[a, b] = np.zeros(len(pairs.seeds), complex)
                    if k or not network.is_imaginary:
                        self.whole.add((a, b))

    def _parts(self, term: Signal) -> tuple[Signal, ...]:
        """Split a signal into its terms, unless its coefficient is known and fixed."""
        known = self.given is not None and self.boost is None
        return (term,) if known else _parts(term)

    def add(self, block: Block) -> None:
        """Add a block to the sums."""
        signals = Signals(block, self.given, self.boost)
        self.weight += block.weights.sum()
        for k in block.signals:
            band = signals[Signal(k, 1)]
            self.power[k] = self.power[k] + inner(band, band).real
        for k in self.harmonics:
            local = inner(signals[Signal(k, 1)], signals[Signal(1, k)])
            self.local[k] = self.local[k] + local
        for (a, b), total in self.cross.items():
            imag = (a, b) not in self.whole
            total += self.pairs.products(signals[a], signals[b], imag)

    @property
    def coef(self) -> ByBand:
        """The projection ``<y conj(w)> / <|w|^2>`` by multiple."""
        if self.given is not None:
            return self.given
        return {k: divide(self.local[k], self.power[1]) for k in self.harmonics}

    def emptied(self) -> Array:
        """Return the channels of which a correction leaves only filter artefacts."""
        shares = [
            divide(np.abs(self.local[k]) ** 2, self.power[1] * self.power[k])
            for k in self.harmonics
        ]
        return np.flatnonzero(np.any(np.array(shares) > 1 - _ARTEFACT_REST, axis=0))

    def measure(self, network: Network) -> Array:
        """Return the network's value for each pair; NaN where an end has no power."""
        seed, target = network.ends()
        pairs = self.pairs
        norm = self._norm(seed)[pairs.seeds] * self._norm(target)[pairs.targets]
        scale = divide(np.ones(1), norm)
        diagonal = np.flatnonzero((pairs.seeds == pairs.targets) & (norm > 0))

        def coherency_at(s: float) -> Array:
            cohy = self._product(*network.ends(s)) * scale
            if seed == target:
                cohy[diagonal] = 1
            return cohy.imag if network.is_imaginary else cohy

        values = nearest_to_zero(map(coherency_at, network.sweep))
        values = values * (1 / np.maximum(np.abs(values), 1))  # rounding may exceed 1
        return values if network.is_signed else np.abs(values)

    def _norm(self, term: Signal) -> Array:
        """Return the square root of each channel's summed power in a signal."""
        power = self.power[term.band]
        if term.phase_only:
            return np.sqrt(self.weight * (power > 0))
        if term.sweep is not None:
            c = self.coef[term.band]
            local = self.local[term.band]
            rest = power - 2 * (c.conj() * local).real + np.abs(c) ** 2 * self.power[1]
            power = np.maximum(rest, _SMALLEST_REST * power)
        return np.sqrt(power)

    def _product(self, seed: Signal, target: Signal) -> Array:
        """Expand ``(y - c w) conj(y - c w)`` into the sums that were kept."""
        total = np.zeros(len(self.pairs.seeds), complex)
        for i, a in enumerate(self._parts(seed)):
            for j, b in enumerate(self._parts(target)):
                if (a, b) in self.cross:
                    term_sum = self.cross[a, b]
                else:
                    term_sum = self.pairs.swapped(self.cross[b, a])
                # The second term of a split signal is w, which enters as -c w.
                if i:
                    term_sum = (
                        -term_sum
                        * _swept(self.coef, self.boost, seed)[self.pairs.seeds]
                    )
                if j:
                    coef = _swept(self.coef, self.boost, target)
                    term_sum = -term_sum * coef[self.pairs.targets].conj()
                total += term_sum
        return total


def largest_boost(share: Array, n: int) -> Array:
    """Return the factor between the fitted coefficient and the largest true one.

    ``share`` is the share of each channel's fundamental power above the 1/f background,
    and ``n`` the multiple (doc/methods.rst, "The strict correction").
    """
    return 1 / np.clip(reliability(share, n) ** 2, _LEAST_RELIABILITY, 1)


def nearest_to_zero(path: Iterator[Array]) -> Array:
    """Return, for each element, the point of a polygonal path that is nearest to 0."""
    best = start = next(path)
    for stop in path:
        step = stop - start
        along = np.nan_to_num(divide(-(start * step.conj()).real, np.abs(step) ** 2))
        nearest = start + np.clip(along, 0, 1) * step
        best = np.where(np.abs(nearest) < np.abs(best), nearest, best)
        start = stop
    return best


def noise_boost(share: Array, n: int) -> Array:
    """Return the factor between the fitted coefficient and the likeliest true one.

    The arguments are those of ``largest_boost``.
    """
    return np.sqrt(largest_boost(share, n) / np.maximum(share, 0.5))
