"""Save results as JSON and plain arrays in one .npz file; reading it runs no code.

In the JSON, a value is either a scalar or a pair ``[kind, contents]``. The kind says
how the value is rebuilt. The contents are a list of such values, or the name of an
array in the file or of an object that is saved beside it.
"""

import io
import json
import sys
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import mne
import numpy as np
from pandas import DataFrame, Index, Interval, MultiIndex, Series, isna

from .._utils.errors import InputError
from .._utils.fif import (
    info_as_array,
    info_from_array,
    signals_as_array,
    signals_from_array,
)
from .._utils.types import Array

_Class = TypeVar("_Class", bound=type)
#: The classes that an archive may name.
_CLASSES: dict[str, Any] = {}
_ESTIMATES = ("SourceEstimate", "VolSourceEstimate", "MixedSourceEstimate")
_SPECTRAL = ("Spectrum", "EpochsSpectrum", "RawTFR", "EpochsTFR", "AverageTFR")


def archived(kind: _Class) -> _Class:
    """Register a class, so that archives can hold its instances by name and fields.

    A field that is added to such a class needs a default, or older files cannot be
    read.
    """
    _CLASSES[kind.__name__] = kind
    return kind


def write_archive(value: object, path: Path, beside: Mapping[str, object]) -> None:
    """Save a value to an archive.

    ``beside`` maps names to objects that are saved in other files. Where the value
    holds such an object, only its name is stored.
    """
    arrays: dict[str, Any] = {}
    names_by_id = {id(saved): key for key, saved in beside.items()}
    text = json.dumps(_packed(value, names_by_id, arrays))
    with path.open("wb") as file:
        np.savez_compressed(file, contents=text, **arrays)


def read_archive(path: Path, beside: Mapping[str, object]) -> Any:
    """Read an archive; ``beside`` supplies the objects that it only names."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return _unpacked(json.loads(arrays["contents"].item()), beside, arrays)
    except (BadZipFile, EOFError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged, is no result of mne-harmoni, or is of a later release."
        ) from error


def network_bytes(network: Any) -> bytes:
    """Return the bytes of a connectivity container's netCDF file.

    The file is made in memory, since HDF5 crashes the process if a write to disk fails.
    """
    # On a Dask cluster, xarray would ask the scheduler for a lock on that memory.
    dask = sys.modules.get("dask")
    with dask.config.set(scheduler="synchronous") if dask else nullcontext():
        contents = io.BytesIO()
        network.save(contents)
    return contents.getvalue()


def _packed(value: Any, beside: Mapping[int, str], arrays: dict[str, Array]) -> Any:
    """Return a value in a form that JSON can hold, and add its arrays to ``arrays``.

    ``beside`` maps the ``id`` of each object that is saved elsewhere to its name.
    """
    if value is None or type(value) in (float, int, str, bool):
        return value
    if id(value) in beside:
        return "beside", beside[id(value)]
    if isinstance(value, np.ndarray) and value.dtype != object:
        name = f"array_{len(arrays)}"
        arrays[name] = value
        return "array", name
    if isinstance(value, np.generic):
        return value.item()
    described = _parts(value)
    if described:
        kind, contents = described
        return kind, [_packed(item, beside, arrays) for item in contents]
    return None if isna(value) else value


def _parts(value: Any) -> tuple[str, Iterable[Any]] | None:
    """Return a value's kind and the parts that rebuild it, or None if it has none."""
    kind = type(value).__name__
    if kind in _CLASSES:
        if isinstance(value, DataFrame):
            extras = {name: getattr(value, name) for name in type(value).extras}
            return kind, [extras, DataFrame(value), value.attrs]
        names = [f.name for f in fields(value)] if is_dataclass(value) else vars(value)
        return kind, [{name: getattr(value, name) for name in names}]
    if isinstance(value, DataFrame):
        columns = {name: _column(column) for name, column in value.items()}
        index = value.index.to_numpy()
        name = value.index.name
        if value.index.nlevels > 1:
            name = list(value.index.names)
            index = [_column(value.index.get_level_values(k)) for k in range(len(name))]
        nullable_ints = [key for key, dtype in value.dtypes.items() if dtype == "Int64"]
        return "table", [columns, index, name, value.attrs, *nullable_ints]
    if isinstance(value, Series):
        return "series", [value.to_frame("values"), value.name]
    if kind == "DataArray":
        coords = {k: (v.dims, v.to_numpy()) for k, v in value.coords.items()}
        return kind, [value.to_numpy(), coords, value.dims, value.name]
    if kind.removesuffix("Array") in _SPECTRAL:  # the state is what MNE itself saves
        return "spectral", [kind.removesuffix("Array"), value.__getstate__()]
    if isinstance(value, mne.Evoked):
        return "evoked", [value.data, value.info, value.tmin, value.comment, value.nave]
    if isinstance(value, Interval):
        return "interval", [value.left, value.right, value.closed]
    if isinstance(value, slice):
        return "slice", [value.start, value.stop, value.step]
    if isinstance(value, mne.Info):
        return "info", [info_as_array(value)]
    if isinstance(value, mne.Forward):  # figures need only its coordinate frames
        return "forward", [value["coord_frame"], value["mri_head_t"]["trans"]]
    if isinstance(value, mne.Label):
        parts = value.vertices, value.pos, value.hemi, value.name, value.subject
        return "label", [*parts, value.color]
    if isinstance(value, mne.BiHemiLabel):
        return "labels", [value.lh, value.rh, value.name, value.color]
    if isinstance(value, mne.io.BaseRaw | mne.BaseEpochs):
        return "signals", signals_as_array(value)
    if kind in _ESTIMATES:
        parts = value.data, value.vertices, value.tmin, value.tstep, value.subject
        return kind, parts
    if hasattr(value, "n_nodes"):
        return "network", [np.frombuffer(network_bytes(value), np.uint8)]
    if isinstance(value, Mapping):
        return "dict", value.items()
    if isinstance(value, list | tuple | np.ndarray):
        return "tuple" if isinstance(value, tuple) else "list", value
    return None


