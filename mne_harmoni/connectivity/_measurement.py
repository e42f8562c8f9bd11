"""Filter a recording and sum its networks, in as few passes as they allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._data.recording import Recording
from .._data.spans import Span
from .._signal.bandpass import Block, FilterBank
from .._utils.checks import listing
from .._utils.messages import logger, progress, warn
from .._utils.types import Array, Attrs, Band
from ._corrections import Correction
from ._noise_floor import Excerpts
from ._pairs import Pairs
from ._sums import Network, Signals, Sums


class _Gathered(NamedTuple):
    """The sums of some networks, and the excerpts for their noise floors."""

    sums: Sums
    excerpts: Excerpts | None

    def add(self, block: Block) -> None:
        self.sums.add(block)
        if self.excerpts:
            self.excerpts.add(block)


@dataclass(frozen=True)
class Measurement:
    """Networks to measure on a recording, with the filters and correction for them."""

    recording: Recording
    networks: list[Network]
    bank: FilterBank
    correction: Correction

    @classmethod
    def of(
        cls,
        recording: Recording,
        bands: Mapping[int, Band],
        networks: Sequence[Network],
        correction: Correction,
        average: bool = True,
    ) -> "Measurement":
        """Choose the filters; ``average`` is False for a network of each epoch."""
        recording = recording if average else recording.every_epoch()
        n_times = min(
            sum(len(span.measured) for span in spans)
            for spans in _groups(recording, average).values()
        )
        bank = recording.thin_bank(
            bands,
            set().union(*(network.bands for network in networks)),
            duration=n_times / recording.sfreq,
            phase_only=any(network.method == "plv" for network in networks),
        )
        # Spatial filters magnify whatever breaks the rank of the data.
        bank = replace(bank, linear=bool(correction.sources))
        swept = [replace(n, swept=correction.boost is not None) for n in networks]
        if any(n.needs_coef or (n.corrected_bands and not average) for n in swept):
            correction = correction.with_coef(recording, bands)
        return cls(recording, swept, bank, correction)

    def with_coef(self) -> "Measurement":
        """Return the job with the coefficients of its correction known in advance."""
        fitted = self.correction.with_coef(self.recording, self.bank.bands)
        return replace(self, correction=fitted)

    def conservative(self) -> "Measurement":
        """Return the job with all put back that the correction might wrongly take.

        The spatial one is only sure of what has a source's own pattern. The others
        cannot tell where anything comes from, so nothing that they take is sure.
        """
        if self.correction.sources:
            return replace(self, correction=self.correction.conservative())
        plain = [network.plain for network in self.networks]
        return replace(self, networks=plain, correction=Correction())

    def _gather(
        self,
        networks: Sequence[Network],
        pairs: Pairs,
        spans: Sequence[Span],
        chance: bool = False,
    ) -> dict[Network, _Gathered]:
        """Return what each network is read from."""
        correction, scale = self.correction, self.recording.scale
        # Without sources, plain and corrected networks share their sums.
        plain = [n for n in networks if correction.sources and not n.corrected_bands]
        others = [n for n in networks if n not in plain]
        chance = chance and Excerpts.of(self.recording, self.bank).is_enough
        cleaned, untouched = (
            _Gathered(sums, Excerpts.of(self.recording, self.bank) if chance else None)
            for sums in (
                Sums(others, pairs, coef=correction.coef, boost=correction.boost),
                Sums(plain, pairs),
            )
        )
        margins = bool(correction.sources)  # their warps are filtered again
        for block in self.recording.blocks(self.bank, spans, margins=margins):
            cleaned.add(correction.clean(block, self.bank, scale))
            if plain:
                untouched.add(block)
        return {n: untouched if n in plain else cleaned for n in networks}

    def pooled(self, pairs: Pairs) -> list[tuple[Array, Attrs]]:
        """Return each network's values by pair, and the attributes for group tests."""
        self.recording.warn_flat()
        twins = [n.plain for n in self.networks if n.corrected_bands]
        wanted = list(dict.fromkeys([*twins, *self.networks]))
        gathered = self._gather(wanted, pairs, self.recording.spans, chance=True)
        if len(rows := gathered[self.networks[-1]].sums.emptied()):
            logger.warning(
                f"{listing(self.recording.names[i] for i in rows)} hold nothing but "
                "the harmonic in its band, so their corrected edges show only filter "
                "artefacts. In a simulation, add noise."
            )
        values = {n: own.sums.measure(n) for n, own in gathered.items()}
        results = []
        for network in self.networks:
            sums, kept = gathered[network]
            attrs = kept.chance(network, pairs, sums.coef) if kept else {}
            if network.corrected_bands:
                attrs["uncorrected"] = np.abs(values[network.plain]).tolist()
            limits = self.correction.limits.get(max(network.ratio))
            if kept and limits and limits.hidden.size and network.is_regressed:
                bias = kept.misfit(network, sums.coef, limits.hidden)
                attrs["residual_bias"] = bias[pairs.seeds, pairs.targets].tolist()
            if self.recording.evoked:
                attrs["evoked"] = 1
            results.append((values[network], attrs))
        return results

    def again(self, pairs: Pairs) -> Array:
        """Return the first network's values, and repeat no warning of ``pooled``."""
        network = self.networks[0]
        gathered = self._gather([network], pairs, self.recording.spans)
        return gathered[network].sums.measure(network)

    def by_epoch(self, pairs: Pairs) -> list[Array]:
        """Return each network's values by epoch and pair."""
        recording, groups = self.recording, _groups(self.recording, False)
        shape = len(recording.readers), len(pairs.seeds)
        out = [
            np.full(shape, np.nan, complex if n.method == "cohy" else float)
            for n in self.networks
        ]
        with progress(len(groups), "Epochs") as bar:
            for epoch, spans in groups.items():
                gathered = self._gather(self.networks, pairs, spans)
                for table, network in zip(out, self.networks, strict=True):
                    table[epoch] = gathered[network].sums.measure(network)
                bar.update()
        recording.warn_flat()
        alive = ~(recording.flat[pairs.seeds] | recording.flat[pairs.targets])
        if len(gaps := np.flatnonzero(np.isnan(out[0][:, alive]).any(axis=1))):
            warn(
                f"Epochs {listing(gaps)} have a flat channel or no clean data: "
                "NaN there."
            )
        return out

    def ends(self) -> tuple[Array, Array]:
        """Return the first network's corrected seeds and targets, spans joined."""
        recording, bank, correction = self.recording, self.bank, self.correction
        network = self.networks[0]
        recording.check_room(bank.step, 64)
        if network.corrected_bands:
            correction = correction.with_coef(recording, bank.bands)
        blocks = (
            Signals(correction.clean(block, bank, recording.scale), correction.coef)
            for block in recording.blocks(bank)
        )
        ends = [[signals[end] for end in network.ends()] for signals in blocks]
        seeds, targets = (np.hstack(parts) for parts in zip(*ends, strict=True))
        return seeds, targets

    def excerpts(self) -> Excerpts:
        """Return corrected blocks that cover all data."""
        recording, bank = self.recording, self.bank
        out = Excerpts.of(recording, bank).covering()
        if recording.trials:  # they must keep their common times
            out.every = 1
        recording.check_room(bank.step * out.every, 96)
        for block in recording.blocks(bank, margins=bool(self.correction.sources)):
            out.add(self.correction.clean(block, bank, recording.scale))
        return out

    def grid(self) -> tuple[Array, Array, Array]:
        """Return each sample's epoch and time, and a turn of the first network's ends.

        Spans are thinned from their own start, and the turn puts them on one grid.
        """
        spans, bank, end = self.recording.spans, self.bank, self.networks[0].ends()[0]
        carrier = end.warp * np.mean(bank.bands[end.band]) / bank.sfreq
        counts = [bank.n_samples(len(span)) for span in spans]
        starts = np.array([span.start for span in spans])
        first = np.round(starts / bank.step).astype(int)
        turns = np.exp(2j * np.pi * carrier * (first * bank.step - starts))
        readers = np.repeat([span.reader for span in spans], counts)
        times = np.hstack([*map(np.arange, first, first + counts)])
        return readers, times, np.repeat(turns.astype(np.complex64), counts)

    def by_trial(self) -> Array:
        """Return both ends as (2, channel, epoch, time), and 0 where there is none."""
        recording, (readers, times, turns) = self.recording, self.grid()
        n_times = self.bank.n_samples(recording.readers[0].n_times) + 1
        shape = 2, len(recording.names), len(recording.readers), n_times
        out = np.zeros(shape, np.complex64)
        for side, end in zip(out, self.ends(), strict=True):
            side[:, readers, times] = end * turns
        return out


def _groups(recording: Recording, average: bool) -> dict[int, list[Span]]:
    groups: dict[int, list[Span]] = {}
    for span in recording.spans:
        groups.setdefault(0 if average else span.reader, []).append(span)
    return groups
