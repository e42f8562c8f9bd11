"""Check the MNE objects in the argument ``inst``, and pick their channels."""

from collections.abc import Iterable, Iterator, Sequence

import mne
import numpy as np
from mne import Info

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Attrs, Inst, Item, Picks, Sensors
from .edf import check_pauses, has_mixed_rates

_DATA_TYPES = {"mag", "grad", "eeg", "csd", "seeg", "ecog", "dbs", "hbo", "hbr"}


def kind_of(item: Item) -> str:
    """Return ``"raw"``, ``"epochs"`` or ``"stc"``; refuse any other object."""
    if isinstance(item, mne.io.BaseRaw):
        return "raw"
    if isinstance(item, mne.BaseEpochs):
        return "epochs"
    scalar = mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate
    if isinstance(item, scalar):
        return "stc"
    name = type(item).__name__
    hint = ""
    if isinstance(item, np.ndarray):
        hint = " Wrap an array in mne.io.RawArray or mne.EpochsArray."
    elif "Vector" in name:
        hint = " Make it scalar first, with stc.project('pca', src)[0]."
    raise TypeError(
        "inst must be a Raw, Epochs or scalar source estimate, or a list of them; "
        f"got {name}.{hint}"
    )


def is_many(inst: Inst) -> bool:
    """Tell whether ``inst`` is a list or generator of objects."""
    is_single = isinstance(inst, mne.BaseEpochs)  # which is an iterator too
    return isinstance(inst, list | tuple | Iterator) and not is_single


def as_items(inst: Inst) -> list[Item]:
    """Return the objects in ``inst`` as a list, checked to be all of one kind.

    Unloaded Epochs, and a Raw whose file mixes sampling rates, are loaded into copies.
    """
    items: list[Item] = list(inst) if is_many(inst) else [inst]
    if not items:
        raise InputError("inst is empty. A generator can be used only once.")
    kinds = {kind_of(item) for item in items}
    if len(kinds) > 1:
        raise TypeError(f"inst mixes {listing(sorted(kinds))}; pass one kind only.")
    if kinds == {"epochs"}:
        # Loading drops bad epochs, which must not happen to the caller's object.
        items = [item if item.preload else item.copy().load_data() for item in items]
        if not all(map(len, items)):
            in_script = "inst has no epochs left; see epochs.drop_log."
            raise InputError(advice(in_script, "No epochs are left."))
    if kinds == {"raw"}:
        for raw in items:
            check_pauses(raw)
        items = [
            raw.copy().load_data(verbose=False) if has_mixed_rates(raw) else raw
            for raw in items
        ]
    return items


def rename_copy(inst: Sensors, names: dict[str, str]) -> None:
    """Rename the channels of a copy in place, without affecting its original.

    MNE's copy shares its projectors' lists of names, so these are copied first.
    """
    for proj in inst.info["projs"]:
        proj["data"] = {**proj["data"], "col_names": list(proj["data"]["col_names"])}
    inst.rename_channels(names, verbose=False)


def sfreq_of(item: Item) -> float:
    """Return the sampling rate in Hz."""
    return float(item.sfreq if kind_of(item) == "stc" else item.info["sfreq"])


def names_of(item: Item) -> list[str]:
    """Return the channel names; sources are named by space and vertex, as ``lh-12``."""
    if kind_of(item) != "stc":
        return [str(name) for name in item.ch_names]
    spaces = [] if isinstance(item, mne.VolSourceEstimate) else ["lh", "rh"]
    spaces += [f"vol{i}" for i in range(len(item.vertices) - len(spaces))]
    return [
        f"{space}-{vertex}"
        for space, vertices in zip(spaces, item.vertices, strict=True)
        for vertex in vertices
    ]


def has_position(channel: Attrs) -> bool:
    """Tell whether an entry of ``info["chs"]`` has a location."""
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def pick_names(items: Sequence[Item], picks: Picks) -> list[str]:
    """Return the names of the channels that ``picks`` selects, as MNE would.

    A channel that is bad in any item is left out, unless ``picks`` asks for it
    explicitly.
    """
    first = items[0]
    names = names_of(first)
    if kind_of(first) == "stc":
        if picks is None:
            return names
        info = mne.create_info(names, 1.0, verbose=False)
    else:
        info = first.info
    sensors = [item for item in items if kind_of(item) != "stc"]
    bads = {bad for item in sensors for bad in item.info["bads"]}
    if picks is None:
        types = info.get_channel_types()
        # Label time courses are misc channels; next to brain data, misc is not data.
        wanted = _DATA_TYPES if _DATA_TYPES.intersection(types) else {"misc"}
        chosen = [n for n, kind in zip(names, types, strict=True) if kind in wanted]
        chosen = [name for name in chosen if name not in bads]
        if not chosen:
            raise InputError(
                advice(
                    "inst has no good data channels. Check info['bads'], or name "
                    "channels of other types with picks.",
                    "There are no good data channels. See --picks and --exclude.",
                )
            )
        return chosen
    # MNE resolves picks publicly only on an object, so one of a single sample is made.
    probe = mne.io.RawArray(np.zeros((len(names), 1)), info, verbose=False)
    probe.info["bads"] = [name for name in names if name in bads]
    return names_of(probe.pick(picks, exclude="bads", verbose=False))


def info_of(info: Info, names: Iterable[str]) -> Info:
    """Return a copy of ``info`` with only the channels ``names``, in that order."""
    return mne.pick_info(info, [*map(info.ch_names.index, names)], verbose=False)
