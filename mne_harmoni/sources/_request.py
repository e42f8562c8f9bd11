"""Turn the arguments that all measurements share into the nodes to measure."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from .._data.bands import (
    Bands,
    Fundamental,
    fitted_band,
    given_bands,
    harmonic_bands,
    resolve_bands,
)
from .._data.objects import names_of, pick_names
from .._data.recording import Recording
from .._data.views import holding, in_window, of_readers
from .._head.label_filters import LabelFilters, Reduction, channels_of, label_filters
from .._utils.checks import check_ratio, check_whole, listing
from .._utils.errors import InputError
from .._utils.threads import one_thread
from .._utils.types import Band, Inst, Picks
from ._cleaning import opened_for
from ._estimator import HarmonicSources
from ._fitted import (
    CorrectionSpec,
    correction_name,
    fit_bands_of,
    method_for,
    part_of,
    stages_of,
)
from ._nodes import Nodes


def harmonic_of(n: int | None, correction: CorrectionSpec) -> int:
    """Return ``n`` checked; for None, a given model's lowest multiple, or else 2."""
    if n is None and isinstance(correction, HarmonicSources):
        return min(stage.model.n for stage in stages_of(correction))
    return 2 if n is None else check_whole("n", n, 2)


@dataclass
class Request:
    """A measurement's data, bands, correction and head model.

    The properties derive each further step from these when it is first needed, and
    cache the costly ones.
    """

    inst: Inst
    fundamental: Fundamental
    #: The multiples (m, n) of the fundamental that are compared.
    ratio: tuple[int, int]
    #: The caller's argument ``bands``.
    given: Bands
    correction: CorrectionSpec
    #: How the sensors are reduced to labels, if at all.
    head: Reduction
    picks: Picks = None
    reject_by_annotation: bool = True
    #: Whether to warn if a few samples dominate a band.
    watch: ClassVar[bool] = True

    def __post_init__(self) -> None:
        correction_name(self.correction, (None, "spatial", "harmoni", "strict"))
        self.ratio = check_ratio(self.ratio)
        self._harmonics = sorted(set(self.ratio) - {1})
        self.has_labels = not (self.head.inverse is None and self.head.labels is None)

    @cached_property
    def model(self) -> HarmonicSources | None:
        """The given model, reduced to the rhythm that is measured; None if none."""
        if not isinstance(self.correction, HarmonicSources):
            return None
        # This call only raises if the model lacks one of the harmonics.
        part_of(self.correction, self.fundamental, self._harmonics)
        return part_of(self.correction, self.fundamental)

    @cached_property
    def sensors(self) -> Recording:
        """The data, in the model's, the inverse operator's or the picked channels."""
        inst = self.inst
        reject = self.reject_by_annotation
        if self.model:
            return opened_for(stages_of(self.model), self.model.info_, inst, reject)
        if self.has_labels:
            channels = partial(channels_of, how=self.head, picks=self.picks)
            return Recording.open(inst, channels, reject)
        return Recording.open(inst, self.picks, reject)

    @property
    def method(self) -> str | None:
        """The name of the correction that applies to these data; None for none."""
        if isinstance(self.correction, HarmonicSources):
            return "spatial"
        return method_for(self.correction, self.sensors)

    @cached_property
    def rhythm(self) -> Band:
        """The fundamental's band."""
        if self.model:
            return self.model.bands_[1]
        return resolve_bands(self.sensors, self.fundamental, [], None)[1]

    @cached_property
    def bands(self) -> dict[int, Band]:
        """The fundamental (key 1) and the bands that are measured, by multiple."""
        given = given_bands(self.given, self.ratio)
        if self.model:
            given = {k: self.model.bands_[k] for k in self._harmonics} | given
        if self.ratio[0] == self.ratio[1]:  # a single band may overlap any other
            return harmonic_bands(self.rhythm, self.ratio) | given
        return harmonic_bands(self.rhythm, self.ratio, given)

    @cached_property
    def fitted_bands(self) -> dict[int, Band]:
        """The bands in which the sources and the labels are fitted, by multiple."""
        if self.model:
            stages = [
                stage for stage in stages_of(self.model) if stage.model.n in self.ratio
            ]
            return {1: self.rhythm} | {
                stage.model.n: stage.bands[stage.model.n] for stage in stages
            }
        return {k: fitted_band(self.rhythm, k, self.bands[k]) for k in self.bands}

    @cached_property
    def _usable(self) -> Recording:
        """The sensors, in the spans that are long enough to be filtered.

        For a spatial correction they also cache their bands, which it reads often.
        """
        sensors = self.sensors.for_bands({k: self.bands[k] for k in sorted(self.ratio)})
        if self.method:  # a correction needs the fundamental too
            sensors = sensors.for_bands(self.fitted_bands)
        if self.method == "spatial":
            return holding(sensors, self.fitted_bands, self.watch)
        return sensors

    @cached_property
    def filters(self) -> LabelFilters | None:
        """The filters from the sensors to the nodes; None if the nodes are those."""
        if self.has_labels:
            if self.model:
                bands = fit_bands_of(self.model)
            else:
                bands = list(self.fitted_bands.values())
            reduction = replace(self.head, fit_band=bands)
            return label_filters(self._usable, reduction, self.picks)
        if not self.model:
            return None
        items = self.sensors.items
        model_names = self.sensors.names
        if self.picks is None:  # the nodes are in the data's order, not the model's
            fitted = set(model_names)
            names = [name for name in names_of(items[0]) if name in fitted]
        else:
            names = pick_names(items, self.picks)
        if names == model_names:
            return None
        missing = [name for name in names if name not in model_names]
        if missing:
            raise InputError(f"picks has {listing(missing)}, which the model lacks.")
        rows = np.eye(len(model_names))[[model_names.index(name) for name in names]]
        return LabelFilters(self.sensors, names, rows)

    @property
    def names(self) -> list[str]:
        """The names of the nodes."""
        return self.filters.names if self.filters else self.sensors.names

    @property
    def indexed_names(self) -> list[str]:
        """The names to which ``indices`` refers: the labels, or all channels."""
        return self.names if self.has_labels else names_of(self.sensors.items[0])

    def nodes(
        self,
        tmin: float | None = None,
        tmax: float | None = None,
        once: bool = True,
        run: int | None = None,
    ) -> Recording:
        """Return the nodes, with the sources of any spatial correction.

        ``tmin`` and ``tmax`` (in seconds) and ``run`` (the index of a reader) limit
        what is measured; the model and the labels are still fitted on all data. With
        ``once``, samples that the windows of several epochs share count only once.
        """
        sensors = self._usable
        if not (self.filters or sensors.held):
            return in_window(sensors, tmin, tmax, once)

        def make() -> Nodes:
            window = in_window(sensors, tmin, tmax, once)
            if run is not None:
                window = of_readers(window, [run])
            if not self._harmonics or self.method != "spatial":
                return Nodes.of(window, self.filters)
            if not self.has_labels:
                sensors.warn_flat()  # ahead of the fit's less specific warning
            model = self.fitted
            held = holding(window, self.bands, self.watch)
            with one_thread():
                return Nodes.of(held, self.filters).corrected_by(model, self.bands)

        if not isinstance(self.inst, Recording):
            return make()
        # An analysis asks for the same nodes several times. It keeps its model and its
        # operator alive, so their ids are safe as a key.
        key = id(self.model), id(self.head.inverse), *self.bands.items()
        return sensors.remembered(key, make)

    @cached_property
    def fitted(self) -> HarmonicSources:
        """The model that was given, or else one fitted to these data."""
        return self.model or self.fit()

    def fit(self) -> HarmonicSources:
        """Fit a model on the sensors."""
        bands = {k: self.fitted_bands[k] for k in self._harmonics}
        model = HarmonicSources(self.rhythm, self._harmonics, bands=bands)
        return model.fit(self._usable)
