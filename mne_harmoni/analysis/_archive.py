"""Keep a summary and its account: the tests, the tables and all that a report shows.

The file is JSON and plain arrays in one archive, so reading it runs no code. It refers
to the networks and the model beside it.
"""

import json
from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, cast

import mne
import numpy as np
from pandas import DataFrame, Index, Series, isna

from .._data.graph import Graph, as_graph
from .._utils.fif import info_as_array, info_from_array
from .._utils.types import Array
from ..stats import EdgeSignificance
from ..waveform._profile import Profile
from ._summary import Account, Findings, Summary

_RECORDS = {
    kind.__name__: kind
    for kind in (Account, EdgeSignificance, Findings, Graph, Profile, Summary)
}


def write_archive(summary: Summary, account: Account, path: Path) -> None:
    """Save a summary beside its networks and model."""
    beside = {id(con): key for key, con in summary.networks.items()}
    if isinstance(summary.findings, Findings):
        beside[id(summary.findings.model)] = "sources"
    if summary.leakage is not None:
        summary = replace(summary, leakage=as_graph(summary.leakage))
    arrays: dict[str, Any] = {}
    text = json.dumps(_packed([summary, account], beside, arrays))
    np.savez_compressed(path, contents=text, **arrays)


def read_archive(path: Path, beside: Mapping[str, object]) -> tuple[Summary, Account]:
    """Undo ``write_archive``, given the networks by key and the model as "sources"."""
    with np.load(path, allow_pickle=False) as arrays:
        both = _unpacked(json.loads(arrays["contents"].item()), beside, arrays)
    return cast("tuple[Summary, Account]", tuple(both))


def _packed(value: Any, beside: Mapping[int, str], arrays: dict[str, Array]) -> Any:
    """Return a JSON scalar, or the pair of a kind and its contents."""
    if value is None or type(value) in (float, int, str, bool):
        return value

    def each(values: Any) -> list[Any]:
        return [_packed(one, beside, arrays) for one in values]

    if id(value) in beside:
        return "beside", beside[id(value)]
    if isinstance(value, np.ndarray) and value.dtype != object:
        arrays[name := f"array_{len(arrays)}"] = value
        return "array", name
    if isinstance(value, mne.Info):
        return "info", each([info_as_array(value)])
    if isinstance(value, mne.Forward):  # only its frames are drawn
        frames = value["coord_frame"], value["mri_head_t"]["trans"]
        return "forward", each(frames)
    if isinstance(value, mne.Label):
        parts = value.vertices, value.pos, value.hemi, value.name, value.subject
        return "label", each([*parts, value.color])
    if isinstance(value, mne.BiHemiLabel):
        return "labels", each([value.lh, value.rh, value.name, value.color])
    if isinstance(value, DataFrame):
        columns = {name: _column(column) for name, column in value.items()}
        index = value.index.to_numpy(), value.index.name
        counts = [name for name, kind in value.dtypes.items() if kind == "Int64"]
        return "table", each([columns, *index, value.attrs, *counts])
    if (kind := type(value).__name__) in _RECORDS:
        return kind, each([{f.name: getattr(value, f.name) for f in fields(value)}])
    if isinstance(value, Mapping):
        return "dict", each(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return "tuple" if isinstance(value, tuple) else "list", each(value)
    if isinstance(value, np.generic):
        return value.item()
    return None if isna(value) else value


def _column(column: Series) -> Array:
    """Return a column's values; text without gaps goes into an array, for speed."""
    values = column.to_numpy()
    is_text = len(values) and all(isinstance(one, str) for one in values)
    return values.astype(str) if is_text else values


def _unpacked(
    value: Any, beside: Mapping[str, object], arrays: Mapping[str, Array]
) -> Any:
    if not isinstance(value, list):
        return value
    kind, contents = value
    if kind in ("beside", "array"):
        return (beside if kind == "beside" else arrays)[contents]
    parts = [_unpacked(one, beside, arrays) for one in contents]
    if kind == "info":
        return info_from_array(parts[0])
    if kind == "forward":
        to_head = mne.Transform("mri", "head", parts[1])
        return mne.Forward(coord_frame=parts[0], mri_head_t=to_head)
    if kind == "label":
        vertices, pos, hemi, name, subject, color = parts
        return mne.Label(
            vertices, pos, hemi=hemi, name=name, subject=subject, color=color
        )
    if kind == "labels":
        return mne.BiHemiLabel(*parts)
    if kind == "table":
        frame = DataFrame(parts[0], Index(parts[1], name=parts[2]))
        frame = frame.astype(dict.fromkeys(parts[4:], "Int64"))
        frame.attrs = parts[3]
        return frame
    if kind in _RECORDS:
        return _RECORDS[kind](**parts[0])
    return {"dict": dict, "tuple": tuple, "list": list}[kind](parts)
