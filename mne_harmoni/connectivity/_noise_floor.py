"""Each edge's sampling error, whose root mean square is the network's noise floor.

An edge is a mean of products over time, so the blocks' sums give its errors. A
correction regresses the target on some signals, and the noise with it. That is the same
as taking those signals out of the seed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._data.recording import Recording
from .._settings import FEWEST_BLOCKS
from .._signal.analytic import divide, inner, warp
from .._signal.bandpass import Block, FilterBank, one_of, spread_of
from .._signal.blocks import Blocks, block_length, block_starts, variance
from .._utils.types import Array, Attrs
from ..sources._model import shapes
from ..sources._samples import spikes
from ._pairs import Pairs
from ._sums import ByBand, Network, Signal, Signals

_SPANS = 6  # a block need not last longer than this many, which are independent
_MOST = 64  # blocks


@dataclass(frozen=True)
class Ends:
    """A network's signals, each with a power of 1 before anything was taken out.

    The seeds are those of the slower band, whichever way the network points.
    """

    seeds: Array
    targets: Array
    pairs: Pairs
    blocks: Blocks
    #: Whether the measure takes only the imaginary part.
    real: bool
    #: By pair: how much of the target's own warp is taken from the seed.
    own: Array | None = None

    def sums(
        self, a: list[Array], b: list[Array], tapers: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Yield some pairs and their sums, given blocks of seeds and targets."""
        if self.own is None:
            yield from self.pairs.by_block(a, b, tapers, self.real)
            return
        blocks = zip(a, b, tapers, strict=True)
        local = np.array([np.vecdot(y, x * taper) for x, y, taper in blocks])
        for some, sums in self.pairs.by_block(a, b, tapers):
            taken = local.take(self.pairs.targets[some], 1)
            sums -= np.multiply(taken, self.own[some], out=taken)
            yield some, sums.imag if self.real else sums

    def errors(self) -> Iterator[tuple[slice, Array]]:
        """Yield some pairs and their errors, (block, pair)."""
        seeds, targets = map(self.blocks.cut, (self.seeds, self.targets))
        for some, sums in self.sums(seeds, targets, self.blocks.tapers):
            yield some, self.blocks.from_sums(sums)

    def floor(self) -> Array:
        """Return each edge's root mean square error."""
        return np.sqrt(np.hstack([variance(errors) for _, errors in self.errors()]))


