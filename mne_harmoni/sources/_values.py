"""Flatten whatever a user's measure returns into numbers, and restore its form."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from numbers import Number
from typing import Any

import mne
import numpy as np
import pandas as pd
from mne.time_frequency import BaseTFR, EpochsSpectrum, Spectrum
from pandas import DataFrame, Series

from .._data.objects import names_of
from .._utils.errors import InputError
from .._utils.types import Array

_SPECTRAL = Spectrum | EpochsSpectrum | BaseTFR
_SIGNALS = (
    mne.Evoked | mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
)
_PLAIN: Any = Number | np.generic | np.ndarray | list | tuple


def _is_labelled_array(value: Any) -> bool:
    """Tell whether a value is an xarray ``DataArray``, without importing xarray."""
    return hasattr(value, "dims") and hasattr(value, "to_numpy")


def _members(value: Any) -> dict[Any, Any] | None:
    """Return the members of a container by key, or None if the value is a leaf.

    A container is a dict, or a list or tuple that does not make one regular array.
    """
    if isinstance(value, Mapping) and not isinstance(value, mne.Covariance):
        return dict(value)
    if isinstance(value, list | tuple):
        shapes = {
            np.shape(item) if isinstance(item, _PLAIN) else None for item in value
        }
        if None in shapes or len(shapes) > 1:
            return dict(enumerate(value))
    return None


def _array_of(value: Any) -> Array:
    """Return a leaf's numbers as a float array, with NaN for missing values."""
    if isinstance(value, _SPECTRAL):
        data = value.__getstate__()["data"]  # get_data leaves bad channels out
    elif isinstance(value, _SIGNALS):
        data = value.data
    elif hasattr(value, "n_nodes"):  # a container of mne-connectivity
        data = value.xarray.to_numpy()
    elif isinstance(value, Series | DataFrame):
        data = value.convert_dtypes().to_numpy(na_value=np.nan)
        data = np.reshape(data.ravel().tolist(), data.shape)
    elif _is_labelled_array(value):
        data = value.to_numpy()
    elif isinstance(value, _PLAIN):
        data = value
    else:
        raise TypeError(
            "measure must return a number, an array, a pandas or xarray object, a "
            "Spectrum, TFR, Evoked, source estimate or connectivity, or a dict or list "
            f"of those; got {type(value).__name__}."
        )
    data = np.ma.asanyarray(data)
    if data.dtype.kind == "c":
        raise TypeError(
            "measure returned complex numbers, which have no interval. Return their "
            "real or imaginary part, or their absolute value."
        )
    if data.dtype.kind not in "biuf":
        raise TypeError(
            "measure returned values that are not numbers. In a table, move any names "
            "into the index."
        )
    return np.ma.filled(data.astype(float), np.nan)


def numbers_of(value: Any) -> Array:
    """Return all numbers of a value as one flat array."""
    members = _members(value)
    if members is None:
        return _array_of(value).ravel()
    return np.concatenate([[], *map(numbers_of, members.values())])


def shaped_as(value: Any, numbers: Array) -> Any:
    """Return a copy of a value that holds other numbers, in ``numbers_of``'s order."""
    members = _members(value)
    if members is not None:
        ends = np.cumsum([numbers_of(member).size for member in members.values()])
        filled = map(shaped_as, members.values(), np.split(numbers, ends))
        if isinstance(value, Mapping):
            return dict(zip(members, filled, strict=True))
        return list(filled)
    data = numbers.reshape(_array_of(value).shape).copy()
    if isinstance(value, Series):
        return Series(data, value.index, name=value.name)
    if isinstance(value, DataFrame):
        return DataFrame(data, value.index, value.columns)
    if isinstance(value, _PLAIN):
        return data if data.ndim else float(data)
    result = deepcopy(value)
    if isinstance(value, _SPECTRAL):
        result.__setstate__(result.__getstate__() | {"data": data})
    else:
        getattr(result, "xarray", result).data = data
    return result


