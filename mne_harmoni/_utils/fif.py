"""Headers and signals as FIF, which holds only ASCII names and dates of 1901-2038."""

import re
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from mne import Info

from .errors import InputError
from .messages import logger
from .types import Array, Sensors

_CODED = re.compile(r"~u((?:[0-9a-f]{2})+)")
# All that results depend on.
_NEEDED = (
    *("chs", "bads", "projs", "comps", "dig", "dev_head_t"),
    *("highpass", "lowpass", "line_freq", "custom_ref_applied"),
)


def storable(name: str) -> str:
    """Return a channel's name in ASCII, and without the colon that divides lists."""
    if name.isascii() and ":" not in name and not _CODED.fullmatch(name):
        return name
    return f"~u{name.encode(errors='surrogatepass').hex()}"


def restored(name: str) -> str:
    """Undo ``storable``."""
    if coded := _CODED.fullmatch(name):
        return bytes.fromhex(coded[1]).decode(errors="surrogatepass")
    return name


def _renamed(info: Info, rename: Callable[[str], str]) -> Info:
    """Rename a copy's channels, and those that only its projectors still know."""
    info = info.copy()
    known = [[*map(rename, proj["data"]["col_names"])] for proj in info["projs"]]
    for proj in info["projs"]:  # MNE's copy shares these with the original
        proj["data"] = {**proj["data"], "col_names": []}
    mne.rename_channels(info, rename, verbose=False)
    for proj, names in zip(info["projs"], known, strict=True):
        proj["data"]["col_names"] = names
    return info


def info_as_array(info: Info) -> Array:
    """Return the bytes of a FIF file, with the sensors alone if the rest cannot be."""
    info = _renamed(info, storable)
    with TemporaryDirectory() as folder:
        try:
            fif = Path(folder, "whole-info.fif")
            mne.io.write_info(fif, info, verbose="error")
        except (ValueError, RuntimeError, OverflowError, TypeError) as error:
            logger.info(f"Saving the header without its dates and persons: {error}")
            plain = mne.create_info(info.ch_names, info["sfreq"])
            sensors = mne.Info({**plain, **{key: info[key] for key in _NEEDED}})
            fif = Path(folder, "sensors-info.fif")
            mne.io.write_info(fif, sensors, verbose="error")
        return np.frombuffer(fif.read_bytes(), np.uint8)


def info_from_array(contents: Array) -> Info:
    """Undo ``info_as_array``."""
    with TemporaryDirectory() as folder:
        (fif := Path(folder, "own-info.fif")).write_bytes(contents.tobytes())
        return _renamed(mne.io.read_info(fif, verbose=False), restored)


def signals_as_array(inst: Sensors) -> tuple[Array, str]:
    """Return the bytes of a FIF file, and its name."""
    name = "own-epo.fif" if isinstance(inst, mne.BaseEpochs) else "own_raw.fif"
    with TemporaryDirectory() as folder:
        copy = inst.copy().rename_channels(storable, verbose="error")
        copy.save(fif := Path(folder, name), fmt="double", verbose="error")
        if len(list(fif.parent.iterdir())) > 1:
            raise InputError("The signals exceed 2 GB. Save them with their own save.")
        return np.frombuffer(fif.read_bytes(), np.uint8), name


def signals_from_array(contents: Array, name: str) -> Sensors:
    """Undo ``signals_as_array``."""
    with TemporaryDirectory() as folder, mne.use_log_level("error"):
        (fif := Path(folder, Path(name).name)).write_bytes(contents.tobytes())
        if "-epo" in name:
            return mne.read_epochs(fif, proj=False).rename_channels(restored)
        return mne.io.read_raw_fif(fif, preload=True).rename_channels(restored)
