"""The route from the sensors to the nodes of the networks: labels, or the sensors."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne import Forward, Label
from pandas import DataFrame

from .. import datasets
from .._data.bipolar import (
    are_referential,
    differences,
    has_bipolar_coil,
    have_one_reference,
)
from .._data.objects import has_position, pick_names
from .._data.recording import Recording
from .._head.label_filters import Reduction, label_filters, operator_filters
from .._head.operators import operator_channels
from .._head.setups import Setup, check_model
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Attrs, Band, LabelSpec, Sensors
from ..datasets._positions import Registered
from ..datasets._template import electrodes_of, electrodes_of_pairs, forward_of
from ..sources._fitted import stages_of
from ._head import source_space, with_labels
from ._options import Options, flag
from ._summary import Account
from ._unpaired import Unpaired

#: The fewest EEG channels for the template head, and for the average reference.
_FEWEST_FOR_SOURCES = 16
FEWEST_FOR_AVERAGE = 8


@dataclass(frozen=True)
class Route:
    """Referenced and projected runs, with the head model for their channels."""

    runs: list[Sensors]
    #: The options, with the labels read and any template head filled in.
    options: Options
    #: For bipolar channels, the electrodes that the inverse takes.
    unpaired: Unpaired | None = None

    @property
    def channels(self) -> list[str]:
        """The channels that are analysed."""
        if self.options.model:
            return self.options.model.ch_names_
        if self.unpaired:
            return self.unpaired.channels
        if self.options.inverse is None:
            return pick_names(self.runs, None)
        return operator_channels(self.options.inverse)

    @property
    def forward(self) -> Forward | None:
        """The forward model of the analysed channels, if there is one."""
        return self.options.forward

    @property
    def cortical_labels(self) -> list[Label] | None:
        """The labels on the cortex; None for the regions of a volume."""
        labels = self.options.labels
        if not isinstance(labels, list | tuple):
            return None
        label_types = mne.Label | mne.BiHemiLabel
        return (
            list(labels)
            if all(isinstance(label, label_types) for label in labels)
            else None
        )

    @property
    def naming_labels(self) -> LabelSpec:
        """The labels or the atlas that name the sources' places."""
        in_volume = self.forward and self.forward["src"].kind in ("volume", "discrete")
        return self.options.labels if in_volume else self.cortical_labels

    def drawn_labels(self, names: Sequence[str]) -> list[Label] | None:
        """Return a label for each node, or None if any node lacks one.

        The volume parts of a mixed source space have no label.
        """
        labels = self.cortical_labels
        return labels if labels and len(labels) == len(names) else None

    def head(self, sensors: Recording, bands: Sequence[Band]) -> dict[str, Any]:
        """Fit the labels' spatial filters in the given bands.

        The result holds the keywords ``labels`` (their names) and ``inverse`` (a
        labels-by-channels table) for the public functions. It is empty if the nodes are
        the sensors.
        """
        options = self.options
        if options.inverse is None:
            return {}
        reduction = Reduction(
            options.labels,
            options.inverse,
            source_space(options),
            options.inverse_method,
            options.lambda2,
            fit_band=bands,
        )
        if self.unpaired:
            fit = partial(operator_filters, how=reduction)
            filters = self.unpaired.filters(sensors, fit)
        else:
            filters = label_filters(sensors, reduction, None)
        matrix = DataFrame(filters.weights, columns=sensors.names)
        return {"labels": filters.names, "inverse": matrix}


