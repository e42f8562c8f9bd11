"""Each edge's sampling error, whose root mean square is the network's noise floor.

An edge is a mean of products over time, so the scatter of its sums over blocks gives
its error (doc/methods.rst, "Sampling error"). A correction regresses the target on some
signals, which removes part of the noise too. For the error, that is the same as
regressing those signals out of the seed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._data.recording import Recording
from .._settings import FEWEST_BLOCKS
from .._signal.analytic import divide, inner, warp
from .._signal.bandpass import Block, FilterBank, join_blocks, spread_of
from .._signal.blocks import Blocks, block_length, block_starts, variance
from .._utils.types import Array, Attrs
from ..sources._model import shapes
from ..sources._samples import spikes
from ._pairs import Pairs
from ._sums import ByBand, Network, Signal, Signals

#: Spans are independent, so a block need not last longer than this many of them.
_MAX_SPANS_PER_BLOCK = 6
_MAX_BLOCKS = 64


@dataclass(frozen=True)
class Ends:
    """A network's seed and target signals, each of shape (n_channels, n_samples).

    Each signal had a power of 1 before anything was regressed out. The seeds are those
    of the slower band, whichever way the network points.
    """

    seeds: Array
    targets: Array
    pairs: Pairs
    blocks: Blocks
    #: Whether the measure takes only the imaginary part.
    real: bool
    #: For each pair, the coefficient with which the warped fundamental of the target's
    #: channel is regressed out of the seed. None if there is no such regression.
    own: Array | None = None

    def sums(
        self, seeds: list[Array], targets: list[Array], tapers: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Yield a slice of the pairs and its tapered sums, shape (n_blocks, n_pairs).

        ``seeds`` and ``targets`` list the blocks, each (n_channels, n_samples).
        """
        if self.own is None:
            yield from self.pairs.by_block(seeds, targets, tapers, self.real)
            return
        blocks = zip(seeds, targets, tapers, strict=True)
        local = np.array([np.vecdot(y, x * taper) for x, y, taper in blocks])
        for batch, sums in self.pairs.by_block(seeds, targets, tapers):
            taken = local.take(self.pairs.targets[batch], 1)
            sums -= np.multiply(taken, self.own[batch], out=taken)
            yield batch, sums.imag if self.real else sums

    def errors(self) -> Iterator[tuple[slice, Array]]:
        """Yield a slice of the pairs and its errors, shape (n_blocks, n_pairs)."""
        seeds, targets = map(self.blocks.cut, (self.seeds, self.targets))
        for batch, sums in self.sums(seeds, targets, self.blocks.tapers):
            yield batch, self.blocks.from_sums(sums)

    def floor(self) -> Array:
        """Return each edge's root mean square error."""
        return np.sqrt(np.hstack([variance(errors) for _, errors in self.errors()]))


