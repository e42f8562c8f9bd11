"""What a user's measure returns, as flat numbers and back."""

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
    return hasattr(value, "dims") and hasattr(value, "to_numpy")


def _members(value: Any) -> dict[Any, Any] | None:
    """Return the parts of a dict, or of a list that is no plain array."""
    if isinstance(value, Mapping) and not isinstance(value, mne.Covariance):
        return dict(value)
    if isinstance(value, list | tuple):
        shapes = {np.shape(v) if isinstance(v, _PLAIN) else None for v in value}
        if None in shapes or len(shapes) > 1:
            return dict(enumerate(value))
    return None


def _array_of(value: Any) -> Array:
    if isinstance(value, _SPECTRAL):
        data = value.__getstate__()["data"]  # get_data leaves bad channels out
    elif isinstance(value, _SIGNALS):
        data = value.data
    elif hasattr(value, "n_nodes"):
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
    """Return all numbers of a value in a row."""
    if (members := _members(value)) is None:
        return _array_of(value).ravel()
    return np.concatenate([[], *map(numbers_of, members.values())])


def shaped_as(value: Any, numbers: Array) -> Any:
    """Return a copy of a value that holds other numbers."""
    if (members := _members(value)) is not None:
        ends = np.cumsum([numbers_of(part).size for part in members.values()])
        parts = map(shaped_as, members.values(), np.split(numbers, ends))
        if isinstance(value, Mapping):
            return dict(zip(members, parts, strict=True))
        return list(parts)
    data = numbers.reshape(_array_of(value).shape).copy()
    if isinstance(value, Series):
        return Series(data, value.index, name=value.name)
    if isinstance(value, DataFrame):
        return DataFrame(data, value.index, value.columns)
    if isinstance(value, _PLAIN):
        return data if data.ndim else float(data)
    out = deepcopy(value)
    if isinstance(value, _SPECTRAL):
        out.__setstate__(out.__getstate__() | {"data": data})
    else:
        getattr(out, "xarray", out).data = data
    return out


def _pairs(network: Any, count: int) -> list[str]:
    """Name the rows of an mne-connectivity container."""
    names = network.names or range(network.n_nodes)
    if isinstance(network.indices, tuple):
        if all(np.ndim(seed) == 0 for seed in network.indices[0]):
            ends = zip(*network.indices, strict=True)
            return [f"{names[i]} to {names[j]}" for i, j in ends]
    elif count == len(names) ** 2:
        return [f"{seed} to {target}" for seed in names for target in names]
    elif network.indices == "symmetric":
        ends = zip(*np.triu_indices(len(names)), strict=True)
        return [f"{names[i]} to {names[j]}" for i, j in ends]
    return list(map(str, range(count)))


def _axes(value: Any) -> dict[str, Any]:
    """Return the name and the labels of each axis."""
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
        array, axes = getattr(value, "xarray", value), {}
        for name in array.dims:
            labels = array[name].to_numpy()
            if array is not value and name.startswith("node_in"):
                axes["pair"] = _pairs(value, len(labels))
            else:
                axes[{"freqs": "freq", "times": "time"}.get(name, str(name))] = labels
    elif isinstance(value, Series | DataFrame):
        usual = zip(value.axes, ("label", "column"), strict=False)
        axes = {str(axis.name or name): axis.to_flat_index() for axis, name in usual}
    else:
        axes = {f"axis_{k}": None for k in range(len(shape))}
    return {
        name: np.arange(size) if labels is None else labels
        for (name, labels), size in zip(axes.items(), shape, strict=True)
    }


def _leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if (members := _members(value)) is None:
        yield path, value
    for key, part in (members or {}).items():
        yield from _leaves(part, f"{path} {key}".strip())


def labels_of(value: Any) -> DataFrame:
    """Return a row of labels for each of a value's numbers."""
    tables = []
    for path, leaf in _leaves(value):
        axes = ({"part": [path]} if path else {}) | _axes(leaf)
        places = np.indices([len(labels) for labels in axes.values()])
        columns = {
            name: Series(labels).to_numpy()[place.ravel()]
            for (name, labels), place in zip(axes.items(), places, strict=True)
        }
        tables.append(DataFrame(columns, None if columns else [0]))
    return pd.concat(tables, ignore_index=True)


def check_alike(first: Any, second: Any, where: str) -> None:
    """Refuse two values whose numbers do not stand for the same things."""
    leaves = dict(_leaves(first)), dict(_leaves(second))
    if list(leaves[0]) != list(leaves[1]):
        raise InputError(f"measure returned other keys {where}.")
    for pair in zip(*(own.values() for own in leaves), strict=True):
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
    first, second = Series(first), Series(second)
    if first.dtype.kind == second.dtype.kind == "f":
        return len(first) == len(second) and np.allclose(first, second, equal_nan=True)
    return list(map(str, first)) == list(map(str, second))