@dataclass
class Excerpts:
    """Keeps the samples of some blocks, spread evenly, while the data pass.

    Places and lengths count the measured samples of all spans in a row.
    """

    total: float
    length: float
    #: Only each this many samples is kept.
    every: int
    #: Duration times bandwidth.
    n_independent: float
    _parts: list[Block] = field(default_factory=list)
    _places: list[Array] = field(default_factory=list)
    #: Marks the samples that were kept, in each block that passed.
    kept: list[Array] = field(default_factory=list)
    _done: float = 0.0
    _count: int = 0
    _signals: Signals | None = None
    _sizes: dict[Signal, Array] = field(default_factory=dict)
    _calm: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, recording: Recording, bank: FilterBank) -> "Excerpts":
        """Plan blocks of the usual length, with gaps if the recording is long."""
        rate = recording.sfreq / bank.step
        total = recording.duration * rate
        width = min(high - low for low, high in bank.bands.values())
        length = block_length(total, rate / width)
        every = max(1, int(rate / 2 / spread_of(bank.bands)))
        if (spans := _SPANS * max(total / len(recording.spans), 1)) < length:
            length, every = spans, 1
        return cls(total, length, every, recording.duration * width)

    @property
    def is_enough(self) -> bool:
        """Whether the recording holds the fewest blocks."""
        return 2 * self.total / self.length >= FEWEST_BLOCKS

    def covering(self) -> "Excerpts":
        """Return a plan whose blocks leave no gaps."""
        return replace(self, length=max(self.length, 2 * self.total / _MOST))

    @cached_property
    def _plan(self) -> tuple[Array, float]:
        return block_starts(self.total, self.length, _MOST)

    def add(self, block: Block) -> None:
        """Keep what is needed of the next filtered block."""
        places = self._done + np.cumsum(block.weights) - block.weights / 2
        self._done += block.weights.sum()
        starts, length = self._plan
        last = starts[np.searchsorted(starts, places, "right") - 1]
        wanted = (places < last + length) & (block.weights > 0)
        counts = self._count + np.cumsum(block.weights > 0)
        self._count, wanted = int(counts[-1]), wanted & (counts % self.every == 0)
        at = np.flatnonzero(wanted)
        signals, sources = (
            {k: signal.take(block.core.start + at, 1) for k, signal in some.items()}
            for some in (block.signals, block.sources)
        )
        whole = slice(0, len(at))
        self._parts.append(Block(signals, whole, block.weights[at], sources))
        self._places.append(places[at])
        self.kept.append(wanted)

    @cached_property
    def _block(self) -> Block:
        block, self._parts = one_of(self._parts), []
        return block

    @cached_property
    def blocks(self) -> Blocks:
        """The blocks, once all data have passed."""
        return Blocks(*self._plan, np.hstack(self._places), self.total)

    def _end(self, end: Signal, coef: ByBand | None) -> tuple[Array, Array]:
        """Return a signal, and its root mean square in the blocks."""
        if self._signals is None:
            self._signals = Signals(self._block, coef)
            if not self._block.sources:  # only their fit needs the unweighted bands
                self._block.signals.clear()
        if end not in self._sizes:
            cover = (self.blocks.cover / self.blocks.cover.sum()).astype(np.float32)
            parts = self._signals[end].view(np.float32)
            self._sizes[end] = np.sqrt(parts**2 @ cover.repeat(2))
        return self._signals[end], self._sizes[end]

    def _unit(self, end: Signal, coef: ByBand | None, gain: float = 1.0) -> Array:
        """Return a signal with the power ``gain``."""
        signal, size = self._end(end, coef)
        factor = np.float32(gain**0.5) / _safe(size)[:, None]
        return (signal.view(np.float32) * factor).view(np.complex64)

    def ends(
        self, network: Network, pairs: Pairs, coef: ByBand | None, fitted: bool = True
    ) -> Ends:
        """Return a network's ends; if ``fitted``, less the noise that a fit takes."""
        pairs = pairs.turned() if network.points_down else pairs
        # The errors are to be those of the whole recording.
        gain = self._block.weights.sum() * self.every / self.total
        slow, fast = network.by_speed
        seeds, targets = self._unit(slow, coef), self._unit(fast, coef, gain)
        n, own = max(network.ratio), None
        # The PLV is not linear in the target, so a regression takes little from it.
        if fitted and network.is_regressed and network.method != "plv":
            power = _safe(inner(seeds, seeds).real)[pairs.targets]
            own = (pairs.products(seeds, seeds) / power).astype(np.complex64)
            if n in self._block.sources:
                u = shapes(self._block.sources[n], n) * self._root
                seeds, leverage = _without(seeds, u, self._fitted(n))
                # The regression took the target's own variance with it, most where the
                # sources are loud (HC2).
                taken = leverage * len(leverage) / self.n_independent
                seeds /= np.sqrt(np.maximum(1 - taken, 0.5), dtype=np.float32)
        return Ends(seeds, targets, pairs, self.blocks, network.is_imaginary, own)

    def _fitted(self, n: int) -> Array:
        """Mark the samples that a fit of sources uses; noise stays in the others."""
        if n not in self._calm:
            reach = round(self.total / self.every / self.n_independent)
            self._calm[n] = ~spikes(self._block.signals[n], reach)
        return self._calm[n]

    @property
    def _root(self) -> Array:
        return np.sqrt(self._block.weights).astype(np.float32)

    def misfit(self, network: Network, coef: ByBand | None, hidden: Array) -> Array:
        """Return the error (seed, target) that the sources' ``hidden`` fields leave."""
        (slow, fast), n = network.by_speed, max(network.ratio)
        seeds, sizes = self._unit(slow, coef), self._end(fast, coef)[1]
        w = warp(self._block.sources[n], n) * self._root
        reached = np.abs(seeds @ w.conj().T / w.shape[1]) ** 2
        error = np.sqrt(reached @ divide(np.sum(hidden**2, axis=1), sizes**2))
        return error if network.ratio[0] == 1 else error.T

    def chance(self, network: Network, pairs: Pairs, coef: ByBand) -> Attrs:
        """Return a network's attributes, once all data have passed."""
        floor = self.ends(network, pairs, coef).floor()
        dead = self._end(network.by_speed[1], coef)[1] == 0
        floor = np.where(dead[pairs.seeds] | dead[pairs.targets], np.nan, floor)
        return {"chance": floor.tolist(), "chance_samples": self.blocks.n_independent}


def _safe(power: Array) -> Array:
    return np.where(power == 0, 1, power)


def _without(signals: Array, others: Array, used: Array) -> tuple[Array, Array]:
    """Regress on the ``used`` samples of ``others``; return the rest and leverages."""
    some = others * used
    dual = np.linalg.pinv(some @ some.conj().T, 1e-5, hermitian=True) @ some
    leverage = np.vecdot(others.T, dual.T).real
    return signals - signals @ others.conj().T @ dual, leverage
