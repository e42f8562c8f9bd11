"""Where sources lie: in which label or region of an atlas, and in MNI space."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne import Forward, Label, SourceSpaces
from mne.transforms import apply_trans

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, Estimate, FilePath, LabelSpec

#: The subjects whose MRI coordinates are MNI coordinates.
_TEMPLATES = ("fsaverage", *(f"fsaverage{level}" for level in range(3, 7)))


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
    """Return the labels' names; raise unless they are distinct, non-empty strings."""
    if not names:
        raise InputError("labels is empty.")
    if not all(isinstance(name, str) and name for name in names):
        raise InputError("Every label needs a name; set label.name.")
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise InputError(f"Label names must differ; repeated: {listing(repeated)}.")
    return [str(name) for name in names]


def check_src(src: SourceSpaces, stc: Estimate) -> None:
    """Raise unless ``src`` holds the sources of an estimate or an operator's kernel."""
    if not isinstance(src, mne.SourceSpaces):
        raise TypeError(
            "src must be given for source estimates and beamformers: pass "
            f"src=forward['src']. Got {type(src).__name__}."
        )
    if len(src) != len(stc.vertices) or not all(
        np.isin(vertices, space["vertno"]).all()
        for space, vertices in zip(src, stc.vertices, strict=True)
    ):
        raise InputError(
            "src does not hold the sources of the estimate or operator. Pass the "
            "source space of the forward model that made it."
        )


def atlas_of(
    labels: LabelSpec, src: SourceSpaces
) -> tuple[tuple[FilePath, Sequence[str]], list[str]] | None:
    """Return a volume atlas as ``((path, regions), names)``; None if there is none.

    The inner pair is the form that ``mne.extract_label_time_course`` takes.
    """
    if src.kind in ("surface", "mixed") or labels is None:
        return None
    if isinstance(labels, str | PathLike):
        present = set(mne.get_volume_labels_from_aseg(labels))
        labels = (
            labels,
            [name for name in mne.read_freesurfer_lut()[0] if name in present],
        )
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
    """Return the signs of ``mne.label_sign_flip``, in a tenth of its time."""
    projections = normals @ np.linalg.eigh(normals.T @ normals)[1][:, -1]
    return np.sign(projections if projections.sum() >= 0 else -projections)


def regions_of(labels: LabelSpec, src: SourceSpaces, stc: Estimate) -> list[Region]:
    """Return an atlas's regions, or the surface labels and then each volume part."""
    atlas = atlas_of(labels, src)
    if atlas:
        return _atlas_regions(atlas[0], src, stc)
    starts = np.cumsum([0, *map(len, stc.vertices)])
    n_surfaces = 2 if src.kind in ("surface", "mixed") else 0
    subject = stc.subject or src[0].get("subject_his_id")
    regions = []
    for label in as_labels(labels) if n_surfaces else []:
        if not isinstance(label, mne.Label | mne.BiHemiLabel):
            raise TypeError(f"labels must hold mne.Label objects; got {label!r}.")
        if subject and label.subject and label.subject != subject:
            raise InputError(
                f"Label {label.name!r} belongs to subject {label.subject!r}, but the "
                f"sources to {subject!r}. Morph the labels with mne.morph_labels."
            )
        rows = []
        normals = []
        for half in [label.lh, label.rh] if label.hemi == "both" else [label]:
            side = ("lh", "rh").index(half.hemi)
            inside = np.isin(stc.vertices[side], half.vertices, kind="table")
            rows.append(starts[side] + np.flatnonzero(inside))
            normals.append(src[side]["nn"][stc.vertices[side][inside]])
        flip = _flips(np.concatenate(normals))
        regions.append(Region(label.name, np.concatenate(rows), flip))
    for i in range(n_surfaces, len(src)):
        name = src[i].get("seg_name") or f"volume-{i - n_surfaces}"
        regions.append(Region(name, np.arange(starts[i], starts[i + 1]), None))
    check_names([region.name for region in regions])
    empty = [region.name for region in regions if not len(region.rows)]
    if empty:
        raise InputError(
            f"These labels are empty, with no source in them: "
            f"{listing(empty, len(empty))}. Drop them, or use a denser source space."
        )
    return regions


