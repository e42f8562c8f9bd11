"""Measure networks on a recording, in as few passes as they allow."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._mne.checks import listing
from .._mne.messages import logger, progress, warn
from .._mne.networks import thin_bank
from .._mne.recording import Recording
from .._mne.spans import Span
from .._signal.coupling import Network, Sums
from .._signal.pairs import Pairs
from .._signal.types import Array, Band
from ._corrections import Correction


def measure(
    recording: Recording,
    bands: Mapping[int, Band],
    networks: Sequence[Network],
    pairs: Pairs,
    correction: Correction,
    average: bool = True,
) -> list[Array]:
    """Return each network's values by pair, or by segment and pair."""
    groups: dict[int, list[Span]] = defaultdict(list)
    for span in recording.spans:
        groups[0 if average else span.segment].append(span)
    bank = thin_bank(
        recording,
        bands,
        set().union(*(network.bands for network in networks)),
        duration=min(sum(map(len, spans)) for spans in groups.values())
        / recording.sfreq,
        phase_only=any(network.method == "plv" for network in networks),
    )
    # Spatial filters magnify whatever breaks the rank of the data.
    bank = replace(bank, linear=bool(correction.sources))
    if any(n.needs_coef or (n.corrected_bands and not average) for n in networks):
        correction = correction.with_coef(recording, bands)
    # Without sources, plain and corrected networks share their sums.
    plain = [n for n in networks if correction.sources and not n.corrected_bands]
    others = [n for n in networks if n not in plain]

    def values(spans: list[Span]) -> list[Array]:
        sums = Sums(others, pairs, coef=correction.coef, boost=correction.boost)
        plain_sums = Sums(plain, pairs)
        for block in recording.blocks(bank, spans):
            sums.add([correction.clean(block, bank, recording.scale)])
            plain_sums.add([block] if plain else [])
        if average and len(rows := sums.emptied()):
            logger.warning(
                f"{listing(recording.names[i] for i in rows)} hold nothing but the "
                "harmonic in its band, so their corrected edges show only filter "
                "artefacts. In a simulation, add noise."
            )
        return [(plain_sums if n in plain else sums).measure(n) for n in networks]

    if average:
        recording.warn_flat()
        return values(recording.spans)
    shape = len(recording.segments), len(pairs.seeds)
    out = [
        np.full(shape, np.nan, complex if n.method == "cohy" else float)
        for n in networks
    ]
    with progress(len(groups), "Epochs") as bar:
        for segment, spans in groups.items():
            for table, row in zip(out, values(spans), strict=True):
                table[segment] = row
            bar.update()
    recording.warn_flat()
    alive = ~(recording.flat[pairs.seeds] | recording.flat[pairs.targets])
    if len(gaps := np.flatnonzero(np.isnan(out[0][:, alive]).any(axis=1))):
        warn(f"Epochs {listing(gaps)} have a flat channel or no clean data: NaN there.")
    return out
