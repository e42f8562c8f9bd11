"""Filter a recording and measure its networks, in as few passes as possible."""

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
        """Add a filtered block to the sums and the excerpts."""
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
        """Set up a measurement: choose its filters, and fit coefficients if needed.

        ``average`` is False if each epoch is to get a network of its own.
        """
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
        prepared = [replace(n, swept=correction.boost is not None) for n in networks]
        if any(n.needs_coef or (n.corrected_bands and not average) for n in prepared):
            correction = correction.with_coef(recording, bands)
        return cls(recording, prepared, bank, correction)

    def with_coef(self) -> "Measurement":
        """Return a copy whose correction has its coefficients fitted in advance."""
        fitted = self.correction.with_coef(self.recording, self.bank.bands)
        return replace(self, correction=fitted)

    def conservative(self) -> "Measurement":
        """Return a copy with all put back that the correction might wrongly take.

        The spatial correction then removes only what has a source's own pattern. The
        other corrections cannot tell where anything comes from, so they are dropped.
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
        """Pass over the spans once, and return each network's sums.

        With ``chance``, excerpts for the noise floor are kept too, if the recording is
        long enough.
        """
        correction = self.correction
        scale = self.recording.scale
        # Without sources, plain and corrected networks share their sums.
        plain = [n for n in networks if correction.sources and not n.corrected_bands]
        others = [n for n in networks if n not in plain]
        chance = chance and Excerpts.of(self.recording, self.bank).is_enough

        def gathering(sums: Sums) -> _Gathered:
            excerpts = Excerpts.of(self.recording, self.bank) if chance else None
            return _Gathered(sums, excerpts)

        cleaned = gathering(
            Sums(others, pairs, coef=correction.coef, boost=correction.boost)
        )
        untouched = gathering(Sums(plain, pairs))
        # The sources' warps are filtered again, which needs the blocks' margins.
        margins = bool(correction.sources)
        for block in self.recording.blocks(self.bank, spans, margins=margins):
            cleaned.add(correction.clean(block, self.bank, scale))
            if plain:
                untouched.add(block)
        return {n: untouched if n in plain else cleaned for n in networks}

    def pooled(self, pairs: Pairs) -> list[tuple[Array, Attrs]]:
        """Measure each network over all data.

        Returns, for each network, its values of shape (n_pairs,) and the attributes
        that group tests need: noise floor, uncorrected values and residual bias.
        """
        self.recording.warn_flat()
        uncorrected = [n.plain for n in self.networks if n.corrected_bands]
        wanted = list(dict.fromkeys([*uncorrected, *self.networks]))
        gathered = self._gather(wanted, pairs, self.recording.spans, chance=True)
        emptied = gathered[self.networks[-1]].sums.emptied()
        if len(emptied):
            logger.warning(
                f"{listing(self.recording.names[i] for i in emptied)} hold nothing "
                "but the harmonic in its band, so their corrected edges show only "
                "filter artefacts. In a simulation, add noise."
            )
        values = {n: totals.sums.measure(n) for n, totals in gathered.items()}
        results = []
        for network in self.networks:
            sums, excerpts = gathered[network]
            attrs = excerpts.chance(network, pairs, sums.coef) if excerpts else {}
            if network.corrected_bands:
                attrs["uncorrected"] = np.abs(values[network.plain]).tolist()
            limits = self.correction.limits.get(max(network.ratio))
            if excerpts and limits and limits.hidden.size and network.is_regressed:
                bias = excerpts.misfit(network, sums.coef, limits.hidden)
                attrs["residual_bias"] = bias[pairs.seeds, pairs.targets].tolist()
            if self.recording.evoked:
                attrs["evoked"] = 1
            results.append((values[network], attrs))
        return results

    def again(self, pairs: Pairs) -> Array:
        """Return the first network's values, without the warnings of ``pooled``."""
        network = self.networks[0]
        gathered = self._gather([network], pairs, self.recording.spans)
        return gathered[network].sums.measure(network)

    def by_epoch(self, pairs: Pairs) -> list[Array]:
        """Return each network's values, shape (n_epochs, n_pairs)."""
        recording = self.recording
        groups = _groups(recording, False)
        shape = len(recording.readers), len(pairs.seeds)
        tables = [
            np.full(shape, np.nan, complex if n.method == "cohy" else float)
            for n in self.networks
        ]
        with progress(len(groups), "Epochs") as bar:
            for epoch, spans in groups.items():
                gathered = self._gather(self.networks, pairs, spans)
                for table, network in zip(tables, self.networks, strict=True):
                    table[epoch] = gathered[network].sums.measure(network)
                bar.update()
        recording.warn_flat()
        alive = ~(recording.flat[pairs.seeds] | recording.flat[pairs.targets])
        gaps = np.flatnonzero(np.isnan(tables[0][:, alive]).any(axis=1))
        if len(gaps):
            warn(
                f"Epochs {listing(gaps)} have a flat channel or no clean data: "
                "NaN there."
            )
        return tables

    def ends(self) -> tuple[Array, Array]:
        """Return the first network's corrected and warped seeds and targets.

        Each has the shape (n_channels, n_samples), with all spans joined.
        """
        recording = self.recording
        bank = self.bank
        correction = self.correction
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
        """Return excerpts of the corrected data, in blocks that leave no gaps."""
        recording = self.recording
        bank = self.bank
        excerpts = Excerpts.of(recording, bank).covering()
        if recording.trials:  # all trials must keep the same time points
            excerpts.every = 1
        recording.check_room(bank.step * excerpts.every, 96)
        for block in recording.blocks(bank, margins=bool(self.correction.sources)):
            excerpts.add(self.correction.clean(block, bank, recording.scale))
        return excerpts

    def grid(self) -> tuple[Array, Array, Array]:
        """Return each sample's epoch, time index and phase rotation.

        Each span is decimated from its own start. Multiplying the first network's seeds
        and targets by the rotation moves them to a time grid that all spans share.
        """
        spans = self.recording.spans
        bank = self.bank
        end = self.networks[0].ends()[0]
        carrier = end.warp * np.mean(bank.bands[end.band]) / bank.sfreq
        counts = [bank.n_samples(len(span)) for span in spans]
        starts = np.array([span.start for span in spans])
        first = np.round(starts / bank.step).astype(int)
        rotations = np.exp(2j * np.pi * carrier * (first * bank.step - starts))
        readers = np.repeat([span.reader for span in spans], counts)
        times = np.hstack([*map(np.arange, first, first + counts)])
        return readers, times, np.repeat(rotations.astype(np.complex64), counts)

    def by_trial(self) -> Array:
        """Return the seeds and targets, shape (2, n_channels, n_epochs, n_times).

        Samples without clean data are 0.
        """
        recording = self.recording
        readers, times, rotations = self.grid()
        n_times = self.bank.n_samples(recording.readers[0].n_times) + 1
        shape = 2, len(recording.names), len(recording.readers), n_times
        trials = np.zeros(shape, np.complex64)
        for side, end in zip(trials, self.ends(), strict=True):
            side[:, readers, times] = end * rotations
        return trials


def _groups(recording: Recording, average: bool) -> dict[int, list[Span]]:
    """Return the spans by epoch or, with ``average``, all under the key 0."""
    groups: dict[int, list[Span]] = {}
    for span in recording.spans:
        groups.setdefault(0 if average else span.reader, []).append(span)
    return groups
