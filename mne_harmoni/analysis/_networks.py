"""The networks of the nodes and their tests, from the sensors' bands and model.

Label filters are linear, so a label's band is the filter times the sensors' band, and
a source's harmonic has the filter times its field there. Nothing is filtered again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from mne_connectivity import SpectralConnectivity

from .._data.recording import Recording
from .._data.views import joined, mixed, with_blocks
from .._head.label_filters import LabelFilters
from .._signal.analytic import mix
from .._signal.bandpass import Block, FilterBank
from .._utils.types import Array, Band
from ..connectivity._corrections import Correction, Limits, fit_correction
from ..connectivity._measurement import Measurement
from ..connectivity._networks import connect, network_set
from ..connectivity._pairs import Wanted
from ..sources._fit import Fit
from ..sources._model import SourceModel
from ..stats import EdgeSignificance
from ..stats._edges import explained_share, significances

#: Some networks, and what tests the corrected ones.
Connected: TypeAlias = (
    "tuple[dict[str, SpectralConnectivity], Callable[[], dict[str, EdgeSignificance]]]"
)

_SHAPES = 0  # the key of the sources' band-passed shapes among a block's bands


class Unmixed(NamedTuple):
    """The nodes without the sources' harmonics."""

    clean: Recording
    #: Without only what lies in the sources' subspaces, for the bound.
    lenient: Recording
    #: Harmoni's correction of what the sources leave in each node.
    rest: Correction


@dataclass(frozen=True)
class Nodes:
    """The signals whose networks are measured: labels, or the sensors themselves."""

    plain: Recording
    #: None without sources.
    unmixed: Unmixed | None

    @classmethod
    def of(
        cls, sensors: Recording, filters: LabelFilters | None, fit: Fit | None
    ) -> Nodes:
        """Pass the sensors' held bands, and their model, through any filters."""
        assert sensors.held is not None
        bank, scale = sensors.held.bank, sensors.scale
        nodes, weights = sensors, None
        if filters is not None:
            nodes = mixed(sensors, filters.weights, filters.names)
            weights = filters.weights * sensors.units / nodes.scale[:, None]
        blocks = sensors.blocks(bank)
        if fit is not None and len(fit.model):
            blocks = (_with_shapes(block, fit.model, bank, scale) for block in blocks)
        long = [_through(weights, block) for block in joined(blocks)]

        def view(model: SourceModel | None) -> Recording:
            fields = None if model is None else (model.harmonics / scale).T
            if fields is not None and weights is not None:
                fields = weights @ fields

            def seen(wanted: FilterBank) -> Iterator[Block]:
                assert wanted == replace(bank, linear=wanted.linear)
                return (_without(block, fields) for block in long)

            return with_blocks(nodes, bank, seen)

        if fit is None or not len(model := fit.model):
            return cls(view(None), None)
        coef, limits = model.coef, Limits.of(model, scale)
        if weights is not None:
            coef = fit.coef(weights)
            limits = limits._replace(hidden=limits.hidden @ weights.T)
        rest = Correction(coef={model.n: coef}, limits={model.n: limits})
        return cls(view(None), Unmixed(view(model), view(model.lenient()), rest))

    def refitted(self, bands: Mapping[int, Band]) -> Nodes:
        """Fit each node's own correction again, in another band than the model's."""
        if self.unmixed is None:
            return self
        rest = replace(self.unmixed.rest, coef={}).with_coef(self.unmixed.clean, bands)
        return replace(self, unmixed=self.unmixed._replace(rest=rest))


def _with_shapes(
    block: Block, model: SourceModel, bank: FilterBank, scale: Array
) -> Block:
    sources = model.signals(block.signals[1], scale)
    signals = block.signals | {_SHAPES: model.passed(sources, bank)}
    return replace(block, signals=signals, sources={model.n: sources})


def _through(weights: Array | None, block: Block) -> Block:
    """Return the nodes' bands; the shapes stay the sources' own."""
    if weights is None:
        return block
    bands = {k: mix(weights, band) for k, band in block.signals.items() if k != _SHAPES}
    return replace(block, signals=block.signals | bands)


def _without(block: Block, fields: Array | None) -> Block:
    """Return the bands, less the harmonics that have these fields at the nodes."""
    bands = {k: band for k, band in block.signals.items() if k != _SHAPES}
    if fields is None:
        return replace(block, signals=bands, sources={})
    harmonics = fields.astype(np.complex64) @ block.signals[_SHAPES]
    bands[max(bands)] = bands[max(bands)] - harmonics
    return replace(block, signals=bands)


class Measured(NamedTuple):
    """The networks, the tests of the corrected ones, and what harmonics explain."""

    networks: dict[str, SpectralConnectivity]
    tests: dict[str, EdgeSignificance]
    explained: tuple[float, float, float] | None
    #: Under a correction that leaves the sources in: the number of significant cross
    #: edges that would stay without them.
    n_unmixed: int | None = None


def connected(
    nodes: Nodes, bands: Mapping[int, Band], correction: str, keys: Sequence[str]
) -> Connected:
    """Return the networks whose names begin with ``keys``."""
    plain, unmixed, n = nodes.plain, nodes.unmixed, max(bands)
    wanted = {
        k: v for k, v in network_set(n, correction).items() if k.startswith(tuple(keys))
    }
    pairs = Wanted.of(plain, None, len(wanted))
    if correction == "spatial" and unmixed:
        before = {k: one for k, one in wanted.items() if not one.corrected_bands}
        after = {key: one for key, one in wanted.items() if key not in before}
        networks = connect(plain, bands, before, Correction(), pairs)
        known = {
            before[k]: con.get_data()[..., 0].ravel() for k, con in networks.items()
        }
        networks |= connect(unmixed.clean, bands, after, unmixed.rest, pairs, known)

        def lenient(job: Measurement) -> Measurement:
            return replace(job, recording=unmixed.lenient)

        clean, _, rest = unmixed
        return networks, partial(significances, networks, clean, bands, rest, lenient)
    if correction == "spatial":  # without a source, no edge has a partner
        fitted = Correction(limits={n: Limits(1.0, np.zeros(0))})
    else:
        fitted = fit_correction(correction, plain, bands)
    networks = connect(plain, bands, wanted, fitted, pairs)
    return networks, partial(significances, networks, plain, bands, fitted)


def measure(nodes: Nodes, bands: Mapping[int, Band], correction: str) -> Measured:
    """Measure and test the networks."""
    plain, unmixed, n = nodes.plain, nodes.unmixed, max(bands)
    networks, tested = connected(
        nodes, bands, correction, list(wanted := network_set(n, correction))
    )
    tests, pairs = tested(), Wanted.of(plain, None, len(wanted))
    if not (test := tests.get("cross")):
        return Measured(networks, tests, None)

    clean, _, rest = unmixed or (plain, None, Correction().with_coef(plain, bands))
    job = Measurement.of(clean, bands, [wanted["cross_corrected"]], rest)
    explained = explained_share(
        Measurement.of(plain, bands, [wanted["cross"]], Correction()), job
    )
    if correction == "spatial" or not unmixed:
        return Measured(networks, tests, explained)
    values = job.again(pairs.pairs).reshape(test.significant.shape)
    stay = test.significant & (values > test.threshold)
    stay &= rest.limits[n].pvalue <= 0.05
    return Measured(networks, tests, explained, int(stay.sum()))
