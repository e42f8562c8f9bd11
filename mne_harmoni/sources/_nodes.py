"""The signals that are measured: the sensors, or labels that are mixed from them.

Label filters are linear, so a label's band is the filter times the sensors' band, and
a source's harmonic has the filter times its field there. Nothing is filtered twice.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

from .._data.recording import Recording
from .._data.spans import Span
from .._data.views import joined, mixed
from .._head.label_filters import LabelFilters
from .._signal.analytic import mix
from .._signal.bandpass import Block, FilterBank, one_of
from .._utils.types import Array, Band
from ._cleaning import rows_by_stage, ways_to
from ._estimator import HarmonicSources
from ._fitted import stages_of
from ._model import SourceModel
from ._multiples import fits_beside
from ._refit import Levels, Refit, refit

#: Of a band's values. Beyond that, a second copy costs more than making it again.
_MOST_KEPT = 2**23


@dataclass(frozen=True, kw_only=True)
class Nodes(Recording):
    """A recording whose blocks come from its sensors, with their sources beside."""

    sensors: Recording
    #: From the sensors to the nodes; None if they are the same.
    weights: Array | None
    #: By multiple: the model of the sensors in these data.
    fits: Mapping[int, Refit] = field(default_factory=dict)
    #: By multiple: the sources whose harmonics go, with their fields at the nodes.
    sources: Mapping[int, SourceModel] = field(default_factory=dict)
    #: By multiple: each node's own harmonic, which goes last. None is Harmoni's.
    coef: Mapping[int, Array] | None = None
    #: By multiple: the same sources at any other multiples that its band holds.
    beside: Mapping[int, list[SourceModel]] = field(default_factory=dict)

    @classmethod
    def of(cls, sensors: Recording, filters: LabelFilters | None) -> Nodes:
        """Return the labels of some filters, or else the sensors."""
        plain = mixed(sensors, filters.weights, filters.names) if filters else sensors
        same = {part.name: getattr(plain, part.name) for part in fields(Recording)}
        return cls(
            **same, sensors=sensors, weights=filters.weights if filters else None
        )

    @property
    def _scaled_weights(self) -> Array | None:
        if self.weights is None:
            return None
        return self.weights * self.sensors.units / self.scale[:, None]

    def corrected_by(self, model: HarmonicSources, bands: Mapping[int, Band]) -> Nodes:
        """Return the nodes with a model's sources in every band above the rhythm."""
        stages, fits, sources, coef = stages_of(model), {}, {}, {}
        levels, beside = Levels(model.alpha, model.min_share), {}
        for stage, rows in zip(
            stages, rows_by_stage(stages, model.exclude), strict=True
        ):
            if (n := stage.model.n) not in bands:
                continue
            way = next(filter(None, ways_to([stage], model.info_, self.sensors)), None)
            weights = self._scaled_weights
            fit = refit(self.sensors, bands, stage.model, way, levels, weights)
            fits[n], sources[n] = fit, self._at_nodes(fit.model, rows)
            coef[n] = fit.coef if rows is None else 0 * fit.coef
            beside[n] = [
                self._at_nodes(other.model, other.rows)
                for other in fits_beside(self.sensors, model, fit.model, bands[n])
                if len(other.model) and other.model.n not in bands
            ]
        has_sources = any(len(fit.model) for fit in fits.values())
        own = coef if has_sources else None
        return replace(self, fits=fits, sources=sources, coef=own, beside=beside)

    def _at_nodes(self, model: SourceModel, rows: Array | None) -> SourceModel:
        model = model.doubting_coherent_places()  # for the upper bound
        chosen = model if rows is None else model.of_rows(rows)
        return chosen if self.weights is None else chosen.at(self.weights)

    def uncorrected(self) -> Recording:
        """Return the same signals without sources, for one pass in other bands."""
        return replace(self, sources={}, sensors=replace(self.sensors, held=None))

    def every_epoch(self) -> Nodes:
        """Return the nodes with overlapping epochs whole."""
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
        """Yield the nodes' bands. If the sensors hold theirs, small ones are kept."""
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
        # Spatial filters magnify whatever breaks the rank of the data.
        bank, weights = replace(bank, linear=True), self._scaled_weights
        models = [
            model
            for n, model in self.sources.items()
            if len(model) and {1, n} <= set(bank.bands)
        ]
        for block in self.sensors.blocks(bank, spans, watch, margins or bool(models)):
            for model in models:
                for one in (model, *self.beside[model.n]):
                    block = one.seen_in(block, bank, self.sensors.scale, model.n)
            if weights is not None:
                block = one_of([block])  # short spans are mostly margins
                bands = {k: mix(weights, band) for k, band in block.signals.items()}
                block = replace(block, signals=bands)
            yield block
