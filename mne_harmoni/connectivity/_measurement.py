"""Filter a recording and sum its networks, in as few passes as they allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._recording.clean_spans import Span
from .._recording.recording import Recording
from .._signal.bandpass import FilterBank
from .._utils.checks import listing
from .._utils.messages import logger, progress, warn
from .._utils.types import Array, Band
from ._corrections import Correction
from ._pairs import Pairs
from ._sums import Network, Sums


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
            sum(map(len, spans)) for spans in _groups(recording, average).values()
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

    def _sums(self, pairs: Pairs, spans: Sequence[Span]) -> list[Sums]:
        """Return the sums that each network is read from."""
        correction, scale = self.correction, self.recording.scale
        # Without sources, plain and corrected networks share their sums.
        plain = [
            n for n in self.networks if correction.sources and not n.corrected_bands
        ]
        others = [n for n in self.networks if n not in plain]
        sums = Sums(others, pairs, coef=correction.coef, boost=correction.boost)
        plain_sums = Sums(plain, pairs)
        for block in self.recording.blocks(self.bank, spans):
            sums.add(correction.clean(block, self.bank, scale))
            if plain:
                plain_sums.add(block)
        return [plain_sums if network in plain else sums for network in self.networks]

    def pooled(self, pairs: Pairs) -> list[Array]:
        """Return each network's values by pair."""
        self.recording.warn_flat()
        sums = self._sums(pairs, self.recording.spans)
        if len(rows := sums[-1].emptied()):
            logger.warning(
                f"{listing(self.recording.names[i] for i in rows)} hold nothing but "
                "the harmonic in its band, so their corrected edges show only filter "
                "artefacts. In a simulation, add noise."
            )
        return [own.measure(n) for own, n in zip(sums, self.networks, strict=True)]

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
                sums = self._sums(pairs, spans)
                for table, own, network in zip(out, sums, self.networks, strict=True):
                    table[epoch] = own.measure(network)
                bar.update()
        recording.warn_flat()
        alive = ~(recording.flat[pairs.seeds] | recording.flat[pairs.targets])
        if len(gaps := np.flatnonzero(np.isnan(out[0][:, alive]).any(axis=1))):
            warn(
                f"Epochs {listing(gaps)} have a flat channel or no clean data: "
                "NaN there."
            )
        return out


def _groups(recording: Recording, average: bool) -> dict[int, list[Span]]:
    groups: dict[int, list[Span]] = {}
    for span in recording.spans:
        groups.setdefault(0 if average else span.reader, []).append(span)
    return groups
