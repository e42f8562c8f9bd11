"""Compute label time courses without forming the time course of every source."""

from itertools import islice, pairwise

import numpy as np
from tqdm import tqdm

from .._data.objects import kind_of, names_of
from .._data.outputs import as_given, from_estimates, raw_on_disk, with_channels
from .._data.readers import Mixture, Reader
from .._data.recording import Recording
from .._utils.checks import check_memory
from .._utils.errors import InputError
from .._utils.messages import progress
from .._utils.types import Array, Inst
from .label_filters import LabelFilters, Reduction, atlas_means, source_filters
from .regions import atlas_of, check_src

_LARGEST_LOADED = 2**30  # bytes; beyond this, an unloaded Raw gives an unloaded Raw


def mixtures_of(
    inst: Inst,
    names: list[str],
    weights: Array,
    channels: list[str],
    reject_by_annotation: bool = True,
) -> Inst:
    """Return ``weights`` times the ``channels``, as Raw or Epochs called ``names``."""
    recording = Recording.open(inst, channels, reject_by_annotation)
    return courses_of(LabelFilters(recording, names, weights))


def courses_of(filters: LabelFilters) -> Inst:
    """Return the time courses of the recording on which the filters were fitted."""
    n_labels = len(filters.names)
    readers = iter(filters.recording.readers)
    courses = []
    n_times = sum(reader.n_times for reader in filters.recording.readers)
    with progress(n_times, "Labels") as bar:
        for item in filters.recording.items:
            if kind_of(item) == "epochs":
                epoch_readers = list(islice(readers, len(item)))
                data = np.stack(_apply_all(filters, epoch_readers, bar))
                courses.append(with_channels(item, filters.names, data))
                continue
            reader = next(readers)
            if item.preload or 8 * n_labels * reader.n_times <= _LARGEST_LOADED:
                (data,) = _apply_all(filters, [reader], bar)
                courses.append(with_channels(item, filters.names, data))
            else:
                # Each piece has a sixteenth of the limit, at 8 bytes a sample.
                piece_length = _LARGEST_LOADED // 16 // (8 * n_labels)
                bounds = pairwise(
                    [*range(0, reader.n_times, piece_length), reader.n_times]
                )
                pieces = (
                    Mixture(reader, filters.weights).read(start, stop, bar)
                    for start, stop in bounds
                )
                courses.append(raw_on_disk(item, filters.names, pieces))
    return as_given(filters.recording, courses)


def courses_of_estimates(
    recording: Recording, how: Reduction, signals: Recording
) -> Inst:
    """Return label time courses of ``signals``, with filters from ``recording``."""
    check_src(how.src, recording.items[0])
    if any(names_of(stc) != recording.names for stc in recording.items):
        raise InputError("The source estimates must all have the same vertices.")
    atlas = atlas_of(how.labels, how.src)
    if atlas and how.mode != "pca_flip":
        means = list(atlas_means(signals.items, atlas[0], how.src))
        return from_estimates(recording, atlas[1], means)
    filters = source_filters(recording, how)
    with progress(sum(reader.n_times for reader in recording.readers), "Labels") as bar:
        courses = _apply_all(filters, signals.readers, bar)
    return from_estimates(recording, filters.names, courses)


def _apply_all(filters: LabelFilters, readers: list[Reader], bar: tqdm) -> list[Array]:
    """Return each reader's label time courses, of shape (n_labels, n_times)."""
    n_labels = len(filters.names)
    n_times = sum(reader.n_times for reader in readers)
    check_memory(
        8 * n_labels * n_times * (3 if len(readers) > 1 else 1),
        f"{n_labels} time courses of {n_times} samples",
        "Use fewer labels, crop or resample the data, or pass an unloaded Raw.",
    )
    return [
        Mixture(reader, filters.weights).read(0, reader.n_times, bar)
        for reader in readers
    ]
