"""Fit the sensors' model and take it to the nodes, for all data or each half."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from .._graphs.graph import as_graph
from .._inverse.label_filters import LabelFilters
from .._recording.recording import Recording
from .._recording.views import halved, holding
from .._utils.messages import muted
from .._utils.types import Band
from ..sources._fit import fit_silently
from ..sources._model import SourceModel
from ._measures import measures_of
from ._networks import Connected, Nodes, connected
from ._options import Options
from ._signals import describe_power, describe_signals

if TYPE_CHECKING:
    from pandas import DataFrame


class Fitted(NamedTuple):
    """The nodes, and what the model gives there."""

    nodes: Nodes
    #: The model, or why there is none.
    model: SourceModel | str
    power: DataFrame | None
    #: The networks within bands, if the band that is reported is another.
    wide: Connected | None


def fitted(
    sensors: Recording,
    bands: Mapping[int, Band],
    filters: LabelFilters | None,
    options: Options,
) -> Fitted:
    """Fit sensors that hold their bands."""
    fit = power = wide = None
    try:
        model: SourceModel | str = (
            fit := fit_silently(sensors, bands, options.n)
        ).model
    except (ValueError, MemoryError) as error:
        if options.correction == "spatial":
            raise
        model = str(error)
    if fit:
        power = describe_power(sensors, bands, fit.model, filters, options.band)
    if options.band:
        other = {1: bands[1], options.n: options.band}
        nodes = Nodes.of(holding(sensors, other), filters, fit).refitted(other)
        wide = connected(nodes, other, options.correction, ["fundamental", "harmonic"])
    return Fitted(Nodes.of(sensors, filters, fit), model, power, wide)


def of_halves(
    sensors: Recording,
    bands: Mapping[int, Band],
    filters: LabelFilters | None,
    options: Options,
) -> DataFrame | None:
    """Return the measures of each half, or None if those are too short.

    One model for both would make their corrected values alike by itself.
    """
    from pandas import concat

    tables = []
    for number, half in enumerate(halved(sensors), 1):
        try:
            with muted():
                held = holding(half.for_bands(bands), bands)
                nodes, _, power, wide = fitted(held, bands, filters, options)
                keys = ["cross"] if wide else ["cross", "harmonic"]
                networks = connected(nodes, bands, options.correction, keys)[0]
                signals = describe_signals(
                    nodes.plain, as_graph(networks["cross"]), power
                )
        except ValueError:
            return None
        networks |= wide[0] if wide else {}
        tables.append(measures_of(networks, power, signals).assign(half=number))
    return concat(tables)
