"""A user's measure in a study: the MNE object that it gets, and how its value is read.

The section "Further measures" of doc/studies.rst lists what it may return.
"""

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
#: The largest number of quantities that one function may return.
MOST_QUANTITIES = 50


def call_measure(
    function: Callable[[Any], Any], name: str, nodes: Recording, band: Band
) -> DataFrame:
    """Call a user's function, and return a row by node and a column by quantity.

    ``band`` is not used; it is there because every ``Measure.of_nodes`` gets it.
    """
    inst = _joined(nodes) if nodes.kind == "raw" else _whole_epochs(nodes)
    columns = _columns(function(inst), name, nodes.names)
    if len(columns) > MOST_QUANTITIES:
        raise InputError(
            f"It returned {len(columns)} quantities, and a study tests at most "
            f"{MOST_QUANTITIES} of each measure. Index nodes by their names."
        )
    return DataFrame(columns)


def _joined(nodes: Recording) -> Sensors:
    """Return the clean spans as one Raw, with their events and a bad mark at each seam.

    A function that ignores annotations thus gets no other condition and no artefact.
    """
    sfreq = nodes.sfreq
    spans = nodes.spans
    data = np.hstack([nodes.read(span) for span in spans])
    starts = np.cumsum([0, *map(len, spans)])
    marks: list[Mark] = []
    for number, reader in enumerate(nodes.readers):
        indices = [k for k, span in enumerate(spans) if span.reader == number]
        if not indices:
            continue
        # The spans' starts and stops in seconds, in their run and in the joined Raw.
        old_times = np.ravel([(spans[k].start, spans[k].stop) for k in indices]) / sfreq
        new_times = np.ravel([starts[k : k + 2] for k in indices]) / sfreq
        for onset, duration, text in reader.marks:
            first, last = np.interp([onset, onset + duration], old_times, new_times)
            # An onset lies in a span if an odd number of those ends come before it.
            is_clean = np.searchsorted(old_times, onset + 0.5 / sfreq) % 2
            if meaning(text) == "event" and (is_clean or last - first > 1 / sfreq):
                marks.append((first, last - first, text))
    # The very start is a seam too, if data before the first span were left out.
    seams = starts[:-1] if spans[0].start else starts[1:-1]
    for seam in seams / sfreq:
        # MNE's spectra pass over a bad mark only if it holds a sample.
        marks += [(seam, 1 / sfreq, "BAD boundary"), (seam, 0, "EDGE boundary")]
    raw = mne.io.RawArray(data, nodes.info.copy(), verbose=False)
    columns = zip(*marks, strict=True) if marks else ([], [], [])
    return raw.set_annotations(mne.Annotations(*columns), emit_warning=False)


def _whole_epochs(nodes: Recording) -> Sensors:
    """Return the epochs in which nothing is marked as bad."""
    spans = nodes.every_epoch().spans
    selections = []
    whole = {
        span.reader for span in spans if len(span) == nodes.readers[span.reader].n_times
    }
    for epochs, readers in zip(nodes.items, readers_by_item(nodes), strict=True):
        kept = [k for k, reader in enumerate(readers) if reader in whole]
        if kept:
            selection = epochs[kept].pick(nodes.names)
            selections.append(selection)
            if selection.metadata is not None and OWN_MARKS in selection.metadata:
                metadata = selection.metadata.drop(columns=OWN_MARKS)
                selection.metadata = metadata if metadata.shape[1] else None
    if not selections:
        raise InputError("Every epoch has bad data, so there is none to give it.")
    if len(selections) == 1:
        return selections[0]
    return mne.concatenate_epochs(selections, verbose="error")


def _columns(value: Any, name: str, nodes: list[str]) -> dict[str, Series]:
    """Turn a function's value into a Series for each quantity, by the quantity's name.

    A Series is indexed by node, or by ``NO_NODE`` for a value of the whole recording.
    The quantities of a dict are called ``name_key``.
    """
    if isinstance(value, Mapping) and not isinstance(value, mne.Covariance):
        if value and set(value) <= set(nodes):
            return _columns(Series(value), name, nodes)
        return {
            quantity: column
            for key, item in value.items()
            for quantity, column in _columns(item, f"{name}_{key}", nodes).items()
        }
    numbers = numbers_of(value)
    if isinstance(value, Series | DataFrame):
        return _of_table(value, name, nodes)
    if hasattr(value, "n_nodes"):  # a container of mne-connectivity
        return {name: _of_network(value, nodes)}
    # A Spectrum, TFR or Evoked is averaged within each channel.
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
    """Turn a Series or DataFrame into quantities, as ``_columns`` does.

    A DataFrame whose rows and columns name the same nodes is read as a network.
    """
    if not value.index.is_unique:
        raise InputError("It returned a table with the same label twice.")
    if isinstance(value, DataFrame):
        if set(value.index) <= set(nodes) and set(value.index) == set(value.columns):
            return {name: _of_edges(value[value.index].to_numpy(float), value.index)}
        # The nodes go into the rows, so that each column is a quantity.
        table = value.T if set(value.columns) <= set(nodes) else value
        return _columns(dict(table.items()), name, nodes)
    if value.index.isin(nodes).all():
        return {name: value.astype(float)}
    if isinstance(value.index, pd.RangeIndex):
        return _columns(value.to_numpy(float), name, nodes)
    if value.index.isin(nodes).any():
        unknown = value.index[~value.index.isin(nodes)]
        raise InputError(
            f"It returned values for {listing(unknown)}, which are no nodes."
        )
    return _columns(value.to_dict(), name, nodes)


def _of_network(network: Any, nodes: list[str]) -> Series:
    """Return the mean of each node's edges in a container of mne-connectivity.

    Epochs, frequencies and times are averaged first.
    """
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
    """Return the mean of each node's edges; ``matrix`` is (n_nodes, n_nodes)."""
    # A directed measure, such as the signed imaginary coherence, has the same sum over
    # both directions in every pair.
    sums = matrix + matrix.T
    known = np.isfinite(sums) & ~np.eye(len(matrix), dtype=bool)
    if known.any() and np.ptp(sums[known]) <= 1e-9 * np.ptp(matrix[known]):
        raise InputError(
            "Its edges have a direction, so their mean at a node says nothing. Return "
            "their absolute values, or the edges that you want as a dict."
        )
    return Series(node_means(matrix), list(names))
