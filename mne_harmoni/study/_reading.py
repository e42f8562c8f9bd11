"""Open a file: through mne-bids where it can, and else through MNE."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from pathlib import Path

import mne
from mne.io.constants import FIFF

from .._data.objects import as_items, kind_of
from .._data.readers import marks_of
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
_POSITIONS = ("electrodes.tsv", "coordsystem.json")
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
    files, plain, failure = sidecars(path), None, None
    try:
        plain = _through_mne(path)
    except Exception as error:  # each reader has its own ways to fail
        failure = error
    sidecar, n_times = is_epoched(path), None
    if plain is not None and kind_of(plain) == "raw":
        _check_length(path, plain)
        n_times = sidecar and epoch_samples(plain, sidecar)
    # mne-bids would start an epoch at each event.
    inst = None if n_times else _through_mne_bids(path, files, plain)
    if (inst := plain if inst is None else inst) is None:
        raise ValueError(_advice(path, failure)) from failure
    if "channels.tsv" in files:  # mne-bids passes over one that does not match exactly
        set_channels(inst, files["channels.tsv"], plain)
    if "events.tsv" in files and kind_of(inst) == "raw":
        set_events(inst, files["events.tsv"], [] if plain is None else marks_of(plain))
    if "electrodes.tsv" in files:
        set_positions(inst, files["electrodes.tsv"], files["coordsystem.json"], notes)
    if files:
        names = listing(file.name for file in files.values())
        notes.append(f"Read the BIDS sidecars {names}.")
    if plain is not None and (back := set(plain.info["bads"]) - set(inst.info["bads"])):
        notes.append(
            f"Bad in the file, but not in its sidecar: {listing(sorted(back))}."
        )
    inst = as_items(inst)[0]
    if n_times:
        return as_epochs(inst, n_times, notes)
    if kind_of(inst) == "epochs" and "events.tsv" in files:
        in_a_row = sidecar and plain is not None and kind_of(plain) == "epochs"
        return without_bad(
            inst, events_in(files["events.tsv"]) if in_a_row else [], notes
        )
    return inst


def _check_length(path: Path, raw: Sensors) -> None:
    """Notice a file that was cut short, as by a copy that did not finish."""
    if ".fif" in path.name.lower():
        try:
            raw.get_data([0], start=raw.n_times - 1, verbose="error")
        except Exception as error:  # it has many ways to fail
            raise ValueError(_CUT) from error
    if path.suffix.lower() == ".vhdr" and (file := path.with_suffix(".vmrk")).is_file():
        last, end = 0.0, raw.n_times / raw.info["sfreq"]
        with (
            suppress(Exception),
            overheard(),
        ):  # markers that cannot be read say nothing
            last = mne.read_annotations(file, raw.info["sfreq"]).onset.max(initial=0)
        if last > end + 1:
            warn(
                f"The data end at {end:.0f} s, but their markers go on to {last:.0f} "
                "s. The .eeg file may be cut short; copy it again."
            )


def _through_mne(path: Path) -> Sensors:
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


def _through_mne_bids(
    path: Path, files: dict[str, Path], plain: Sensors | None
) -> Sensors | None:
    """Return the recording if mne-bids can open it, and takes the right sidecars."""
    address = address_of(path)
    has_epochs = plain is not None and kind_of(plain) == "epochs"
    if address is None or (has_epochs and path.suffix != ".set"):
        return None
    from mne_bids import read_epochs_bids, read_raw_bids

    try:
        with overheard() as said:
            taken = _taken(address)
            read = read_epochs_bids if has_epochs or is_epoched(path) else read_raw_bids
            inst = read(address, on_ch_mismatch="warn")
    except Exception as error:  # it has many ways to fail
        if plain is not None and not path.name.endswith((".gz", ".cnt", ".mff")):
            warn(
                f"mne-bids cannot read this recording ({_why(error)}), so MNE did. "
                "Check the dataset with the BIDS validator."
            )
        return None
    if plain is not None and _misled(taken, files):
        return None
    for text in dict.fromkeys(said):
        if not _HARMLESS.search(text):
            warn(text)
    return inst


def _taken(address: BIDSPath) -> dict[str, Path]:
    """Return the sidecars that mne-bids applies; positions matter only for EEG."""
    kinds = ("channels.tsv", "events.tsv", *_POSITIONS * (address.datatype == "eeg"))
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


def _why(error: BaseException | None) -> str:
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


def _advice(path: Path, error: Exception | None) -> str:
    suffix = path.suffix.lower()
    if isinstance(error, EOFError) or (suffix == ".fif" and _lacks_its_end(path)):
        return _CUT
    if header := _HEADERS.get(suffix):
        return f"This is only a part of a recording. Give {path.stem}{header}."
    if path.is_dir() and path.stem.endswith("_meg") and suffix not in FOLDERS:
        return (
            "mne-bids cannot read this BTi/4D run. Check that it has its data, config "
            "and hs_file."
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
