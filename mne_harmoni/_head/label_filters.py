"""Reduce each label to one spatial filter, computed from second moments.

The formula is in doc/methods.rst, "Label time courses".
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import mne
import numpy as np
from mne import SourceSpaces
from mne.minimum_norm import InverseOperator
from scipy import linalg, sparse

from .._data.objects import kind_of, names_of
from .._data.recording import Recording
from .._data.views import picked
from .._utils.checks import check_option, check_positive, listing
from .._utils.errors import InputError
from .._utils.threads import one_thread
from .._utils.types import (
    Array,
    Estimate,
    FilePath,
    Inst,
    Item,
    LabelSpec,
    Operator,
    Picks,
)
from .moments import FitBand, check_decided_by_rhythms, fitted_moments, moment_root
from .operators import (
    INVERSE_METHODS,
    check_channels,
    check_operator,
    common_kernel,
    is_source_operator,
    named_matrix,
    operator_channels,
    orient,
)
from .regions import Region, as_labels, atlas_of, check_names, check_src, regions_of

MODES = ("pca_flip", "mean_flip", "mean")


@dataclass(frozen=True)
class LabelFilters:
    """The spatial filters that take a recording's channels to labels."""

    recording: Recording
    #: The labels' names.
    names: list[str]
    #: The filters, of shape (n_labels, n_channels).
    weights: Array | sparse.csr_array


@dataclass(frozen=True)
class Reduction:
    """How sources are reduced to labels: the arguments of ``label_time_courses``."""

    labels: LabelSpec
    inverse: Operator | None
    src: SourceSpaces | None = None
    inverse_method: str = "eLORETA"
    lambda2: float = 0.05
    mode: str = "pca_flip"
    center: bool | None = None
    fit_band: FitBand = None

    def __post_init__(self) -> None:
        check_option("mode", self.mode, MODES)
        check_option("inverse_method", self.inverse_method, INVERSE_METHODS)
        check_positive("lambda2", self.lambda2)


def channels_of(items: list[Item], how: Reduction, picks: Picks) -> list[str]:
    """Return the channels that the operator uses, which the data must have."""
    if kind_of(items[0]) == "stc" or how.inverse is None:
        raise InputError(
            "Labels need an operator as inverse: an InverseOperator such as that of "
            "datasets.template_inverse, a beamformer or a matrix. Source estimates "
            "take none, and go through label_time_courses with src."
        )
    if not is_source_operator(how.inverse):
        return check_channels(items, named_matrix(items, how.inverse, picks)[1])
    if picks is not None:
        raise InputError("picks is for a matrix; this operator names its channels.")
    return check_channels(items, operator_channels(how.inverse))


def label_filters(sensors: Recording, how: Reduction, picks: Picks) -> LabelFilters:
    """Return the filters from a recording's channels to labels."""
    channels = channels_of(sensors.items, how, picks)
    missing = [name for name in channels if name not in sensors.names]
    if missing:
        raise InputError(
            f"inverse uses {listing(missing)}, which the model was not fitted on, so "
            "their harmonics would stay. Make both for the same channels."
        )
    columns = [sensors.names.index(name) for name in channels]
    if is_source_operator(how.inverse):
        operator_input = (
            sensors if channels == sensors.names else picked(sensors, columns)
        )
        filters = operator_filters(operator_input, how)
        names = filters.names
        matrix = filters.weights
    else:
        matrix = named_matrix(sensors.items, how.inverse, picks)[0]
        names = check_names(
            [getattr(label, "name", label) for label in as_labels(how.labels)]
        )
        if len(names) != len(matrix):
            raise InputError(
                f"The operator has {len(matrix)} rows, but there are {len(names)} "
                "labels. It must be labels by channels."
            )
        check_operator(sensors.items, how.inverse, channels)
    weights = np.zeros((len(names), len(sensors.names)))
    weights[:, columns] = matrix
    return LabelFilters(sensors, names, weights)


def sensor_filters(
    inst: Inst, how: Reduction, picks: Picks, reject: bool
) -> LabelFilters:
    """Open Raw or Epochs, and return the filters from their channels to labels."""
    sensors = Recording.open(inst, partial(channels_of, how=how, picks=picks), reject)
    return label_filters(sensors, how, picks)


