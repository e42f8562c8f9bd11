"""Copy a person's runs, keeping only the channels and the condition to analyse."""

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
#: With this many good channels, EEG is preferred to the other kinds.
_ENOUGH_EEG = 16
#: Runs hold the same data if the mean cosine between their phases exceeds this.
#: Independent data give 0.
_SAME = 0.7


def as_runs(inst: Sensors | Iterable[Sensors]) -> list[Sensors]:
    """Return the runs as a list, and refuse runs that cannot be fitted together."""
    runs = as_items(inst)
    if kind_of(runs[0]) == "stc":
        raise TypeError(
            "inst must hold sensors, as Raw or Epochs; got a source estimate. Pass the "
            "sensors and their inverse operator."
        )
    rates = [sfreq_of(run) for run in runs]
    if not np.allclose(rates, rates[0], 1e-6, 0):
        raise InputError(
            f"The runs are sampled at {listing(f'{rate:g}' for rate in rates)} Hz. "
            "Resample them to one rate."
        )
    phases = [_phases(run) for run in runs] if len(runs) > 1 else []
    for (i, first), (j, second) in combinations(enumerate(phases), 2):
        if _agree(first, second):
            raise InputError(
                f"Items {i} and {j} of inst hold the same data, or two stages of them, "
                "which would make chance look like coupling. Give each run once."
            )
    return runs


def hold_same_data(first: Sensors, second: Sensors) -> bool:
    """Tell whether two runs are copies, or preprocessing stages of one recording."""
    return _agree(_phases(first), _phases(second))


def _agree(first: dict[str, Array], second: dict[str, Array]) -> bool:
    """Tell whether two runs' Fourier phases agree in the median shared channel."""
    pairs = [(first[name], second[name]) for name in first if name in second]
    agreement = [np.mean(a * b.conj()).real for a, b in pairs if a.shape == b.shape]
    return bool(agreement and np.median(agreement) > _SAME)


