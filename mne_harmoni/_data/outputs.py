"""Put corrected or derived signals back into Raw, Epochs and source estimates."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
from mne import Annotations
from mne.io import BaseRaw

from .._utils.checks import check_memory, listing
from .._utils.errors import InputError
from .._utils.messages import logger
from .._utils.types import Array, Inst, Item, Sensors
from .objects import kind_of, names_of
from .readers import readers_of
from .recording import Recording

_FILTERS = ("highpass", "lowpass", "line_freq")


def editable_copy(recording: Recording, dtype: type) -> Recording:
    """Return the recording on loaded copies of its objects, to be overwritten.

    Overlapping epochs are kept whole. With ``dtype=complex``, the copies can hold
    analytic signals.
    """
    n_values = len(names_of(recording.items[0]))
    n_values *= sum(reader.n_times for reader in recording.readers)
    check_memory(
        n_values * (24 if dtype is complex else 8),
        "The corrected copy of inst",
        "Crop it, drop channels, or reduce it to labels with label_time_courses.",
    )
    recording = recording.every_epoch()
    items = []
    for item in recording.items:
        copy = item.copy()
        if recording.kind == "stc":
            if dtype is complex or copy.data.dtype.kind != "f":
                copy.data = copy.data.astype(dtype)
        else:
            with mne.use_log_level(False):
                copy.load_data()
                if dtype is complex:  # this converts all channels, not only the first
                    copy.apply_function(lambda row: row, picks=[0], dtype=complex)
        items.append(copy)
    editable = replace(
        recording, items=items, readers=readers_of(items, recording.names)
    )
    mark_uncorrected(editable, bad_in_any(recording))
    return editable


def bad_in_any(recording: Recording) -> list[str]:
    """Return the channels of the picked types that are left out as bad in any item."""
    types, picked = set(recording.types), set(recording.names)
    if recording.kind == "stc":
        return []
    bads = {
        name: item.get_channel_types([name])[0]
        for item in recording.items
        for name in item.info["bads"]
    }
    return [name for name, kind in bads.items() if kind in types and name not in picked]


def mark_uncorrected(copy: Recording, bads: Sequence[str]) -> None:
    """Mark ``bads`` as bad in every item of a copy, since they were not corrected."""
    if copy.kind == "stc":
        return
    marked: dict[str, None] = {}  # an ordered set
    for item in copy.items:
        newly_bad = [
            n for n in bads if n in item.ch_names and n not in item.info["bads"]
        ]
        item.info["bads"] += newly_bad
        marked |= dict.fromkeys(newly_bad)
    if marked:
        logger.warning(
            f"{listing(marked)}: bad in another recording, so not corrected, and now "
            "marked bad in this one too. Interpolate bad channels first to keep them."
        )


def overwrite(
    recording: Recording, rows: Array | list[int], spans: Sequence[Array], clear: bool
) -> None:
    """Write one array for each clean span into the channels ``rows``, in place.

    With ``clear``, all other samples of those channels are set to 0.
    """
    if clear:
        for reader in recording.readers:
            reader.write(0, rows, np.zeros((len(rows), reader.n_times)))
    for span, values in zip(recording.spans, spans, strict=False):
        recording.readers[span.reader].write(span.start, rows, values)


def as_given(recording: Recording, items: list[Item]) -> Inst:
    """Return a list if the caller gave several objects, else the one object."""
    return items if recording.many else items[0]


def with_channels(item: Item, names: Sequence[str], data: Array) -> Sensors:
    """Return a Raw or Epochs timed and annotated as ``item``, with new channels."""
    if kind_of(item) == "epochs":
        # Events of decimated epochs count in a rate that only a copy carries along.
        # Its last old channel goes, with the projectors, once the new ones are in.
        with mne.use_log_level("error"):
            epochs = item.copy().pick([0])
            old_name = item.ch_names[0]
            # The new channels join under temporary names, which cannot clash with it.
            final_names = {f"{old_name}_{i}": name for i, name in enumerate(names)}
            info = mne.create_info(list(final_names), item.info["sfreq"], "misc")
            new = mne.EpochsArray(data, info, tmin=item.tmin)
            epochs.add_channels([new], force_update_info=True).drop_channels([old_name])
            epochs.rename_channels(final_names)
        epochs.reject = epochs.flat = None  # limits for channels that are gone
        if epochs.annotations is not None:
            _for_all_channels(epochs.annotations)
        return epochs
    kept = (*_FILTERS, "meas_date", "subject_info")
    return _annotated_as(item, _raw_piece(item, names, data, 0, kept))


def raw_on_disk(item: Item, names: Sequence[str], pieces: Iterable[Array]) -> BaseRaw:
    """Return a Raw like ``with_channels``, but unloaded, over temporary files.

    ``pieces`` are consecutive stretches of the data, each (n_channels, n_times).
    """
    scratch = _Scratch()
    raws = []
    start = 0
    # FIF cannot hold every channel name or date, so both are set after reading.
    numbers = [str(i) for i in range(len(names))]
    for data in pieces:
        path = scratch.path / f"{start}_raw.fif"
        piece = _raw_piece(item, numbers, data, start, _FILTERS)
        piece.save(path, fmt="double", verbose=False)
        raws.append(mne.io.read_raw_fif(path, verbose=False))
        start += data.shape[1]
    raw = mne.concatenate_raws(raws, verbose=False)
    raw.rename_channels(dict(zip(numbers, names, strict=True)), verbose=False)
    raw.set_meas_date(item.info["meas_date"])
    raw.info["subject_info"] = item.info["subject_info"]
    raw = _annotated_as(item, raw)
    raw.harmoni_scratch = scratch  # keeps the files for as long as the Raw lives
    return raw


class _Scratch:
    """A temporary folder that lasts as long as the Raw and its copies do."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="mne-harmoni-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def __deepcopy__(self, memo: object) -> _Scratch:
        return self


