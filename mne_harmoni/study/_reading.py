"""Open a file: through mne-bids where it can, and else through MNE."""

import os
import re
from contextlib import suppress
from pathlib import Path

import mne
from mne.io.constants import FIFF

from .._data.objects import as_items, kind_of
from .._data.readers import marks_of, meaning
from .._utils.checks import listing
from .._utils.messages import overheard, warn
from .._utils.types import BIDSPath, Sensors
from ._bids import HEAD_FRAMES, address_of, frame_of, is_epoched, sidecars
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
_HEADERS = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_BTI_DATA = ("0", "c,rf*", "hc,rf*", "e,rf*")
_CUT = "The file is cut short, as by a copy that did not finish. Copy it again."
# What mne-bids says of things that no result depends on, or that are mended here.
_HARMLESS = re.compile(
    r"Did not find any|participants.tsv|scans.tsv|Unable to map|no task entity|HED"
    r"| lock |Synthesizing|TSV file is empty|lowercase spelling|stim_type"
    r"|Line frequency|Channel mismatch|number of channels in the channels.tsv"
    r"|missing in the raw|no 'name' column|Duplicate channel names"
    r'|without locations|annotation\(s\)|channel type "n/a"'
)


def read_recording(path: Path, notes: list[str]) -> Sensors:
    """Return a recording with its sidecars applied; a Raw stays unloaded if it can."""
    if not path.exists():
        raise FileNotFoundError(
            "The file is a link to nothing. If git-annex or DataLad holds it, get it."
            if path.is_symlink()
            else "The file does not exist."
        )
    try:
        plain = _open(path)
    except Exception as error:  # each reader has its own ways to fail
        raise ValueError(_advice(path, error)) from error
    files, epoched, n_times = sidecars(path), is_epoched(path), None
    if kind_of(plain) == "raw":
        _check_length(path, plain)
        n_times = epoch_samples(plain, epoched) if epoched else None
    # mne-bids would start an epoch at each event.
    inst = plain if n_times else _through_mne_bids(path, files, plain)
    if "channels.tsv" in files:
        set_channels(inst, files["channels.tsv"], plain.info)
    if "events.tsv" in files and kind_of(inst) == "raw":
        set_events(inst, files["events.tsv"], marks_of(plain), notes)
    if "electrodes.tsv" in files:
        set_positions(inst, files["electrodes.tsv"], files["coordsystem.json"], notes)
    if files:
        names = listing(file.name for file in files.values())
        notes.append(f"Read the BIDS sidecars {names}.")
    if restored := sorted(set(plain.info["bads"]) - set(inst.info["bads"])):
        notes.append(f"Bad in the file, but not in its sidecar: {listing(restored)}.")
    inst = as_items(inst)[0]
    if n_times:
        return as_epochs(inst, n_times, notes)
    if kind_of(inst) == "epochs" and "events.tsv" in files:
        in_a_row = epoched and kind_of(plain) == "epochs"
        marks = events_in(files["events.tsv"]) if in_a_row else []
        return without_bad(inst, marks, notes)
    if epoched and kind_of(inst) == "raw":
        _check_seams(inst, epoched)
    return inst


def _check_seams(raw: Sensors, sidecar: Path) -> None:
    """Refuse a row of epochs with unknown ends, since filters would run across them."""
    breaks = [onset for onset, _, text in marks_of(raw) if meaning(text) == "break"]
    if not any(onset > 0 for onset in breaks):
        raise ValueError(
            f"{sidecar.name} says that the recording is epoched, but not where the "
            "epochs end. Give it an EpochLength that divides the recording, or the "
            'RecordingType "continuous".'
        )


def _check_length(path: Path, raw: Sensors) -> None:
    """Refuse a file that was cut short, which MNE opens all the same."""
    is_brainvision = path.suffix.lower() == ".vhdr"
    if is_brainvision or ".fif" in path.name.lower():
        try:
            raw.get_data(raw.ch_names[-1:], start=raw.n_times - 1, verbose="error")
        except Exception as error:  # it has many ways to fail
            raise ValueError(_CUT) from error
    if not is_brainvision:
        return
    # MNE counts the samples by the size of the .eeg file, and drops later markers.
    stated = re.search(rb"^DataPoints\s*=\s*(\d+)", path.read_bytes(), re.MULTILINE)
    if stated and int(stated[1]) > raw.n_times:
        raise ValueError(
            f"{_CUT} It has {raw.n_times} of the {int(stated[1])} DataPoints that "
            f"{path.name} states."
        )
    markers, sfreq = path.with_suffix(".vmrk"), raw.info["sfreq"]
    last, end = 0.0, raw.n_times / sfreq
    with suppress(Exception), overheard():  # markers that cannot be read say nothing
        last = mne.read_annotations(markers, sfreq).onset.max(initial=0)
    if last > end + 1:
        raise ValueError(
            f"The data end at {end:.0f} s, but their markers go on to {last:.0f} s. "
            f"{_CUT} If it was shortened on purpose, delete the later markers from "
            f"{markers.name}."
        )