def take_route(runs: list[Sensors], options: Options, account: Account) -> Route:
    """Choose labels as nodes if possible, else sensors, and prepare the runs in place.

    The choice is described in the account's notes and methods.
    """
    reason = _why_on_sensors(runs[0], options) if options.inverse is None else None
    if reason:
        if options.labels is not None:
            raise InputError(
                f"{advice('labels were', '--labels was')} given, but the analysis must "
                f"stay on sensors, {reason}."
            )
        account.notes.append(
            f"Staying on sensors, {reason}.{_on_sensors(runs, options)}"
        )
        sentence = account.notes[-1].replace("Staying", "The analysis stayed", 1)
        account.methods = f"{_as_recorded(runs[0])} {sentence}"
        _check_channels(runs, options.forward)
        return Route(runs, options)
    given_options = options
    on_template = options.inverse is None and options.forward is None
    paired = _is_paired(runs[0], options)
    unpaired = None
    electrodes = None
    if on_template:
        _only_placed(runs, paired, account.notes)
        electrodes = electrodes_of(runs[0].info)
        options = replace(options, forward=forward_of(electrodes, options.spacing))
        if electrodes.fit and not electrodes.doubtful:  # or else it was a warning
            account.notes.append(electrodes.fit)
    needs_projection = any(_processing(options))
    for run in runs:
        if _good_eeg(run) and not paired:
            run.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
        if needs_projection:  # peaks and sources are found on what the operator sees
            with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
                run.apply_proj()
    if options.inverse is None:
        _check_channels(runs, options.forward)
        if paired:
            unpaired = Unpaired.of(Recording.open(runs), options.forward)
        info = (unpaired or runs[0]).info
        inverse = datasets.template_inverse(info, forward=options.forward)
        options = replace(options, inverse=inverse)
    route = Route(runs, with_labels(options), unpaired)
    _check_channels(runs, options.forward, route.channels)
    _describe(route, given_options.labels, electrodes, account)
    return route


def _is_paired(inst: Sensors, options: Options) -> bool:
    """Tell whether the EEG is bipolar, between electrodes that the head model has."""
    if options.forward is None:
        return options.inverse is None and electrodes_of_pairs(inst.info) is not None
    names = pick_names([inst], None)
    known = options.forward.ch_names
    return not set(names) <= set(known) and differences(names, known) is not None


def _good_eeg(inst: Sensors) -> list[Attrs]:
    """Return the entries of ``info["chs"]`` for the good EEG channels."""
    return [inst.info["chs"][i] for i in mne.pick_types(inst.info, eeg=True)]


def placed_channels(inst: Sensors) -> list[str]:
    """Return the good channels that the template head could take."""
    eeg = _good_eeg(inst)
    if electrodes_of_pairs(inst.info):
        return [channel["ch_name"] for channel in eeg]
    if not are_referential(eeg):
        return []
    return [channel["ch_name"] for channel in eeg if has_position(channel)]


def suits_template(n_placed: int, n_channels: int) -> bool:
    """Tell whether enough of the EEG channels have a position for the template."""
    return n_placed >= max(_FEWEST_FOR_SOURCES, n_channels / 2)


def _why_not_template(inst: Sensors, options: Options) -> str | None:
    """Return the reason not to use the template head, or None if there is none."""
    eeg = _good_eeg(inst)
    study_choice = options.protocol.on_template
    n_placed = len(placed_channels(inst))
    if options.sensors:
        return "as requested"
    if not eeg:
        return "because the template head is for scalp EEG and no inverse was given"
    electrodes = electrodes_of_pairs(inst.info)
    if electrodes:
        n_placed = min(n_placed, electrodes["nchan"])
    elif any(map(has_bipolar_coil, eeg)):
        return "because some channels are bipolar"
    elif not have_one_reference([channel["ch_name"] for channel in eeg]):
        return "because the channels' names show different references"
    if not n_placed:
        return "because the channels have no positions and no standard names"
    if study_choice:
        return None
    if not suits_template(n_placed, len(eeg)):
        if electrodes:
            return f"because only {len(eeg)} bipolar channels are good"
        return f"because only {n_placed} of the EEG channels have positions"
    if study_choice is False:
        return "because the study's recordings share too few channels with positions"
    return None


def would_stay_on_sensors(inst: Sensors, options: Options) -> bool:
    """Tell whether the networks' nodes will be the channels, not labels."""
    return options.inverse is None and _why_on_sensors(inst, options) is not None


def has_one_eeg_reference(inst: Sensors) -> bool:
    """Tell whether there is EEG that could get the average reference."""
    eeg = _good_eeg(inst)
    return bool(eeg) and are_referential(eeg)


def _why_on_sensors(inst: Sensors, options: Options) -> str | None:
    """Return why data without an inverse stay on the sensors; None if they do not."""
    if options.forward is None or options.sensors:
        return _why_not_template(inst, options)
    return "because no labels were given" if options.labels is None else None


def _processing(options: Options) -> tuple[bool, bool]:
    """Tell whether to apply the projectors, and whether to take the average reference.

    With a fitted model, the data get only the processing that the model's data had.
    """
    if options.model is None:
        return True, True
    model = options.model
    setup = Setup.of(model.info_, model.ch_names_, stages_of(model)[0].model.noise)
    return bool(setup.projected.size), setup.is_averaged


