"""What the names of channels that were read as EEG say about them."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cache

import mne
from mne.channels import DigMontage

from .._data.bipolar import OLD_NAMES, REFERENCE, bare, named_reference
from .._utils.types import Array

_OTHER_TYPES = {
    "ecg": r"e[ck]g",
    "eog": r"eog|^(?:loc|roc|[hv]eo[lrg]?)\b",
    "emg": r"emg|^chin",
    "misc": rf"^{REFERENCE}(?:-{REFERENCE})?$|^(?:resp|photic|gsr|spo2|exg\d|"
    r"status|trig|marker|event|pulse|temp|ibi|bursts|suppr|acc|gyro|counter|sao2|"
    r"plet|erg\d|(?:pol )?dc\s?\d)",
}


def electrode(name: str) -> str:
    """Reduce ``"EEG T3-REF"`` to ``"t7"``; a bipolar name stays as it is."""
    site = re.sub(rf"\s*[-_:]\s*{REFERENCE}$", "", bare(name))
    return OLD_NAMES.get(site, site)


@cache
def places_of(montage: str) -> dict[str, Array]:
    """Return the head coordinates of one of MNE's montages."""
    made = mne.channels.make_standard_montage(montage)
    info = mne.create_info(made.ch_names, 1000.0, "eeg").set_montage(made)
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}


@cache
def standard_montage() -> DigMontage:
    """Return the 10-05 electrodes on the template's head; callers only read it.

    MNE has them from 1.13 on, but without the ears and the old names.
    """
    if "fsaverage_1005" not in mne.channels.get_builtin_montages():
        return mne.channels.make_standard_montage("standard_1005")
    places = places_of("colin27_1005") | places_of("fsaverage_1005")
    places |= {old.upper(): places[new.upper()] for old, new in OLD_NAMES.items()}
    usual = mne.channels.make_standard_montage("fsaverage_1005")
    frame = mne.channels.transform_to_head(usual).get_positions()
    return mne.channels.make_dig_montage(**frame | {"ch_pos": places})


def without_prefixes(names: Sequence[str], sites: Collection[str]) -> dict[str, str]:
    """Return the names without a shared prefix, such as ``"POL "`` or ``"1-"``.

    Contacts such as ``LF3`` and ``LF4`` only look so. They have none on the midline,
    and no separator.
    """

    def is_known(name: str) -> bool:
        return electrode(name) in sites or electrode(name.partition("-")[0]) in sites

    after: dict[str, list[str]] = {}
    for name in (name for name in names if not (is_known(name) or other_type(name))):
        for k in (k for k in range(1, len(name)) if is_known(name[k:])):
            after.setdefault(name[:k], []).append(electrode(name[k:]))
    taken = {electrode(name) for name in names}
    shared = [
        prefix
        for prefix, own in after.items()
        if len(own) > 1
        and not taken & set(own)
        and (not prefix[-1].isalnum() or any(re.search(r"z\b", one) for one in own))
    ]
    # "1-F" also stands before C1 and Cz.
    shared.sort(key=lambda prefix: -len(after[prefix]))
    return {
        name: next((name[len(p) :] for p in shared if name.startswith(p)), name)
        for name in names
    }


def other_type(name: str) -> str | None:
    """Return the type of a channel whose name says that it is no EEG."""
    kinds = (k for k, pattern in _OTHER_TYPES.items() if re.search(pattern, bare(name)))
    return next(kinds, None)


def _numbered(name: str) -> tuple[str, int] | None:
    """Split ``"LA 3-REF"`` into its series and its number."""
    match = re.fullmatch(
        r"(.*?)[\s_-]*(\d+)", re.sub(rf"\s*-\s*{REFERENCE}$", "", bare(name))
    )
    return match and (match[1], int(match[2]))


def _series(names: Iterable[str]) -> dict[str, dict[int, str]]:
    series: dict[str, dict[int, str]] = {}
    for name in names:
        if parts := _numbered(name):
            series.setdefault(parts[0], {})[parts[1]] = name
    return series


def contacts(names: Sequence[str], sites: Collection[str]) -> set[str]:
    """Return the channels that are numbered along a shaft, a grid or a cap's bundle.

    Among them ``F1`` is not on the forehead, and ``A1`` is no ear.
    """
    series = _series(names)
    counted = {
        prefix
        for prefix, own in series.items()
        if len(own) >= 4 and sum(electrode(n) not in sites for n in own.values()) >= 2
    }
    # Scalp montages have electrodes on the midline.
    if not any(electrode(n) in sites and electrode(n).endswith("z") for n in names):
        runs = {prefix for prefix, own in series.items() if {1, 2, 3, 4} <= set(own)}
        if counted or sum(len(series[prefix]) for prefix in runs) == len(names):
            counted |= runs
    return {name for prefix in counted for name in series[prefix].values()}


def is_bipolar(name: str, sites: Collection[str]) -> bool:
    """Tell whether a name is a pair of electrodes or of contacts."""
    if (second := named_reference(name)) is None:
        return False
    return electrode(second) in sites or bool(re.search(r"\d$", second))
