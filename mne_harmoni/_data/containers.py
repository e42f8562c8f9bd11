"""Networks and their time courses, in mne-connectivity's stock containers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import (
    Array,
    Band,
    SpectralConnectivity,
    SpectroTemporalConnectivity,
)
from .graph import Graph

#: Raise this when the meaning of a saved attribute changes, and migrate the old.
FORMAT_VERSION = 1
#: What a container costs for each pair: mostly the text of its coordinate.
BYTES_PER_PAIR = 160

#: A seed and a target, by name.
Edge: TypeAlias = tuple[str, str]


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
    fields = container_fields(names, measure, bands, indices)
    return container(data=values[..., None], **fields, **attrs)


def refilled(
    con: SpectralConnectivity,
    values: Array,
    measure: Measure,
    bands: Mapping[int, Band],
    **attrs: object,
) -> SpectralConnectivity:
    """Return a copy with another network, which is far faster than a new container."""
    out, own = con.copy(), container_fields(con.names, measure, bands, con.indices)
    out.xarray.data, out.xarray["freqs"] = values[..., None], own["freqs"]
    out.attrs.update({k: own[k] for k in ("method", "bands", "ratio", "correction")})
    out.attrs.update(attrs)
    return out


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


@dataclass(frozen=True)
class Courses:
    """Absolute values by person, edge and time; NaN where someone lacks one."""

    values: Array
    #: (person, 1, time); NaN for results of releases before 0.5.
    chance: Array
    edges: list[Edge]
    times: Array
    method: str

    @classmethod
    def of(
        cls,
        couplings: Sequence[SpectroTemporalConnectivity],
        edges: Sequence[Edge] | None = None,
    ) -> Courses:
        """Take the times that all cover, as finely as the finest has them."""
        for one in couplings:
            if not hasattr(one, "times") or "ratio" not in getattr(one, "attrs", ()):
                raise TypeError(
                    "Coupling over time must come from coupling_over_time; got "
                    f"{type(one).__name__}."
                )
        kinds = {"{} at {}:{}".format(c.method, *c.attrs["ratio"]) for c in couplings}
        if len(kinds) > 1:
            raise InputError(
                f"Give one method and ratio; got {listing(sorted(kinds))}."
            )
        own = [np.atleast_1d(one.times).astype(float) for one in couplings]
        first, last = max(t[0] for t in own), min(t[-1] for t in own)
        shared = [t[(t >= first - 1e-9) & (t <= last + 1e-9)] for t in own]
        finest = max(shared, key=len)
        if len(finest) < 2:
            raise InputError("The results share no times. Cut everyone's epochs alike.")
        rows = [_rows(one) for one in couplings]
        m, n = couplings[0].attrs["ratio"]
        edges = _chosen(rows, edges, directed=m != n)
        values, chance = [], []
        for one, times, row in zip(couplings, own, rows, strict=True):
            data = np.abs(one.get_data("raveled")[:, 0])
            data = np.vstack([data, np.full(len(times), np.nan)])
            level = np.array(one.attrs.get("chance_by_time", data[-1]), float)
            values.append(_at(data[[row.get(e, -1) for e in edges]], times, finest))
            chance.append(_at(level[None], times, finest))
        method = couplings[0].method
        return cls(np.array(values), np.array(chance), edges, finest, method)


def _rows(con: SpectroTemporalConnectivity) -> dict[Edge, int]:
    """Return each edge's row; within a band, its ends are in the order of names."""
    names = [str(name) for name in np.atleast_1d(con.names)]
    ends = con.indices
    if not isinstance(ends, tuple):
        ends = np.indices((len(names), len(names))).reshape(2, -1)
    edges = [(names[i], names[j]) for i, j in zip(*ends, strict=True)]
    rows = {edge: row for row, edge in enumerate(edges)}
    m, n = con.attrs["ratio"]
    if m != n:
        return rows
    return {(min(e), max(e)): row for e, row in rows.items() if e[0] != e[1]}


def _chosen(
    rows: list[dict[Edge, int]], edges: Sequence[Edge] | None, directed: bool
) -> list[Edge]:
    known = dict.fromkeys(edge for own in rows for edge in own)
    if edges is None:
        return list(known)
    if np.ndim(np.array(edges, object)) != 2 or len(edges[0]) != 2:
        raise TypeError(f"edges must be a list of (seed, target) names; got {edges!r}.")
    chosen = [(a, b) if directed else (min(a, b), max(a, b)) for a, b in edges]
    if unknown := [f"{a} - {b}" for a, b in chosen if (a, b) not in known]:
        raise InputError(f"There is no edge {listing(unknown)}.")
    return chosen


def _at(values: Array, times: Array, wanted: Array) -> Array:
    """Return the nearest samples; a mean of two would lower the noise floor."""
    return values[:, np.abs(times[:, None] - wanted).argmin(axis=0)]
