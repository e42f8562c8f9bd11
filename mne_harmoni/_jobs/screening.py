"""Decide which channels and times of a recording take part."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import mne
import numpy as np

from .. import datasets
from .._inverse.operators import check_channels, operator_channels
from .._recording.objects import kind_of, pick_names
from .._recording.recording import Recording
from .._utils.checks import listing
from .._utils.messages import warn
from .._utils.types import Sensors
from ..outliers._annotate import outliers_of
from .settings import Settings

if TYPE_CHECKING:
    from mne.minimum_norm import InverseOperator

_KINDS = {
    "EEG": ("eeg", "csd"),
    "MEG": ("mag", "grad"),
    "intracranial": ("seeg", "ecog", "dbs"),
    "fNIRS": ("hbo", "hbr"),
    "other": ("misc",),
}
_ENOUGH_EEG = 16  # channels, with which EEG is taken before other kinds
_MOST_LOADED = 2**25  # samples
_MUCH = 0.25  # of the data


def screen(
    inst: Sensors, settings: Settings, inverse: InverseOperator | None, notes: list[str]
) -> Sensors:
    """Return a copy with only the chosen channels, and with outliers marked as bad."""
    if inverse is None:
        inst = _chosen(inst, settings, notes)
    else:
        inst = _for_operator(inst, operator_channels(inverse), settings, notes)
    if inst.info["nchan"] * len(inst.times) <= _MOST_LOADED:
        inst.load_data()  # it is read a dozen times
    marked = list(inst.info["bads"])
    if marked:
        notes.append(f"Left out as marked bad: {listing(marked)}.")
    if settings.screen:
        inst = _without_outliers(inst, settings, notes)
    recording = Recording.open(inst)
    if recording.flat.all():
        raise ValueError("All channels are flat.")
    # Re-referencing would hide a flat channel.
    if flat := np.array(recording.names)[recording.flat].tolist():
        inst.info["bads"] += flat
        notes.append(f"Left out as flat: {listing(flat)}.")
    if inverse is not None and (
        new := [n for n in inst.info["bads"] if n not in marked]
    ):
        _interpolate(inst, new, notes)
    return inst


def _named(words: Sequence[str], given: Sensors, tidy: Sensors) -> list[str]:
    """Return the channels that names, old or new, and types stand for."""
    rows = list(
        zip(given.ch_names, tidy.ch_names, tidy.get_channel_types(), strict=True)
    )
    chosen = set()
    for word in words:
        kinds = _KINDS["MEG"] if word.lower() == "meg" else (word.lower(),)
        found = [new for old, new, _ in rows if word in (old, new)]
        if not (found := found or [new for _, new, kind in rows if kind in kinds]):
            raise ValueError(
                f"There is no channel or type {word!r}. The types are "
                f"{listing(dict.fromkeys(row[2] for row in rows))}."
            )
        chosen.update(found)
    return [name for name in tidy.ch_names if name in chosen]


def _mark_excluded(given: Sensors, tidy: Sensors, settings: Settings) -> None:
    """Mark the excluded channels; not every file of a study need have each."""
    present = {*given.ch_names, *tidy.ch_names, *tidy.get_channel_types()}
    if absent := [word for word in settings.exclude if word not in present]:
        warn(f"There is no channel {listing(absent)} to exclude.")
    named = _named([word for word in settings.exclude if word in present], given, tidy)
    tidy.info["bads"] = list(dict.fromkeys([*tidy.info["bads"], *named]))


def _chosen(inst: Sensors, settings: Settings, notes: list[str]) -> Sensors:
    """Return the channels that were asked for, or else those of one kind."""
    tidy = datasets.standardize_eeg(inst)
    _mark_excluded(inst, tidy, settings)
    kind_of_type = {one: kind for kind, types in _KINDS.items() for one in types}
    kinds = {
        name: kind_of_type.get(one, "other")
        for name, one in zip(tidy.ch_names, tidy.get_channel_types(), strict=True)
    }
    if settings.picks:
        names = _named(settings.picks, inst, tidy)
        # What the user names is data, whatever we took it for.
        before = dict(zip(tidy.ch_names, inst.get_channel_types(), strict=True))
        back = [n for n in names if kinds[n] == "other" and before[n] == "eeg"]
        tidy.set_channel_types(dict.fromkeys(back, "eeg"), on_unit_change="ignore")
        if len({"EEG" if name in back else kinds[name] for name in names}) > 1:
            warn("The picked channels are of several kinds, and share one network.")
        notes.append(f"Picked {len(names)} of {len(kinds)} channels.")
    else:
        count = Counter(kinds[name] for name in pick_names([tidy], None))
        taken = "EEG" if count["EEG"] >= _ENOUGH_EEG else count.most_common(1)[0][0]
        names = [name for name in kinds if kinds[name] == taken]
        if aside := [n for n in kinds if kinds[n] == "other" != taken]:
            notes.append(f"Set aside as not brain signals: {listing(aside)}.")
        if others := [f"{n} {kind}" for kind, n in count.items() if kind != taken]:
            notes.append(
                f"Analysing the {taken}, not the {' or '.join(others)} channels; "
                "choose "
                "with --picks."
            )
    if settings.picks and tidy.info["projs"]:  # a projector needs all of its channels
        tidy.load_data().apply_proj()
    return tidy.pick(names)


def _for_operator(
    inst: Sensors, names: list[str], settings: Settings, notes: list[str]
) -> Sensors:
    if settings.picks or settings.exclude:
        raise ValueError("An inverse operator chooses its channels; give no others.")
    inst = (
        inst.copy()
        if set(names) <= set(inst.ch_names)
        else datasets.standardize_eeg(inst)
    )
    names = check_channels([inst], names)
    if unused := [name for name in pick_names([inst], None) if name not in names]:
        types = listing(dict.fromkeys(inst.get_channel_types(unused)))
        notes.append(f"The operator does not use {len(unused)} channels ({types}).")
    # MNE needs the reference channels to check a compensation.
    references = [inst.ch_names[i] for i in mne.pick_types(inst.info, ref_meg=True)]
    return inst.pick([name for name in inst.ch_names if name in {*names, *references}])


def _without_outliers(inst: Sensors, settings: Settings, notes: list[str]) -> Sensors:
    found, sfreq = outliers_of(inst, settings.fundamental), inst.info["sfreq"]
    inst.info["bads"] += list(found.channels)
    for why in dict.fromkeys(found.channels.values()):
        names = [name for name, reason in found.channels.items() if reason == why]
        notes.append(f"Left out as {why}: {listing(names)}.")
    if not found.stretches:
        return inst
    kinds = Counter(kind for *_, kind in found.stretches)
    what = ", ".join(f"{kind}: {count}" for kind, count in kinds.most_common())
    if kind_of(inst) == "raw":
        lost = np.zeros(inst.n_times, bool)
        for _, first, last, kind in found.stretches:
            inst.annotations.append(
                inst.first_time + first / sfreq, (last - first) / sfreq, f"BAD_{kind}"
            )
            lost[first:last] = True
        share, amount = lost.mean(), f"{lost.sum() / sfreq:.1f} s"
    else:
        spoilt = sorted({epoch for epoch, *_ in found.stretches})
        share, amount = len(spoilt) / len(inst), f"{len(spoilt)} epochs"
        inst.drop(spoilt, "OUTLIER", verbose=False)
    notes.append(f"Left out {amount} ({share:.1%}) as outliers ({what}).")
    if share > _MUCH:
        warn(
            f"Screening left out {share:.0%} of the data. Clean it, or see --no-screen."
        )
    return inst


def _interpolate(inst: Sensors, names: list[str], notes: list[str]) -> None:
    """Rebuild bad channels that the user's operator cannot do without."""
    marked = [name for name in inst.info["bads"] if name not in names]
    try:
        inst.load_data().interpolate_bads(
            reset_bads=False, exclude=marked, verbose="error"
        )
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"The operator uses the bad channels {listing(names)}, which cannot be "
            f"interpolated ({error}). Make it again without them."
        ) from error
    inst.info["bads"] = marked
    notes.append(f"Interpolated for the operator: {listing(names)}.")