def operator_filters(recording: Recording, how: Reduction) -> LabelFilters:
    """Return the label filters of an inverse operator or a beamformer.

    The recording must be open on exactly the operator's channels.
    """
    operator = how.inverse
    items = recording.items
    check_operator(items, operator, recording.names)
    with one_thread():
        kernel = common_kernel(items, operator, how.inverse_method, how.lambda2)
    labels = how.labels
    mode = how.mode
    src = cast("InverseOperator", operator).get("src", how.src)
    check_src(src, kernel)
    root = np.eye(len(recording.names))
    # The data are needed for principal components, and to orient free sources.
    fitted = mode == "pca_flip" or kernel.data.ndim == 3
    if fitted:
        (moment,) = fitted_moments(recording, [slice(None)], how.center, how.fit_band)
        root = moment_root(moment)
    kernel = orient(kernel, src, root)
    atlas = atlas_of(labels, src)
    if atlas and mode != "pca_flip":
        names = atlas[1]
        weights = atlas_means(kernel, atlas[0], src)
    else:
        regions = regions_of(labels, src, kernel)
        with one_thread():
            filters = [
                _label_filter(kernel.data[region.rows], region, mode, root)
                for region in regions
            ]
        names = [region.name for region in regions]
        weights = np.array(filters)
    if fitted and how.fit_band is None:
        check_decided_by_rhythms(recording, weights)
    return LabelFilters(recording, names, weights)


def source_filters(recording: Recording, how: Reduction) -> LabelFilters:
    """Return sparse filters from source estimates to labels."""
    regions = regions_of(how.labels, how.src, recording.items[0])
    mode = how.mode
    weights = {region.name: _mean(region, mode) for region in regions}
    if mode == "pca_flip":
        rows = [region.rows for region in regions]
        moments = fitted_moments(recording, rows, how.center, how.fit_band)
        for region, moment in zip(regions, moments, strict=True):
            eigenvalue, eigenvector = _top_eigenpair(moment)
            weights[region.name] = _scaled(
                eigenvector, eigenvalue, moment.trace(), region.flip
            )
    matrix = sparse.csr_array(
        (
            np.concatenate(list(weights.values())),
            np.concatenate([region.rows for region in regions]),
            np.cumsum([0, *(len(region.rows) for region in regions)]),
        ),
        shape=(len(regions), len(names_of(recording.items[0]))),
    )
    if mode == "pca_flip" and how.fit_band is None:
        check_decided_by_rhythms(recording, matrix)
    return LabelFilters(recording, list(weights), matrix)


def atlas_means(
    stc: Estimate, atlas: tuple[FilePath, Sequence[str]], src: SourceSpaces
) -> Array:
    """Average a volume estimate over the regions of an atlas, as MNE does."""
    return mne.extract_label_time_course(stc, atlas, src, mode="mean", verbose=False)


def _mean(region: Region, mode: str) -> Array:
    """Return the weights (n_sources,) that average a region, with any sign flips."""
    flip = region.flip if mode == "mean_flip" and region.flip is not None else 1.0
    return np.full(len(region.rows), flip / len(region.rows))


def _top_eigenpair(moment: Array) -> tuple[float, Array]:
    """Return a symmetric matrix's largest eigenvalue and its eigenvector."""
    last = len(moment) - 1
    values, vectors = linalg.eigh(moment, subset_by_index=(last, last))
    return values[0], vectors[:, 0]


def _label_filter(kernel: Array, region: Region, mode: str, root: Array) -> Array:
    """Combine a label's kernel (n_sources, n_channels) into one filter (n_channels,).

    ``root @ root.T`` is the sensors' second moment.
    """
    if mode != "pca_flip":
        return _mean(region, mode) @ kernel
    # Of the two Gram matrices, which share their eigenvalues, take the smaller.
    factor = kernel @ root
    if len(factor) <= len(root):
        eigenvalue, eigenvector = _top_eigenpair(factor @ factor.T)
    else:
        eigenvalue, right = _top_eigenpair(factor.T @ factor)
        eigenvector = factor @ right / np.sqrt(eigenvalue or 1.0)
    return _scaled(eigenvector, eigenvalue, np.sum(factor**2), region.flip) @ kernel


def _scaled(
    eigenvector: Array, eigenvalue: float, trace: float, flip: Array | None
) -> Array:
    """Sign and scale a label's first principal component, as ``pca_flip`` does.

    The sign follows the sources' flips, if there are any. The scale gives the component
    the mean power of the sources, whose total power is ``trace``.
    """
    scale = np.sqrt(trace / (len(eigenvector) * eigenvalue)) if eigenvalue > 0 else 0.0
    alignment = eigenvector.sum() if flip is None else eigenvector @ flip
    return np.copysign(scale, alignment) * eigenvector
