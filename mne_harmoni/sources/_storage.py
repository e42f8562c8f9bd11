"""Write and read a fitted model as HDF5, with its measurement info as FIF inside."""

import io
import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne import Info

from .._upgrade import stages_of_format_1, upgraded
from .._utils.errors import InputError
from .._utils.fif import info_as_array, info_from_array
from ._model import SourceModel, Stage

#: Raise this when the meaning of a saved field changes, and convert old files in
#: ``_upgrade.py``.
_FORMAT_VERSION = 2
#: The name of the file's attribute that holds the version.
_MARK = "harmoni_sources_format"


def write_model(path: Path, stages: list[Stage], info: Info, settings: object) -> None:
    """Write a model's stages, its info and its settings (as JSON) to ``path``."""
    import h5py

    # The file is built in memory, because HDF5 crashes the process if a write fails.
    contents = io.BytesIO()
    with h5py.File(contents, "w") as file:
        file.attrs[_MARK] = _FORMAT_VERSION
        file["settings"] = json.dumps(settings)
        file["info"] = info_as_array(info)
        for number, stage in enumerate(stages):
            group = file.create_group(f"stages/{number}")
            group.attrs["bands"] = [*stage.bands.values(), stage.given]
            group.attrs["left"] = stage.left
            for field in fields(stage.model):
                value = getattr(stage.model, field.name)
                if value is not None:
                    group[field.name] = value
    path.write_bytes(contents.getvalue())


def read_model(path: Path) -> tuple[list[Stage], Info, Any]:
    """Return the stages, the info and the settings that ``write_model`` wrote."""
    import h5py

    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        with h5py.File(path, "r") as file:
            version = file.attrs[_MARK]
            if version > _FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this release knows up "
                    f"to {_FORMAT_VERSION}. Update mne-harmoni."
                )
            info = info_from_array(file["info"][()])
            settings = json.loads(file["settings"][()])
            if version == 1:
                groups = stages_of_format_1(file, settings)
            else:
                numbered = (file[f"stages/{k}"] for k in range(len(file["stages"])))
                groups = [(group, group.attrs) for group in numbered]
            stages = [_stage(*group) for group in groups]
    except (OSError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged, or was not written by HarmonicSources.save."
        ) from error
    # FIF may shorten channel names, so the settings hold them in full.
    names = zip(info.ch_names, settings.pop("names"), strict=True)
    mne.rename_channels(info, dict(names), verbose=False)
    return stages, info, settings


def _stage(group: Any, attrs: Mapping[str, Any]) -> Stage:
    """Return the stage that an HDF5 group and its attributes hold."""
    saved = {
        field.name: group[field.name][()]
        for field in fields(SourceModel)
        if field.name in group
    }
    state = {
        key: value if np.ndim(value) else value.item() for key, value in saved.items()
    }
    model = SourceModel(**upgraded("SourceModel", state))
    fundamental, harmonic_band, given = map(tuple, np.asarray(attrs["bands"]).tolist())
    return Stage(
        {1: fundamental, model.n: harmonic_band}, model, given, float(attrs["left"])
    )
