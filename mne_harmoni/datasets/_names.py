"""Recognise electrodes, contacts and auxiliary channels by their names."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cache

import mne
from mne.channels import DigMontage

from .._data.bipolar import OLD_NAMES, REFERENCE, bare, named_reference
from .._utils.types import Array

#: For each channel type, a regular expression for its usual names in lower case.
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
    """Return the electrodes of one of MNE's montages, in head coordinates (metres)."""
    positions = mne.channels.make_standard_montage(montage)
    info = mne.create_info(positions.ch_names, 1000.0, "eeg").set_montage(positions)
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}


@cache
def standard_montage() -> DigMontage:
    """Return the 10-05 electrodes on the template's head; do not modify the result.

    MNE has them from version 1.13 on, but without the ears and the old names.
    """
    if "fsaverage_1005" not in mne.channels.get_builtin_montages():
        return mne.channels.make_standard_montage("standard_1005")
    places = places_of("colin27_1005") | places_of("fsaverage_1005")
    places |= {old.upper(): places[new.upper()] for old, new in OLD_NAMES.items()}
    fsaverage = mne.channels.make_standard_montage("fsaverage_1005")
    frame = mne.channels.transform_to_head(fsaverage).get_positions()
    return mne.channels.make_dig_montage(**frame | {"ch_pos": places})


def without_prefixes(names: Sequence[str], sites: Collection[str]) -> dict[str, str]:
    """Map each name to itself without a shared prefix, such as ``"POL "`` or ``"1-"``.

    ``sites`` are the known electrodes, in lower case. Contacts such as ``LF3`` and
    ``LF4`` only seem to have a prefix, so a prefix counts only if it ends in a
    separator or stands before a midline electrode.
    """

    def is_known(name: str) -> bool:
        return electrode(name) in sites or electrode(name.partition("-")[0]) in sites

    sites_after: dict[str, list[str]] = {}
    for name in names:
        if is_known(name) or other_type(name):
            continue
        for cut in range(1, len(name)):
            if is_known(name[cut:]):
                sites_after.setdefault(name[:cut], []).append(electrode(name[cut:]))
    taken = {electrode(name) for name in names}
    prefixes = [
        prefix
        for prefix, prefix_sites in sites_after.items()
        if len(prefix_sites) > 1
        and not taken & set(prefix_sites)
        and (
            not prefix[-1].isalnum()
            or any(re.search(r"z\b", site) for site in prefix_sites)
        )
    ]
    # The commonest prefix goes first: "1-FC1" and "1-FCz" also suggest "1-F".
    prefixes.sort(key=lambda prefix: -len(sites_after[prefix]))
    return {
        name: next(
            (name[len(prefix) :] for prefix in prefixes if name.startswith(prefix)),
            name,
        )
        for name in names
    }


def other_type(name: str) -> str | None:
    """Return the channel type that a name suggests, or None if it may be EEG."""
    kinds = (
        kind for kind, pattern in _OTHER_TYPES.items() if re.search(pattern, bare(name))
    )
    return next(kinds, None)


def _numbered(name: str) -> tuple[str, int] | None:
    """Split ``"LA 3-REF"`` into its series and its number; None without a number."""
    match = re.fullmatch(
        r"(.*?)[\s_-]*(\d+)", re.sub(rf"\s*-\s*{REFERENCE}$", "", bare(name))
    )
    return (match[1], int(match[2])) if match else None


def _series(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """Group the numbered names, as ``{prefix: {number: name}}``."""
    series: dict[str, dict[int, str]] = {}
    for name in names:
        prefix_and_number = _numbered(name)
        if prefix_and_number:
            prefix, number = prefix_and_number
            series.setdefault(prefix, {})[number] = name
    return series


def contacts(names: Sequence[str], sites: Collection[str]) -> set[str]:
    """Return the channels that are numbered along a shaft, a grid or a cap's bundle.

    Their names must not be read as 10-05 names: such an ``F1`` is not on the forehead,
    and ``A1`` is not an ear.
    """
    series = _series(names)
    contact_series = {
        prefix
        for prefix, members in series.items()
        if len(members) >= 4
        and sum(electrode(name) not in sites for name in members.values()) >= 2
    }
    # Scalp montages have electrodes on the midline. Without any, a series that runs
    # from 1 to 4 can be contacts even if all its names are 10-05 names.
    if not any(
        electrode(name) in sites and electrode(name).endswith("z") for name in names
    ):
        from_one = {
            prefix for prefix, members in series.items() if {1, 2, 3, 4} <= set(members)
        }
        n_in_series = sum(len(series[prefix]) for prefix in from_one)
        if contact_series or n_in_series == len(names):
            contact_series |= from_one
    return {name for prefix in contact_series for name in series[prefix].values()}


def is_bipolar(name: str, sites: Collection[str]) -> bool:
    """Tell whether a name is a pair of electrodes or of contacts."""
    second = named_reference(name)
    if second is None:
        return False
    return electrode(second) in sites or bool(re.search(r"\d$", second))