@dataclass
class Excerpts:
    """The samples of evenly spread blocks, collected while the data are filtered.

    Positions and lengths are in decimated samples, and count the measured samples of
    all spans laid end to end.
    """

    #: The length of the recording.
    total: float
    #: The length of a block.
    length: float
    #: The further decimation: one in this many samples is kept.
    every: int
    #: The number of independent samples: duration times bandwidth.
    n_independent: float
    #: The kept samples of each filtered block, and their positions.
    _parts: list[Block] = field(default_factory=list)
    _places: list[Array] = field(default_factory=list)
    #: Marks the samples that were kept, in each block that passed.
    kept: list[Array] = field(default_factory=list)
    #: The summed weight, and the number, of the measured samples that have passed.
    _done: float = 0.0
    _count: int = 0
    #: Caches of the signals, their root mean squares, and the samples without spikes.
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
        longest = _MAX_SPANS_PER_BLOCK * max(total / len(recording.spans), 1)
        if longest < length:
            length = longest
            every = 1
        return cls(total, length, every, recording.duration * width)

    @property
    def is_enough(self) -> bool:
        """Whether the recording holds enough blocks for a noise floor."""
        return 2 * self.total / self.length >= FEWEST_BLOCKS

    def covering(self) -> "Excerpts":
        """Return a plan whose blocks leave no gaps."""
        return replace(self, length=max(self.length, 2 * self.total / _MAX_BLOCKS))

    @cached_property
    def _plan(self) -> tuple[Array, float]:
        """The blocks' starts, and their length."""
        return block_starts(self.total, self.length, _MAX_BLOCKS)

    def add(self, block: Block) -> None:
        """Keep the samples of the next filtered block that lie in a planned block."""
        places = self._done + np.cumsum(block.weights) - block.weights / 2
        self._done += block.weights.sum()
        starts, length = self._plan
        latest_start = starts[np.searchsorted(starts, places, "right") - 1]
        wanted = (places < latest_start + length) & (block.weights > 0)
        counts = self._count + np.cumsum(block.weights > 0)
        self._count = int(counts[-1])
        wanted = wanted & (counts % self.every == 0)
        indices = np.flatnonzero(wanted)
        signals, sources = (
            {
                k: signal.take(block.core.start + indices, 1)
                for k, signal in by_band.items()
            }
            for by_band in (block.signals, block.sources)
        )
        whole = slice(0, len(indices))
        self._parts.append(Block(signals, whole, block.weights[indices], sources))
        self._places.append(places[indices])
        self.kept.append(wanted)

    @cached_property
    def _block(self) -> Block:
        """All kept samples as one block. The separate parts are freed."""
        block = join_blocks(self._parts)
        self._parts = []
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
            real_and_imag = self._signals[end].view(np.float32)
            self._sizes[end] = np.sqrt(real_and_imag**2 @ cover.repeat(2))
        return self._signals[end], self._sizes[end]

    def _unit(self, end: Signal, coef: ByBand | None, gain: float = 1.0) -> Array:
        """Return a signal scaled to the power ``gain``."""
        signal, size = self._end(end, coef)
        factor = np.float32(gain**0.5) / _safe(size)[:, None]
        return (signal.view(np.float32) * factor).view(np.complex64)

    def ends(
        self, network: Network, pairs: Pairs, coef: ByBand | None, fitted: bool = True
    ) -> Ends:
        """Return a network's normalised seeds and targets.

        If ``fitted``, the correction's regressors are taken out of the seeds, so that
        the errors lack the noise that the correction removes.
        """
        pairs = pairs.turned() if network.points_down else pairs
        # The errors are to be those of the whole recording.
        gain = self._block.weights.sum() * self.every / self.total
        slow, fast = network.by_speed
        seeds, targets = self._unit(slow, coef), self._unit(fast, coef, gain)
        n = max(network.ratio)
        local_coef = None
        # The PLV is not linear in the target, so a regression takes little from it.
        if fitted and network.is_regressed and network.method != "plv":
            power = _safe(inner(seeds, seeds).real)[pairs.targets]
            local_coef = (pairs.products(seeds, seeds) / power).astype(np.complex64)
            if n in self._block.sources:
                regressors = shapes(self._block.sources[n], n) * self._root
                seeds, leverage = _without(seeds, regressors, self._fitted(n))
                # The regression took the target's own variance with it, most where the
                # sources are loud (HC2).
                taken = leverage * len(leverage) / self.n_independent
                seeds /= np.sqrt(np.maximum(1 - taken, 0.5), dtype=np.float32)
        return Ends(
            seeds, targets, pairs, self.blocks, network.is_imaginary, local_coef
        )

    def _fitted(self, n: int) -> Array:
        """Mark the samples that a fit of sources uses; noise stays in the others."""
        if n not in self._calm:
            reach = round(self.total / self.every / self.n_independent)
            self._calm[n] = ~spikes(self._block.signals[n], reach)
        return self._calm[n]

    @property
    def _root(self) -> Array:
        """The square root of the samples' weights."""
        return np.sqrt(self._block.weights).astype(np.float32)

    def misfit(self, network: Network, coef: ByBand | None, hidden: Array) -> Array:
        """Return the residual bias of each edge, shape (n_seeds, n_targets).

        It is the error that the source model's ``hidden`` fields leave.
        """
        slow, fast = network.by_speed
        n = max(network.ratio)
        seeds = self._unit(slow, coef)
        sizes = self._end(fast, coef)[1]
        warped = warp(self._block.sources[n], n) * self._root
        squared_coherence = np.abs(seeds @ warped.conj().T / warped.shape[1]) ** 2
        error = np.sqrt(squared_coherence @ divide(np.sum(hidden**2, axis=1), sizes**2))
        return error if network.ratio[0] == 1 else error.T

    def chance(self, network: Network, pairs: Pairs, coef: ByBand) -> Attrs:
        """Return a network's noise floor as attributes, once all data have passed."""
        floor = self.ends(network, pairs, coef).floor()
        dead = self._end(network.by_speed[1], coef)[1] == 0
        floor = np.where(dead[pairs.seeds] | dead[pairs.targets], np.nan, floor)
        return {"chance": floor.tolist(), "chance_samples": self.blocks.n_independent}


def _safe(power: Array) -> Array:
    """Replace 0 by 1, so that the result can be divided by."""
    return np.where(power == 0, 1, power)


def _without(signals: Array, regressors: Array, used: Array) -> tuple[Array, Array]:
    """Regress signals on the ``used`` samples of the regressors.

    Returns the residuals, shape (n_signals, n_samples), and each sample's leverage.
    """
    masked = regressors * used
    dual = np.linalg.pinv(masked @ masked.conj().T, 1e-5, hermitian=True) @ masked
    leverage = np.vecdot(regressors.T, dual.T).real
    return signals - signals @ regressors.conj().T @ dual, leverage
