"""A user's function in a study: the object that it gets, and its value by node."""

from collections.abc import Callable, Mapping
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne_connectivity import Connectivity
from pandas import DataFrame, Series

from .._data.graph import as_graph
from .._data.readers import OWN_MARKS, meaning
from .._data.recording import Recording
from .._data.views import readers_by_item
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, Band, Mark, Sensors
from ..analysis._measures import node_means
from ..sources._values import labels_of, numbers_of

#: In place of a node's name, for a value of the whole recording.
NO_NODE = ""
MOST_QUANTITIES = 50


def called(
    function: Callable[[Any], Any], name: str, nodes: Recording, band: Band
) -> DataFrame:
    """Return a column for each quantity that a function gives."""
    inst = _joined(nodes) if nodes.kind == "raw" else _whole_epochs(nodes)
    columns = _columns(function(inst), name, nodes.names)
    if len(columns) > MOST_QUANTITIES:
        raise InputError(
            f"It returned {len(columns)} quantities, and a study tests at most "
            f"{MOST_QUANTITIES} of each measure. Index nodes by their names."
        )
    return DataFrame(columns)


def _joined(nodes: Recording) -> Sensors:
    """Return the clean spans in a row, with their events and a bad mark at each seam.

    So a function that ignores annotations gets no other condition and no artefact.
    """
    sfreq, spans = nodes.sfreq, nodes.spans
    data = np.hstack([nodes.read(span) for span in spans])
    starts = np.cumsum([0, *map(len, spans)])
    marks: list[Mark] = []
    for number, reader in enumerate(nodes.readers):
        own = [k for k, span in enumerate(spans) if span.reader == number]
        before = np.ravel([(spans[k].start, spans[k].stop) for k in own]) / sfreq
        after = np.ravel([starts[k : k + 2] for k in own]) / sfreq
        for onset, duration, text in reader.marks if own else ():
            first, last = np.interp([onset, onset + duration], before, after)
            is_clean = np.searchsorted(before, onset + 0.5 / sfreq) % 2
            if meaning(text) == "event" and (is_clean or last - first > 1 / sfreq):
                marks.append((first, last - first, text))
    for seam in starts[0 if spans[0].start else 1 : -1] / sfreq:
        # MNE's spectra pass over a bad mark only if it holds a sample.
        marks += [(seam, 1 / sfreq, "BAD boundary"), (seam, 0, "EDGE boundary")]
    raw = mne.io.RawArray(data, nodes.info.copy(), verbose=False)
    columns = zip(*marks, strict=True) if marks else ([], [], [])
    return raw.set_annotations(mne.Annotations(*columns), emit_warning=False)


def _whole_epochs(nodes: Recording) -> Sensors:
    """Return the epochs in which nothing is marked as bad."""
    spans, parts = nodes.every_epoch().spans, []
    whole = {s.reader for s in spans if len(s) == nodes.readers[s.reader].n_times}
    for epochs, readers in zip(nodes.items, readers_by_item(nodes), strict=True):
        if kept := [k for k, reader in enumerate(readers) if reader in whole]:
            parts.append(part := epochs[kept].pick(nodes.names))
            if part.metadata is not None and OWN_MARKS in part.metadata:
                table = part.metadata.drop(columns=OWN_MARKS)
                part.metadata = table if table.shape[1] else None
    if not parts:
        raise InputError("Every epoch has bad data, so there is none to give it.")
    return mne.concatenate_epochs(parts, verbose="error") if parts[1:] else parts[0]


def _columns(value: Any, name: str, nodes: list[str]) -> dict[str, Series]:
    """Read a value as quantities, each by node or of the whole recording."""
    if isinstance(value, Mapping) and not isinstance(value, mne.Covariance):
        if value and set(value) <= set(nodes):
            return _columns(Series(value), name, nodes)
        return {
            quantity: column
            for key, part in value.items()
            for quantity, column in _columns(part, f"{name}_{key}", nodes).items()
        }
    numbers = numbers_of(value)
    if isinstance(value, Series | DataFrame):
        return _of_table(value, name, nodes)
    if hasattr(value, "n_nodes"):
        return {name: _of_network(value, nodes)}
    if hasattr(value, "ch_names") and not isinstance(value, mne.Covariance):
        return {name: Series(numbers).groupby(labels_of(value).channel).mean()}
    if numbers.size == 1:
        return {name: Series(numbers, [NO_NODE])}
    shape = np.squeeze(value).shape
    if shape == (len(nodes),):
        return {name: Series(numbers, nodes)}
    raise InputError(
        f"It returned the shape {shape}, but a study needs a number, or one for each "
        f"of the {len(nodes)} nodes. Average the rest, or name several in a dict."
    )


def _of_table(
    value: Series | DataFrame, name: str, nodes: list[str]
) -> dict[str, Series]:
    if not value.index.is_unique:
        raise InputError("It returned a table with the same label twice.")
    if isinstance(value, DataFrame):
        if set(value.index) <= set(nodes) and set(value.index) == set(value.columns):
            return {name: _of_edges(value[value.index].to_numpy(float), value.index)}
        parts = value.T if set(value.columns) <= set(nodes) else value
        return _columns(dict(parts.items()), name, nodes)
    if value.index.isin(nodes).all():
        return {name: value.astype(float)}
    if isinstance(value.index, pd.RangeIndex):
        return _columns(value.to_numpy(float), name, nodes)
    if value.index.isin(nodes).any():
        others = value.index[~value.index.isin(nodes)]
        raise InputError(
            f"It returned values for {listing(others)}, which are no nodes."
        )
    return _columns(value.to_dict(), name, nodes)


def _of_network(network: Any, nodes: list[str]) -> Series:
    """Average over epochs, frequencies and times, and then over each node's edges."""
    array = network.xarray
    by_pair = array.mean([dim for dim in array.dims if not dim.startswith("node_in")])
    plain = Connectivity(
        by_pair.to_numpy(), network.n_nodes, network.names, network.indices
    )
    plain.attrs.update(network.attrs)
    graph = as_graph(plain)
    names = graph.names if graph.named else nodes
    if len(names) != network.n_nodes or not set(names) <= set(nodes):
        raise InputError("Its network's nodes are not the recording's. Give it names.")
    return _of_edges(graph.values, names)


def _of_edges(matrix: Array, names: Any) -> Series:
    known = np.isfinite(matrix + matrix.T) & ~np.eye(len(matrix), dtype=bool)
    if known.any() and np.ptp((matrix + matrix.T)[known]) <= 1e-9 * np.ptp(
        matrix[known]
    ):
        raise InputError(
            "Its edges have a direction, so their mean at a node says nothing. Return "
            "their absolute values, or the edges that you want as a dict."
        )
    return Series(node_means(matrix), list(names))
