"""Copy a person's runs, with only the channels and the condition that take part."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from mne import Annotations

from .. import datasets
from .._data.contacts import INTRACRANIAL
from .._data.objects import as_items, info_of, kind_of, pick_names, sfreq_of
from .._data.readers import meaning, type_of
from .._head.operators import operator_channels, require_channels
from .._signal.analytic import unit
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from .._utils.types import Array, Sensors
from ..sources import HarmonicSources
from ..sources._fitted import on_channels
from ._options import Options, flag
from ._routes import keep_channels

_KINDS = {
    "EEG": ("eeg", "csd"),
    "MEG": ("mag", "grad"),
    "intracranial": INTRACRANIAL,
    "fNIRS": ("hbo", "hbr"),
    "other": ("misc",),
}
_ENOUGH_EEG = 16  # channels, with which EEG is taken before other kinds
_SAME = 0.7  # the mean cosine between two runs' phases; chance gives 0


def as_runs(inst: Sensors | Iterable[Sensors]) -> list[Sensors]:
    """Return the runs, if they can be fitted together."""
    runs = as_items(inst)
    if kind_of(runs[0]) == "stc":
        raise TypeError(
            "inst must hold sensors, as Raw or Epochs; got a source estimate. Pass the "
            "sensors and their inverse operator."
        )
    if not np.allclose(rates := [sfreq_of(run) for run in runs], rates[0], 1e-6, 0):
        raise InputError(
            f"The runs are sampled at {listing(f'{rate:g}' for rate in rates)} Hz. "
            "Resample them to one rate."
        )
    phases = [_phases(run) for run in runs] if len(runs) > 1 else []
    for (i, one), (j, other) in combinations(enumerate(phases), 2):
        if _agree(one, other):
            raise InputError(
                f"Items {i} and {j} of inst hold the same data, or two stages of them, "
                "which would make chance look like coupling. Give each run once."
            )
    return runs


def hold_same_data(first: Sensors, second: Sensors) -> bool:
    """Tell whether two runs are copies, or stages of one recording."""
    return _agree(_phases(first), _phases(second))


def _agree(one: dict[str, Array], other: dict[str, Array]) -> bool:
    both = [(one[name], other[name]) for name in one if name in other]
    agreement = [np.mean(a * b.conj()).real for a, b in both if a.shape == b.shape]
    return bool(agreement and np.median(agreement) > _SAME)


def _phases(run: Sensors) -> dict[str, Array]:
    """Return the phases at 3-30 Hz of a run's middle, which cleaning mostly keeps."""
    if kind_of(run) == "epochs":
        items = np.arange(len(run))[len(run) // 2 :][:8]
        data = run.get_data(item=items, verbose=False).swapaxes(0, 1)
    else:
        start, length = run.n_times // 2, round(8 * sfreq_of(run))
        data = run.get_data(start=start, stop=start + length, verbose=False)[:, None]
    data = np.nan_to_num(data, posinf=0, neginf=0)
    freqs = np.fft.rfftfreq(data.shape[-1], 1 / sfreq_of(run))
    taper, inside = np.hanning(data.shape[-1]), (freqs >= 3) & (freqs <= 30)
    return {
        name: unit(np.fft.rfft(rows * taper)[:, inside])
        for name, rows in zip(run.ch_names, data, strict=True)
        if np.ptp(rows, axis=-1).any() and inside.any()
    }


def choose_channels(
    runs: Sequence[Sensors], options: Options, notes: list[str]
) -> tuple[list[Sensors], Options]:
    """Return copies with the channels that all have, and any ECG beside them.

    In the options, a model gets the names that its channels have there.
    """
    said: list[str] = []
    known = None if options.forward is None else options.forward.ch_names
    if options.inverse is not None:
        known = operator_channels(options.inverse)
    if model := options.model:
        tidied = [_for_model(run, model, known) for run in runs]
        out = [run for run, _ in tidied]
        renamed = on_channels(model, info_of(out[0].info, tidied[0][1]))
        options = replace(options, model=renamed)
    elif options.inverse is not None and known:
        out = [_for_operator(run, known, said) for run in runs]
    else:
        out = [_chosen(run, options, known, said) for run in runs]
    notes += dict.fromkeys(said)
    count = Counter(name for run in out for name in run.ch_names)
    if lacking := [name for name, n in count.items() if n < len(out)]:
        if 2 * len(lacking) > len(count):
            raise InputError(
                f"The runs share only {len(count) - len(lacking)} of {len(count)} "
                "channels by name. Give the runs of one person and montage."
            )
        notes.append(f"Left out, as not all runs have them: {listing(lacking)}.")
        for run in out:
            if run.info["projs"]:  # a projector needs all of its channels
                run.load_data().apply_proj()
            run.drop_channels(lacking, on_missing="ignore")
    return out, options


def needed_channels(options: Options) -> list[str]:
    """Return the channels that the user's model and operator cannot do without."""
    of_model = options.model.ch_names_ if options.model else []
    has_inverse = options.inverse is not None
    return [*of_model, *(operator_channels(options.inverse) if has_inverse else ())]


def _copy(inst: Sensors, names: Sequence[str] | None) -> Sensors:
    """Return a copy, with standard EEG names unless a head model has its own."""
    if names is not None and set(names) <= set(inst.ch_names):
        return inst.copy()
    return datasets.standardize_eeg(inst)


def _spelt(words: Sequence[str | int], inst: Sensors) -> list[str]:
    """Return names and types, with each position's name in its place."""
    names, numbers = inst.ch_names, [one for one in words if isinstance(one, int)]
    if wrong := [one for one in numbers if not -len(names) <= one < len(names)]:
        raise InputError(f"There are {len(names)} channels, and none at {wrong[0]}.")
    return [names[one] if isinstance(one, int) else one for one in words]


def _named(words: Sequence[str], given: Sensors, tidy: Sensors) -> list[str]:
    """Return the channels that names, old or new, and types stand for."""
    types, chosen = tidy.get_channel_types(), set()
    rows = list(zip(given.ch_names, tidy.ch_names, types, strict=True))
    for word in words:
        kinds = _KINDS["MEG"] if word.lower() == "meg" else (word.lower(),)
        found = [new for old, new, _ in rows if word in (old, new)]
        if not found and word in ("all", "data"):
            found = pick_names([tidy], word)
        if not (found := found or [new for _, new, kind in rows if kind in kinds]):
            raise InputError(
                f"There is no channel or type {word!r}. The types are "
                f"{listing(dict.fromkeys(types))}."
            )
        chosen.update(found)
    return [name for name in tidy.ch_names if name in chosen]


def _mark_excluded(given: Sensors, tidy: Sensors, options: Options) -> None:
    """Mark the excluded channels; not every file of a study need have each."""
    present = {*given.ch_names, *tidy.ch_names, *tidy.get_channel_types()}
    words = _spelt(options.exclude, given)
    if absent := [word for word in words if word not in present]:
        warn(f"There is no channel {listing(absent)} to exclude.")
    named = _named([word for word in words if word in present], given, tidy)
    tidy.info["bads"] = list(dict.fromkeys([*tidy.info["bads"], *named]))


def _chosen(
    inst: Sensors, options: Options, known: list[str] | None, notes: list[str]
) -> Sensors:
    """Return the channels that were asked for, or else those of one kind.

    That kind is chosen among those that a forward model knows.
    """
    tidy = _copy(inst, known)
    _mark_excluded(inst, tidy, options)
    kind_of_type = {one: kind for kind, types in _KINDS.items() for one in types}
    kinds = {
        name: kind_of_type.get(one, "other")
        for name, one in zip(tidy.ch_names, tidy.get_channel_types(), strict=True)
    }
    if options.picks:
        names = _named(_spelt(options.picks, inst), inst, tidy)
        # What the user names is data, whatever we took it for.
        before = dict(zip(tidy.ch_names, inst.get_channel_types(), strict=True))
        back = [n for n in names if kinds[n] == "other" and before[n] == "eeg"]
        tidy.set_channel_types(dict.fromkeys(back, "eeg"), on_unit_change="ignore")
        if len({"EEG" if name in back else kinds[name] for name in names}) > 1:
            warn("The picked channels are of several kinds, and share one network.")
        notes.append(f"Picked {len(names)} of {len(kinds)} channels.")
    else:
        good = pick_names([tidy], None)
        count = Counter(kinds[name] for name in good)
        usable = Counter(kinds[name] for name in good if name in (known or ())) or count
        taken = "EEG" if usable["EEG"] >= _ENOUGH_EEG else usable.most_common(1)[0][0]
        names = [name for name in kinds if kinds[name] == taken]
        if aside := [n for n in kinds if kinds[n] == "other" != taken]:
            notes.append(f"Set aside as not brain signals: {listing(aside)}.")
        if others := [f"{n} {kind}" for kind, n in count.items() if kind != taken]:
            notes.append(
                f"Analysing the {taken}, not the {' or '.join(others)} channels; "
                f"choose with {flag('picks')}."
            )
    if options.picks and tidy.info["projs"]:  # a projector needs all of its channels
        tidy.load_data().apply_proj()
    return keep_channels(tidy, names, ref_meg=bool(tidy.info["comps"]))


def _for_operator(inst: Sensors, names: list[str], notes: list[str]) -> Sensors:
    inst = _copy(inst, names)
    require_channels([inst], names)
    if unused := [name for name in pick_names([inst], None) if name not in names]:
        types = listing(dict.fromkeys(inst.get_channel_types(unused)))
        notes.append(f"The operator does not use {len(unused)} channels ({types}).")
    # MNE needs the reference channels to check a compensation.
    return keep_channels(inst, names, ref_meg=True)


def _for_model(
    inst: Sensors, model: HarmonicSources, known: list[str] | None
) -> tuple[Sensors, list[str]]:
    """Return a copy in which only a model's channels are good, and their names."""
    tidy = _copy(inst, known)
    new_name = dict(zip(inst.ch_names, tidy.ch_names, strict=True))
    names = [new_name.get(name, name) for name in model.ch_names_]
    if missing := [name for name in names if name not in tidy.ch_names]:
        raise InputError(
            f"inst lacks the fitted channels {listing(missing)}. Fit a model on the "
            "channels that it has."
        )
    types = model.info_.get_channel_types()
    retyped = zip(names, types, tidy.get_channel_types(names), strict=True)
    if others := [name for name, was, now in retyped if was == "eeg" != now]:
        raise InputError(
            f"The model took {listing(others)} for EEG, which they are not. Fit it on "
            "the result of datasets.standardize_eeg."
        )
    kinds = zip(tidy.ch_names, tidy.get_channel_types(), strict=True)
    alike = [name for name, kind in kinds if kind in types]
    unfitted = [name for name in alike if name not in names]
    tidy.info["bads"] = list(dict.fromkeys([*tidy.info["bads"], *unfitted]))
    return keep_channels(tidy, alike, ref_meg=True), names


def in_condition(
    runs: Sequence[Sensors], condition: str, notes: list[str]
) -> list[Sensors]:
    """Return the runs that have a condition, each cut down to it."""
    ends: Counter[str] = Counter()
    kept = [one for run in runs if (one := _part(run, condition, ends)) is not None]
    if not kept:
        known = {name for run in runs for name in _conditions(run)}
        raise InputError(
            f"There is no condition {condition!r}; the recording has "
            f"{listing(sorted(known)) or 'none'}."
        )
    notes.append(f"Only the condition {condition!r} is measured.")
    if ends:
        which = ", ".join(f"{name} ({count})" for name, count in ends.most_common(8))
        notes.append(
            f"Left out all but {condition!r}, whose marks have no duration and were "
            f"taken to last until: {which}."
        )
    return kept


def _conditions(run: Sensors) -> Iterable[str]:
    return run.event_id if kind_of(run) == "epochs" else run.annotations.description


def marks_called(marks: Annotations, name: str) -> Array:
    """Mark a name's annotations. mne-bids calls a type with several values type/1."""
    own = marks.description == name
    if own.any():
        return np.asarray(own)
    return np.array([text.startswith(f"{name}/") for text in marks.description], bool)


def _part(inst: Sensors, condition: str, ends: Counter[str]) -> Sensors | None:
    """Return the epochs of an event, or the Raw with all other time marked as bad.

    An annotation without a duration lasts until the next event, which ``ends`` counts.
    Markers of another of BrainVision's types, such as a scanner's, are passed over.
    """
    if kind_of(inst) == "epochs":
        try:
            return inst[condition] or None
        except KeyError:
            return None
    marks, end = inst.annotations, inst.first_time + inst.n_times / inst.info["sfreq"]
    own = marks_called(marks, condition)
    if not own.any():
        return None
    kinds = {"", *map(type_of, marks.description[own])}
    alike = [meaning(t) == "event" and type_of(t) in kinds for t in marks.description]
    events = marks[np.array(alike)]
    free, gaps = inst.first_time, []
    for onset, duration in zip(marks.onset[own], marks.duration[own], strict=True):
        gaps += [(free, onset)] * bool(onset > free + 0.5 / inst.info["sfreq"])
        stop = onset + duration
        if duration <= 1.5 / inst.info["sfreq"]:
            k = int(np.searchsorted(events.onset, onset, "right"))
            stop = events.onset[k] if k < len(events) else end
            until = repr(str(events.description[k])) if k < len(events) else "the end"
            ends[until] += 1
        free = max(free, stop)
    inst = inst.copy()  # its other conditions may be measured too
    for start, stop in [*gaps, (free, end)]:
        if stop > start:
            inst.annotations.append(start, stop - start, "BAD_other_condition")
    return inst
