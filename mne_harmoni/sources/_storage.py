"""A fitted model as an HDF5 file, with its measurement info as FIF inside."""

import io
import json
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np
from mne import Info

from .._utils.fif import info_as_array, info_from_array
from ._model import SourceModel, Stage

#: Raise this when the meaning of a saved field changes, and migrate the old.
_FORMAT_VERSION = 2
_MARK = "harmoni_sources_format"


def write_model(path: Path, stages: list[Stage], info: Info, settings: object) -> None:
    """Write the file."""
    import h5py

    # In memory, because HDF5 crashes the process if a write fails.
    with h5py.File(contents := io.BytesIO(), "w") as file:
        file.attrs[_MARK] = _FORMAT_VERSION
        file["settings"] = json.dumps(settings)
        file["info"] = info_as_array(info)
        for number, stage in enumerate(stages):
            group = file.create_group(f"stages/{number}")
            group.attrs["bands"] = [*stage.bands.values(), stage.given]
            group.attrs["left"] = stage.left
            for field in fields(stage.model):
                if (value := getattr(stage.model, field.name)) is not None:
                    group[field.name] = value
    path.write_bytes(contents.getvalue())


def read_model(path: Path) -> tuple[list[Stage], Info, Any]:
    """Return the stages, the info and the settings."""
    import h5py

    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        with h5py.File(path, "r") as file:
            if (version := file.attrs[_MARK]) > _FORMAT_VERSION:
                raise ValueError(
                    f"{path} has format version {version}, and this release knows up "
                    f"to {_FORMAT_VERSION}. Update mne-harmoni."
                )
            info = info_from_array(file["info"][()])
            settings = json.loads(file["settings"][()])
            if version == 1:
                low, high = settings.pop("bands")
                return [_stage(file, [low, high, high], np.nan)], info, settings
            groups = [file[f"stages/{k}"] for k in range(len(file["stages"]))]
            stages = [
                _stage(g, g.attrs["bands"].tolist(), g.attrs["left"]) for g in groups
            ]
    except (OSError, KeyError) as error:
        raise ValueError(
            f"{path} is damaged, or was not written by HarmonicSources.save."
        ) from error
    return stages, info, settings


def _stage(group: Any, bands: list[Any], left: float) -> Stage:
    values = {
        field.name: group[field.name][()]
        for field in fields(SourceModel)
        if field.name in group or field.default is MISSING
    }
    model = SourceModel(
        **{key: v if np.ndim(v) else v.item() for key, v in values.items()}
    )
    low, high, given = map(tuple, bands)
    return Stage({1: low, model.n: high}, model, given, float(left))
