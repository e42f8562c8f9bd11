"""One time course for each label, without forming sources by time."""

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
    """Return ``weights`` times some channels, as Raw or Epochs."""
    recording = Recording.open(inst, channels, reject_by_annotation)
    return courses_of(LabelFilters(recording, names, weights))


def courses_of(filters: LabelFilters) -> Inst:
    """Return the time courses of the recording on which the filters were fitted."""
    n_labels, readers = len(filters.names), iter(filters.recording.readers)
    out = []
    with progress(sum(s.n_times for s in filters.recording.readers), "Labels") as bar:
        for item in filters.recording.items:
            if kind_of(item) == "epochs":
                own = list(islice(readers, len(item)))
                data = np.stack(_apply_all(filters, own, bar))
                out.append(with_channels(item, filters.names, data))
                continue
            reader = next(readers)
            if item.preload or 8 * n_labels * reader.n_times <= _LARGEST_LOADED:
                (data,) = _apply_all(filters, [reader], bar)
                out.append(with_channels(item, filters.names, data))
            else:
                size = _LARGEST_LOADED // 16 // (8 * n_labels)
                ends = pairwise([*range(0, reader.n_times, size), reader.n_times])
                pieces = (Mixture(reader, filters.weights).read(*e, bar) for e in ends)
                out.append(raw_on_disk(item, filters.names, pieces))
    return as_given(filters.recording, out)


def courses_of_estimates(
    recording: Recording, how: Reduction, signals: Recording
) -> Inst:
    """Return the labels of ``signals``, with the filters that ``recording`` gives."""
    check_src(how.src, recording.items[0])
    if any(names_of(stc) != recording.names for stc in recording.items):
        raise InputError("The source estimates must all have the same vertices.")
    if (atlas := atlas_of(how.labels, how.src)) and how.mode != "pca_flip":
        means = list(atlas_means(signals.items, atlas[0], how.src))
        return from_estimates(recording, atlas[1], means)
    filters = source_filters(recording, how)
    with progress(sum(s.n_times for s in recording.readers), "Labels") as bar:
        courses = _apply_all(filters, signals.readers, bar)
    return from_estimates(recording, filters.names, courses)


def _apply_all(filters: LabelFilters, readers: list[Reader], bar: tqdm) -> list[Array]:
    n_labels, n_times = len(filters.names), sum(s.n_times for s in readers)
    check_memory(
        8 * n_labels * n_times * (3 if len(readers) > 1 else 1),
        f"{n_labels} time courses of {n_times} samples",
        "Use fewer labels, crop or resample the data, or pass an unloaded Raw.",
    )
    return [Mixture(one, filters.weights).read(0, one.n_times, bar) for one in readers]
