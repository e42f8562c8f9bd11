"""A BIDS recording that is a row of epochs."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._recording.marks import meaning
from .._recording.readers import Mark, marks_of
from .._utils.checks import listing
from .bids import read_json

if TYPE_CHECKING:
    from mne import BaseEpochs
    from mne.io import BaseRaw


def epoch_samples(raw: BaseRaw, sidecar: Path) -> int | None:
    """Return the samples of an epoch, if they fill the file; both ends may count."""
    length = read_json(sidecar).get("EpochLength")
    if not isinstance(length, int | float) or not 0 < length < np.inf:
        return None
    count = max(1, round(length * raw.info["sfreq"]))
    return next((n for n in (count, count + 1) if not raw.n_times % n), None)


def as_epochs(raw: BaseRaw, n_times: int, notes: list[str]) -> BaseEpochs:
    """Cut a Raw where its epochs end, and name each after the events in it."""
    sfreq, marks = raw.info["sfreq"], marks_of(raw)
    names: list[dict[str, None]] = [{} for _ in range(raw.n_times // n_times)]
    for onset, _, text in marks:
        if meaning(text) == "event":
            names[min(round(onset * sfreq) // n_times, len(names) - 1)][text] = None
    kinds, codes = np.unique(
        ["/".join(own) or "n/a" for own in names], return_inverse=True
    )
    starts = raw.first_samp + n_times * np.arange(len(names))
    epochs = mne.Epochs(
        raw,
        np.c_[starts, 0 * starts, codes + 1],
        {str(kind): code for code, kind in enumerate(kinds, 1)},
        tmin=0,
        tmax=(n_times - 1) / sfreq,
        baseline=None,
        preload=True,
        proj=False,
        reject_by_annotation=False,
        verbose="error",
    )
    return without_bad(epochs, marks, notes)


def without_bad(
    epochs: BaseEpochs, marks: Sequence[Mark], notes: list[str]
) -> BaseEpochs:
    """Drop the epochs that are named or marked bad; marks count through the row."""
    names = {code: name for name, code in epochs.event_id.items()}
    bad = {i: names[code] for i, code in enumerate(epochs.events[:, 2])}
    bad = {i: name for i, name in bad.items() if meaning(name) == "bad"}
    sfreq, n_times = epochs.info["sfreq"], len(epochs.times)
    for onset, duration, text in marks:
        if meaning(text) == "bad":
            first, last = round(onset * sfreq), round((onset + duration) * sfreq) - 1
            own = range(max(first, 0) // n_times, max(first, last) // n_times + 1)
            bad |= {i: text for i in own if i < len(epochs)}
    if len(bad) == len(epochs):
        raise ValueError(f"Every epoch is marked as {listing(set(bad.values()))}.")
    if bad:
        notes.append(
            f"Left out {len(bad)} of {len(epochs)} epochs as marked "
            f"{listing(dict.fromkeys(bad.values()))}."
        )
    return epochs.drop(sorted(bad), "BAD", verbose=False)