def _column(column: Series) -> Array:
    """Return a column's values; text without gaps goes into an array, for speed."""
    values = column.to_numpy()
    is_text = len(values) and all(isinstance(value, str) for value in values)
    return values.astype(str) if is_text else values


def _unpacked(
    value: Any, beside: Mapping[str, object], arrays: Mapping[str, Array]
) -> Any:
    """Rebuild a value from what ``_packed`` returned."""
    if not isinstance(value, list):
        return value
    kind, contents = value
    if kind == "beside":
        return beside[contents]
    if kind == "array":
        return arrays[contents]
    parts = [_unpacked(item, beside, arrays) for item in contents]
    if kind in _CLASSES and issubclass(_CLASSES[kind], DataFrame):
        return _CLASSES[kind].of(*parts[1:], **parts[0])
    if kind in _CLASSES:  # as from a pickle, so that old fields migrate in one place
        instance = object.__new__(_CLASSES[kind])
        set_state = getattr(instance, "__setstate__", vars(instance).update)
        set_state(parts[0])
        return instance
    if kind == "table":
        columns, index, name, attrs, *nullable_ints = parts
        if isinstance(name, list):
            index = MultiIndex.from_arrays(index, names=name)
        else:
            index = Index(index, name=name)
        frame = DataFrame(columns, index).astype(dict.fromkeys(nullable_ints, "Int64"))
        frame.attrs = attrs
        return frame
    if kind == "series":
        return parts[0]["values"].rename(parts[1])
    if kind == "DataArray":
        from xarray import DataArray

        return DataArray(*parts)
    if kind == "spectral" and parts[0] in _SPECTRAL:
        instance = object.__new__(getattr(mne.time_frequency, parts[0]))
        instance.__setstate__(parts[1])
        return instance
    if kind == "forward":
        to_head = mne.Transform("mri", "head", parts[1])
        return mne.Forward(coord_frame=parts[0], mri_head_t=to_head)
    if kind == "label":
        names = "vertices", "pos", "hemi", "name", "subject", "color"
        return mne.Label(**dict(zip(names, parts, strict=True)))
    if kind == "network":
        from mne_connectivity import read_connectivity

        return read_connectivity(io.BytesIO(parts[0].tobytes()))
    makers: dict[str, Any] = {name: getattr(mne, name) for name in _ESTIMATES}
    makers |= {
        "labels": mne.BiHemiLabel,
        "info": info_from_array,
        "signals": signals_from_array,
        "evoked": mne.EvokedArray,
        "slice": slice,
        "interval": Interval,
    }
    if kind in makers:
        return makers[kind](*parts)
    return {"dict": dict, "tuple": tuple, "list": list}[kind](parts)