def _raw_piece(
    item: Item, names: Sequence[str], data: Array, start: int, kept: Sequence[str]
) -> BaseRaw:
    """Return a Raw of misc channels that begins ``start`` samples into ``item``.

    ``kept`` names the entries of ``item.info`` that it takes over.
    """
    info = mne.create_info(list(names), item.info["sfreq"], "misc", verbose=False)
    info = mne.Info({**info, **{key: item.info[key] for key in kept}})
    return mne.io.RawArray(data, info, item.first_samp + start, verbose=False)


def _annotated_as(item: Item, raw: BaseRaw) -> BaseRaw:
    """Give ``raw`` the annotations of ``item``, at the same samples."""
    annotations = _for_all_channels(item.annotations.copy())
    if annotations.orig_time is None:  # set_annotations adds first_time again
        annotations.onset -= item.first_time
    return raw.set_annotations(annotations, emit_warning=False, verbose=False)


def _for_all_channels(annotations: Annotations) -> Annotations:
    """Untie annotations from channels that no longer exist; MNE would drop them."""
    for i in range(len(annotations)):
        annotations.ch_names[i] = ()
    return annotations


def from_estimates(
    recording: Recording, names: Sequence[str], data: list[Array]
) -> Sensors:
    """Wrap signals from source estimates in a Raw, or in Epochs if from a list.

    ``data`` holds an array of shape (n_names, n_times) for each estimate.
    """
    info = mne.create_info(list(names), recording.sfreq, "misc", verbose=False)
    tmin = recording.readers[0].tmin
    if not recording.many:
        first = round(tmin * recording.sfreq)
        return mne.io.RawArray(data[0], info, first_samp=first, verbose=False)
    if len({signals.shape for signals in data}) > 1:
        raise InputError(
            "The source estimates differ in length, so they cannot form Epochs. "
            "Crop them to one length."
        )
    return mne.EpochsArray(np.stack(data), info, tmin=tmin, verbose=False)
