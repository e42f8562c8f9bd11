"""Standardise the names, types and positions of EEG channels."""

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
    """Return a copy with standard EEG channel names, types and positions.

    Use it on EEG as it comes from a file, before anything that needs a montage.
    :func:`~mne_harmoni.analyze` calls it for you.

    - Names such as ``Cp4.``, ``EEG Fp1``, ``T3``, ``FP1-REF`` and ``POL Fp1`` become
      10-05 names.
    - ECG, EOG, EMG and reference channels that were read as EEG get another type. Where
      most channels are known to be EEG, by name or position, the rest become ``misc``.
    - Standard positions are set if the data have none. With a warning, they also
      replace positions that are flat, or mirrored or turned against the names. A
      numbered net whose layout MNE knows is turned back onto that layout instead.

    Parameters
    ----------
    inst : Raw | Epochs
        The recording, which is not modified.
    %(verbose)s

    Returns
    -------
    Raw | Epochs
        The copy. Channels that are not recognised keep their names and get no position.
        So do numbered contacts, bipolar channels, channels with different references,
        and two that would get the same name.

    See Also
    --------
    template_forward : Make a forward model for the electrodes.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> info = mne.create_info(["EEG FP1-REF", "Cp4.", "T3", "EKG"], 100.0, "eeg")
    >>> raw = mne.io.RawArray(np.zeros((4, 100)), info, verbose=False)
    >>> standard = mh.datasets.standardize_eeg(raw, verbose=False)
    >>> standard.ch_names
    ['Fp1', 'CP4', 'T7', 'EKG']
    >>> standard.get_channel_types()
    ['eeg', 'eeg', 'eeg', 'ecg']
    """
    if kind_of(inst) == "stc":
        raise TypeError("inst must be a Raw or Epochs; got a source estimate.")
    inst = inst.copy()
    montage = standard_montage()
    eeg = [channel["ch_name"] for channel in eeg_channels(inst.info)]
    spelling = {name.lower(): name for name in montage.ch_names}
    short_names = without_prefixes(eeg, spelling)
    on_shafts = contacts(
        [name for name in short_names.values() if not _is_aux(name)], spelling
    )
    numbered = {name for name in eeg if short_names[name] in on_shafts}

    # Types: set aside the channels that are not EEG.
    types = {}
    for name in eeg:
        kind = None if name in numbered else other_type(short_names[name])
        if kind:
            types[name] = kind
    eeg = [name for name in eeg if name not in types]
    scalp_channels = [
        name
        for name in eeg
        if name not in numbered and electrode(short_names[name]) in spelling
    ]
    bipolar = [name for name in eeg if is_bipolar(short_names[name], spelling)]
    known = [
        name
        for name in eeg
        if name in (*scalp_channels, *numbered, *bipolar)
        or bare(short_names[name]).isdigit()
        or has_position(inst.info["chs"][inst.ch_names.index(name)])
    ]
    if len(known) >= max(4, len(eeg) / 2):
        types |= {name: "misc" for name in eeg if name not in known}
    if types:
        inst.set_channel_types(types, on_unit_change="ignore", verbose=False)
        logger.info(f"Set aside as not EEG: {listing(types, len(types))}")

    # Names: take the 10-05 spelling, unless two channels would get the same name.
    has_one_reference = have_one_reference([short_names[name] for name in eeg])
    placed = {
        name: spelling[electrode(short_names[name])]
        for name in scalp_channels
        if has_one_reference or named_reference(short_names[name]) is None
    }
    with_reference = [
        name
        for name in (*scalp_channels, *bipolar)
        if named_reference(short_names[name])
    ]
    renamed = {name: short_names[name] for name in with_reference} | placed
    count = Counter(renamed.get(name, name) for name in inst.ch_names)
    renamed = {name: new for name, new in renamed.items() if count[new] == 1}
    standard_names = {name: new for name, new in placed.items() if name in renamed}
    rename_copy(inst, renamed)

    # Positions: mend those that contradict the names, or set any that are missing.
    problem = contradiction(inst.info)
    net_montage = on_its_net(inst.info) if problem else None
    if net_montage:
        warn(
            f"The EEG's positions {problem}, so they are put back on the net's layout."
        )
        inst.set_montage(net_montage, on_missing="ignore", verbose=False)
        return inst
    if problem:
        instead = "standard ones are used" if standard_names else "they are dropped"
        warn(f"The EEG's positions {problem}, so {instead}.")
        inst.set_montage(None)
    if standard_names and (
        problem or not any(map(has_position, eeg_channels(inst.info)))
    ):
        places = montage.get_positions()
        places["ch_pos"] = {
            name: places["ch_pos"][name] for name in standard_names.values()
        }
        standard_positions = mne.channels.make_dig_montage(**places)
        inst.set_montage(standard_positions, on_missing="ignore", verbose=False)
    return inst


def _is_aux(name: str) -> bool:
    """Tell whether a name is an auxiliary channel's; A1 or M1 may be a contact."""
    return bool(other_type(name)) and not re.match(r"[am][12]\b", bare(name))
