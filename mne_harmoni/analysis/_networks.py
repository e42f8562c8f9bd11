"""The networks of the nodes and their tests, from the sensors' bands and model.

Label filters are linear, so a label's band is the filter times the sensors' band, and
a source's harmonic has the filter times its field there. Nothing is filtered again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from .._data.recording import Recording
from .._data.views import joined, mixed, with_blocks
from .._head.label_filters import LabelFilters
from .._signal.analytic import mix
from .._signal.bandpass import Block, FilterBank
from .._utils.types import Band, SpectralConnectivity
from ..connectivity._corrections import Correction, Limits, fit_correction
from ..connectivity._measurement import Measurement
from ..connectivity._networks import connect, network_set
from ..connectivity._pairs import Pairs, Wanted
from ..sources._fit import Fit
from ..stats._edges import EdgeSignificance, explained_share, significances


@dataclass(frozen=True)
class Nodes:
    """The signals whose networks are measured: labels, or the sensors themselves."""

    recording: Recording
    bands: Mapping[int, Band]
    #: The spatial correction at the nodes; None without sources.
    spatial: Correction | None

    @classmethod
    def of(
        cls, sensors: Recording, filters: LabelFilters | None, fit: Fit | None
    ) -> Self:
        """Pass the sensors' held bands, and their model, through any filters."""
        assert sensors.held is not None
        bank, nodes = sensors.held.bank, sensors
        blocks, model = sensors.blocks(bank), fit and fit.model
        if fit and model:
            blocks = (fit.model.seen_in(one, bank, sensors.scale) for one in blocks)
        long = joined(blocks)
        if filters is not None:
            nodes = mixed(sensors, filters.weights, filters.names)
            weights = filters.weights * sensors.units / nodes.scale[:, None]
            for bands in (block.signals for block in long):
                bands |= {k: mix(weights, band) for k, band in bands.items()}
            if fit and model:
                model = model.at(filters.weights, fit.coef(weights))

        def held(wanted: FilterBank) -> Iterator[Block]:
            assert wanted == replace(bank, linear=wanted.linear)
            return iter(long)

        spatial = Correction.of({model.n: model}, nodes.scale) if model else None
        return cls(with_blocks(nodes, bank, held), bank.bands, spatial)

    def refitted(self) -> Self:
        """Fit each node's own correction again, in another band than the model's."""
        if self.spatial is None:
            return self
        own = replace(self.spatial, coef={}).with_coef(self.recording, self.bands)
        return replace(self, spatial=own)

    def _correction(self, name: str) -> Correction:
        """Return a correction of the networks."""
        if name != "spatial":
            return fit_correction(name, self.recording, self.bands)
        # Without a source, no edge has a partner.
        none = Correction(limits={max(self.bands): Limits(1.0, np.zeros(0))})
        return self.spatial or none

    def measure(
        self, name: str, keys: tuple[str, ...], tested: bool = True
    ) -> tuple[dict[str, SpectralConnectivity], dict[str, EdgeSignificance]]:
        """Return the networks whose names begin with ``keys``, and their tests."""
        every, fitted = network_set(max(self.bands), name), self._correction(name)
        wanted = {key: one for key, one in every.items() if key.startswith(keys)}
        pairs = Wanted.of(self.recording, None, len(wanted))
        networks = connect(self.recording, self.bands, wanted, fitted, pairs)
        chosen = networks if tested else {}
        return networks, significances(chosen, self.recording, self.bands, fitted)

    def explained(
        self, name: str, test: EdgeSignificance
    ) -> tuple[tuple[float, float, float], int | None]:
        """Return the share of the cross coupling that harmonics explain.

        Under a correction that leaves the sources in, also count the significant edges
        that would stay without them.
        """
        wanted = network_set(max(self.bands), name)
        job = partial(Measurement.of, self.recording, self.bands)
        fitted = self.spatial or Correction().with_coef(self.recording, self.bands)
        after = job([wanted["cross_corrected"]], fitted)
        share = explained_share(job([wanted["cross"]], Correction()), after)
        if name == "spatial" or not self.spatial:
            return share, None
        values = after.again(Pairs.full(len(test.pvalues))).reshape(test.pvalues.shape)
        stay = test.significant & (values > test.threshold)
        return share, int(stay.sum()) * (fitted.limits[max(self.bands)].pvalue <= 0.05)
