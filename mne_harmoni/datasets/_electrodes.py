"""Recognise EEG channels by their names as people type them."""

import re
from collections import Counter

import mne

from .._data.bipolar import bare, have_one_reference, named_reference
from .._data.objects import has_position, kind_of, rename_copy
from .._utils.checks import listing
from .._utils.messages import Verbose, logged, logger, warn
from .._utils.types import Sensors
from ._names import (
    contacts,
    electrode,
    is_bipolar,
    other_type,
    standard_montage,
    without_prefixes,
)
from ._positions import contradiction, eeg_channels, on_its_net


@logged
def standardize_eeg(inst: Sensors, *, verbose: Verbose = None) -> Sensors:
    """Return a copy with standard EEG names, types and positions.

    Names such as ``Cp4.``, ``EEG Fp1``, ``T3``, ``FP1-REF`` and ``POL Fp1`` become
    10-05 names. ECG, EOG, EMG and reference channels that were read as EEG get
    another type. Where most channels are known to be EEG, by name or position, the
    rest become ``misc``. Standard positions are set if the data have none, and with
    a warning if theirs are flat, mirrored or turned against the names. A numbered
    net whose layout MNE knows is turned back.

    Parameters
    ----------
    inst : Raw | Epochs
        The recording, which is not modified.
    %(verbose)s

    Returns
    -------
    Raw | Epochs
        The copy. Channels that are not recognised keep their names and get no
        position. So do numbered contacts, bipolar channels, channels with different
        references, and two that would get the same name.
    """
    if kind_of(inst) == "stc":
        raise TypeError("inst must be a Raw or Epochs; got a source estimate.")
    inst, montage = inst.copy(), standard_montage()
    eeg = [channel["ch_name"] for channel in eeg_channels(inst.info)]
    spelling = {name.lower(): name for name in montage.ch_names}
    short = without_prefixes(eeg, spelling)
    on_shafts = contacts([n for n in short.values() if not _is_aux(n)], spelling)
    numbered = {name for name in eeg if short[name] in on_shafts}
    types = {
        name: kind
        for name in eeg
        if name not in numbered and (kind := other_type(short[name]))
    }
    eeg = [name for name in eeg if name not in types]
    sites = [n for n in eeg if n not in numbered and electrode(short[n]) in spelling]
    pairs = [name for name in eeg if is_bipolar(short[name], spelling)]
    known = [
        name
        for name in eeg
        if name in (*sites, *numbered, *pairs)
        or bare(short[name]).isdigit()
        or has_position(inst.info["chs"][inst.ch_names.index(name)])
    ]
    if len(known) >= max(4, len(eeg) / 2):
        types |= {name: "misc" for name in eeg if name not in known}
    if types:
        inst.set_channel_types(types, on_unit_change="ignore", verbose=False)
        logger.info(f"Set aside as not EEG: {listing(types, len(types))}")

    shared = have_one_reference([short[name] for name in eeg])
    placed = {
        name: spelling[electrode(short[name])]
        for name in sites
        if shared or named_reference(short[name]) is None
    }
    with_reference = [n for n in (*sites, *pairs) if named_reference(short[n])]
    renamed = {name: short[name] for name in with_reference} | placed
    count = Counter(renamed.get(name, name) for name in inst.ch_names)
    renamed = {name: new for name, new in renamed.items() if count[new] == 1}
    found = {name: new for name, new in placed.items() if name in renamed}
    rename_copy(inst, renamed)
    if (wrong := contradiction(inst.info)) and (back := on_its_net(inst.info)):
        warn(f"The EEG's positions {wrong}, so they are put back on the net's layout.")
        inst.set_montage(back, on_missing="ignore", verbose=False)
        return inst
    if wrong:
        instead = "standard ones are used" if found else "they are dropped"
        warn(f"The EEG's positions {wrong}, so {instead}.")
        inst.set_montage(None)
    if found and (wrong or not any(map(has_position, eeg_channels(inst.info)))):
        places = montage.get_positions()
        places["ch_pos"] = {name: places["ch_pos"][name] for name in found.values()}
        own = mne.channels.make_dig_montage(**places)
        inst.set_montage(own, on_missing="ignore", verbose=False)
    return inst


def _is_aux(name: str) -> bool:
    """Tell an auxiliary channel, though not ``A1``, which may be a contact."""
    return bool(other_type(name)) and not re.match(r"[am][12]\b", bare(name))
