"""Mark the channels and times of a person's runs that would spoil the result."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from pandas import DataFrame

from .._data.bands import Fundamental, channels_in
from .._data.objects import kind_of, pick_names
from .._data.outliers import Outliers, outliers_of
from .._data.readers import OWN_MARKS, meaning, readers_of
from .._data.recording import MOST_LOADED, Recording
from .._data.spans import unmarked
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import advice, warn
from .._utils.types import Mark, Sensors
from ..datasets._names import electrode
from ._channels import needed_channels
from ._options import Options

_MUCH = 0.25  # of the data


class _Row(NamedTuple):
    """A channel, or a stretch of time, that was left out."""

    run: int
    reason: str
    channel: str | None = None
    epoch: float = np.nan
    onset: float = np.nan
    duration: float = np.nan


def screen_runs(
    runs: Sequence[Sensors], options: Options, notes: list[str]
) -> DataFrame:
    """Mark outliers in place, and list them.

    A channel that is bad in one run is so in all, since they share one reference and
    model.
    """
    rows: list[_Row] = []
    marked = list(dict.fromkeys(name for run in runs for name in run.info["bads"]))
    if marked:
        notes.append(f"Left out as marked bad: {listing(marked)}.")
    _note_marked(runs, notes)
    small = sum(run.info["nchan"] * len(run.times) for run in runs) <= MOST_LOADED
    for number, run in enumerate(runs):
        run.info["bads"] = list(marked)
        if small:
            run.load_data()
        _drop_broken_ecg(run, notes)
        found = (
            outliers_of(run, _rhythm(run, options)) if options.screen else _flat(run)
        )
        if set(found.channels) >= set(pick_names([run], None)):
            where = f" of run {number}" * (len(runs) > 1)
            reasons = " or ".join(dict.fromkeys(found.channels.values()))
            raise InputError(f"All channels{where} are {reasons}.")
        rows += [_Row(number, why, name) for name, why in found.channels.items()]
        rows += _periods(run, number, found)
    bad = {row.channel: row.reason for row in rows if row.channel}
    for why in dict.fromkeys(bad.values()):
        notes.append(f"Left out as {why}: {listing(n for n in bad if bad[n] == why)}.")
    _leave_out_time(runs, [row for row in rows if not row.channel], notes)
    for run in runs:
        run.info["bads"] += list(bad)
    kinds = {"run": int, "epoch": "Int64", "onset": float, "duration": float}
    return DataFrame(rows, columns=list(_Row._fields)).astype(kinds)


def rebuild_needed(runs: Sequence[Sensors], options: Options, notes: list[str]) -> None:
    """Interpolate the bad channels that the user's operator or model needs."""
    needed = needed_channels(options)
    if rebuilt := [name for name in runs[0].info["bads"] if name in needed]:
        for run in runs:
            _interpolate(run, rebuilt)
        user = "model" if options.model else "operator"
        notes.append(f"Interpolated for the {user}: {listing(rebuilt)}.")


def _rhythm(run: Sensors, options: Options) -> Fundamental:
    """Return the rhythm that will be analysed, whose bursts are no outliers."""
    if options.model:
        return options.model.bands_[1]
    if not (named := channels_in(options.fundamental)):
        return options.fundamental
    sites = set(map(electrode, named))  # they may have been renamed
    return [n for n in pick_names([run], None) if electrode(n) in sites] or "auto"


def _note_marked(runs: Sequence[Sensors], notes: list[str]) -> None:
    """Say how much of continuous data their own annotations leave out."""
    names, kept, whole = dict[str, None](), 0.0, 0.0
    for run in (run for run in runs if kind_of(run) == "raw"):
        (reader,), sfreq = readers_of([run], run.ch_names[:1]), run.info["sfreq"]
        names |= {
            t: None for _, length, t in reader.marks if length and meaning(t) != "event"
        }
        kept += sum(b - a for a, b in unmarked(reader, sfreq, True)) / sfreq
        whole += run.n_times / sfreq
    if (lost := whole - kept) >= 0.05:
        notes.append(
            f"Left out {lost:.1f} s ({lost / whole:.1%}) as marked {listing(names)}."
        )


