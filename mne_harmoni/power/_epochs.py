"""The split of a band by condition and over time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._recording.recording import Recording
from .._utils.checks import check_option
from .._utils.messages import progress
from .._utils.types import Array
from ..bands._background import with_background
from ._changes import changes
from ._gains import Part
from ._split import Split
from ._table import described, table_of

if TYPE_CHECKING:
    from pandas import DataFrame

_FEWEST_EPOCHS = 6
Baseline: TypeAlias = tuple[float | None, float | None] | str | None


def check_baseline(
    recording: Recording, keys: Sequence[str], baseline: Baseline
) -> None:
    if baseline is None:
        return
    if (key := "condition" if isinstance(baseline, str) else "time") not in keys:
        raise ValueError(f"baseline={baseline!r} needs {key!r} in by.")
    if isinstance(baseline, str):
        check_option("baseline", baseline, list(_conditions(recording)))
    elif (
        not isinstance(baseline, tuple | list)
        or len(baseline) != 2
        or not all(isinstance(end, Real | None) for end in baseline)
    ):
        raise TypeError(
            f"baseline must be (tmin, tmax) or a condition's name; got {baseline!r}."
        )


def check_epochs(recording: Recording, keys: Sequence[str]) -> None:
    first, *others = recording.readers
    if "condition" in keys and recording.kind != "epochs":
        raise ValueError("by='condition' needs Epochs, whose events name them.")
    if "time" in keys and (
        recording.kind == "raw"
        or any((one.n_times, one.tmin) != (first.n_times, first.tmin) for one in others)
    ):
        raise ValueError("by='time' needs epochs that all have the same times.")


def _conditions(recording: Recording) -> dict[str, list[int]]:
    """Return the readers of each event name."""
    found: dict[str, list[int]] = {}
    first = 0
    for epochs in recording.items:
        for name, code in epochs.event_id.items():
            own = first + np.flatnonzero(epochs.events[:, 2] == code)
            found.setdefault(name, []).extend(own.tolist())
        first += len(epochs)
    return {name: readers for name, readers in found.items() if readers}


def _windows(split: Split, among: Array, window: float) -> Iterator[tuple[float, Part]]:
    """Yield each time that enough epochs have, and its samples."""
    first, sfreq = split.nodes.readers[0], split.nodes.sfreq
    window = max(window, 2 * split.bank.step / sfreq)
    times, half = first.tmin + split.samples[among] / sfreq, window / 2
    last = first.tmin + first.n_times / sfreq
    steps = np.arange(np.ceil(first.tmin / half - 1e-6) + 1, last / half - 1 + 1e-6)
    if not len(steps):
        raise ValueError(f"window={window:g} is too long for these epochs.")
    for time in half * steps:
        at = among[(times >= time - half - 1e-9) & (times < time + half - 1e-9)]
        if (count := len(set(split.readers[at]))) >= _FEWEST_EPOCHS:
            yield round(float(time), 6) + 0.0, split.part(at, count)


def _during(split: Split, among: Array, limits: tuple[float | None, ...]) -> Array:
    """Return the samples of a baseline."""
    times = split.nodes.readers[0].tmin + split.samples[among] / split.nodes.sfreq
    first, last = (
        default if end is None else end
        for end, default in zip(limits, (-np.inf, np.inf), strict=True)
    )
    at = among[(times >= first - 1e-9) & (times <= last + 1e-9)]
    if len(set(split.readers[at])) < _FEWEST_EPOCHS:
        raise ValueError(
            f"baseline={limits!r} holds clean data of fewer than {_FEWEST_EPOCHS} "
            f"epochs, whose times run from {times.min():.3g} to {times.max():.3g} s."
        )
    return at


def by_parts(
    split: Split, keys: Sequence[str], window: float, baseline: Baseline
) -> DataFrame:
    from pandas import concat

    nodes, bands = split.nodes, split.bank.bands
    everything = {"": list(range(len(nodes.readers)))}
    groups = _conditions(nodes) if "condition" in keys else everything
    tables, samples, references = {}, {}, {}
    with progress(len(groups), "Conditions") as bar:
        for name, readers in groups.items():
            among = np.flatnonzero(np.isin(split.readers, readers))
            least = _FEWEST_EPOCHS if "time" in keys or baseline else 1
            if (count := len(set(split.readers[among]))) < least:
                whose = f"The condition {name!r}" if name else "inst"
                raise ValueError(
                    f"{whose} has {count} clean epochs, and needs {least}. Drop it, or "
                    "merge it with mne.epochs.combine_event_ids."
                )
            members = set(readers)
            own = replace(nodes, spans=[s for s in nodes.spans if s.reader in members])
            share = split.background_share(*with_background(own, bands))
            background = share * split.total(among)
            if not isinstance(baseline, str | None):
                references[name] = _during(split, among, baseline)
            parts = [(0.0, split.part(among))]
            for time, part in (
                _windows(split, among, window) if "time" in keys else parts
            ):
                tables[name, time] = table_of(split, part, background)
                samples[name, time] = np.asarray(part.at)
            bar.update()
    if baseline is not None:
        pairs = {
            (name, time): (at, references.get(name, samples.get((str(baseline), time))))
            for (name, time), at in samples.items()
        }
        for key, columns in changes(split, pairs, list(groups.values())):
            tables[key] = tables[key].assign(**columns)
    table = concat(tables, names=["condition", "time"])
    table = table.droplevel([key for key in ("condition", "time") if key not in keys])
    table.attrs = described(split)
    return table
