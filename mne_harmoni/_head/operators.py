"""Inverse operators, beamformers and matrices as linear maps of named channels."""

import hashlib
import pickle
from collections.abc import Sequence
from types import SimpleNamespace
from typing import cast

import mne
import numpy as np
from mne import Info, SourceSpaces
from mne.beamformer import Beamformer
from mne.io.constants import FIFF
from mne.minimum_norm import InverseOperator
from pandas import DataFrame

from .._data.objects import info_of, pick_names
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, Estimate, Item, Operator, Picks
from .setups import Setup, compare

INVERSE_METHODS = ("eLORETA", "sLORETA", "dSPM", "MNE")
#: The operator that was prepared last, keyed by a hash of its contents and settings.
_LAST_PREPARED: dict[bytes, InverseOperator] = {}


def is_source_operator(operator: Operator) -> bool:
    """Tell whether an operator is an inverse operator or beamformer, not a matrix."""
    return isinstance(operator, InverseOperator | Beamformer)


def require_channels(items: Sequence[Item], names: Sequence[str]) -> None:
    """Raise if any item lacks one of the operator's channels."""
    for item in items:
        missing = [name for name in names if name not in item.ch_names]
        if missing:
            raise InputError(
                f"The operator does not fit the data, which lack its channels "
                f"{listing(missing)}. Make the operator from this recording's info."
            )


def check_channels(items: Sequence[Item], names: Sequence[str]) -> list[str]:
    """Return the operator's channels; raise if any is missing or marked bad."""
    require_channels(items, names)
    bads = {bad for item in items for bad in item.info["bads"]}
    used_bads = [name for name in names if name in bads]
    if used_bads:
        raise InputError(
            f"The operator uses channels that are marked bad: {listing(used_bads)}. "
            "Make it again without them, or interpolate them."
        )
    return list(names)


def operator_channels(operator: Operator) -> list[str]:
    """Return the channels of an inverse operator or beamformer, in its order."""
    if isinstance(operator, InverseOperator):
        return list(operator["noise_cov"].ch_names)
    return list(_as_lcmv(operator)["ch_names"])


def _as_lcmv(operator: Beamformer) -> Beamformer:
    """Return a beamformer with one real matrix of weights, as an LCMV beamformer has.

    A DICS beamformer is converted if it has real filters for a single frequency.
    """
    if "source_nn" not in operator:
        raise TypeError("operator is a beamformer of an old MNE. Make it again.")
    weights = operator["weights"]
    if weights.ndim == 2:
        return operator
    if len(weights) > 1:
        raise TypeError(
            f"The DICS beamformer has filters for {len(weights)} frequencies, and a "
            "time course needs one. Make it from csd.mean(), over both bands."
        )
    matrices = {"weights": weights[0], "whitener": operator["whitener"]}
    matrices = {key: matrix for key, matrix in matrices.items() if matrix is not None}
    if any(
        np.abs(matrix.imag).max() > 1e-9 * np.abs(matrix).max()
        for matrix in matrices.values()
    ):
        raise TypeError(
            "The DICS filters are complex, and would turn each source's phase. Make "
            "them with real_filter=True."
        )
    real = {key: matrix.real for key, matrix in matrices.items()}
    return Beamformer({**operator, **real})


def check_operator(
    items: Sequence[Item], operator: Operator, names: Sequence[str]
) -> None:
    """Raise if the data's sensors or projectors do not match an inverse operator's.

    Other operators keep no measurement info, so the items are compared with each other.
    """
    setups = [Setup.of(item.info, names) for item in items]
    if not isinstance(operator, InverseOperator):
        for setup in setups[1:]:
            compare(setups[0], setup, "the first item", "pass them one at a time")
        return
    operator_setup = Setup.of(operator["info"], names, applies=operator["projs"])
    way_out = "make it from this recording's info"
    for setup in setups:
        if compare(operator_setup, setup, "the operator", way_out).lost.size:
            raise InputError(
                "Projectors were applied to the data that the operator does not know, "
                "so it would misplace their sources. Make it from this recording's "
                "info."
            )


def _prepared(
    operator: InverseOperator, method: str, lambda2: float
) -> InverseOperator:
    """Prepare an operator, or reuse the last one if all its contents are the same."""
    contents = {key: value for key, value in operator.items() if key != "src"}
    digest = hashlib.sha256()
    # Pickling straight into the hash avoids a copy of the operator in memory.
    sink = SimpleNamespace(write=digest.update)
    pickle.dump((contents, method, lambda2), sink, protocol=5)
    prepared = _LAST_PREPARED.get(digest.digest())
    if prepared is None:
        # A shallow copy, because "non-src" detaches the source space for a moment.
        shallow = InverseOperator(operator)
        prepared = mne.minimum_norm.prepare_inverse_operator(
            shallow, 1, lambda2, method, copy="non-src", verbose=False
        )
        prepared["src"] = None
        _LAST_PREPARED.clear()
        _LAST_PREPARED[digest.digest()] = prepared
    return InverseOperator({**prepared, "src": operator["src"]})