def _open(path: Path) -> Sensors:
    """Return a recording as its file has it."""
    if _is_bti(path):  # read_raw does not look into its folder
        [data] = [file for name in _BTI_DATA for file in path.glob(name)]
        return mne.io.read_raw_bti(
            data, path / "config", head_shape_fname=None, verbose=False
        )
    name = path.name.lower().removesuffix(".gz")
    if re.search(r"[-_]epo(-\d+)?\.fif$", name):
        return mne.read_epochs(path, proj=False, verbose="error")
    try:
        return mne.io.read_raw(path, verbose=False)
    except (ValueError, TypeError):  # it may hold epochs, whatever its name
        with suppress(Exception):
            if name.endswith(".fif"):
                return mne.read_epochs(path, proj=False, verbose="error")
            if name.endswith(".set"):
                return mne.read_epochs_eeglab(path, verbose="error")
        raise


def _is_bti(path: Path) -> bool:
    return path.is_dir() and path.name.endswith("_meg")


def _through_mne_bids(path: Path, files: dict[str, Path], plain: Sensors) -> Sensors:
    """Return what mne-bids reads; ``plain`` if it fails or takes wrong sidecars."""
    address, has_epochs = address_of(path), kind_of(plain) == "epochs"
    if address is None or (has_epochs and path.suffix != ".set"):
        return plain
    from mne_bids import read_epochs_bids, read_raw_bids

    read = read_epochs_bids if has_epochs or is_epoched(path) else read_raw_bids
    try:
        with overheard() as said:
            taken = _taken(address)
            inst = read(address, on_ch_mismatch="warn")
    except Exception as error:  # it has many ways to fail
        if not path.name.endswith((".gz", ".cnt", ".mff")):
            warn(
                f"mne-bids cannot read this recording ({_why(error)}), so MNE did. "
                "Check the dataset with the BIDS validator."
            )
        return plain
    if _misled(taken, files):
        return plain
    for text in dict.fromkeys(said):
        if not _HARMLESS.search(text):
            warn(text)
    return inst


def _taken(address: BIDSPath) -> dict[str, Path]:
    """Return the sidecars that mne-bids applies; positions matter only for EEG."""
    kinds = ["channels.tsv", "events.tsv"]
    if address.datatype == "eeg":
        kinds += ["electrodes.tsv", "coordsystem.json"]
    found = {
        kind: address.find_matching_sidecar(
            Path(kind).stem, Path(kind).suffix, on_error="ignore"
        )
        for kind in kinds
    }
    return {kind: Path(file) for kind, file in found.items() if file}


def _misled(taken: dict[str, Path], files: dict[str, Path]) -> bool:
    """Tell whether mne-bids took another's sidecar, or positions in no head's frame."""
    if foreign := [file.name for kind, file in taken.items() if kind not in files]:
        warn(
            f"Not used, as their entities do not fit this recording or each other: "
            f"{listing(foreign)}."
        )
    system = taken.get("coordsystem.json")
    return not taken.items() <= files.items() or bool(
        system and frame_of(system) not in HEAD_FRAMES
    )


def _why(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"it misses {error}"
    why = re.split(r"(?<=[a-z)])[.:]\s|\n", str(error).strip())[0][:120]
    return why or type(error).__name__


def _lacks_its_end(path: Path) -> bool:
    """Tell a file that begins with FIF's first tag, but has not MNE's last."""
    with suppress(OSError), path.open("rb") as file:
        first = file.read(4)
        file.seek(-16, os.SEEK_END)
        kinds = [int.from_bytes(tag) for tag in (first, file.read(4))]
        return kinds[0] == FIFF.FIFF_FILE_ID and kinds[1] != FIFF.FIFF_NOP
    return False


def _advice(path: Path, error: Exception) -> str:
    suffix = path.suffix.lower()
    if isinstance(error, EOFError) or (suffix == ".fif" and _lacks_its_end(path)):
        return _CUT
    if header := _HEADERS.get(suffix):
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
            f"{path.name}/*.edf."
        )
    return (
        f"MNE cannot read the file ({_why(error)}). Check that it is a whole recording "
        "or Epochs, such as .fif, .edf, .bdf, .vhdr or .set."
    )
