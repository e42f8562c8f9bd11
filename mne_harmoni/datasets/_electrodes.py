"""Recognise EEG channels by their names as people type them."""

from __future__ import annotations

import re
from collections import Counter
from typing import TYPE_CHECKING

import mne

from .._recording.objects import has_position, kind_of
from .._utils.checks import listing
from .._utils.messages import Verbose, logged, logger
from .._utils.types import Sensors

if TYPE_CHECKING:
    from mne.channels import DigMontage

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCE = r"(?:ref\d?|le|re|ar|avg?|car|[am][12](?:[-+]?[am][12])?)"
_OTHER_TYPES = {
    "ecg": r"e[ck]g",
    "eog": r"eog|^(?:loc|roc|[hv]eo[lrg]?)\b",
    "emg": r"emg|^chin",
    "misc": rf"^{_REFERENCE}(?:-{_REFERENCE})?$|^(?:resp|photic|gsr|spo2|exg\d|"
    r"status|trig|marker|event|pulse|temp|ibi|bursts|suppr)",
}


def _bare(name: str) -> str:
    """Reduce ``"EEG FP1-REF."`` to ``"fp1-ref"``."""
    return re.sub(r"^eeg[\s_:-]*", "", name.strip().lower()).strip(". ")


def _electrode(name: str) -> str:
    """Reduce ``"EEG T3-REF"`` to ``"t7"``; a bipolar name stays as it is."""
    site = re.sub(rf"\s*[-_:]\s*{_REFERENCE}$", "", _bare(name))
    return _OLD_NAMES.get(site, site)


def standard_montage() -> DigMontage:
    """Return the 10-05 montage under the name that this MNE has for it."""
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    return mne.channels.make_standard_montage(name)


@logged
def standardize_eeg(inst: Sensors, *, verbose: Verbose = None) -> Sensors:
    """Return a copy with standard EEG names, types and positions.

    Names such as ``Cp4.``, ``EEG Fp1``, ``T3`` and ``FP1-REF`` become those of the
    10-05 system. ECG, EOG, EMG and reference channels that were read as EEG get
    another type. Standard positions are set only if the data have none.

    Parameters
    ----------
    inst : Raw | Epochs
        The recording, which is not modified.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    Raw | Epochs
        The copy. Channels that are not recognised keep their names and get no
        position; so do bipolar ones, and two that would get the same name.
    """
    if kind_of(inst) == "stc":
        raise TypeError("inst must be a Raw or Epochs; got a source estimate.")
    inst, montage = inst.copy(), standard_montage()
    eeg = [inst.ch_names[i] for i in mne.pick_types(inst.info, eeg=True, exclude=())]
    # In caps numbered A1, A2, ... B1, ..., "A1" is no ear and "C3" not over the hand.
    if sum(bool(re.fullmatch(r"[abd]\d+", _bare(name))) for name in eeg) > 4:
        eeg = [name for name in eeg if not re.fullmatch(r"[a-h]\d+", _bare(name))]
    types = {}
    for name in eeg:
        for kind, pattern in _OTHER_TYPES.items():
            if re.search(pattern, _bare(name)):
                types[name] = kind
                break
    if types:
        inst.set_channel_types(types, on_unit_change="ignore", verbose=False)
        logger.info(f"Set aside as not EEG: {listing(types, len(types))}")

    spelling = {name.lower(): name for name in montage.ch_names}
    found = {
        name: spelling[_electrode(name)]
        for name in eeg
        if name not in types and _electrode(name) in spelling
    }
    count = Counter([*found.values(), *(n for n in inst.ch_names if n not in found)])
    found = {name: new for name, new in found.items() if count[new] == 1}
    for proj in inst.info["projs"]:  # MNE's copy shares these names with the input
        proj["data"] = {**proj["data"], "col_names": list(proj["data"]["col_names"])}
    inst.rename_channels(found, verbose=False)
    channels = [
        inst.info["chs"][i] for i in mne.pick_types(inst.info, eeg=True, exclude=())
    ]
    if found and not any(map(has_position, channels)):
        places = montage.get_positions()
        places["ch_pos"] = {name: places["ch_pos"][name] for name in found.values()}
        own = mne.channels.make_dig_montage(**places)
        inst.set_montage(own, on_missing="ignore", verbose=False)
    return inst
