"""Convert an Info, Raw or Epochs to the bytes of a FIF file and back.

FIF holds only ASCII channel names and dates of 1901-2038, so other names are encoded,
and a header that cannot be written whole is reduced to its sensors.
"""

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

# An encoded channel name: "~u", then the name's UTF-8 bytes in hexadecimal.
_CODED = re.compile(r"~u((?:[0-9a-f]{2})+)")
# The entries of an Info that results depend on.
_NEEDED = (
    *("chs", "bads", "projs", "comps", "dig", "dev_head_t"),
    *("highpass", "lowpass", "line_freq", "custom_ref_applied"),
)


def storable(name: str) -> str:
    """Encode a channel name that FIF cannot hold; other names stay as they are.

    FIF needs ASCII, and uses the colon to separate the names in a list.
    """
    if name.isascii() and ":" not in name and not _CODED.fullmatch(name):
        return name
    return f"~u{name.encode(errors='surrogatepass').hex()}"


def restored(name: str) -> str:
    """Decode a channel name that ``storable`` encoded."""
    coded = _CODED.fullmatch(name)
    if coded:
        return bytes.fromhex(coded[1]).decode(errors="surrogatepass")
    return name


def _renamed(info: Info, rename: Callable[[str], str]) -> Info:
    """Return a copy of ``info`` with renamed channels, in its projectors too.

    A projector can name channels that were since dropped. Those are renamed as well.
    """
    info = info.copy()
    proj_names = [[*map(rename, proj["data"]["col_names"])] for proj in info["projs"]]
    for proj in info["projs"]:  # MNE's copy shares these with the original
        proj["data"] = {**proj["data"], "col_names": []}
    mne.rename_channels(info, rename, verbose=False)
    for proj, names in zip(info["projs"], proj_names, strict=True):
        proj["data"]["col_names"] = names
    return info


def info_as_array(info: Info) -> Array:
    """Return a header as the bytes of a FIF file.

    If FIF cannot hold all of it, only the entries in ``_NEEDED`` are kept.
    """
    info = _renamed(info, storable)
    with TemporaryDirectory() as folder:
        try:
            fif = Path(folder, "whole-info.fif")
            mne.io.write_info(fif, info, verbose="error")
        except (ValueError, RuntimeError, OverflowError, TypeError) as error:
            logger.info(f"Saving the header without its dates and persons: {error}")
            blank = mne.create_info(info.ch_names, info["sfreq"])
            sensors = mne.Info({**blank, **{key: info[key] for key in _NEEDED}})
            fif = Path(folder, "sensors-info.fif")
            mne.io.write_info(fif, sensors, verbose="error")
        return np.frombuffer(fif.read_bytes(), np.uint8)


def info_from_array(contents: Array) -> Info:
    """Read a header from the bytes that ``info_as_array`` returned."""
    with TemporaryDirectory() as folder:
        fif = Path(folder, "own-info.fif")
        fif.write_bytes(contents.tobytes())
        return _renamed(mne.io.read_info(fif, verbose=False), restored)


def signals_as_array(inst: Sensors) -> tuple[Array, str]:
    """Return a Raw or Epochs as the bytes of a FIF file, and that file's name."""
    name = "own-epo.fif" if isinstance(inst, mne.BaseEpochs) else "own_raw.fif"
    with TemporaryDirectory() as folder:
        copy = inst.copy().rename_channels(storable, verbose="error")
        fif = Path(folder, name)
        copy.save(fif, fmt="double", verbose="error")
        if len(list(fif.parent.iterdir())) > 1:  # MNE has split the file
            raise InputError("The signals exceed 2 GB. Save them with their own save.")
        return np.frombuffer(fif.read_bytes(), np.uint8), name


def signals_from_array(contents: Array, name: str) -> Sensors:
    """Read a Raw or Epochs from what ``signals_as_array`` returned."""
    with TemporaryDirectory() as folder, mne.use_log_level("error"):
        fif = Path(folder, Path(name).name)
        fif.write_bytes(contents.tobytes())
        if "-epo" in name:
            return mne.read_epochs(fif, proj=False).rename_channels(restored)
        return mne.io.read_raw_fif(fif, preload=True).rename_channels(restored)