def source_kernel(
    info: Info, operator: InverseOperator | Beamformer, method: str, lambda2: float
) -> Estimate:
    """Return the operator as a source estimate whose "times" are its channels.

    Free orientations stay vectors, because their norm is not linear.
    """
    info = info_of(info, operator_channels(operator))
    identity = mne.io.RawArray(np.eye(info["nchan"]), info, verbose=False)
    try:
        if isinstance(operator, Beamformer):
            operator = _as_lcmv(operator)
            if operator["is_free_ori"]:
                operator = Beamformer({**operator, "pick_ori": "vector"})
            return mne.beamformer.apply_lcmv_raw(identity, operator, verbose=False)
        is_fixed = operator["source_ori"] == FIFF.FIFFV_MNE_FIXED_ORI
        free_pick_ori = "normal" if operator["src"].kind == "surface" else "vector"
        return mne.minimum_norm.apply_inverse_raw(
            identity,
            _prepared(operator, method, lambda2),
            lambda2,
            method,
            pick_ori=None if is_fixed else free_pick_ori,
            prepared=True,
            verbose=False,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"The operator does not fit the data: {error}") from error


def common_kernel(
    items: Sequence[Item], operator: Operator, method: str, lambda2: float
) -> Estimate:
    """Return the operator's kernel, which must be the same for all items."""
    kernel = source_kernel(items[0].info, operator, method, lambda2)

    def state(info: Info) -> object:
        projs = [
            (proj["desc"], proj["active"], proj["data"]["data"].tobytes())
            for proj in info["projs"]
        ]
        return info.compensation_grade, info["custom_ref_applied"], projs

    for number, item in enumerate(items):
        if state(item.info) == state(items[0].info):
            continue
        try:
            item_kernel = source_kernel(item.info, operator, method, lambda2).data
        except InputError as error:
            raise InputError(f"Item {number} of inst: {error}") from error
        if np.abs(item_kernel - kernel.data).max() > 1e-6 * np.abs(kernel.data).max():
            raise InputError(
                f"Item {number} of inst has other projectors than the first, so one "
                "filter cannot serve both. Pass them one at a time."
            )
    return kernel


def orient(kernel: Estimate, src: SourceSpaces, root: Array) -> Estimate:
    """Give each source one direction: its normal, or in a volume that of most power.

    ``root @ root.T`` is the sensors' second moment.
    """
    if kernel.data.ndim == 2:
        return kernel
    has_cortex = src.kind in ("surface", "mixed")
    if has_cortex and src[0]["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise InputError(
            "src is in MRI coordinates, but the operator's directions are in head "
            "coordinates, so its normals would be wrong. Pass src=forward['src']."
        )
    activity = kernel.copy()
    activity.data = kernel.data @ root
    directions = activity.project("pca", src)[1] if src.kind != "surface" else None
    if has_cortex:
        # MNE gives normals for purely cortical estimates only.
        cortex = mne.SourceSpaces(src[:2])
        n_cortical = sum(map(len, kernel.vertices[:2]))
        cortical_kernel = mne.VectorSourceEstimate(
            kernel.data[:n_cortical], kernel.vertices[:2], 0, 1
        )
        normals = cortical_kernel.project("normal", cortex)[1]
        directions = (
            normals if directions is None else np.r_[normals, directions[n_cortical:]]
        )
    return kernel.project(directions)[0]


def named_matrix(
    items: Sequence[Item], operator: Operator, picks: Picks
) -> tuple[Array, list[str]]:
    """Return a labels-by-channels matrix and its channels, without all-zero columns.

    A DataFrame names its channels. An array's columns are matched by their number: to
    the picked channels, or without ``picks`` to the good data channels, those with the
    bad ones, or all channels.
    """
    matrix = np.asarray(operator)
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiu":
        raise TypeError(
            "operator must be an InverseOperator, a beamformer or a real "
            f"labels-by-channels matrix; got {type(operator).__name__}."
        )
    if not np.isfinite(matrix).all() or not matrix.any():
        raise InputError("The operator matrix must be finite and not all zero.")
    if all(isinstance(name, str) for name in getattr(operator, "columns", [0])):
        candidates = [list(cast("DataFrame", operator).columns)]
    else:
        good = pick_names(items, picks)
        all_names = items[0].ch_names
        wanted = {*good, *items[0].info["bads"]}
        with_bads = [name for name in all_names if name in wanted]
        candidates = [good] if picks is not None else [good, with_bads, all_names]
    for names in candidates:
        if len(names) == matrix.shape[1]:
            used = np.flatnonzero(matrix.any(axis=0))
            return matrix[:, used].astype(float), [names[i] for i in used]
    raise InputError(
        f"The operator does not fit the data: it has {matrix.shape[1]} columns, but "
        f"there are {len(candidates[0])} good data channels and "
        f"{len(items[0].ch_names)} channels in all. Name its channels with picks."
    )
