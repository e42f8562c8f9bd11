"""Which sources belong to which label."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._utils.checks import listing
from .._utils.types import Array, Estimate, FilePath, LabelSpec
from .anatomy import Atlas

if TYPE_CHECKING:
    from mne import Label, SourceSpaces


@dataclass(frozen=True)
class Region:
    """The rows of a source estimate that make up one label."""

    name: str
    rows: Array
    #: The sign of each source; None in volumes, which have no normals.
    flip: Array | None


def as_labels(labels: LabelSpec) -> list[Label]:
    """Return labels or names as a list."""
    if isinstance(labels, mne.Label | mne.BiHemiLabel):
        return [labels]
    if not isinstance(labels, list | tuple | np.ndarray):
        raise TypeError(f"labels must be a list; got {type(labels).__name__}.")
    return list(labels)


def check_names(names: Sequence[object]) -> list[str]:
    """Require names that can tell channels apart."""
    if not names:
        raise ValueError("labels is empty.")
    if not all(isinstance(name, str) and name for name in names):
        raise ValueError("Every label needs a name; set label.name.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Label names must differ; repeated: {listing(repeated)}.")
    return [str(name) for name in names]


def check_src(src: SourceSpaces, stc: Estimate) -> None:
    """Require the source space that the estimate or operator was made on."""
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            "src must be given for source estimates and beamformers: pass "
            f"src=forward['src']. Got {type(src).__name__}."
        )
    if len(src) != len(stc.vertices) or not all(
        np.isin(vertices, part["vertno"]).all()
        for part, vertices in zip(src, stc.vertices, strict=True)
    ):
        raise ValueError(
            "src does not hold the sources of the estimate or operator. Pass the "
            "source space of the forward model that made it."
        )


def atlas_of(
    labels: LabelSpec, src: SourceSpaces
) -> tuple[tuple[FilePath, Sequence[str]], list[str]] | None:
    """Return a volume atlas as ``extract_label_time_course`` takes it, and names."""
    if src.kind in ("surface", "mixed") or labels is None:
        return None
    if isinstance(labels, str | PathLike):
        present = set(mne.get_volume_labels_from_aseg(labels))
        labels = labels, [n for n in mne.read_freesurfer_lut()[0] if n in present]
    is_pair = isinstance(labels, list | tuple) and len(labels) == 2
    if not (is_pair and isinstance(labels[0], str | PathLike)):
        raise TypeError(
            "For a volume source space, labels must be the path of an atlas, "
            "(path, names), or None for one time course from each of its parts."
        )
    path, chosen = labels
    chosen = [chosen] if isinstance(chosen, str) else chosen
    return (path, chosen), check_names(list(chosen))


def _flips(normals: Array) -> Array:
    """Return ``mne.label_sign_flip``'s signs, in a tenth of its time."""
    along = normals @ np.linalg.eigh(normals.T @ normals)[1][:, -1]
    return np.sign(along if along.sum() >= 0 else -along)


def regions_of(labels: LabelSpec, src: SourceSpaces, stc: Estimate) -> list[Region]:
    """Return an atlas's regions, or the surface labels and then each volume part."""
    if atlas := atlas_of(labels, src):
        return _atlas_regions(atlas[0], src, stc)
    starts = np.cumsum([0, *map(len, stc.vertices)])
    n_surfaces = 2 if src.kind in ("surface", "mixed") else 0
    subject = stc.subject or src[0].get("subject_his_id")
    regions = []
    for label in as_labels(labels) if n_surfaces else []:
        if not isinstance(label, mne.Label | mne.BiHemiLabel):
            raise TypeError(f"labels must hold mne.Label objects; got {label!r}.")
        if subject and label.subject and label.subject != subject:
            raise ValueError(
                f"Label {label.name!r} belongs to subject {label.subject!r}, but the "
                f"sources to {subject!r}. Morph the labels with mne.morph_labels."
            )
        rows, normals = [], []
        for half in [label.lh, label.rh] if label.hemi == "both" else [label]:
            side = ("lh", "rh").index(half.hemi)
            inside = np.flatnonzero(np.isin(stc.vertices[side], half.vertices))
            rows.append(starts[side] + inside)
            normals.append(src[side]["nn"][stc.vertices[side][inside]])
        flip = _flips(np.concatenate(normals))
        regions.append(Region(label.name, np.concatenate(rows), flip))
    for i in range(n_surfaces, len(src)):
        name = src[i].get("seg_name") or f"volume-{i - n_surfaces}"
        regions.append(Region(name, np.arange(starts[i], starts[i + 1]), None))
    check_names([region.name for region in regions])
    if empty := [region.name for region in regions if not len(region.rows)]:
        raise ValueError(
            f"These labels are empty, with no source in them: "
            f"{listing(empty, len(empty))}. Drop them, or use a denser source space."
        )
    return regions


def _atlas_regions(
    atlas: tuple[FilePath, Sequence[str]], src: SourceSpaces, stc: Estimate
) -> list[Region]:
    """Return the sources within each region, or the nearest one if it has none."""
    if any("src_mri_t" not in part for part in src):
        raise ValueError(
            "An atlas needs sources on a grid in the MRI, and these are loose points. "
            "Make them with mne.setup_volume_source_space(mri=...)."
        )
    known = Atlas(atlas, src)
    # The grid keeps its place in the MRI, whatever the frame of its sources.
    places = np.vstack(
        [
            mne.transforms.apply_trans(
                part["src_mri_t"],
                np.transpose(np.unravel_index(vertices, part["shape"], order="F")),
            )
            for part, vertices in zip(src, stc.vertices, strict=True)
        ]
    )
    volume, voxels, ids = known.volume, known.voxels(places), known.ids
    nearest = np.clip(np.round(voxels).astype(int), 0, np.array(volume.shape) - 1)
    inside, regions = volume[tuple(nearest.T)], []
    for name in ids:
        if not len(rows := np.flatnonzero(inside == ids[name])):
            if not len(own := np.argwhere(volume == ids[name])):
                raise ValueError(f"The atlas has no region {name!r}.")
            rows = np.linalg.norm(voxels - own.mean(axis=0), axis=1).argmin(
                keepdims=True
            )
        regions.append(Region(name, rows, None))
    return regions