def _on_sensors(runs: list[Sensors], options: Options) -> str:
    """Project and reference the runs in place; return a note on the EEG's reference."""
    needs_projection, needs_average = _processing(options)
    average_wanted = options.protocol.averaged
    if average_wanted is None:
        average_wanted = len(_good_eeg(runs[0])) >= FEWEST_FOR_AVERAGE
    needs_average &= average_wanted and has_one_eeg_reference(runs[0])
    with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
        for run in runs:
            if needs_projection and run.info["projs"]:
                run.load_data().apply_proj()
            if needs_average:
                run.load_data().set_eeg_reference(ch_type="eeg")
    if needs_average:
        return " EEG is referenced to its average."
    if _good_eeg(runs[0]):
        return " EEG keeps the reference that it came with."
    return ""


def _only_placed(runs: list[Sensors], paired: bool, notes: list[str]) -> None:
    """Keep only the EEG channels that the template can take, and any ECG, in place."""
    eeg = _good_eeg(runs[0])
    names = [channel["ch_name"] for channel in eeg if paired or has_position(channel)]
    unplaced = [ch["ch_name"] for ch in eeg if ch["ch_name"] not in names]
    if unplaced:
        notes.append(f"Left out for lack of a position: {listing(unplaced)}.")
    for run in runs:
        keep_channels(run, names)


def keep_channels(
    inst: Sensors, names: Iterable[str], ref_meg: bool = False
) -> Sensors:
    """Keep the named channels in place, and any good ECG to recognise heartbeats."""
    rows = mne.pick_types(inst.info, ecg=True, ref_meg=ref_meg)
    wanted = {*names, *(inst.ch_names[row] for row in rows)}
    if wanted >= set(inst.ch_names):
        return inst
    return inst.pick([name for name in inst.ch_names if name in wanted])


def _check_channels(
    runs: list[Sensors], forward: Forward | None, names: Sequence[str] = ()
) -> None:
    """Raise if a forward model is given and does not match the runs' channels."""
    if forward is not None:
        names = names or pick_names(runs, None)
        for run in runs:
            check_model(forward["info"], run.info, names, flag("forward"))


def _describe(
    route: Route,
    given_labels: LabelSpec,
    electrodes: Registered | None,
    account: Account,
) -> None:
    """Describe the route to the labels in the account's notes and methods."""
    on_template = electrodes is not None
    options = route.options
    labels = route.cortical_labels
    nodes = f"{len(labels)} labels" if labels else "the regions of a volume"
    atlas = ""
    if isinstance(given_labels, str | PathLike):
        atlas = f" ({Path(given_labels).name})"
    if labels and given_labels is None:
        atlas = " (geometric, not anatomical)"
    n_channels = len(route.channels)
    reference = " EEG got the average reference."
    if route.unpaired:
        reference = " Bipolar channels were modelled as differences of electrodes."
        account.notes.append(reference.strip())
    if electrodes and electrodes.by:
        reference += f" Electrodes were registered by their {electrodes.by}."
    account.notes.append(
        f"{n_channels} EEG channels go to {nodes}{atlas} on the template head."
        if on_template
        else f"The operator takes its {n_channels} channels to {nodes}{atlas}."
    )
    method = f"{options.inverse_method} (lambda2 = {options.lambda2:g})"
    if isinstance(options.inverse, mne.beamformer.Beamformer):
        is_dics = options.inverse.get("kind") == "DICS"
        method = "a real DICS beamformer" if is_dics else "an LCMV beamformer"
    n_sources = sum(space["nuse"] for space in source_space(options))
    model = "mne-harmoni's template head" if on_template else "the given head model"
    if not _good_eeg(route.runs[0]):
        reference = ""
    account.methods = (
        f"{_as_recorded(route.runs[0])}"
        f"{reference} "
        f"Activity at {n_sources:,} sources of {model} "
        f"was estimated with {method} and reduced to the first principal component of "
        f"each of {nodes}{atlas}, fitted in the two bands."
    )


def _as_recorded(run: Sensors) -> str:
    """Return the sentence of the methods on the sampling rate and passband."""
    info = run.info
    return (
        f"The data had a sampling rate of {info['sfreq']:g} Hz and a passband of "
        f"{info['highpass']:.3g}-{info['lowpass']:.4g} Hz."
    )