def _phases(run: Sensors) -> dict[str, Array]:
    """Return each channel's Fourier phases at 3-30 Hz, from the middle of a run.

    They are unit phasors (n_epochs, n_freqs) of up to 8 epochs, or of 8 s of a Raw.
    Cleaning mostly keeps them, so they identify a recording. Flat channels are left
    out.
    """
    if kind_of(run) == "epochs":
        items = np.arange(len(run))[len(run) // 2 :][:8]
        data = run.get_data(item=items, verbose=False).swapaxes(0, 1)
    else:
        start = run.n_times // 2
        length = round(8 * sfreq_of(run))
        data = run.get_data(start=start, stop=start + length, verbose=False)[:, None]
    data = np.nan_to_num(data, posinf=0, neginf=0)
    freqs = np.fft.rfftfreq(data.shape[-1], 1 / sfreq_of(run))
    taper = np.hanning(data.shape[-1])
    in_band = (freqs >= 3) & (freqs <= 30)
    return {
        name: unit(np.fft.rfft(rows * taper)[:, in_band])
        for name, rows in zip(run.ch_names, data, strict=True)
        if np.ptp(rows, axis=-1).any() and in_band.any()
    }


def choose_channels(
    runs: Sequence[Sensors], options: Options, notes: list[str]
) -> tuple[list[Sensors], Options]:
    """Return copies of the runs with the chosen channels that all share, and any ECG.

    The options are returned too, with a model's channels renamed as in the copies.
    """
    run_notes: list[str] = []
    head_channels = None if options.forward is None else options.forward.ch_names
    if options.inverse is not None:
        head_channels = operator_channels(options.inverse)
    model = options.model
    if model:
        tidied = [_for_model(run, model, head_channels) for run in runs]
        copies = [run for run, _ in tidied]
        renamed = on_channels(model, info_of(copies[0].info, tidied[0][1]))
        options = replace(options, model=renamed)
    elif options.inverse is not None and head_channels:
        copies = [_for_operator(run, head_channels, run_notes) for run in runs]
    else:
        copies = [_chosen(run, options, head_channels, run_notes) for run in runs]
    notes += dict.fromkeys(run_notes)
    n_runs_with = Counter(name for run in copies for name in run.ch_names)
    lacking = [name for name, n in n_runs_with.items() if n < len(copies)]
    if lacking:
        if 2 * len(lacking) > len(n_runs_with):
            raise InputError(
                f"The runs share only {len(n_runs_with) - len(lacking)} of "
                f"{len(n_runs_with)} channels by name. Give the runs of one person "
                "and montage."
            )
        notes.append(f"Left out, as not all runs have them: {listing(lacking)}.")
        for run in copies:
            if run.info["projs"]:  # a projector needs all of its channels
                run.load_data().apply_proj()
            run.drop_channels(lacking, on_missing="ignore")
    return copies, options


def needed_channels(options: Options) -> list[str]:
    """Return the channels that the user's model and inverse operator require."""
    names = list(options.model.ch_names_) if options.model else []
    if options.inverse is not None:
        names += operator_channels(options.inverse)
    return names


def _copy(inst: Sensors, names: Sequence[str] | None) -> Sensors:
    """Return a copy, with standard EEG names unless it already has all ``names``."""
    if names is not None and set(names) <= set(inst.ch_names):
        return inst.copy()
    return datasets.standardize_eeg(inst)


def _spelt(selectors: Sequence[str | int], inst: Sensors) -> list[str]:
    """Replace each channel index in a selection by the channel's name."""
    names = inst.ch_names
    indices = [selector for selector in selectors if isinstance(selector, int)]
    out_of_range = [
        selector for selector in indices if not -len(names) <= selector < len(names)
    ]
    if out_of_range:
        raise InputError(
            f"There are {len(names)} channels, and none at {out_of_range[0]}."
        )
    return [
        names[selector] if isinstance(selector, int) else selector
        for selector in selectors
    ]


def _named(words: Sequence[str], given: Sensors, tidy: Sensors) -> list[str]:
    """Return the channels of ``tidy`` that a list of names and types selects.

    ``tidy`` is the standardised copy of ``given``, and a name may come from either.
    """
    types = tidy.get_channel_types()
    chosen = set()
    rows = list(zip(given.ch_names, tidy.ch_names, types, strict=True))
    for word in words:
        kinds = _KINDS["MEG"] if word.lower() == "meg" else (word.lower(),)
        matches = [new for old, new, _ in rows if word in (old, new)]
        if not matches and word in ("all", "data"):
            matches = pick_names([tidy], word)
        if not matches:
            matches = [new for _, new, kind in rows if kind in kinds]
        if not matches:
            raise InputError(
                f"There is no channel or type {word!r}. The types are "
                f"{listing(dict.fromkeys(types))}."
            )
        chosen.update(matches)
    return [name for name in tidy.ch_names if name in chosen]


def _mark_excluded(given: Sensors, tidy: Sensors, options: Options) -> None:
    """Mark the excluded channels as bad in ``tidy``.

    An absent channel only gives a warning, since a study's files may differ.
    """
    present = {*given.ch_names, *tidy.ch_names, *tidy.get_channel_types()}
    words = _spelt(options.exclude, given)
    absent = [word for word in words if word not in present]
    if absent:
        warn(f"There is no channel {listing(absent)} to exclude.")
    named = _named([word for word in words if word in present], given, tidy)
    tidy.info["bads"] = list(dict.fromkeys([*tidy.info["bads"], *named]))


def _chosen(
    inst: Sensors, options: Options, known: list[str] | None, notes: list[str]
) -> Sensors:
    """Return a copy with the picked channels, or else with the channels of one kind.

    The kind is chosen among the ``known`` channels of a forward model, if there is one.
    """
    tidy = _copy(inst, known)
    _mark_excluded(inst, tidy, options)
    kind_of_type = {
        ch_type: kind for kind, types in _KINDS.items() for ch_type in types
    }
    kinds = {
        name: kind_of_type.get(ch_type, "other")
        for name, ch_type in zip(tidy.ch_names, tidy.get_channel_types(), strict=True)
    }
    if options.picks:
        names = _named(_spelt(options.picks, inst), inst, tidy)
        # A picked EEG channel stays EEG, even if standardising set it aside.
        original_types = dict(zip(tidy.ch_names, inst.get_channel_types(), strict=True))
        restored = [
            n for n in names if kinds[n] == "other" and original_types[n] == "eeg"
        ]
        tidy.set_channel_types(dict.fromkeys(restored, "eeg"), on_unit_change="ignore")
        if len({"EEG" if name in restored else kinds[name] for name in names}) > 1:
            warn("The picked channels are of several kinds, and share one network.")
        notes.append(f"Picked {len(names)} of {len(kinds)} channels.")
    else:
        good = pick_names([tidy], None)
        count = Counter(kinds[name] for name in good)
        usable = Counter(kinds[name] for name in good if name in (known or ())) or count
        chosen_kind = (
            "EEG" if usable["EEG"] >= _ENOUGH_EEG else usable.most_common(1)[0][0]
        )
        names = [name for name in kinds if kinds[name] == chosen_kind]
        aside = [name for name in kinds if kinds[name] == "other"]
        if aside and chosen_kind != "other":
            notes.append(f"Set aside as not brain signals: {listing(aside)}.")
        other_kinds = [
            f"{n} {kind}" for kind, n in count.items() if kind != chosen_kind
        ]
        if other_kinds:
            notes.append(
                f"Analysing the {chosen_kind}, not the {' or '.join(other_kinds)} "
                f"channels; choose with {flag('picks')}."
            )
    if options.picks and tidy.info["projs"]:  # a projector needs all of its channels
        tidy.load_data().apply_proj()
    return keep_channels(tidy, names, ref_meg=bool(tidy.info["comps"]))


def _for_operator(inst: Sensors, names: list[str], notes: list[str]) -> Sensors:
    """Return a copy with the channels that an inverse operator needs."""
    inst = _copy(inst, names)
    require_channels([inst], names)
    unused = [name for name in pick_names([inst], None) if name not in names]
    if unused:
        types = listing(dict.fromkeys(inst.get_channel_types(unused)))
        notes.append(f"The operator does not use {len(unused)} channels ({types}).")
    # MNE needs the reference channels to check a compensation.
    return keep_channels(inst, names, ref_meg=True)


def _for_model(
    inst: Sensors, model: HarmonicSources, known: list[str] | None
) -> tuple[Sensors, list[str]]:
    """Return a copy for a fitted model, and the model's channels as named in the copy.

    Channels of the same types that the model was not fitted on are marked as bad.
    """
    tidy = _copy(inst, known)
    new_name = dict(zip(inst.ch_names, tidy.ch_names, strict=True))
    names = [new_name.get(name, name) for name in model.ch_names_]
    missing = [name for name in names if name not in tidy.ch_names]
    if missing:
        raise InputError(
            f"inst lacks the fitted channels {listing(missing)}. Fit a model on the "
            "channels that it has."
        )
    types = model.info_.get_channel_types()
    retyped = zip(names, types, tidy.get_channel_types(names), strict=True)
    not_eeg = [
        name
        for name, fitted_type, ch_type in retyped
        if fitted_type == "eeg" and ch_type != "eeg"
    ]
    if not_eeg:
        raise InputError(
            f"The model took {listing(not_eeg)} for EEG, which they are not. Fit it on "
            "the result of datasets.standardize_eeg."
        )
    kinds = zip(tidy.ch_names, tidy.get_channel_types(), strict=True)
    same_type = [name for name, kind in kinds if kind in types]
    unfitted = [name for name in same_type if name not in names]
    tidy.info["bads"] = list(dict.fromkeys([*tidy.info["bads"], *unfitted]))
    return keep_channels(tidy, same_type, ref_meg=True), names


def in_condition(
    runs: Sequence[Sensors], condition: str, notes: list[str]
) -> list[Sensors]:
    """Return the runs that have a condition, each restricted to that condition."""
    ending_events: Counter[str] = Counter()
    restricted = [_restricted(run, condition, ending_events) for run in runs]
    kept = [run for run in restricted if run is not None]
    if not kept:
        known = {name for run in runs for name in _conditions(run)}
        raise InputError(
            f"There is no condition {condition!r}; the recording has "
            f"{listing(sorted(known)) or 'none'}."
        )
    notes.append(f"Only the condition {condition!r} is measured.")
    if ending_events:
        endings = ", ".join(
            f"{name} ({count})" for name, count in ending_events.most_common(8)
        )
        notes.append(
            f"Left out all but {condition!r}, whose marks have no duration and were "
            f"taken to last until: {endings}."
        )
    return kept


def _conditions(run: Sensors) -> Iterable[str]:
    """Return the names of a run's events or annotations."""
    return run.event_id if kind_of(run) == "epochs" else run.annotations.description


def marks_called(marks: Annotations, name: str) -> Array:
    """Return a mask of the annotations that have a name.

    If none has it exactly, ``name/...`` matches too: mne-bids writes a trial type with
    several values as ``type/1``, ``type/2`` and so on.
    """
    is_exact = marks.description == name
    if is_exact.any():
        return np.asarray(is_exact)
    return np.array([text.startswith(f"{name}/") for text in marks.description], bool)


def _restricted(
    inst: Sensors, condition: str, ending_events: Counter[str]
) -> Sensors | None:
    """Return a condition's epochs, or a Raw with all other time marked as bad.

    The result is None if the run lacks the condition. An annotation without a duration
    lasts until the next event, and ``ending_events`` counts those events by name.
    Markers of another of BrainVision's types, such as a scanner's, end nothing.
    """
    if kind_of(inst) == "epochs":
        try:
            return inst[condition] or None
        except KeyError:
            return None
    marks = inst.annotations
    end = inst.first_time + inst.n_times / inst.info["sfreq"]
    is_condition = marks_called(marks, condition)
    if not is_condition.any():
        return None
    kinds = {"", *map(type_of, marks.description[is_condition])}
    can_end = [meaning(t) == "event" and type_of(t) in kinds for t in marks.description]
    events = marks[np.array(can_end)]
    covered_until = inst.first_time
    gaps = []
    for onset, duration in zip(
        marks.onset[is_condition], marks.duration[is_condition], strict=True
    ):
        if onset > covered_until + 0.5 / inst.info["sfreq"]:
            gaps.append((covered_until, onset))
        stop = onset + duration
        if duration <= 1.5 / inst.info["sfreq"]:
            following = int(np.searchsorted(events.onset, onset, "right"))
            if following < len(events):
                stop = events.onset[following]
                until = repr(str(events.description[following]))
            else:
                stop = end
                until = "the end"
            ending_events[until] += 1
        covered_until = max(covered_until, stop)
    inst = inst.copy()  # its other conditions may be measured too
    for start, stop in [*gaps, (covered_until, end)]:
        if stop > start:
            inst.annotations.append(start, stop - start, "BAD_other_condition")
    return inst
