"""An offline template head for EEG, and labels for it."""

from ._electrodes import standardize_eeg
from ._parcels import read_annotation, template_labels
from ._template import template_forward, template_inverse, template_subjects_dir

__all__ = [
    "read_annotation",
    "standardize_eeg",
    "template_forward",
    "template_inverse",
    "template_labels",
    "template_subjects_dir",
]
