"""Read and write the samples of a Raw, an epoch or a source estimate in one way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import mne
import numpy as np
from mne import BaseEpochs
from mne.io import BaseRaw
from scipy import sparse
from tqdm import tqdm

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, Item, Mark, Rows
from .objects import kind_of, names_of, sfreq_of

#: The metadata column that holds each epoch's marks, timed from its first sample.
#: Annotations cannot hold them where events are no true times, as in an EpochsArray.
OWN_MARKS = "mne-harmoni marks"

#: The beginnings of descriptions that mark a discontinuity in the recording.
_BREAKS = ("edge", "bad_acq_skip", "bad boundary", "new segment")
#: BrainVision puts a type before each description, and MNE exports others as comments.
_TYPES = ("comment", "stimulus", "response", "scanner", "syncstatus", "time 0")


@dataclass(frozen=True)
class Reader:
    """Access by sample to the picked channels of one Raw, epoch or source estimate."""

    store: BaseRaw | Mixture | Array  # an array is (n_channels, n_times)
    #: The picked channels' rows in ``store``. The methods' ``rows`` index into these.
    rows: Array
    n_times: int
    #: The time of the first sample in seconds; 0 for a Raw.
    tmin: float
    #: Onset from the first sample, duration and description of each annotation.
    marks: Sequence[Mark]
    #: Names the epoch or item in messages, such as " of epoch 3". It may be empty.
    place: str
    #: A weighted sum of all channels, (n_times,), in which repeats are looked for.
    #: ``scan_range`` fills it in.
    trace: Array | None = None
    #: The channels' weights in that sum.
    mixture: Array | None = None

    def read(self, start: int, stop: int, rows: Rows = slice(None)) -> Array:
        """Return samples as (n_rows, n_times); a view of an array is read-only."""
        if isinstance(self.store, np.ndarray):
            channels = self.rows[rows].tolist()
            if channels and channels == list(range(channels[0], channels[-1] + 1)):
                data = self.store[channels[0] : channels[-1] + 1, start:stop]
                data.flags.writeable = False
            else:
                data = self.store[channels, start:stop]
            return data.astype(np.result_type(data, float), copy=False)
        if isinstance(self.store, Mixture):
            reader, weights = self.store
            return Mixture(reader, weights[self.rows[rows]]).read(start, stop)
        return self.store[self.rows[rows], start:stop][0]

    def loaded(self) -> Reader:
        """Return a reader of a writable copy of the samples, held in memory."""
        data = np.require(self.read(0, self.n_times), requirements="W")
        return replace(self, store=data, rows=np.arange(len(data)))

    def write(self, start: int, rows: Rows, values: Array) -> None:
        """Overwrite the samples of ``rows`` from ``start`` on, in the store itself."""
        assert not isinstance(self.store, Mixture)
        self.store[self.rows[rows], start : start + values.shape[1]] = values


class Mixture(NamedTuple):
    """Linear combinations of a reader's channels, computed when they are read."""

    reader: Reader
    #: Shape (n_signals, n_channels).
    weights: Array | sparse.csr_array

    def read(self, start: int, stop: int, bar: tqdm | None = None) -> Array:
        """Mix a range of samples, bad spans included, reading it in blocks."""
        reader, weights = self
        mixed = np.empty((weights.shape[0], stop - start))
        for first, last in chunks(start, stop, len(reader.rows)):
            data = reader.read(first, last)
            target = mixed[:, first - start : last - start]
            with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
                if isinstance(weights, np.ndarray):
                    np.matmul(weights, data, out=target)
                else:
                    target[:] = weights @ data
            if bar is not None:
                bar.update(last - first)
        return mixed


def chunks(start: int, stop: int, n_rows: int) -> Iterator[tuple[int, int]]:
    """Split a range of samples into pieces of a few megabytes."""
    size = max(256, 2**18 // n_rows)
    return ((first, min(first + size, stop)) for first in range(start, stop, size))


def marks_of(raw: BaseRaw) -> list[Mark]:
    """Return each annotation's onset from the first sample, duration and text."""
    return [
        (mark["onset"] - raw.first_time, mark["duration"], str(mark["description"]))
        for mark in raw.annotations
    ]


def readers_of(items: Sequence[Item], names: Sequence[str]) -> list[Reader]:
    """Return a reader for each Raw, epoch or estimate, of the channels ``names``."""
    readers = []
    for number, item in enumerate(items):
        place = f" of item {number}" if len(items) > 1 else ""
        if not np.isclose(sfreq_of(item), sfreq_of(items[0]), rtol=1e-6, atol=0):
            raise InputError(
                f"Item {number} of inst is sampled at {sfreq_of(item):g} Hz and the "
                f"first at {sfreq_of(items[0]):g} Hz. Resample them to one rate."
            )
        row_of = {name: row for row, name in enumerate(names_of(item))}
        missing = [name for name in names if name not in row_of]
        if missing:
            raise InputError(
                f"Item {number} of inst lacks the channels {listing(missing)}. "
                "Choose channels that all items have with picks."
            )
        rows = np.array([row_of[name] for name in names])
        kind = kind_of(item)
        if kind == "raw":
            marks = marks_of(item)
            readers.append(Reader(item, rows, int(item.n_times), 0.0, marks, place))
            continue
        n_times = len(item.times)
        tmin = float(item.times[0])
        if kind == "stc":
            readers.append(Reader(item.data, rows, n_times, tmin, (), place))
            continue
        data = item.get_data(copy=False, verbose=False)
        n_times = data.shape[-1]  # a tmin between two samples can leave one time more
        first, annotated = as_recorded(item)
        added = [] if item.metadata is None else list(item.metadata.get(OWN_MARKS, []))
        for i, epoch_marks in enumerate(annotated.get_annotations_per_epoch()):
            marks = [
                (onset - first, length, text) for onset, length, text in epoch_marks
            ]
            if added:
                marks += added[i]
            where = f" of epoch {i}{place}"
            readers.append(Reader(data[i], rows, n_times, tmin, marks, where))
    return readers


def as_recorded(epochs: BaseEpochs) -> tuple[float, BaseEpochs]:
    """Return the first sample's true time from its event, and epochs so timed.

    ``shift_time`` moves the times but not the annotations, and ``decimate`` restores
    the true times. The epochs that are returned serve only to read annotations from,
    and may have a single channel.
    """
    if not epochs.annotations:
        return float(epochs.times[0]), epochs
    with mne.use_log_level("error"):
        first = float(epochs[0].decimate(1).times[0])
        if abs(first - epochs.times[0]) > 0.01 / epochs.info["sfreq"]:
            epochs = epochs.copy().pick([0]).shift_time(first, relative=False)
    return first, epochs


def type_of(description: str) -> str:
    """Return the type of a BrainVision marker, such as "comment", or else ""."""
    kind, slash, _ = description.strip().lower().partition("/")
    return kind if slash and kind in _TYPES else ""


def meaning(description: str) -> Literal["break", "bad", "event"]:
    """Classify an annotation as a break in the data, a bad span or an event.

    mne-bids may have added ``/value`` to the description.
    """
    text = description.strip().lower().removeprefix("comment/")
    if text.startswith(_BREAKS) or text.partition("/")[0] == "boundary":
        return "break"
    return "bad" if text.startswith("bad") else "event"
