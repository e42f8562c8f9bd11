"""Check the head model of an analysis, and read its labels."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path

import mne
from mne import SourceSpaces

from .. import datasets
from .._head.lead_fields import check_forward
from .._head.operators import is_source_operator
from .._head.regions import mri_to_mni
from .._utils.errors import InputError
from .._utils.messages import advice
from ..datasets._parcels import atlas_file, is_atlas
from ._options import Options


def check_head(options: Options) -> None:
    """Raise if the inverse, forward model and labels do not fit together.

    No data are needed, so this can run before any are read.
    """
    inverse = options.inverse
    if options.forward is not None:
        check_forward(options.forward)
        mri_to_mni(options.forward["src"], options.subjects_dir)
    if inverse is None:
        return
    if not is_source_operator(inverse):
        raise TypeError(
            "inverse must be an InverseOperator or a beamformer; got "
            f"{type(inverse).__name__}."
        )
    if "src" not in inverse and options.forward is None:
        raise InputError("A beamformer needs its forward model; give forward too.")
    src = source_space(options)
    # Labels are optional on the template's cortex, and in a volume of several parts.
    if _on_cortex(src):
        has_default_labels = src[0].get("subject_his_id") == "fsaverage5"
    else:
        has_default_labels = len(src) > 1
    if options.labels is None and not has_default_labels:
        raise InputError(
            "An inverse operator needs its subject's "
            f"{advice('labels', 'annotation (--labels)')}."
        )


def source_space(options: Options) -> SourceSpaces:
    """Return the source space of the inverse, or else of the forward model."""
    inverse_has_src = "src" in (options.inverse or ())
    return (options.inverse if inverse_has_src else options.forward)["src"]


def _on_cortex(src: SourceSpaces) -> bool:
    """Tell whether a source space includes the cortical surfaces."""
    return src.kind in ("surface", "mixed")


def with_labels(options: Options) -> Options:
    """Return the options with an annotation or atlas read into a list of labels.

    Unless ``subjects_dir`` is set, it becomes the FreeSurfer folder that holds the
    annotation, if that folder gives MNI coordinates.
    """
    labels = options.labels
    src = source_space(options)
    is_named = isinstance(labels, str | PathLike)
    if is_named and options.forward and not options.subjects_dir:
        with suppress(ValueError, IndexError):
            # An annotation lies at SUBJECTS_DIR/subject/label/lh.NAME.annot.
            folder = Path(labels).expanduser().absolute().parents[2]
            mri_to_mni(options.forward["src"], folder)
            options = replace(options, subjects_dir=folder)
    if isinstance(labels, mne.Label | mne.BiHemiLabel):
        return replace(options, labels=[labels])
    if not _on_cortex(src) or not isinstance(labels, str | PathLike | None):
        return options
    if labels is None:
        return replace(options, labels=datasets.template_labels())
    path = atlas_file(str(labels)) if is_atlas(labels) else labels
    return replace(options, labels=datasets.read_annotation(path, src))
