"""Open a file with MNE, and apply its BIDS sidecars.

``mne_bids.read_raw_bids`` is not used, because it drops the file's own breaks and marks
of bad data.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

import mne
from mne.io.constants import FIFF

from .._data.edf import mend_pauses
from .._data.objects import as_items, kind_of
from .._data.readers import marks_of, meaning
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import collected_warnings, warn
from .._utils.types import Sensors
from ._bids import epoched_sidecar, sidecar_field, sidecars, unused_sidecars
from ._sidecars import (
    as_epochs,
    epoch_samples,
    events_in,
    set_channels,
    set_events,
    set_positions,
    without_bad,
)

#: The endings of recordings that are folders.
FOLDERS = (".ds", ".mff", ".mefd")
#: By the ending of a file that is only part of a recording, the ending of its header.
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
#: The names that the data file in a BTi/4D folder can have.
_BTI_DATA = ("0", "c,rf*", "hc,rf*", "e,rf*")
_CUT = "The file is cut short, as by a copy that did not finish. Copy it again."


def read_recording(path: Path, notes: list[str]) -> Sensors:
    """Open a recording, apply its sidecars, and add what was done to ``notes``.

    The data of a Raw are not loaded unless that is needed.
    """
    if not path.exists():
        raise FileNotFoundError(
            "The file is a link to nothing. If git-annex or DataLad holds it, get it."
            if path.is_symlink()
            else "The file does not exist."
        )
    try:
        inst = _open(path)
    except Exception as error:  # each reader has its own ways to fail
        raise InputError(_advice(path, error)) from error
    files = sidecars(path)
    epoched = epoched_sidecar(path)  # the sidecar that says so, if there is any
    clock = None
    is_raw = kind_of(inst) == "raw"
    if is_raw:
        _check_length(path, inst)
        clock = mend_pauses(inst)
        if clock:
            notes.append(f"The file's pauses ({len(clock.pauses)}) are breaks.")
    unused = unused_sidecars(path, files)
    if unused:
        warn(
            f"Not used, as their entities do not fit this recording or each other: "
            f"{listing(unused)}."
        )
    if "channels.tsv" in files:
        set_channels(inst, files["channels.tsv"], notes)
    if "events.tsv" in files and is_raw:
        set_events(inst, files["events.tsv"], clock, notes)
    if "electrodes.tsv" in files:
        set_positions(inst, files["electrodes.tsv"], files["coordsystem.json"], notes)
    line_freq = sidecar_field(path, "PowerLineFrequency")[0]
    if isinstance(line_freq, int | float):
        inst.info["line_freq"] = line_freq
    if files:
        names = listing(file.name for file in files.values())
        notes.append(f"Read the BIDS sidecars {names}.")
    inst = as_items(inst)[0]
    if "events.tsv" in files and not is_raw:
        marks = events_in(files["events.tsv"]) if epoched else []
        return without_bad(inst, marks, notes)
    if epoched and is_raw:
        n_times = epoch_samples(inst, epoched)
        if n_times:
            return as_epochs(inst, n_times, notes)
        _check_seams(inst, epoched)
    return inst


def _check_seams(raw: Sensors, sidecar: Path) -> None:
    """Refuse concatenated epochs whose ends are unknown; filters would cross them."""
    breaks = [onset for onset, _, text in marks_of(raw) if meaning(text) == "break"]
    if not any(onset > 0 for onset in breaks):
        raise InputError(
            f"{sidecar.name} says that the recording is epoched, but not where the "
            "epochs end. Give it an EpochLength that divides the recording, or the "
            'RecordingType "continuous".'
        )


def _check_length(path: Path, raw: Sensors) -> None:
    """Refuse a file that was cut short, which MNE opens all the same."""
    is_brainvision = path.suffix.lower() == ".vhdr"
    if is_brainvision or ".fif" in path.name.lower():
        try:  # to read the last sample
            raw.get_data(raw.ch_names[-1:], start=raw.n_times - 1, verbose="error")
        except (ValueError, RuntimeError, EOFError, AssertionError) as error:
            raise InputError(_CUT) from error
    if not is_brainvision:
        return
    # MNE counts the samples by the size of the .eeg file, and drops later markers.
    stated_samples = re.search(
        rb"^DataPoints\s*=\s*(\d+)", path.read_bytes(), re.MULTILINE
    )
    if stated_samples and int(stated_samples[1]) > raw.n_times:
        raise InputError(
            f"{_CUT} It has {raw.n_times} of the {int(stated_samples[1])} DataPoints "
            f"that {path.name} states."
        )
    marker_file = path.with_suffix(".vmrk")
    sfreq = raw.info["sfreq"]
    end = raw.n_times / sfreq
    last_onset = 0.0
    with (
        suppress(OSError),
        collected_warnings(),
    ):  # the header may name another file, or none
        last_onset = mne.read_annotations(marker_file, sfreq).onset.max(initial=0)
    if last_onset > end + 1:
        raise InputError(
            f"The data end at {end:.0f} s, but their markers go on to "
            f"{last_onset:.0f} s. {_CUT} If it was shortened on purpose, delete the "
            f"later markers from {marker_file.name}."
        )


def _open(path: Path) -> Sensors:
    """Open a file as Raw or Epochs, without its sidecars."""
    if _is_bti(path):  # read_raw does not look into its folder
        [data_file] = [file for name in _BTI_DATA for file in path.glob(name)]
        return mne.io.read_raw_bti(
            data_file, path / "config", head_shape_fname=None, verbose=False
        )
    name = path.name.lower().removesuffix(".gz")
    if re.search(r"[-_]epo(-\d+)?\.fif$", name):
        return mne.read_epochs(path, proj=False, verbose="error")
    try:
        return mne.io.read_raw(path, verbose=False)
    except (ValueError, TypeError):  # it may hold epochs, whatever its name
        with suppress(ValueError):
            if name.endswith(".fif"):
                return mne.read_epochs(path, proj=False, verbose="error")
            if name.endswith(".set"):
                return mne.read_epochs_eeglab(path, verbose="error")
        raise


def _is_bti(path: Path) -> bool:
    """Tell whether a path is the folder of a BTi/4D run, as BIDS names it."""
    return path.is_dir() and path.name.endswith("_meg")


def _short_reason(error: Exception) -> str:
    """Return the first clause of a reader's error message."""
    if isinstance(error, KeyError):
        return f"it misses {error}"
    clause = re.split(r"(?<=[a-z)])[.:]\s|\n", str(error).strip())[0][:120]
    return clause or type(error).__name__


