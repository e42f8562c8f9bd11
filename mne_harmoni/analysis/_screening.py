"""Mark the outlying channels and time spans of a person's runs."""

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

_MUCH = 0.25  # leaving out more than this share of the data gives a warning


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
    """Mark outliers in place, and return the table of ``HarmonicAnalysis.left_out``.

    A channel that is bad in one run is marked in all, since the runs share one
    reference and one model.
    """
    rows: list[_Row] = []
    marked = list(dict.fromkeys(name for run in runs for name in run.info["bads"]))
    if marked:
        notes.append(f"Left out as marked bad: {listing(marked)}.")
    _note_marked(runs, notes)
    fits_in_memory = (
        sum(run.info["nchan"] * len(run.times) for run in runs) <= MOST_LOADED
    )
    for number, run in enumerate(runs):
        run.info["bads"] = list(marked)
        if fits_in_memory:
            run.load_data()
        _drop_broken_ecg(run, notes)
        outliers = (
            outliers_of(run, _rhythm(run, options)) if options.screen else _flat(run)
        )
        if set(outliers.channels) >= set(pick_names([run], None)):
            where = f" of run {number}" if len(runs) > 1 else ""
            reasons = " or ".join(dict.fromkeys(outliers.channels.values()))
            raise InputError(f"All channels{where} are {reasons}.")
        rows += [
            _Row(number, reason, name) for name, reason in outliers.channels.items()
        ]
        rows += _periods(run, number, outliers)
    bad_reasons = {row.channel: row.reason for row in rows if row.channel}
    for reason in dict.fromkeys(bad_reasons.values()):
        names = [name for name in bad_reasons if bad_reasons[name] == reason]
        notes.append(f"Left out as {reason}: {listing(names)}.")
    _leave_out_time(runs, [row for row in rows if not row.channel], notes)
    for run in runs:
        run.info["bads"] += list(bad_reasons)
    dtypes = {"run": int, "epoch": "Int64", "onset": float, "duration": float}
    return DataFrame(rows, columns=list(_Row._fields)).astype(dtypes)


def rebuild_needed(runs: Sequence[Sensors], options: Options, notes: list[str]) -> None:
    """Interpolate the bad channels that the user's operator or model needs."""
    needed = needed_channels(options)
    rebuilt = [name for name in runs[0].info["bads"] if name in needed]
    if rebuilt:
        for run in runs:
            _interpolate(run, rebuilt)
        user = "model" if options.model else "operator"
        notes.append(f"Interpolated for the {user}: {listing(rebuilt)}.")


def _rhythm(run: Sensors, options: Options) -> Fundamental:
    """Return the fundamental to be analysed, whose bursts do not count as outliers."""
    if options.model:
        return options.model.bands_[1]
    named = channels_in(options.fundamental)
    if not named:
        return options.fundamental
    sites = set(map(electrode, named))  # they may have been renamed
    return [n for n in pick_names([run], None) if electrode(n) in sites] or "auto"


def _note_marked(runs: Sequence[Sensors], notes: list[str]) -> None:
    """Note how much continuous data the recording's existing annotations leave out."""
    names: dict[str, None] = {}  # an ordered set
    kept = 0.0
    total = 0.0
    for run in (run for run in runs if kind_of(run) == "raw"):
        (reader,) = readers_of([run], run.ch_names[:1])
        sfreq = run.info["sfreq"]
        for _, length, description in reader.marks:
            if length and meaning(description) != "event":
                names[description] = None
        clean_spans = unmarked(reader, sfreq, True)
        kept += sum(stop - start for start, stop in clean_spans) / sfreq
        total += run.n_times / sfreq
    lost = total - kept
    if lost >= 0.05:
        notes.append(
            f"Left out {lost:.1f} s ({lost / total:.1%}) as marked {listing(names)}."
        )


def _drop_broken_ecg(run: Sensors, notes: list[str]) -> None:
    """Drop an ECG with missing values, which projectors would spread to the rest."""
    rows = mne.pick_types(run.info, ecg=True, ref_meg=False)
    broken = [run.ch_names[k] for k in rows if not np.isfinite(run.get_data([k])).all()]
    if broken:
        notes.append(f"The ECG {listing(broken)} has missing values, and is not used.")
        run.drop_channels(broken)


def _flat(run: Sensors) -> Outliers:
    """Find only the flat channels, before re-referencing hides them."""
    recording = Recording.open(run, repeats=True)
    flat = np.array(recording.names)[recording.flat].tolist()
    return Outliers([], dict.fromkeys(flat, "flat"))


def _periods(run: Sensors, run_index: int, outliers: Outliers) -> list[_Row]:
    """Return a row for each outlying stretch of a run, with times in seconds."""
    sfreq = run.info["sfreq"]
    epoched = kind_of(run) == "epochs"
    return [
        _Row(
            run_index,
            kind,
            epoch=epoch if epoched else np.nan,
            onset=run.times[0] + first / sfreq,
            duration=(last - first) / sfreq,
        )
        for epoch, first, last, kind in outliers.periods
    ]


def _leave_out_time(
    runs: Sequence[Sensors], rows: list[_Row], notes: list[str]
) -> None:
    """Mark the outlying stretches as bad, and note how much data they hold."""
    if not rows:
        return
    n_lost = 0
    n_total = 0
    way_out = advice("screen=False", "--no-screen")
    for number, run in enumerate(runs):
        sfreq = run.info["sfreq"]
        epoched = kind_of(run) == "epochs"
        spoilt = np.zeros((len(run) if epoched else 1, len(run.times)), bool)
        marks: list[list[Mark]] = [[] for _ in spoilt]
        for row in (row for row in rows if row.run == number):
            epoch = int(row.epoch) if epoched else 0
            onset = row.onset - run.times[0]
            marks[epoch].append((onset, row.duration, f"BAD_{row.reason}"))
            spoilt[
                epoch, round(onset * sfreq) : round((onset + row.duration) * sfreq)
            ] = 1
        _mark(run, marks)
        n_lost = n_lost + int(spoilt.sum())
        n_total = n_total + spoilt.size
    amount = f"{n_lost / sfreq:.1f} s"
    kinds = Counter(row.reason for row in rows).most_common()
    reasons = ", ".join(f"{kind}: {count}" for kind, count in kinds)
    notes.append(f"Left out {amount} ({n_lost / n_total:.1%}) as outliers ({reasons}).")
    if n_lost > _MUCH * n_total:
        warn(
            f"Screening left out {n_lost / n_total:.0%} of the data. Clean it, or see "
            f"{way_out}."
        )


def _mark(run: Sensors, marks: list[list[Mark]]) -> None:
    """Annotate a Raw, or store each epoch's marks in the metadata.

    Onsets are in seconds from the first sample of the Raw or the epoch.
    """
    if kind_of(run) == "epochs":
        blank = DataFrame(index=range(len(run)))
        table = blank if run.metadata is None else run.metadata
        run.metadata = table.assign(**{OWN_MARKS: marks})
    elif marks[0]:
        onsets, durations, texts = zip(*marks[0], strict=True)
        run.annotations.append(run.first_time + np.array(onsets), durations, texts)


def _interpolate(inst: Sensors, names: list[str]) -> None:
    """Interpolate the named bad channels in place; other bad channels stay bad."""
    other_bads = [name for name in inst.info["bads"] if name not in names]
    try:
        inst.load_data().interpolate_bads(
            reset_bads=False, exclude=other_bads, verbose="error"
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The operator or model uses the bad channels {listing(names)}, which "
            f"cannot be interpolated ({error}). Make it again without them."
        ) from error
    inst.info["bads"] = other_bads
