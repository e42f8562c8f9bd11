"""One Raw, epoch or source estimate as samples that can be read and written."""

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

#: A column of metadata with each epoch's own marks, timed from its first sample.
#: Annotations cannot hold them where events are no true times, as in an EpochsArray.
OWN_MARKS = "mne-harmoni marks"

_BREAKS = ("edge", "bad_acq_skip", "bad boundary", "new segment")
#: BrainVision puts a type before each description, and MNE exports others as comments.
_TYPES = ("comment", "stimulus", "response", "scanner", "syncstatus", "time 0")


@dataclass(frozen=True)
class Reader:
    """One Raw, epoch or source estimate: the picked rows, by sample."""

    store: BaseRaw | Mixture | Array  # an array is (n_channels, n_times)
    rows: Array
    n_times: int
    tmin: float
    #: Onset from the first sample, duration and description of each annotation.
    marks: Sequence[Mark]
    #: Where this is, for messages.
    place: str
    #: A mixture of all channels by which repeats are found, and its weights. The check
    #: of the samples fills it.
    trace: Array | None = None
    mixture: Array | None = None

    def read(self, start: int, stop: int, rows: Rows = slice(None)) -> Array:
        """Return some samples; if they are no copy, they cannot be written to."""
        if isinstance(self.store, np.ndarray):
            own = self.rows[rows].tolist()
            if own and own == list(range(own[0], own[-1] + 1)):
                data = self.store[own[0] : own[-1] + 1, start:stop]
                data.flags.writeable = False
            else:
                data = self.store[own, start:stop]
            return data.astype(np.result_type(data, float), copy=False)
        if isinstance(self.store, Mixture):
            reader, weights = self.store
            return Mixture(reader, weights[self.rows[rows]]).read(start, stop)
        return self.store[self.rows[rows], start:stop][0]

    def loaded(self) -> Reader:
        """Return a reader of a copy of the samples."""
        data = np.require(self.read(0, self.n_times), requirements="W")
        return replace(self, store=data, rows=np.arange(len(data)))

    def write(self, start: int, rows: Rows, values: Array) -> None:
        """Overwrite some samples."""
        assert not isinstance(self.store, Mixture)
        self.store[self.rows[rows], start : start + values.shape[1]] = values


class Mixture(NamedTuple):
    """Signals that are ``weights`` times another reader's."""

    reader: Reader
    weights: Array | sparse.csr_array

    def read(self, start: int, stop: int, bar: tqdm | None = None) -> Array:
        """Mix a range of samples, bad spans included, reading it in blocks."""
        reader, weights = self
        out = np.empty((weights.shape[0], stop - start))
        for first, last in chunks(start, stop, len(reader.rows)):
            data, part = reader.read(first, last), out[:, first - start : last - start]
            with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
                if isinstance(weights, np.ndarray):
                    np.matmul(weights, data, out=part)
                else:
                    part[:] = weights @ data
            if bar is not None:
                bar.update(last - first)
        return out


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
        index = {name: row for row, name in enumerate(names_of(item))}
        if missing := [name for name in names if name not in index]:
            raise InputError(
                f"Item {number} of inst lacks the channels {listing(missing)}. "
                "Choose channels that all items have with picks."
            )
        rows, kind = np.array([index[name] for name in names]), kind_of(item)
        if kind == "raw":
            marks = marks_of(item)
            readers.append(Reader(item, rows, int(item.n_times), 0.0, marks, place))
            continue
        n_times, tmin = len(item.times), float(item.times[0])
        if kind == "stc":
            readers.append(Reader(item.data, rows, n_times, tmin, (), place))
            continue
        data = item.get_data(copy=False, verbose=False)
        n_times = data.shape[-1]  # a tmin between two samples can leave one time more
        first, annotated = as_recorded(item)
        added = [] if item.metadata is None else list(item.metadata.get(OWN_MARKS, []))
        for i, own in enumerate(annotated.get_annotations_per_epoch()):
            marks = [(onset - first, length, text) for onset, length, text in own]
            marks += added[i] if added else []
            where = f" of epoch {i}{place}"
            readers.append(Reader(data[i], rows, n_times, tmin, marks, where))
    return readers


def as_recorded(epochs: BaseEpochs) -> tuple[float, BaseEpochs]:
    """Return the first sample's true time from its event, and epochs timed so.

    ``shift_time`` moves the times but not the annotations. Decimating undoes it.
    """
    if not epochs.annotations:
        return float(epochs.times[0]), epochs
    with mne.use_log_level("error"):
        first = float(epochs[0].decimate(1).times[0])
        if abs(first - epochs.times[0]) > 0.01 / epochs.info["sfreq"]:
            epochs = epochs.copy().pick([0]).shift_time(first, relative=False)
    return first, epochs


def type_of(description: str) -> str:
    """Return a BrainVision marker's type, or an empty text."""
    kind, slash, _ = description.strip().lower().partition("/")
    return kind if slash and kind in _TYPES else ""


def meaning(description: str) -> Literal["break", "bad", "event"]:
    """Read a description; mne-bids may have added ``/value`` to it."""
    text = description.strip().lower().removeprefix("comment/")
    if text.startswith(_BREAKS) or text.partition("/")[0] == "boundary":
        return "break"
    return "bad" if text.startswith("bad") else "event"
