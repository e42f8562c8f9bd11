"""Each label as one spatial filter, found from second moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import mne
import numpy as np
from mne import SourceSpaces
from mne.minimum_norm import InverseOperator
from scipy import linalg, sparse

from .._data.objects import as_items, is_many, kind_of, names_of
from .._data.recording import Recording
from .._utils.checks import check_option, check_positive
from .._utils.threads import one_thread
from .._utils.types import Array, Estimate, FilePath, Inst, LabelSpec, Operator, Picks
from .moments import FitBand, fitted_moments, moment_root, warn_if_decided_outside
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
    """Filters (n_labels, n_channels) for the channels of a recording."""

    recording: Recording
    names: list[str]
    weights: Array | sparse.csr_array


@dataclass(frozen=True)
class Reduction:
    """How sources become labels; the fields are arguments of ``label_time_courses``."""

    labels: LabelSpec
    src: SourceSpaces
    inverse_method: str
    lambda2: float
    mode: str
    center: bool | None
    fit_band: FitBand

    def __post_init__(self) -> None:
        check_option("mode", self.mode, MODES)
        check_option("inverse_method", self.inverse_method, INVERSE_METHODS)
        check_positive("lambda2", self.lambda2)


def sensor_filters(
    inst: Inst, operator: Operator, how: Reduction, picks: Picks, reject: bool
) -> LabelFilters:
    """Return the filters from Raw or Epochs to labels."""
    items = as_items(inst)
    if kind_of(items[0]) == "stc" or operator is None:
        raise ValueError(
            "Raw and Epochs need an operator (an InverseOperator, a beamformer "
            "or a matrix); source estimates take none, only src."
        )

    def open_on(channels: list[str]) -> Recording:
        channels = check_channels(items, channels)
        given = items if is_many(inst) else items[0]
        return Recording.open(given, channels, reject)

    if not is_source_operator(operator):
        matrix, channels = named_matrix(items, operator, picks)
        names = check_names([getattr(x, "name", x) for x in as_labels(how.labels)])
        if len(names) != len(matrix):
            raise ValueError(
                f"The operator has {len(matrix)} rows, but there are {len(names)} "
                "labels. It must be labels by channels."
            )
        recording = open_on(channels)
        check_operator(items, operator, channels)
        return LabelFilters(recording, names, matrix)

    if picks is not None:
        raise ValueError("picks is for a matrix; this operator names its channels.")
    return operator_filters(open_on(operator_channels(operator)), operator, how)


def operator_filters(
    recording: Recording, operator: Operator, how: Reduction
) -> LabelFilters:
    """Return the filters of a recording that is open on the operator's channels."""
    check_operator(items := recording.items, operator, recording.names)
    with one_thread():
        kernel = common_kernel(items, operator, how.inverse_method, how.lambda2)
    labels, mode = how.labels, how.mode
    src = cast("InverseOperator", operator).get("src", how.src)
    check_src(src, kernel)
    root = np.eye(len(recording.names))
    if fitted := mode == "pca_flip" or kernel.data.ndim == 3:
        (moment,) = fitted_moments(recording, [slice(None)], how.center, how.fit_band)
        root = moment_root(moment)
    kernel = orient(kernel, src, root)
    if (atlas := atlas_of(labels, src)) and mode != "pca_flip":
        names, weights = atlas[1], atlas_means(kernel, atlas[0], src)
    else:
        regions = regions_of(labels, src, kernel)
        with one_thread():
            filters = [
                _label_filter(kernel.data[r.rows], r, mode, root) for r in regions
            ]
        names, weights = [region.name for region in regions], np.array(filters)
    if fitted and how.fit_band is None:
        warn_if_decided_outside(recording, weights)
    return LabelFilters(recording, names, weights)


def source_filters(recording: Recording, how: Reduction) -> LabelFilters:
    """Return sparse filters from source estimates to labels."""
    regions, mode = regions_of(how.labels, how.src, recording.items[0]), how.mode
    weights = {region.name: _mean(region, mode) for region in regions}
    if mode == "pca_flip":
        rows = [region.rows for region in regions]
        moments = fitted_moments(recording, rows, how.center, how.fit_band)
        for region, moment in zip(regions, moments, strict=True):
            value, vector = _top_eigenpair(moment)
            weights[region.name] = _scaled(vector, value, moment.trace(), region.flip)
    matrix = sparse.csr_array(
        (
            np.concatenate(list(weights.values())),
            np.concatenate([region.rows for region in regions]),
            np.cumsum([0, *(len(region.rows) for region in regions)]),
        ),
        shape=(len(regions), len(names_of(recording.items[0]))),
    )
    if mode == "pca_flip" and how.fit_band is None:
        warn_if_decided_outside(recording, matrix)
    return LabelFilters(recording, list(weights), matrix)


def atlas_means(
    stc: Estimate, atlas: tuple[FilePath, Sequence[str]], src: SourceSpaces
) -> Array:
    """Average a volume estimate over the regions of an atlas, as MNE does."""
    return mne.extract_label_time_course(stc, atlas, src, mode="mean", verbose=False)


def _mean(region: Region, mode: str) -> Array:
    flip = region.flip if mode == "mean_flip" and region.flip is not None else 1.0
    return np.full(len(region.rows), flip / len(region.rows))


def _top_eigenpair(moment: Array) -> tuple[float, Array]:
    last = len(moment) - 1
    values, vectors = linalg.eigh(moment, subset_by_index=(last, last))
    return values[0], vectors[:, 0]


def _label_filter(kernel: Array, region: Region, mode: str, root: Array) -> Array:
    """Combine a label's kernel rows, given the root of the sensors' moment."""
    if mode != "pca_flip":
        return _mean(region, mode) @ kernel
    # Of the two Gram matrices, which share their eigenvalues, take the smaller.
    factor = kernel @ root
    if len(factor) <= len(root):
        value, vector = _top_eigenpair(factor @ factor.T)
    else:
        value, right = _top_eigenpair(factor.T @ factor)
        vector = factor @ right / np.sqrt(value or 1.0)
    return _scaled(vector, value, np.sum(factor**2), region.flip) @ kernel


def _scaled(vector: Array, value: float, trace: float, flip: Array | None) -> Array:
    """Sign the first component by any flips; give it the label's mean power."""
    size = np.sqrt(trace / (len(vector) * value)) if value > 0 else 0.0
    return np.copysign(size, vector.sum() if flip is None else vector @ flip) * vector