def _lacks_its_end(path: Path) -> bool:
    """Tell whether a file begins as a FIF file, but lacks the tag that ends one."""
    with suppress(OSError), path.open("rb") as file:
        first = file.read(4)
        file.seek(-16, os.SEEK_END)  # the last tag is a bare header of 16 bytes
        kinds = [int.from_bytes(tag) for tag in (first, file.read(4))]
        return kinds[0] == FIFF.FIFF_FILE_ID and kinds[1] != FIFF.FIFF_NOP
    return False


def _advice(path: Path, error: Exception) -> str:
    """Return the message for a file that MNE could not open."""
    suffix = path.suffix.lower()
    if isinstance(error, EOFError) or (suffix == ".fif" and _lacks_its_end(path)):
        return _CUT
    header = _HEADERS.get(suffix)
    if header:
        return f"This is only a part of a recording. Give {path.stem}{header}."
    if "allow_maxshield" in str(error):
        return (
            "The data are distorted by internal active shielding. Run MaxFilter or "
            "mne.preprocessing.maxwell_filter on them first."
        )
    if _is_bti(path):
        return (
            "MNE cannot read this BTi/4D run. Check that it has one file of data, and "
            "its config."
        )
    if path.is_dir() and suffix not in FOLDERS:
        return (
            "This is a folder without BIDS recordings. Give its files, as in "
            f"{path.name}/*.edf, or any dataset in its sourcedata or derivatives."
        )
    return (
        f"MNE cannot read the file ({_short_reason(error)}). Check that it is a whole "
        "recording or Epochs, such as .fif, .edf, .bdf, .vhdr or .set."
    )
