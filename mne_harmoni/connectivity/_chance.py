"""Each edge's level of chance: its root mean square if the two ends were not coupled.

An edge is a sum of products over time. Turning the target's phase by a random angle in
each short stretch makes a surrogate with the same spectra and envelopes. The mean
square of all such surrogates is that of the stretches' own sums, so none is drawn.

A correction regresses the target on some signals. Doing that to each surrogate is the
same as taking those signals out of the seed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._recording.recording import Recording
from .._signal.bandpass import Block, FilterBank, spread_of
from .._signal.held import one_of
from .._signal.phase import divide, inner
from .._utils.types import Array, Attrs
from ..sources._model import shapes
from ._pairs import Pairs
from ._sums import ByBand, Network, Signals

# A stretch must outlast the bands' memory. It lasts this long over the bandwidth, as
# the data allow, or for this many spans if that is less.
_SHORTEST, _LONGEST, _SPANS = 8.0, 16.0, 6
_FEWEST, _ENOUGH, _MOST = 5, 48, 64  # stretches, which overlap by half at most
_AT_ONCE = 2**17  # products


@dataclass
class Stretches:
    """Keeps stretches of the blocks that pass, spread evenly over the recording.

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
    _done: float = 0.0
    _count: int = 0
    _signals: Signals | None = None

    @classmethod
    def of(cls, recording: Recording, bank: FilterBank) -> "Stretches | None":
        """Plan the stretches; None if there is too little data for them."""
        rate = recording.sfreq / bank.step
        total = recording.duration * rate
        width = min(high - low for low, high in bank.bands.values())
        count = recording.duration * width
        length = rate / width * np.clip(2 * count / _ENOUGH, _SHORTEST, _LONGEST)
        every = max(1, int(rate / 2 / spread_of(bank.bands)))
        if (spans := _SPANS * max(total / len(recording.spans), 1)) < length:
            length, every = spans, 1
        enough = 2 * total / length - 1 >= _FEWEST
        return cls(total, length, every, count) if enough else None

    @cached_property
    def _starts(self) -> Array:
        count = min(int(2 * self.total / self.length - 1), _MOST)
        return np.linspace(0, self.total - self.length, count)

    def add(self, block: Block) -> None:
        """Keep what the stretches need of the next block."""
        places = self._done + np.cumsum(block.weights) - block.weights / 2
        self._done += block.weights.sum()
        last = self._starts[np.searchsorted(self._starts, places, "right") - 1]
        wanted = (places < last + self.length) & (block.weights > 0)
        counts = self._count + np.cumsum(block.weights > 0)
        self._count, wanted = int(counts[-1]), wanted & (counts % self.every == 0)
        at = np.flatnonzero(wanted)
        signals, sources = (
            {k: signal.take(block.core.start + at, 1) for k, signal in some.items()}
            for some in (block.signals, block.sources)
        )
        self._parts.append(
            Block(signals, slice(0, len(at)), block.weights[at], sources)
        )
        self._places.append(places[at])

    @cached_property
    def _block(self) -> Block:
        block, self._parts = one_of(self._parts), []
        return block

    @cached_property
    def _tapers(self) -> tuple[Array, Array]:
        """The samples of each stretch, and a sine over them, (stretch, sample)."""
        places = np.hstack(self._places)
        first, last = np.searchsorted(
            places, np.add.outer([0, self.length], self._starts)
        )
        at = first[:, None] + np.arange((last - first).max())
        inside, at = at < last[:, None], np.minimum(at, len(places) - 1)
        angles = np.pi * (places[at] - self._starts[:, None]) / self.length
        return at, (np.sin(angles) * inside).astype(np.float32)

    @cached_property
    def _centred(self) -> Array:
        """The covariance of the stretches' sums about their mean; one alone has 1."""
        apart = np.abs(self._starts[:, None] - self._starts) / self.length
        apart = np.minimum(apart, 1)
        shared = (1 - apart) * np.cos(np.pi * apart) + np.sin(np.pi * apart) / np.pi
        shared -= shared.mean(axis=0)
        return shared - shared.mean(axis=1, keepdims=True)

    def chance(self, network: Network, pairs: Pairs, coef: ByBand) -> Attrs:
        """Return a network's attributes, once all blocks have passed."""
        self._signals = self._signals or Signals(self._block, coef)
        level = self._level(network, pairs, self._signals)
        count = np.trace(self._centred) ** 2 / np.sum(self._centred**2)
        return {"chance": level.tolist(), "chance_samples": float(count)}

    def _level(self, network: Network, pairs: Pairs, signals: Signals) -> Array:
        seeds, targets = (signals[end] for end in network.ends())
        if network.ratio[0] > network.ratio[1] == 1:
            seeds, targets, pairs = targets, seeds, pairs.turned()
        at, taper = self._tapers
        cover = np.bincount(at.ravel(), taper.ravel() ** 2, seeds.shape[1])
        left, right = (np.abs(end) ** 2 @ cover for end in (seeds, targets))
        power = left[pairs.seeds] * right[pairs.targets]
        n, own = max(network.ratio), None
        # The PLV is not linear in the target, so a regression takes little from it.
        if network.corrected_bands and 1 in network.ratio and network.method != "plv":
            own = (
                pairs.products(seeds, seeds) / _safe(inner(seeds, seeds))[pairs.targets]
            )
            own = own.astype(np.complex64)
            if n in self._block.sources:
                u = shapes(self._block.sources[n], n) * signals.root
                seeds = _without(seeds, u)
                # The regression took this much of the target's own variance with it.
                power *= max(1 - len(u) / self.n_independent, 0.5)
        total, squares = np.zeros(len(power), complex), np.zeros(len(power))
        for sums in self._sums(seeds, targets, pairs, own):
            sums = sums.imag if network.method.endswith("imcoh") else sums
            total += sums.sum(axis=0)
            for part in (sums.real, sums.imag) if np.iscomplexobj(sums) else (sums,):
                squares += np.einsum("sp,sp->p", part, part)
        spread = np.maximum(squares - np.abs(total) ** 2 / len(at), 0)
        share = cover @ self._block.weights * self.every / self.total
        return np.sqrt(
            divide(spread * share * len(at) / np.trace(self._centred), power)
        )

    def _sums(
        self, seeds: Array, targets: Array, pairs: Pairs, own: Array | None
    ) -> Iterator[Array]:
        """Yield some stretches' sums by pair, less ``own`` times the target's local."""
        at, taper = self._tapers
        size = max(1, _AT_ONCE // len(pairs.seeds))
        for top in range(0, len(at), size):
            some = slice(top, top + size)
            a, b = seeds.take(at[some], 1) * taper[some], targets.take(at[some], 1)
            sums = pairs.by_piece(a, b)
            if own is not None:
                sums -= own * np.vecdot(b, a).T.take(pairs.targets, 1)
            yield sums


def _safe(power: Array) -> Array:
    return np.where(power == 0, 1, power)


def _without(signals: Array, others: Array) -> Array:
    """Return what a regression on ``others`` leaves."""
    gram = others @ others.conj().T
    weights = signals @ others.conj().T @ np.linalg.pinv(gram, 1e-5, hermitian=True)
    return signals - weights @ others
