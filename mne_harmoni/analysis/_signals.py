"""The size, shape and power of each signal's harmonic, for comparing people."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._graphs.graph import Graph
from .._inverse.label_filters import LabelFilters
from .._recording.own_harmonics import fit_coef
from .._recording.recording import Recording
from .._recording.views import mixed
from .._report.exhibits import bands_of
from .._signal.phase import divide
from .._utils.types import Band
from ..bands._background import periodic_power
from ..connectivity._strict import noise_boost
from ..power._split import Split
from ..power._table import whole_table
from ..sources._model import SourceModel
from ..stats._chance import chance_level
from ._measures import decibels

if TYPE_CHECKING:
    from pandas import DataFrame


def describe_power(
    sensors: Recording,
    bands: Mapping[int, Band],
    model: SourceModel,
    filters: LabelFilters | None,
    band: Band | None = None,
) -> DataFrame:
    """Return the nodes' table of ``harmonic_power``, from the sensors' model."""
    sensors = sensors.induced()
    if filters is None:
        return whole_table(Split.of(sensors, bands, model, band=band))
    nodes = mixed(sensors, filters.weights, filters.names)
    return whole_table(Split.of(sensors, bands, model, nodes, filters.weights, band))


def describe_signals(
    recording: Recording, cross: Graph, split: DataFrame | None
) -> DataFrame:
    """Return a row for each node of a cross network.

    The harmonic's coefficient is freed of what noise in the fundamental takes from
    it, and its size of what chance adds, so that neither SNR nor duration moves it.
    """
    from pandas import DataFrame

    n = max(bands := bands_of(cross))
    power, floor = periodic_power(recording, bands)[1]
    share = np.clip(1 - divide(floor, power), 0, 1)
    coef = fit_coef(recording, bands)[n] * noise_boost(share, n)
    local = np.diag(cross.strength)
    beyond = np.sqrt(
        np.clip(1 - divide(np.array(chance_level(cross)), local) ** 2, 0, 1)
    )
    with np.errstate(divide="ignore"):
        snr = 10 * np.log10(divide(power, floor))
        shares = {}
        if split is not None:
            shares["harmonic_share"] = split.share.to_numpy()
            shares["power_left"] = decibels(split)[1]
    return DataFrame(
        {
            "node": cross.names,
            "snr": snr,
            "local_coherence": local,
            "harmonic_size": np.abs(coef) * beyond,
            "crest_sharpness": coef.real,
            "rise_steepness": coef.imag,
            **shares,
        }
    )
