"""The nodes that are measured: the sensors, or labels that are mixed from them.

Label filters are linear, so a label's band is its filter times the sensors' band, and a
source's field at the labels is the filters times its field at the sensors. So only the
sensors need to be band-passed.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from .._data.recording import Recording
from .._data.spans import Span
from .._data.views import joined, mixed
from .._head.label_filters import LabelFilters
from .._signal.analytic import mix
from .._signal.bandpass import Block, FilterBank, join_blocks
from .._utils.types import Array, Band
from ._cleaning import common_transfer, rows_by_stage
from ._estimator import HarmonicSources
from ._fitted import stages_of
from ._model import SourceModel
from ._multiples import fits_beside
from ._refit import Levels, Refit, refit

#: The most values of a band that are cached. Beyond that, keeping a second copy costs
#: more than computing it again.
_MOST_KEPT = 2**23


@dataclass(frozen=True, kw_only=True)
class Nodes(Recording):
    """A recording that is mixed from its sensors, with the sources of its harmonics."""

    sensors: Recording
    #: The matrix (n_nodes, n_sensors) that mixes the nodes; None if they are the
    #: sensors.
    weights: Array | None
    #: By multiple: the model of the sensors, refitted to these data.
    fits: Mapping[int, Refit] = field(default_factory=dict)
    #: By multiple: the sources whose harmonics are removed, with fields at the nodes.
    sources: Mapping[int, SourceModel] = field(default_factory=dict)
    #: By multiple: the coefficient of each node's own harmonic, which is removed after
    #: the sources'. None stands for Harmoni's coefficients.
    coef: Mapping[int, Array] | None = None
    #: By multiple: the same sources' models at other multiples that its band holds.
    beside: Mapping[int, list[SourceModel]] = field(default_factory=dict)

    @classmethod
    def of(cls, sensors: Recording, filters: LabelFilters | None) -> Nodes:
        """Return the labels that ``filters`` give, or without filters the sensors."""
        recording = (
            mixed(sensors, filters.weights, filters.names) if filters else sensors
        )
        inherited = {
            attribute.name: getattr(recording, attribute.name)
            for attribute in fields(Recording)
        }
        return cls(
            **inherited, sensors=sensors, weights=filters.weights if filters else None
        )

    @property
    def _scaled_weights(self) -> Array | None:
        """``weights`` for sensors and nodes that are both in units of their scale."""
        if self.weights is None:
            return None
        return self.weights * self.sensors.units / self.scale[:, None]

    def corrected_by(self, model: HarmonicSources, bands: Mapping[int, Band]) -> Nodes:
        """Return the nodes with a model's sources, refitted in each of ``bands``."""
        stages = stages_of(model)
        levels = Levels(model.alpha, model.min_share)
        fits = {}
        sources = {}
        coef = {}
        beside = {}
        for stage, rows in zip(
            stages, rows_by_stage(stages, model.exclude), strict=True
        ):
            n = stage.model.n
            if n not in bands:
                continue
            transfer = common_transfer(stage, model.info_, self.sensors)
            weights = self._scaled_weights
            fit = refit(self.sensors, bands, stage.model, transfer, levels, weights)
            fits[n] = fit
            sources[n] = self._at_nodes(fit.model, rows)
            # The nodes' own harmonics are removed only together with all sources.
            coef[n] = fit.coef if rows is None else 0 * fit.coef
            beside[n] = [
                self._at_nodes(other_fit.model, other_fit.rows)
                for other_fit in fits_beside(self.sensors, model, fit.model, bands[n])
                if len(other_fit.model) and other_fit.model.n not in bands
            ]
        has_sources = any(len(fit.model) for fit in fits.values())
        node_coef = coef if has_sources else None
        return replace(self, fits=fits, sources=sources, coef=node_coef, beside=beside)

    def _at_nodes(self, model: SourceModel, rows: Array | None) -> SourceModel:
        """Return the sources in ``rows`` (None for all), with fields at the nodes."""
        model = model.doubting_coherent_places()  # for the upper bound
        chosen = model if rows is None else model.of_rows(rows)
        return chosen if self.weights is None else chosen.at(self.weights)

    def uncorrected(self) -> Recording:
        """Return the same signals without sources, for one pass in other bands."""
        return replace(self, sources={}, sensors=replace(self.sensors, held=None))

    def every_epoch(self) -> Nodes:
        """Return the nodes with every epoch whole, even where epochs overlap."""
        if self.overlapping is None:
            return self
        sensors = self.sensors.every_epoch()
        return replace(self, spans=self.overlapping, overlapping=None, sensors=sensors)

    def blocks(
        self,
        bank: FilterBank,
        spans: Sequence[Span] | None = None,
        watch: bool = True,
        margins: bool = True,
    ) -> Iterator[Block]:
        """Yield the nodes' bands, block by block.

        If the sensors cache their bands, so do the nodes, unless theirs are large.
        """
        spans = self.spans if spans is None else spans
        blocks = self._from_sensors(bank, spans, watch, margins)
        n_values = len(self.names) * sum(map(len, spans)) / bank.step
        is_held = self.sensors.held is not None and spans is self.spans
        if not is_held or n_values > _MOST_KEPT:
            return blocks
        key = "blocks", bank.step, *bank.bands.items()
        return iter(self.remembered(key, lambda: joined(blocks)))

    def _from_sensors(
        self, bank: FilterBank, spans: Sequence[Span], watch: bool, margins: bool
    ) -> Iterator[Block]:
        """Band-pass the sensors, add the sources to each block, and mix the nodes."""
        # The filtering must be linear, since spatial filters magnify whatever breaks
        # the rank of the data.
        bank = replace(bank, linear=True)
        weights = self._scaled_weights
        models = [
            model
            for n, model in self.sources.items()
            if len(model) and {1, n} <= set(bank.bands)
        ]
        for block in self.sensors.blocks(bank, spans, watch, margins or bool(models)):
            for model in models:
                for at_multiple in (model, *self.beside[model.n]):
                    block = at_multiple.seen_in(
                        block, bank, self.sensors.scale, model.n
                    )
            if weights is not None:
                block = join_blocks([block])  # short spans are mostly margins
                bands = {k: mix(weights, band) for k, band in block.signals.items()}
                block = replace(block, signals=bands)
            yield block
