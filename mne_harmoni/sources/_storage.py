"""A fitted model as an HDF5 file, with its measurement info as FIF inside."""

from __future__ import annotations

import json
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._utils.files import staged
from ._model import SourceModel

if TYPE_CHECKING:
    from mne import Info

#: Raise this when the meaning of a saved field changes, and migrate the old.
_FORMAT_VERSION = 1
_MARK = "harmoni_sources_format"


def write_model(path: Path, model: SourceModel, info: Info, settings: object) -> None:
    """Write the file, whole or not at all."""
    import h5py

    with staged(path) as draft, TemporaryDirectory() as folder:
        mne.io.write_info(fif := Path(folder, "model-info.fif"), info)
        with h5py.File(draft, "w") as file:
            file.attrs[_MARK] = _FORMAT_VERSION
            file["settings"] = json.dumps(settings)
            file["info"] = np.frombuffer(fif.read_bytes(), np.uint8)
            for field in fields(model):
                file[field.name] = getattr(model, field.name)


def read_model(path: Path) -> tuple[SourceModel, Info, Any]:
    """Return the model, the info and the settings."""
    import h5py

    if not path.is_file():
        raise FileNotFoundError(f"{path} does not exist.")
    try:
        with h5py.File(path, "r") as file, TemporaryDirectory() as folder:
            if (version := file.attrs[_MARK]) > _FORMAT_VERSION:
                raise ValueError(
                    f"{path} has format version {version}, and this release knows up "
                    f"to {_FORMAT_VERSION}. Update mne-harmoni."
                )
            values = {field.name: file[field.name][()] for field in fields(SourceModel)}
            (fif := Path(folder, "model-info.fif")).write_bytes(
                file["info"][()].tobytes()
            )
            info = mne.io.read_info(fif, verbose=False)
            settings = json.loads(file["settings"][()])
    except (OSError, KeyError) as error:
        raise ValueError(
            f"{path} is damaged, or was not written by HarmonicSources.save."
        ) from error
    values = {key: v if np.ndim(v) else v.item() for key, v in values.items()}
    return SourceModel(**values), info, settings
