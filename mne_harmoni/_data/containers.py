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

#: Raise this when a saved attribute changes its meaning, and migrate older files.
FORMAT_VERSION = 1
#: A container's memory for each pair of nodes, mostly the text of its coordinate.
BYTES_PER_PAIR = 160

#: A seed and a target, by name.
Edge: TypeAlias = tuple[str, str]


@dataclass(frozen=True)
class Measure:
    """The kind of coupling that a network holds."""

    #: The multiples of the fundamental at which the seeds and the targets lie.
    ratio: tuple[int, int]
    #: The name of the coupling measure.
    method: str
    #: The name of the correction for harmonics, or None for uncorrected values.
    correction: str | None = None


def spectral_container(
    values: Array,
    names: Sequence[str],
    measure: Measure,
    bands: Mapping[int, Band],
    indices: str | tuple[list[int], ...] = "all",
    **attrs: object,
) -> SpectralConnectivity:
    """Put a network in a container with one frequency.

    ``values`` has the shape (n_pairs,) or (n_epochs, n_pairs). The attributes must be
    flat, not nested, so that the container can be saved.
    """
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
    """Return a copy of ``con`` that holds another network on the same pairs.

    This is far faster than making a new container.
    """
    copy = con.copy()
    fields = container_fields(con.names, measure, bands, con.indices)
    copy.xarray.data = values[..., None]
    copy.xarray["freqs"] = fields["freqs"]
    for key in ("method", "bands", "ratio", "correction"):
        copy.attrs[key] = fields[key]
    copy.attrs.update(attrs)
    return copy


def mean_container(values: Array, graphs: Sequence[Graph]) -> SpectralConnectivity:
    """Put a matrix that summarises ``graphs`` in a container, at their mean bands."""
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
    """Return the keyword arguments that all of this package's containers share."""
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
    """The time courses of coupling of several people, on common edges and times."""

    #: Absolute values, (n_people, n_edges, n_times); NaN where a person lacks an edge.
    values: Array
    #: The noise floor, (n_people, 1, n_times); NaN for results of releases before 0.5.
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
        """Combine results of ``coupling_over_time``, for ``edges`` or else all edges.

        The times are those that all results cover, on the finest of their grids.
        """
        for coupling in couplings:
            if not hasattr(coupling, "times") or "ratio" not in getattr(
                coupling, "attrs", ()
            ):
                raise TypeError(
                    "Coupling over time must come from coupling_over_time; got "
                    f"{type(coupling).__name__}."
                )
        kinds = {"{} at {}:{}".format(c.method, *c.attrs["ratio"]) for c in couplings}
        if len(kinds) > 1:
            raise InputError(
                f"Give one method and ratio; got {listing(sorted(kinds))}."
            )
        all_times = [
            np.atleast_1d(coupling.times).astype(float) for coupling in couplings
        ]
        first = max(t[0] for t in all_times)
        last = min(t[-1] for t in all_times)
        shared = [t[(t >= first - 1e-9) & (t <= last + 1e-9)] for t in all_times]
        finest = max(shared, key=len)
        if len(finest) < 2:
            raise InputError("The results share no times. Cut everyone's epochs alike.")
        rows = [_rows(coupling) for coupling in couplings]
        m, n = couplings[0].attrs["ratio"]
        edges = _chosen(rows, edges, directed=m != n)
        values, chance = [], []
        for coupling, times, row_of in zip(couplings, all_times, rows, strict=True):
            data = np.abs(coupling.get_data("raveled")[:, 0])
            # A last row of NaN stands for the edges that this person lacks.
            data = np.vstack([data, np.full(len(times), np.nan)])
            level = np.array(coupling.attrs.get("chance_by_time", data[-1]), float)
            values.append(
                _at(data[[row_of.get(edge, -1) for edge in edges]], times, finest)
            )
            chance.append(_at(level[None], times, finest))
        method = couplings[0].method
        return cls(np.array(values), np.array(chance), edges, finest, method)


def _rows(con: SpectroTemporalConnectivity) -> dict[Edge, int]:
    """Return the row of the container's data that holds each edge.

    Within one band, edges are undirected: their two names are sorted, and the diagonal
    is left out.
    """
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
    """Return the checked ``edges``, or all edges of any person if that is None."""
    known = dict.fromkeys(edge for row_of in rows for edge in row_of)
    if edges is None:
        return list(known)
    if np.ndim(np.array(edges, object)) != 2 or len(edges[0]) != 2:
        raise TypeError(f"edges must be a list of (seed, target) names; got {edges!r}.")
    chosen = [(a, b) if directed else (min(a, b), max(a, b)) for a, b in edges]
    unknown = [f"{a} - {b}" for a, b in chosen if (a, b) not in known]
    if unknown:
        raise InputError(f"There is no edge {listing(unknown)}.")
    return chosen


def _at(values: Array, times: Array, wanted: Array) -> Array:
    """Return the samples nearest to the times ``wanted``.

    Interpolation would average two samples, and so lower the noise floor.
    """
    return values[:, np.abs(times[:, None] - wanted).argmin(axis=0)]
