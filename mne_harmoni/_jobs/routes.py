"""The ways from sensors to the signals whose networks are measured."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np

from .. import datasets
from .._inverse.label_filters import LabelFilters, sensor_filters
from .._inverse.operators import operator_channels
from .._recording.objects import has_position
from .._recording.recording import Recording
from .._summary.recording import Account
from .._utils.checks import (
    check_band,
    listing,
)
from .._utils.types import Attrs
from ..bands._choice import Fundamental, harmonic_bands
from ..bands._parents import auto_band
from ..bands._peaks import ALPHA_RANGE, NoPeakError
from ..datasets._names import have_one_reference
from ..ghosts._ghosts import leakage_of
from ..labels import apply_filters
from .conditions import in_condition
from .settings import Settings

if TYPE_CHECKING:
    from mne import Forward, Label
    from mne.io import Sensors
    from mne.minimum_norm import InverseOperator
    from mne_connectivity import Connectivity

_FEWEST_FOR_SOURCES, _FEWEST_FOR_AVERAGE = 16, 8  # EEG channels


@dataclass(frozen=True)
class Route:
    """The signals, and what is known of them if they are labels."""

    signals: Sensors
    fundamental: Fundamental
    labels: list[Label] | None = None
    leakage: Connectivity | None = None
    filters: LabelFilters | None = None
    forward: Forward | None = None

    @property
    def sensors(self) -> Sensors:
        """The sensors behind the signals."""
        return self.filters.recording.items[0] if self.filters else self.signals

    def within(self, condition: str) -> Route:
        """Keep one condition. Bands and label filters stay those of the whole."""
        band = self.fundamental
        band = (
            auto_band(Recording.open(self.signals)) if isinstance(band, str) else band
        )
        signals, filters = in_condition(self.signals, condition), self.filters
        if filters:
            sensors = in_condition(self.sensors, condition)
            filters = replace(
                filters, recording=Recording.open(sensors, filters.recording.names)
            )
        return replace(self, signals=signals, fundamental=band, filters=filters)


def read_inverse(settings: Settings) -> InverseOperator | None:
    """Return the user's own operator, if there is one."""
    if not settings.inverse:
        return None
    try:
        return mne.minimum_norm.read_inverse_operator(settings.inverse, verbose="error")
    except Exception as error:  # as for the recording
        raise ValueError(f"Cannot read the inverse operator: {error}") from error


def take_route(
    inst: Sensors, settings: Settings, inverse: InverseOperator | None, account: Account
) -> Route:
    """Take a recording to labels if that is possible."""
    if inverse is not None:
        return _with_own_inverse(inst, settings, inverse, account)
    if (reason := _why_not_template(inst, settings)) is None:
        return _on_template(inst, settings, account)
    if settings.annot:
        raise ValueError(
            f"An annotation was given, but the analysis must stay on sensors, {reason}."
        )
    return _on_sensors(inst, settings, reason, account)


def _good_eeg(inst: Sensors) -> list[Attrs]:
    return [inst.info["chs"][i] for i in mne.pick_types(inst.info, eeg=True)]


def _why_not_template(inst: Sensors, settings: Settings) -> str | None:
    eeg = _good_eeg(inst)
    n_placed = sum(map(has_position, eeg))
    if settings.sensors:
        return "as requested"
    if not eeg:
        return "because the template head is for scalp EEG and no inverse was given"
    if not have_one_reference([channel["ch_name"] for channel in eeg]):
        return "because the channels' names show different references"
    if not n_placed:
        return "because the channels have no positions and no standard names"
    if n_placed < max(_FEWEST_FOR_SOURCES, len(eeg) / 2):
        return f"because only {n_placed} EEG channels have positions"
    return None


def _on_sensors(
    inst: Sensors, settings: Settings, reason: str, account: Account
) -> Route:
    names = [channel["ch_name"] for channel in _good_eeg(inst)]
    note = f"Staying on sensors, {reason}."
    with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
        if inst.info["projs"]:
            inst.load_data().apply_proj()
        if len(names) >= _FEWEST_FOR_AVERAGE and have_one_reference(names):
            inst.load_data().set_eeg_reference(ch_type="eeg")
            note += " EEG is referenced to its average."
    account.notes.append(note)
    return Route(inst, settings.fundamental)


def _on_template(inst: Sensors, settings: Settings, account: Account) -> Route:
    eeg = _good_eeg(inst)
    if lost := [channel["ch_name"] for channel in eeg if not has_position(channel)]:
        account.notes.append(f"Left out for lack of a position: {listing(lost)}.")
    inst.pick([channel["ch_name"] for channel in eeg if has_position(channel)])
    inst.set_eeg_reference(projection=True, verbose="error")
    labels = datasets.template_labels(settings.annot)
    forward = datasets.template_forward(inst.info, spacing=settings.spacing)
    inverse = datasets.template_inverse(inst.info, forward=forward)
    atlas = Path(settings.annot).name if settings.annot else "geometric, not anatomical"
    account.notes.append(
        f"{len(inst.ch_names)} EEG channels go to {len(labels)} labels ({atlas}) on "
        "the template head."
    )
    return to_labels(inst, labels, inverse, forward, settings, account)


def _with_own_inverse(
    inst: Sensors, settings: Settings, inverse: InverseOperator, account: Account
) -> Route:
    src = inverse["src"]
    if settings.annot:
        labels = datasets.read_annotation(settings.annot, src)
    elif src[0].get("subject_his_id") == "fsaverage5":
        labels = datasets.template_labels()
    else:
        raise ValueError(
            "An inverse operator needs its subject's annotation (--annot)."
        )
    if _good_eeg(inst):
        inst.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
    account.notes.append(
        f"The operator {Path(str(settings.inverse)).name} takes its "
        f"{len(operator_channels(inverse))} channels to {len(labels)} labels."
    )
    forward = settings.forward and mne.read_forward_solution(
        settings.forward, verbose="error"
    )
    return to_labels(inst, labels, inverse, forward, settings, account)


def to_labels(
    inst: Sensors,
    labels: list[Label],
    inverse: InverseOperator,
    forward: Forward | None,
    settings: Settings,
    account: Account,
) -> Route:
    """Return the label time courses, and their leakage if there is a forward model."""
    with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
        inst = (
            inst.apply_proj()
        )  # peaks and sources are found on what the operator sees
    # The filters are fitted in the bands, so these must be found on the sensors.
    fundamental = settings.fundamental
    with suppress(NoPeakError):  # a label may still show a peak that no sensor does
        fundamental = (
            auto_band(Recording.open(inst))
            if isinstance(fundamental, str)
            else fundamental
        )
    band = ALPHA_RANGE if isinstance(fundamental, str) else fundamental
    bands = harmonic_bands(check_band("fundamental", band), [settings.n])
    filters = sensor_filters(
        inst,
        labels,
        inverse,
        src=None,
        method=settings.method,
        lambda2=settings.lambda2,
        mode="pca_flip",
        center=True,
        fit_band=list(bands.values()),
        picks=None,
        reject_by_annotation=True,
    )
    account.methods = (
        f"Activity at {inverse['nsource']:,} sources was estimated with "
        f"{settings.method} (lambda2 = {settings.lambda2:g}) and reduced to the first "
        f"principal component of each of {len(labels)} labels, fitted "
        "in the two bands."
    )
    return Route(
        apply_filters(filters),
        fundamental,
        # The volume parts of a mixed source space have no labels to draw.
        labels if len(labels) == len(filters.names) else None,
        None if forward is None else leakage_of(filters, forward),
        filters,
        forward,
    )
