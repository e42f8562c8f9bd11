"""Networks as mne-connectivity's stock containers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._utils.types import Array, Band
from .graph import Graph

if TYPE_CHECKING:
    from mne_connectivity import SpectralConnectivity

#: Raise this when the meaning of a saved attribute changes, and migrate the old.
FORMAT_VERSION = 1
#: What a container costs for each pair: mostly the text of its coordinate.
BYTES_PER_PAIR = 160


@dataclass(frozen=True)
class Measure:
    """What a network holds, for seeds at ``ratio[0]`` and targets at ``ratio[1]``."""

    ratio: tuple[int, int]
    method: str
    correction: str | None = None


def spectral_container(
    values: Array,
    names: Sequence[str],
    measure: Measure,
    bands: Mapping[int, Band],
    indices: str | tuple[list[int], ...] = "all",
    **attrs: object,
) -> SpectralConnectivity:
    """Wrap values by pair, or by epoch and pair; attributes stay flat for saving."""
    from mne_connectivity import EpochSpectralConnectivity, SpectralConnectivity

    container = SpectralConnectivity if values.ndim == 1 else EpochSpectralConnectivity
    return container(
        data=values[..., None],
        **container_fields(names, measure, bands, indices),
        **attrs,
    )


def mean_container(values: Array, graphs: Sequence[Graph]) -> SpectralConnectivity:
    """Wrap a matrix that sums up some of our networks, at their mean bands."""
    attrs = graphs[0].attrs
    fundamental, limits = (
        np.mean([graph.attrs[key] for graph in graphs], axis=0).tolist()
        for key in ("fundamental", "bands")
    )
    m, n = map(int, attrs["ratio"])
    bands = {1: tuple(fundamental), m: tuple(limits[:2]), n: tuple(limits[2:])}
    measure = Measure((m, n), attrs["method"], attrs["correction"])
    return spectral_container(
        values.ravel(), graphs[0].names, measure, bands, n_recordings=len(graphs)
    )


def container_fields(
    names: Sequence[str],
    measure: Measure,
    bands: Mapping[int, Band],
    indices: str | tuple[list[int], ...],
) -> dict[str, object]:
    """Return what all of our containers are made with."""
    seed, target = (bands[k] for k in measure.ratio)
    return {
        "freqs": [float(np.mean(target))],
        "n_nodes": len(names),
        "names": [str(name) for name in names],
        "indices": indices,
        "method": measure.method,
        "spec_method": "butterworth-hilbert",
        "fundamental": list(bands[1]),
        "bands": [*seed, *target],
        "ratio": list(measure.ratio),
        "correction": measure.correction or "none",
        "harmoni_format": FORMAT_VERSION,
    }