def _pairs(network: Any, n_rows: int) -> list[str]:
    """Return a name, such as "C3 to C4", for each row of a connectivity container.

    Rows whose pairs of nodes are not known are numbered.
    """
    names = network.names or range(network.n_nodes)
    if isinstance(network.indices, tuple):
        if all(np.ndim(seed) == 0 for seed in network.indices[0]):
            ends = zip(*network.indices, strict=True)
            return [f"{names[i]} to {names[j]}" for i, j in ends]
    elif n_rows == len(names) ** 2:
        return [f"{seed} to {target}" for seed in names for target in names]
    elif network.indices == "symmetric":
        ends = zip(*np.triu_indices(len(names)), strict=True)
        return [f"{names[i]} to {names[j]}" for i, j in ends]
    return list(map(str, range(n_rows)))


def _axes(value: Any) -> dict[str, Any]:
    """Return the labels along each axis of a leaf, by the axis's name."""
    shape = _array_of(value).shape
    if isinstance(value, _SPECTRAL):
        state = value.__getstate__()
        known = {"channel": value.ch_names, "freq": value.freqs}
        known["time"] = state.get("times")
        axes = {name: known.get(name) for name in state["dims"]}
    elif isinstance(value, _SIGNALS):
        names = value.ch_names if isinstance(value, mne.Evoked) else names_of(value)
        axes = {"channel": names, "time": value.times}
    elif hasattr(value, "n_nodes") or _is_labelled_array(value):
        array = getattr(value, "xarray", value)
        axes = {}
        for name in array.dims:
            labels = array[name].to_numpy()
            if array is not value and name.startswith("node_in"):
                axes["pair"] = _pairs(value, len(labels))
            else:
                axes[{"freqs": "freq", "times": "time"}.get(name, str(name))] = labels
    elif isinstance(value, Series | DataFrame):
        with_default_names = zip(value.axes, ("label", "column"), strict=False)
        axes = {
            str(axis.name or name): axis.to_flat_index()
            for axis, name in with_default_names
        }
    else:
        axes = {f"axis_{k}": None for k in range(len(shape))}
    return {
        name: np.arange(size) if labels is None else labels
        for (name, labels), size in zip(axes.items(), shape, strict=True)
    }


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each leaf of a nested value, after its keys joined by spaces."""
    members = _members(value)
    if members is None:
        yield path, value
        return
    for key, member in members.items():
        yield from _leaves(member, f"{path} {key}".strip())


def labels_of(value: Any) -> DataFrame:
    """Return a table with a row of labels for each number in ``numbers_of(value)``."""
    tables = []
    for path, leaf in _leaves(value):
        axes = _axes(leaf)
        if path:
            axes = {"part": [path]} | axes
        indices = np.indices([len(labels) for labels in axes.values()])
        columns = {
            name: Series(labels).to_numpy()[index.ravel()]
            for (name, labels), index in zip(axes.items(), indices, strict=True)
        }
        # A single number has no labels, but still needs its row.
        tables.append(DataFrame(columns, None if columns else [0]))
    return pd.concat(tables, ignore_index=True)


def check_alike(first: Any, second: Any, where: str) -> None:
    """Raise unless two values have the same keys, shapes and labels.

    ``where`` completes the message, by saying where ``second`` came from.
    """
    leaves = dict(_leaves(first)), dict(_leaves(second))
    if list(leaves[0]) != list(leaves[1]):
        raise InputError(f"measure returned other keys {where}.")
    for pair in zip(*(by_path.values() for by_path in leaves), strict=True):
        shapes = [_array_of(value).shape for value in pair]
        if shapes[0] != shapes[1]:
            raise InputError(
                f"measure returned the shape {shapes[0]}, and {shapes[1]} {where}. Let "
                "it average over epochs, bursts or whatever else varies in number."
            )
        axes = _axes(pair[0]), _axes(pair[1])
        for name, labels in axes[0].items():
            if not _same(labels, axes[1].get(name, ())):
                raise InputError(
                    f"measure returned other labels for {name!r}, or another order, "
                    f"{where}. Let it return the same each time."
                )


def _same(first: Any, second: Any) -> bool:
    """Tell whether two sequences of labels agree; floats may differ by rounding."""
    first, second = Series(first), Series(second)
    if first.dtype.kind == second.dtype.kind == "f":
        return len(first) == len(second) and np.allclose(first, second, equal_nan=True)
    return list(map(str, first)) == list(map(str, second))
