"""Labels from an annotation file, or an even parcellation of the template."""

from __future__ import annotations

import os
import re
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING
from unittest.mock import patch

import mne
import numpy as np
from mne import Label, SourceSpaces

from .._utils.checks import check_whole
from .._utils.errors import InputError
from .._utils.types import Array, FilePath
from ._anatomy import HEMIS, SUBJECT, cortex

if TYPE_CHECKING:
    from matplotlib.typing import ColorType

_NOT_CORTEX = re.compile(r"unknown|medial.?wall|corpus.?callosum|\?\?\?", re.IGNORECASE)
# Each fsaverage grid starts with the vertices of the coarser ones.
_FSAVERAGE_SIZES = (10242, 40962, 163842)
# Okabe and Ito's colours, which stay apart in colour blindness.
_ZONES = {
    "front": (0.0, 0.45, 0.70, 1.0),
    "top": (0.0, 0.62, 0.45, 1.0),
    "side": (0.90, 0.62, 0.0, 1.0),
    "back": (0.80, 0.47, 0.65, 1.0),
}

ATLASES = (
    "aparc",
    "aparc.a2009s",
    "aparc_sub",
    "Yeo2011_7Networks_N1000",
    "Yeo2011_17Networks_N1000",
)


def template_labels(
    annot: str | PathLike[str] | None = None, *, n_labels: int = 100
) -> list[Label]:
    """Return labels that divide the template head's cortex into regions.

    For a subject's own anatomy, use :func:`read_annotation` instead.

    Parameters
    ----------
    annot : path-like | str | None
        The parcellation. It can be an annotation file of fsaverage, fsaverage6 or
        fsaverage5, as in :func:`read_annotation`. It can be the name of an atlas, which
        MNE downloads once: ``"aparc"`` (Desikan-Killiany), ``"aparc.a2009s"``
        (Destrieux), ``"aparc_sub"``, ``"Yeo2011_7Networks_N1000"`` or
        ``"Yeo2011_17Networks_N1000"``; a failed download is an error. None gives
        parcels of about equal size on the sphere, without any download. These are
        geometric, not anatomical: their names (``front``, ``top``, ``side``, ``back``)
        say only roughly where they lie.
    n_labels : int
        The number of geometric parcels in both hemispheres together. It must be even
        and at most 2000, and is ignored if ``annot`` is given.

    Returns
    -------
    list of Label
        The labels of the subject ``"fsaverage5"``, the left hemisphere's first.

    See Also
    --------
    read_annotation : Read the labels for any cortical source space.
    template_inverse : Make the inverse operator for these labels.
    mne_harmoni.label_time_courses : Compute a time course for each label.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> labels = mh.datasets.template_labels(n_labels=20)
    >>> len(labels), labels[0].name, labels[-1].hemi
    (20, 'front_1-lh', 'rh')
    """
    if is_atlas(annot):
        annot = atlas_file(str(annot))
    if annot is not None:
        return _read(
            annot, SUBJECT, [cortex(hemi, "white")[0] / 1000 for hemi in HEMIS]
        )
    if check_whole("n_labels", n_labels, 2) % 2 or n_labels > 2000:
        raise InputError(f"n_labels must be even and at most 2000; got {n_labels}.")
    return [label for hemi in HEMIS for label in _even_parcels(hemi, n_labels // 2)]


def read_annotation(annot: str | PathLike[str], src: SourceSpaces) -> list[Label]:
    """Read a FreeSurfer parcellation of both hemispheres for a source space.

    Unlike :func:`mne.read_labels_from_annot`, it needs no subjects folder, since the
    positions come from the source space.

    Parameters
    ----------
    annot : path-like
        A FreeSurfer annotation, ``lh.NAME.annot`` or ``rh.NAME.annot``. The other
        hemisphere's file must lie next to it.
    src : SourceSpaces
        A surface or mixed source space of the same subject.

    Returns
    -------
    list of Label
        The labels with their positions and colours, the left hemisphere's first. The
        medial wall and unknown parts are left out.

    See Also
    --------
    template_labels : Return labels for the template head.

    Examples
    --------
    Write an annotation for the template, and read it back:

    >>> import mne_harmoni as mh
    >>> import numpy as np
    >>> from nibabel.freesurfer import write_annot
    >>> src = mh.datasets.template_forward()["src"]
    >>> colors = np.array([[255, 0, 0, 0], [0, 0, 255, 0]])
    >>> for hemi, surface in zip(["lh", "rh"], src):
    ...     is_front = (surface["rr"][:, 1] > 0).astype(int)
    ...     write_annot(f"{hemi}.two.annot", is_front, colors, ["back", "front"])
    >>> [label.name for label in mh.datasets.read_annotation("lh.two.annot", src)]
    ['back-lh', 'front-lh', 'back-rh', 'front-rh']
    """
    if not isinstance(src, mne.SourceSpaces) or src.kind not in ("surface", "mixed"):
        raise TypeError("An annotation needs a surface or mixed source space as src.")
    return _read(
        annot,
        src[0].get("subject_his_id"),
        [hemisphere["rr"] for hemisphere in src[:2]],
    )


def _read(
    annot: str | PathLike[str], subject: str | None, points: list[Array]
) -> list[Label]:
    """Read both hemispheres' labels, given each one's vertex positions in metres."""
    from nibabel.freesurfer import read_annot

    given = Path(annot)
    if not given.name.startswith(("lh.", "rh.")):
        raise InputError(
            f"annot must be named lh.NAME.annot or rh.NAME.annot; got {given}."
        )
    labels = []
    for hemi, positions in zip(HEMIS, points, strict=True):
        path = given.with_name(hemi + given.name[2:])
        if not path.is_file():
            raise FileNotFoundError(f"The annotation file {path} does not exist.")
        try:
            parcel_of, colors, names = read_annot(path)
        # A file of another kind gives nonsensical array sizes, hence MemoryError.
        except (ValueError, IndexError, MemoryError) as error:
            raise InputError(f"{path} is not a FreeSurfer annotation.") from error
        n_surface = len(positions)
        n_annot = len(parcel_of)
        are_fsaverage = n_surface in _FSAVERAGE_SIZES and n_annot in _FSAVERAGE_SIZES
        if n_surface > n_annot or (n_surface < n_annot and not are_fsaverage):
            raise InputError(
                f"{path.name} is for a surface of {n_annot} vertices, but this one "
                f"has {n_surface}. Use the annotation of the same subject."
            )
        for i, name in enumerate(bytes(name).decode() for name in names):
            vertices = np.flatnonzero(parcel_of[: len(positions)] == i)
            if (parcel_of == i).any() and not _NOT_CORTEX.search(name):
                color = (*(colors[i, :3] / 255), 1.0)
                labels.append(_label(vertices, positions, hemi, name, subject, color))
    return labels


def _label(
    vertices: Array,
    points: Array,
    hemi: str,
    name: str,
    subject: str | None,
    color: ColorType,
) -> Label:
    """Make a label, with the hemisphere appended to its name as MNE does."""
    return mne.Label(
        vertices,
        points[vertices],
        hemi=hemi,
        name=f"{name}-{hemi}",
        subject=subject,
        color=color,
    )


def _even_parcels(hemi: str, n: int) -> list[Label]:
    """Divide a hemisphere into n parcels of about equal size.

    Each vertex goes to the nearest of n points on a Fibonacci spiral over the sphere.
    """
    height = 1 - (2 * np.arange(n) + 1) / n
    angle = np.pi * (3 - 5**0.5) * np.arange(n)
    radius = np.sqrt(1 - height**2)
    mirror = 1 if hemi == "lh" else -1
    centres = np.c_[mirror * radius * np.cos(angle), height, radius * np.sin(angle)]
    nearest = np.argmax(cortex(hemi, "sphere")[0] @ centres.T, axis=1)
    points = cortex(hemi, "white")[0] / 1000
    labels = []
    zones = [_zone(points[nearest == i].mean(axis=0)) for i in range(n)]
    for zone, color in _ZONES.items():
        members = [i for i in range(n) if zones[i] == zone]
        for number, i in enumerate(members, start=1):
            vertices = np.flatnonzero(nearest == i)
            labels.append(
                _label(vertices, points, hemi, f"{zone}_{number}", SUBJECT, color)
            )
    return labels


def _zone(centre: Array) -> str:
    """Return the rough name of a position in MRI coordinates (metres)."""
    _, forward, up = centre
    if forward < -0.060:
        return "back"
    if forward > 0.005:
        return "front"
    return "top" if up > 0.015 else "side"


def is_atlas(annot: FilePath | None) -> bool:
    """Tell whether ``annot`` is the name of an atlas, and not a path."""
    return isinstance(annot, str) and annot in ATLASES


def atlas_file(name: str) -> Path:
    """Return an atlas's left annotation, which MNE downloads if it is not there."""
    data_dir = Path(mne.get_config("MNE_DATA") or Path.home() / "mne_data")
    root = Path(
        mne.get_config("SUBJECTS_DIR") or data_dir / "MNE-fsaverage-data"
    ).expanduser()
    left, right = (
        root / "fsaverage" / "label" / f"{hemi}.{name}.annot" for hemi in ("lh", "rh")
    )
    if left.is_file() and right.is_file():
        return left
    try:
        root.mkdir(parents=True, exist_ok=True)
        # Without this variable, MNE would write the folder into its configuration.
        with patch.dict(os.environ, SUBJECTS_DIR=str(root)):
            mne.datasets.fetch_fsaverage(root, verbose=False)
            if name == "aparc_sub":
                mne.datasets.fetch_aparc_sub_parcellation(root, verbose=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise FileNotFoundError(
            f"The atlas {name} is not in {root} and cannot be downloaded "
            f"({type(error).__name__}). Give the path of its lh.{name}.annot, or no "
            "atlas for geometric labels."
        ) from error
    return left