def _atlas_regions(
    atlas: tuple[FilePath, Sequence[str]], src: SourceSpaces, stc: Estimate
) -> list[Region]:
    """Return each region's sources; an empty one gets the source nearest its centre."""
    if any("src_mri_t" not in space for space in src):
        raise InputError(
            "An atlas needs sources on a grid in the MRI, and these are loose points. "
            "Make them with mne.setup_volume_source_space(mri=...)."
        )
    loaded_atlas = Atlas(atlas, src)
    # The grid keeps its place in the MRI, whatever the frame of its sources.
    places = []
    for space, vertices in zip(src, stc.vertices, strict=True):
        on_grid = np.unravel_index(vertices, space["shape"], order="F")
        places.append(apply_trans(space["src_mri_t"], np.transpose(on_grid)))
    volume = loaded_atlas.volume
    voxels = loaded_atlas.voxels(np.vstack(places))
    nearest = np.clip(np.round(voxels).astype(int), 0, np.array(volume.shape) - 1)
    source_ids = volume[tuple(nearest.T)]
    regions = []
    for name, region_id in loaded_atlas.ids.items():
        rows = np.flatnonzero(source_ids == region_id)
        if not len(rows):
            region_voxels = np.argwhere(volume == region_id)
            if not len(region_voxels):
                raise InputError(f"The atlas has no region {name!r}.")
            distances = np.linalg.norm(voxels - region_voxels.mean(axis=0), axis=1)
            rows = distances.argmin(keepdims=True)
        regions.append(Region(name, rows, None))
    return regions


def in_mri(points: Array, forward: Forward) -> Array:
    """Convert points in metres from a forward model's frame to its MRI's frame."""
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        return points
    return apply_trans(mne.transforms.invert_transform(forward["mri_head_t"]), points)


def mri_to_mni(src: SourceSpaces, subjects_dir: FilePath | None) -> Array | None:
    """Return the 4 x 4 transform from MRI to MNI coordinates, in metres.

    If it cannot be read, the result is None, or an error if ``subjects_dir`` was given.
    """
    subject = src[0].get("subject_his_id")
    if subject in _TEMPLATES:
        return np.eye(4)
    try:
        folder = subjects_dir or mne.get_config("SUBJECTS_DIR")
        if not (folder and subject):
            raise InputError("the source space names no subject")
        folder = Path(folder).expanduser()
        return mne.read_talxfm(subject, folder, verbose="error")["trans"]
    except (OSError, ValueError) as error:
        if subjects_dir is None:
            return None
        raise InputError(
            f"There are no MNI coordinates ({error}). They need the subject's "
            "mri/transforms/talairach.xfm and mri/T1.mgz in subjects_dir."
        ) from error


class Atlas:
    """Chosen regions of a labelled volume, aligned with a source space's MRI."""

    def __init__(
        self, atlas: tuple[FilePath, Sequence[str]], src: SourceSpaces
    ) -> None:
        import nibabel

        image = nibabel.load(atlas[0])
        chosen = atlas[1]
        ids: Any = chosen
        if not isinstance(chosen, Mapping):
            ids = mne.read_freesurfer_lut()[0]
        unknown = [name for name in chosen if name not in ids]
        if unknown:
            raise InputError(f"FreeSurfer's table has no regions {listing(unknown)}.")
        #: The value that each region has in the volume, by the region's name.
        self.ids = {name: ids[name] for name in chosen}
        self.volume = np.asarray(image.dataobj)
        #: From voxels to the MRI's frame, in millimetres.
        self.to_mri = nibabel.MGHImage.from_image(image).header.get_vox2ras_tkr()
        # That transform holds only for an atlas on the MRI's grid. Where possible, go
        # through scanner coordinates, which hold for any grid.
        to_scanner = src[-1].get("mri_ras_t")
        if to_scanner is not None:
            in_metres = np.diag([1e-3, 1e-3, 1e-3, 1]) @ image.affine
            in_metres = np.linalg.solve(to_scanner["trans"], in_metres)
            self.to_mri = np.diag([1e3, 1e3, 1e3, 1]) @ in_metres
        elif src[0].get("subject_his_id") in _TEMPLATES:
            self.to_mri = image.affine

    def voxels(self, places: Array) -> Array:
        """Convert MRI coordinates in metres to fractional voxel indices."""
        return apply_trans(np.linalg.inv(self.to_mri), 1000 * places)

    def nearest(self, places: Array) -> list[str]:
        """Return the region of each place, or the nearest region if it lies in none.

        ``places`` are MRI coordinates in metres, of shape (n_places, 3).
        """
        names = {region_id: name for name, region_id in self.ids.items() if region_id}
        voxels = np.argwhere(np.isin(self.volume, list(names)))
        if not len(voxels):
            raise InputError(f"The atlas has none of {listing(self.ids)}.")
        centres = apply_trans(self.to_mri, voxels) / 1000
        best = (
            np.vecdot(centres - place, centres - place).argmin() for place in places
        )
        return [names[self.volume[tuple(voxels[row])]] for row in best]