def _drop_broken_ecg(run: Sensors, notes: list[str]) -> None:
    """Drop an ECG with missing values, which projectors would spread to the rest."""
    rows = mne.pick_types(run.info, ecg=True, ref_meg=False)
    broken = [run.ch_names[k] for k in rows if not np.isfinite(run.get_data([k])).all()]
    if broken:
        notes.append(f"The ECG {listing(broken)} has missing values, and is not used.")
        run.drop_channels(broken)


def _flat(run: Sensors) -> Outliers:
    """Find the flat channels alone, which re-referencing would hide."""
    recording = Recording.open(run, repeats=True)
    flat = np.array(recording.names)[recording.flat].tolist()
    return Outliers([], dict.fromkeys(flat, "flat"))


def _periods(run: Sensors, number: int, found: Outliers) -> list[_Row]:
    sfreq, epoched = run.info["sfreq"], kind_of(run) == "epochs"
    return [
        _Row(
            number,
            kind,
            epoch=epoch if epoched else np.nan,
            onset=run.times[0] + first / sfreq,
            duration=(last - first) / sfreq,
        )
        for epoch, first, last, kind in found.periods
    ]


def _leave_out_time(
    runs: Sequence[Sensors], rows: list[_Row], notes: list[str]
) -> None:
    """Mark the stretches as bad, and say how much they are."""
    if not rows:
        return
    lost, total, way_out = 0, 0, advice("screen=False", "--no-screen")
    for number, run in enumerate(runs):
        sfreq, epoched = run.info["sfreq"], kind_of(run) == "epochs"
        spoilt = np.zeros((len(run) if epoched else 1, len(run.times)), bool)
        marks: list[list[Mark]] = [[] for _ in spoilt]
        for row in (row for row in rows if row.run == number):
            k, onset = int(row.epoch) if epoched else 0, row.onset - run.times[0]
            marks[k].append((onset, row.duration, f"BAD_{row.reason}"))
            spoilt[k, round(onset * sfreq) : round((onset + row.duration) * sfreq)] = 1
        _mark(run, marks)
        lost, total = lost + int(spoilt.sum()), total + spoilt.size
    amount = f"{lost / sfreq:.1f} s"
    kinds = Counter(row.reason for row in rows).most_common()
    what = ", ".join(f"{kind}: {count}" for kind, count in kinds)
    notes.append(f"Left out {amount} ({lost / total:.1%}) as outliers ({what}).")
    if lost > _MUCH * total:
        warn(
            f"Screening left out {lost / total:.0%} of the data. Clean it, or see "
            f"{way_out}."
        )


def _mark(run: Sensors, marks: list[list[Mark]]) -> None:
    """Add marks to a Raw, or to each epoch, timed from the first sample."""
    if kind_of(run) == "epochs":
        blank = DataFrame(index=range(len(run)))
        table = blank if run.metadata is None else run.metadata
        run.metadata = table.assign(**{OWN_MARKS: marks})
    elif marks[0]:
        onsets, durations, texts = zip(*marks[0], strict=True)
        run.annotations.append(run.first_time + np.array(onsets), durations, texts)


def _interpolate(inst: Sensors, names: list[str]) -> None:
    """Rebuild bad channels that the user's operator or model cannot do without."""
    marked = [name for name in inst.info["bads"] if name not in names]
    try:
        inst.load_data().interpolate_bads(
            reset_bads=False, exclude=marked, verbose="error"
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The operator or model uses the bad channels {listing(names)}, which "
            f"cannot be interpolated ({error}). Make it again without them."
        ) from error
    inst.info["bads"] = marked
