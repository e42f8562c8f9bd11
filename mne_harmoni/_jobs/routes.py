"""The ways from sensors to the signals whose networks are measured."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .. import datasets
from .._inverse.label_filters import sensor_filters
from .._inverse.operators import operator_channels
from .._recording.objects import has_position
from .._summary.recording import Account
from .._utils.checks import (
    listing,
)
from .._utils.types import Attrs
from ..ghosts._ghosts import leakage_of
from ..labels import apply_filters
from .settings import Settings

if TYPE_CHECKING:
    from mne import Forward, Label
    from mne.io import BaseRaw
    from mne.minimum_norm import InverseOperator
    from mne_connectivity import Connectivity

_FEWEST_FOR_SOURCES, _FEWEST_FOR_AVERAGE = 16, 8  # EEG channels


@dataclass(frozen=True)
class Route:
    """The signals, and what is known of them if they are labels."""

    signals: BaseRaw
    labels: list[Label] | None = None
    leakage: Connectivity | None = None


def take_route(raw: BaseRaw, settings: Settings, account: Account) -> Route:
    """Take a recording to labels if that is possible."""
    if settings.inverse:
        return _with_own_inverse(raw, settings, account)
    if (reason := _why_not_template(raw, settings)) is None:
        return _on_template(raw, settings, account)
    if settings.annot:
        raise ValueError(
            f"An annotation was given, but the analysis must stay on sensors, {reason}."
        )
    return _on_sensors(raw, reason, account)


def _good_eeg(raw: BaseRaw) -> list[Attrs]:
    return [raw.info["chs"][i] for i in mne.pick_types(raw.info, eeg=True)]


def _why_not_template(raw: BaseRaw, settings: Settings) -> str | None:
    eeg = _good_eeg(raw)
    n_placed = sum(map(has_position, eeg))
    if settings.sensors:
        return "as requested"
    if not eeg:
        return "because the template head is for scalp EEG and no inverse was given"
    if not n_placed:
        return "because the channels have no positions and no standard names"
    if n_placed < max(_FEWEST_FOR_SOURCES, len(eeg) / 2):
        return f"because only {n_placed} EEG channels have positions"
    return None


def _on_sensors(raw: BaseRaw, reason: str, account: Account) -> Route:
    names = [channel["ch_name"] for channel in _good_eeg(raw)]
    bipolar = any(
        re.search(r"[a-z]\w*\s*-\s*[fcpto]\w{1,2}$", n.lower()) for n in names
    )
    note = f"Staying on sensors, {reason}."
    if len(names) >= _FEWEST_FOR_AVERAGE and not bipolar:
        with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
            raw.load_data().set_eeg_reference(ch_type="eeg")
        note += " EEG is referenced to its average."
    elif raw.info["projs"]:
        raw.load_data().apply_proj()
    account.notes.append(note)
    return Route(raw)


def _on_template(raw: BaseRaw, settings: Settings, account: Account) -> Route:
    eeg = _good_eeg(raw)
    if lost := [channel["ch_name"] for channel in eeg if not has_position(channel)]:
        account.notes.append(f"Left out for lack of a position: {listing(lost)}.")
    raw.pick([channel["ch_name"] for channel in eeg if has_position(channel)])
    raw.set_eeg_reference(projection=True, verbose="error")
    labels = datasets.template_labels(settings.annot)
    forward = datasets.template_forward(raw.info, spacing=settings.spacing)
    inverse = datasets.template_inverse(raw.info, forward=forward)
    atlas = Path(settings.annot).name if settings.annot else "geometric, not anatomical"
    account.notes.append(
        f"{len(raw.ch_names)} EEG channels go to {len(labels)} labels ({atlas}) on "
        "the template head."
    )
    return to_labels(raw, labels, inverse, forward, settings, account)


def _with_own_inverse(raw: BaseRaw, settings: Settings, account: Account) -> Route:
    try:
        inverse = mne.minimum_norm.read_inverse_operator(
            settings.inverse, verbose="error"
        )
    except Exception as error:  # as for the recording
        raise ValueError(f"Cannot read the inverse operator: {error}") from error
    src = inverse["src"]
    if settings.annot:
        labels = datasets.read_annotation(settings.annot, src)
    elif src[0].get("subject_his_id") == "fsaverage5":
        labels = datasets.template_labels()
    else:
        raise ValueError(
            "An inverse operator needs its subject's annotation (--annot)."
        )
    fits = set(operator_channels(inverse)) <= set(raw.ch_names)
    raw = raw.copy() if fits else datasets.standardize_eeg(raw)
    if _good_eeg(raw):
        raw.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
    account.notes.append(
        f"The operator {Path(str(settings.inverse)).name} takes its "
        f"{len(operator_channels(inverse))} channels to {len(labels)} labels."
    )
    forward = settings.forward and mne.read_forward_solution(
        settings.forward, verbose="error"
    )
    return to_labels(raw, labels, inverse, forward, settings, account)


def to_labels(
    raw: BaseRaw,
    labels: list[Label],
    inverse: InverseOperator,
    forward: Forward | None,
    settings: Settings,
    account: Account,
) -> Route:
    """Return the label time courses, and their leakage if there is a forward model."""
    filters = sensor_filters(
        raw,
        labels,
        inverse,
        src=None,
        method=settings.method,
        lambda2=settings.lambda2,
        mode="pca_flip",
        center=True,
        picks=None,
        reject_by_annotation=True,
    )
    account.methods = (
        f"Activity at {inverse['nsource']:,} sources was estimated with "
        f"{settings.method} (lambda2 = {settings.lambda2:g}) and reduced to the first "
        f"principal component of each of {len(labels)} labels."
    )
    return Route(
        apply_filters(filters),
        # The volume parts of a mixed source space have no labels to draw.
        labels if len(labels) == len(filters.names) else None,
        None if forward is None else leakage_of(filters, forward),
    )
