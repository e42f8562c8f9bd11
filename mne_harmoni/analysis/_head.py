"""The head of an analysis: whether its parts fit together, and its labels."""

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
    """Name what does not fit together, before any data are read."""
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
    # The template's cortex, and a volume of several parts, have labels of their own.
    on_template = src[0].get("subject_his_id") == "fsaverage5"
    if options.labels is None and not (on_template if _on_cortex(src) else src[1:]):
        raise InputError(
            "An inverse operator needs its subject's "
            f"{advice('labels', 'annotation (--labels)')}."
        )


def source_space(options: Options) -> SourceSpaces:
    """Return the source space of the inverse, or else of the forward model."""
    has_own = "src" in (options.inverse or ())
    return (options.inverse if has_own else options.forward)["src"]


def _on_cortex(src: SourceSpaces) -> bool:
    return src.kind in ("surface", "mixed")


def with_labels(options: Options) -> Options:
    """Read an annotation or atlas, and note the FreeSurfer folder that it lies in."""
    labels, src = options.labels, source_space(options)
    is_named = isinstance(labels, str | PathLike)
    if is_named and options.forward and not options.subjects_dir:
        with suppress(ValueError, IndexError):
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
