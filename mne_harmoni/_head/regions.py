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
    """Require names that can tell channels apart."""
    if not names:
        raise InputError("labels is empty.")
    if not all(isinstance(name, str) and name for name in names):
        raise InputError("Every label needs a name; set label.name.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Label names must differ; repeated: {listing(repeated)}.")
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
        raise InputError(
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
            raise InputError(
                f"Label {label.name!r} belongs to subject {label.subject!r}, but the "
                f"sources to {subject!r}. Morph the labels with mne.morph_labels."
            )
        rows, normals = [], []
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
    if empty := [region.name for region in regions if not len(region.rows)]:
        raise InputError(
            f"These labels are empty, with no source in them: "
            f"{listing(empty, len(empty))}. Drop them, or use a denser source space."
        )
    return regions


def _atlas_regions(
    atlas: tuple[FilePath, Sequence[str]], src: SourceSpaces, stc: Estimate
) -> list[Region]:
    """Return the sources within each region, or the nearest one if it has none."""
    if any("src_mri_t" not in part for part in src):
        raise InputError(
            "An atlas needs sources on a grid in the MRI, and these are loose points. "
            "Make them with mne.setup_volume_source_space(mri=...)."
        )
    known = Atlas(atlas, src)
    # The grid keeps its place in the MRI, whatever the frame of its sources.
    places = []
    for part, vertices in zip(src, stc.vertices, strict=True):
        on_grid = np.unravel_index(vertices, part["shape"], order="F")
        places.append(apply_trans(part["src_mri_t"], np.transpose(on_grid)))
    volume, voxels = known.volume, known.voxels(np.vstack(places))
    nearest = np.clip(np.round(voxels).astype(int), 0, np.array(volume.shape) - 1)
    inside, regions = volume[tuple(nearest.T)], []
    for name, number in known.ids.items():
        if not len(rows := np.flatnonzero(inside == number)):
            if not len(own := np.argwhere(volume == number)):
                raise InputError(f"The atlas has no region {name!r}.")
            distances = np.linalg.norm(voxels - own.mean(axis=0), axis=1)
            rows = distances.argmin(keepdims=True)
        regions.append(Region(name, rows, None))
    return regions


def in_mri(points: Array, forward: Forward) -> Array:
    """Return points of a forward model's frame in its MRI's, in metres."""
    if forward["coord_frame"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        return points
    return apply_trans(mne.transforms.invert_transform(forward["mri_head_t"]), points)


def mri_to_mni(src: SourceSpaces, subjects_dir: FilePath | None) -> Array | None:
    """Return the transform in metres; None if it is unknown and was not asked for."""
    if (subject := src[0].get("subject_his_id")) in _TEMPLATES:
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
    """Some regions of a labelled volume, as a source space sees them."""

    def __init__(
        self, atlas: tuple[FilePath, Sequence[str]], src: SourceSpaces
    ) -> None:
        import nibabel

        image, chosen = nibabel.load(atlas[0]), atlas[1]
        ids: Any = chosen
        if not isinstance(chosen, Mapping):
            ids = mne.read_freesurfer_lut()[0]
        if unknown := [name for name in chosen if name not in ids]:
            raise InputError(f"FreeSurfer's table has no regions {listing(unknown)}.")
        self.ids = {name: ids[name] for name in chosen}
        self.volume = np.asarray(image.dataobj)
        #: From voxels to the MRI's frame, in millimetres.
        self.to_mri = nibabel.MGHImage.from_image(image).header.get_vox2ras_tkr()
        # That holds on the grid of the MRI. Any other has its place in the scanner.
        if (to_scanner := src[-1].get("mri_ras_t")) is not None:
            in_metres = np.diag([1e-3, 1e-3, 1e-3, 1]) @ image.affine
            in_metres = np.linalg.solve(to_scanner["trans"], in_metres)
            self.to_mri = np.diag([1e3, 1e3, 1e3, 1]) @ in_metres
        elif src[0].get("subject_his_id") in _TEMPLATES:
            self.to_mri = image.affine

    def voxels(self, places: Array) -> Array:
        """Return places of the MRI, in metres, as fractions of voxels."""
        return apply_trans(np.linalg.inv(self.to_mri), 1000 * places)

    def nearest(self, places: Array) -> list[str]:
        """Return the region of each place, or the nearest if it lies in none."""
        names = {number: name for name, number in self.ids.items() if number}
        voxels = np.argwhere(np.isin(self.volume, list(names)))
        if not len(voxels):
            raise InputError(f"The atlas has none of {listing(self.ids)}.")
        centres = apply_trans(self.to_mri, voxels) / 1000
        best = (np.vecdot(centres - p, centres - p).argmin() for p in places)
        return [names[self.volume[tuple(voxels[row])]] for row in best]
