"""One time course for each label, without forming sources by time."""

from __future__ import annotations

from itertools import islice, pairwise

import numpy as np
from mne import SourceSpaces
from tqdm import tqdm

from .._data.objects import as_items, is_many, kind_of, names_of
from .._data.outputs import as_given, from_estimates, raw_on_disk, with_channels
from .._data.readers import Mixture, Reader
from .._data.recording import Recording
from .._utils.checks import check_memory
from .._utils.messages import Verbose, logged, progress
from .._utils.types import Array, Inst, LabelSpec, Operator, Picks
from .label_filters import (
    LabelFilters,
    Reduction,
    atlas_means,
    sensor_filters,
    source_filters,
)
from .moments import FitBand
from .regions import atlas_of, check_src

_LARGEST_LOADED = 2**30  # bytes; beyond this, an unloaded Raw gives an unloaded Raw


@logged
def label_time_courses(
    inst: Inst,
    labels: LabelSpec,
    inverse: Operator | None = None,
    *,
    src: SourceSpaces | None = None,
    inverse_method: str = "eLORETA",
    lambda2: float = 0.05,
    mode: str = "pca_flip",
    center: bool | None = None,
    fit_band: FitBand = None,
    picks: Picks = None,
    reject_by_annotation: bool = True,
    verbose: Verbose = None,
) -> Inst:
    """Return one time course for each label.

    The result equals :func:`mne.minimum_norm.apply_inverse_raw` followed by
    :func:`mne.extract_label_time_course`, but each label is applied as one
    spatial filter, so the sources' time courses are never formed.

    Parameters
    ----------
    inst : Raw | Epochs | SourceEstimate | list
        Sensor data, or signed, scalar source estimates.
    labels : list of Label | path-like | tuple | list of str | None
        For surface and mixed source spaces, the labels. For a volume, the path of
        an atlas or ``(path, names)`` as in MNE, or None for a time course from
        each part of the source space. For a matrix, labels or names of its rows.
    inverse : InverseOperator | Beamformer | array, shape (n_labels, n_channels)
        How to get from sensors to sources; None for source
        estimates. A beamformer is LCMV, or DICS with ``real_filter=True`` for one band
        of frequencies. The columns of a matrix are the good data channels, the data
        channels or all channels, whichever fits their number. A DataFrame's columns are
        matched by name.
    src : SourceSpaces | None
        The source space, for source estimates and beamformers.
    inverse_method : "MNE" | "dSPM" | "sLORETA" | "eLORETA"
        The method of an inverse operator.
    lambda2 : float
        The regularisation of an inverse operator.
    mode : "pca_flip" | "mean_flip" | "mean"
        How the sources of a label are combined. Volume regions have no normals to
        flip by: ``"pca_flip"`` is their first component, and the others their mean,
        in which sources of arbitrary sign can cancel.
    center : bool | None
        Whether DC offsets are left out when the filters are fitted. MNE keeps
        them. None does too, unless they hold over 100 times the signal's power.
    fit_band : tuple of float | list of tuple | None
        Fit the components and orientations in this band, or these, such as
        ``[(8, 12), (18, 22)]``. The result is still broadband. None fits them on
        everything, as MNE does, and warns if drift or mains then decides them.
    picks : str | array-like | None
        The channels of a matrix's columns.
    reject_by_annotation : bool
        Whether to leave bad spans out when the filters are fitted. They are
        filtered all the same, and stay annotated.
    %(verbose)s

    Returns
    -------
    Raw | Epochs | list
        A ``misc`` channel for each label, and for each volume part of a mixed
        source space. Annotations, times, events and metadata are those of
        ``inst``. One source estimate gives a Raw, and a list of them Epochs.
        If an unloaded Raw would give over 1 GiB, the result is unloaded too and
        rests on temporary files; ``load_data()`` and ``save()`` work as usual.

    Notes
    -----
    One filter serves all epochs and all items of a list. MNE fits ``pca_flip``
    anew for each epoch, which can flip signs between them.

    Loose and free orientations are reduced to the surface normal, as with
    ``pick_ori="normal"``, and in volumes to the direction of most power, as with
    ``stc.project("pca", src)``. Their norm would itself make harmonics.

    %(Gramfort_eLORETA)s

    %(examples)s
    >>> inverse = mh.datasets.template_inverse(raw.info)
    >>> courses = mh.label_time_courses(raw, mh.datasets.template_labels(), inverse)
    >>> len(courses.ch_names)
    100
    """
    how = Reduction(labels, src, inverse_method, lambda2, mode, center, fit_band)
    items = as_items(inst)
    inst = items if is_many(inst) else items[0]
    if kind_of(items[0]) == "stc" and inverse is None:
        return _from_estimates(Recording.open(inst), how)
    return _applied(sensor_filters(inst, inverse, how, picks, reject_by_annotation))


def _applied(filters: LabelFilters) -> Inst:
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


def _from_estimates(recording: Recording, how: Reduction) -> Inst:
    check_src(how.src, recording.items[0])
    if any(names_of(stc) != recording.names for stc in recording.items):
        raise ValueError("The source estimates must all have the same vertices.")
    if (atlas := atlas_of(how.labels, how.src)) and how.mode != "pca_flip":
        means = list(atlas_means(recording.items, atlas[0], how.src))
        return from_estimates(recording, atlas[1], means)
    filters = source_filters(recording, how)
    with progress(sum(s.n_times for s in recording.readers), "Labels") as bar:
        courses = _apply_all(filters, recording.readers, bar)
    return from_estimates(recording, filters.names, courses)


def _apply_all(filters: LabelFilters, readers: list[Reader], bar: tqdm) -> list[Array]:
    n_labels, n_times = len(filters.names), sum(s.n_times for s in readers)
    check_memory(
        8 * n_labels * n_times * (3 if len(readers) > 1 else 1),
        f"{n_labels} time courses of {n_times} samples",
        "Use fewer labels, crop or resample the data, or pass an unloaded Raw.",
    )
    return [
        Mixture(reader, filters.weights).read(0, reader.n_times, bar)
        for reader in readers
    ]
