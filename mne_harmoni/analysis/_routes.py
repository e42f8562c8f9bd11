"""The ways from sensors to the signals whose networks are measured."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self, cast

import mne
import numpy as np
from mne import Forward, Info, Label, SourceSpaces
from mne.beamformer import Beamformer
from mne.minimum_norm import InverseOperator
from scipy import linalg

from .. import datasets
from .._data.bipolar import (
    are_referential,
    differences,
    has_bipolar_coil,
    have_one_reference,
)
from .._data.objects import has_position, pick_names
from .._data.recording import Recording
from .._data.views import mixed
from .._head.label_filters import LabelFilters, Reduction, operator_filters
from .._head.lead_fields import check_forward, derivation
from .._head.operators import is_source_operator, operator_channels
from .._head.regions import mri_to_mni
from .._head.setups import check_model
from .._utils.checks import listing
from .._utils.messages import advice
from .._utils.types import Array, Attrs, Band, FilePath, LabelSpec, Sensors
from ..datasets._parcels import atlas_file, is_atlas
from ..datasets._positions import Registered
from ..datasets._template import behind_pairs, electrodes_of, forward_of
from ._options import Options, flag
from ._summary import Account

_FEWEST_FOR_SOURCES, _FEWEST_FOR_AVERAGE = 16, 8  # EEG channels

_RANK = 1e-6


@dataclass(frozen=True)
class Head:
    """What is known of the head. Networks are of labels if there is an inverse."""

    inverse: InverseOperator | Beamformer | None
    labels: LabelSpec
    forward: Forward | None
    subjects_dir: FilePath | None = None

    def checked(self, options: Options) -> Self:
        """Name what does not fit together, before any data are read."""
        inverse, labels = self.inverse, self.labels
        if self.forward is not None:
            check_forward(self.forward)
            mri_to_mni(self.forward["src"], self.subjects_dir)
        if options.sensors and (inverse is not None or labels is not None):
            raise ValueError(
                "sensors excludes inverse and labels; give one or the other."
            )
        if inverse is None:
            return self
        if not is_source_operator(inverse):
            raise TypeError(
                "inverse must be an InverseOperator or a beamformer; got "
                f"{type(inverse).__name__}."
            )
        if "src" not in inverse and self.forward is None:
            raise ValueError("A beamformer needs its forward model; give forward too.")
        if options.picks or options.exclude:
            raise ValueError(
                f"An inverse operator chooses its channels; give no {flag('picks')} or "
                f"{flag('exclude')}."
            )
        if labels is None and not self._has_own_labels:
            raise ValueError(
                "An inverse operator needs its subject's "
                f"{advice('labels', 'annotation (--labels)')}."
            )
        return self

    @property
    def src(self) -> SourceSpaces:
        """The source space of the inverse, or else of the forward model."""
        known = self.inverse if "src" in (self.inverse or ()) else self.forward
        return cast("Forward", known)["src"]

    @property
    def _on_cortex(self) -> bool:
        return self.src.kind in ("surface", "mixed")

    @property
    def _has_own_labels(self) -> bool:
        """Whether it is the template's cortex, or a volume of several parts."""
        if self._on_cortex:
            return bool(self.src[0].get("subject_his_id") == "fsaverage5")
        return len(self.src) > 1

    def with_subjects_dir(self) -> Head:
        """Return the head with the FreeSurfer folder that its labels lie in, if any."""
        path = self.labels
        if self.subjects_dir or not (self.forward and isinstance(path, str | PathLike)):
            return self
        with suppress(ValueError, IndexError):
            folder = Path(path).expanduser().absolute().parents[2]
            mri_to_mni(self.forward["src"], folder)
            return replace(self, subjects_dir=folder)
        return self

    def with_labels(self) -> Head:
        """Return the head with its annotation or atlas read."""
        labels = self.labels
        if isinstance(labels, mne.Label | mne.BiHemiLabel):
            return replace(self, labels=[labels])
        if not self._on_cortex or not isinstance(labels, str | PathLike | None):
            return self
        labels = atlas_file(str(labels)) if is_atlas(labels) else labels
        if labels is None:
            return replace(self, labels=datasets.template_labels())
        return replace(self, labels=datasets.read_annotation(labels, self.src))


@dataclass(frozen=True)
class Route:
    """Runs that are referenced and projected, and the head behind their channels."""

    runs: list[Sensors]
    head: Head
    #: For bipolar channels, the electrodes that the inverse takes.
    unpaired: Unpaired | None = None

    @property
    def channels(self) -> list[str]:
        """The channels that are analysed."""
        if self.unpaired:
            return self.unpaired.channels
        if self.head.inverse is None:
            return pick_names(self.runs, None)
        return operator_channels(self.head.inverse)

    @property
    def forward(self) -> Forward | None:
        """Their forward model."""
        return self.head.forward

    @property
    def cortical_labels(self) -> list[Label] | None:
        """The labels, unless they are a volume's."""
        labels = self.head.labels
        if not isinstance(labels, list | tuple):
            return None
        kinds = mne.Label | mne.BiHemiLabel
        return list(labels) if all(isinstance(one, kinds) for one in labels) else None

    @property
    def naming_labels(self) -> LabelSpec:
        """The labels or the atlas that name the sources' places."""
        in_volume = self.forward and self.forward["src"].kind in ("volume", "discrete")
        return self.head.labels if in_volume else self.cortical_labels

    def drawn_labels(self, names: Sequence[str]) -> list[Label] | None:
        """Return a label for each node; the volume parts of a mixed space have none."""
        labels = self.cortical_labels
        return labels if labels and len(labels) == len(names) else None

    def filters(
        self, sensors: Recording, bands: Mapping[int, Band], options: Options
    ) -> LabelFilters | None:
        """Fit the labels' filters in some bands; None to stay on the sensors."""
        head = self.head
        if head.inverse is None:
            return None
        inverse, fit_band = (options.method, options.lambda2), list(bands.values())
        how = Reduction(head.labels, head.src, *inverse, "pca_flip", True, fit_band)
        fit = partial(operator_filters, operator=head.inverse, how=how)
        return self.unpaired.filters(sensors, fit) if self.unpaired else fit(sensors)


def take_route(
    runs: list[Sensors], options: Options, head: Head, account: Account
) -> Route:
    """Prepare the runs in place, for labels if that is possible."""
    if head.inverse is None and (reason := _why_on_sensors(runs[0], options, head)):
        if head.labels is not None:
            raise ValueError(
                f"{advice('labels were', '--labels was')} given, but the analysis must "
                f"stay on sensors, {reason}."
            )
        account.notes.append(f"Staying on sensors, {reason}.{_on_sensors(runs)}")
        stayed = account.notes[-1].replace("Staying", "The analysis stayed", 1)
        account.methods = f"{_as_recorded(runs[0])} {stayed}"
        _check_channels(runs, head.forward)
        return Route(runs, head)
    given, on_template = head, head.inverse is None and head.forward is None
    paired, unpaired, electrodes = _is_paired(runs[0], head), None, None
    if on_template:
        _only_placed(runs, paired, account.notes)
        electrodes = electrodes_of(runs[0].info)
        head = replace(head, forward=forward_of(electrodes, options.spacing))
        if electrodes.fit and not electrodes.doubtful:  # or else it was a warning
            account.notes.append(electrodes.fit)
    for run in runs:
        if _good_eeg(run) and not paired:
            run.set_eeg_reference(projection=True, ch_type="eeg", verbose="error")
        with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
            run.apply_proj()  # peaks and sources are found on what the operator sees
    if head.inverse is None:
        _check_channels(runs, head.forward)
        unpaired = Unpaired.of(Recording.open(runs), head.forward) if paired else None
        info = (unpaired or runs[0]).info
        inverse = datasets.template_inverse(info, forward=head.forward)
        head = replace(head, inverse=inverse)
    route = Route(runs, head.with_subjects_dir().with_labels(), unpaired)
    _check_channels(runs, head.forward, route.channels)
    _describe(route, given.labels, electrodes, options, account)
    return route


def _is_paired(inst: Sensors, head: Head) -> bool:
    """Tell whether the EEG is made of differences between known electrodes."""
    if head.forward is None:
        return head.inverse is None and behind_pairs(inst.info) is not None
    names, known = pick_names([inst], None), head.forward.ch_names
    return not set(names) <= set(known) and differences(names, known) is not None


def _good_eeg(inst: Sensors) -> list[Attrs]:
    return [inst.info["chs"][i] for i in mne.pick_types(inst.info, eeg=True)]


def _why_not_template(inst: Sensors, options: Options) -> str | None:
    eeg = _good_eeg(inst)
    n_placed = sum(map(has_position, eeg))
    if options.sensors:
        return "as requested"
    if not eeg:
        return "because the template head is for scalp EEG and no inverse was given"
    if electrodes := behind_pairs(inst.info):
        enough = min(len(eeg), electrodes["nchan"]) >= _FEWEST_FOR_SOURCES
        return None if enough else f"because only {len(eeg)} bipolar channels are good"
    if any(map(has_bipolar_coil, eeg)):
        return "because some channels are bipolar"
    if not have_one_reference([channel["ch_name"] for channel in eeg]):
        return "because the channels' names show different references"
    if not n_placed:
        return "because the channels have no positions and no standard names"
    if n_placed < max(_FEWEST_FOR_SOURCES, len(eeg) / 2):
        return f"because only {n_placed} of the EEG channels have positions"
    return None


def _why_on_sensors(inst: Sensors, options: Options, head: Head) -> str | None:
    if head.forward is None or options.sensors:
        return _why_not_template(inst, options)
    return "because no labels were given" if head.labels is None else None


def _on_sensors(runs: list[Sensors]) -> str:
    """Project and reference the runs, and say so if they get the average reference."""
    eeg = _good_eeg(runs[0])
    average = len(eeg) >= _FEWEST_FOR_AVERAGE and are_referential(eeg)
    with np.errstate(invalid="ignore", over="ignore"):  # in bad spans
        for run in runs:
            if run.info["projs"]:
                run.load_data().apply_proj()
            if average:
                run.load_data().set_eeg_reference(ch_type="eeg")
    return " EEG is referenced to its average." * average


def _only_placed(runs: list[Sensors], paired: bool, notes: list[str]) -> None:
    """Keep the EEG that the template can take, and any ECG."""
    eeg = _good_eeg(runs[0])
    names = [channel["ch_name"] for channel in eeg if paired or has_position(channel)]
    if lost := [ch["ch_name"] for ch in eeg if ch["ch_name"] not in names]:
        notes.append(f"Left out for lack of a position: {listing(lost)}.")
    for run in runs:
        keep_channels(run, names)


def keep_channels(
    inst: Sensors, names: Iterable[str], ref_meg: bool = False
) -> Sensors:
    """Keep some channels in place, and any good ECG, which tells the heart."""
    rows = mne.pick_types(inst.info, ecg=True, ref_meg=ref_meg)
    wanted = {*names, *(inst.ch_names[row] for row in rows)}
    if wanted >= set(inst.ch_names):
        return inst
    return inst.pick([name for name in inst.ch_names if name in wanted])


def _check_channels(
    runs: list[Sensors], forward: Forward | None, names: Sequence[str] = ()
) -> None:
    if forward is not None:
        names = names or pick_names(runs, None)
        for run in runs:
            check_model(forward["info"], run.info, names, flag("forward"))


def _describe(
    route: Route,
    given: LabelSpec,
    electrodes: Registered | None,
    options: Options,
    account: Account,
) -> None:
    """Note the way to the labels, and write its part of the methods."""
    on_template = electrodes is not None
    head, labels = route.head, route.cortical_labels
    nodes = f"{len(labels)} labels" if labels else "the regions of a volume"
    atlas = f" ({Path(given).name})" if isinstance(given, str | PathLike) else ""
    if labels and (given is None or (isinstance(given, str) and is_atlas(given))):
        names = [
            [one.name for one in own] for own in (labels, datasets.template_labels())
        ]
        instead = f", as {given} could not be had" * (given is not None)
        atlas = (
            f" (geometric, not anatomical{instead})" if names[0] == names[1] else atlas
        )
    n_channels, reference = len(route.channels), " EEG got the average reference."
    if route.unpaired:
        reference = " Bipolar channels were modelled as differences of electrodes."
    account.notes += [reference.strip()] * bool(route.unpaired)
    if electrodes and electrodes.by:
        reference += f" Electrodes were registered by their {electrodes.by}."
    account.notes.append(
        f"{n_channels} EEG channels go to {nodes}{atlas} on the template head."
        if on_template
        else f"The operator takes its {n_channels} channels to {nodes}{atlas}."
    )
    method = f"{options.method} (lambda2 = {options.lambda2:g})"
    if isinstance(head.inverse, mne.beamformer.Beamformer):
        is_dics = head.inverse.get("kind") == "DICS"
        method = "a real DICS beamformer" if is_dics else "an LCMV beamformer"
    model = "mne-harmoni's template head" if on_template else "the given head model"
    account.methods = (
        f"{_as_recorded(route.runs[0])}"
        f"{reference * bool(_good_eeg(route.runs[0]))} "
        f"Activity at {sum(part['nuse'] for part in head.src):,} sources of {model} "
        f"was estimated with {method} and reduced to the first principal component of "
        f"each of {nodes}{atlas}, fitted in the two bands."
    )


def _as_recorded(run: Sensors) -> str:
    info = run.info
    return (
        f"The data had a sampling rate of {info['sfreq']:g} Hz and a passband of "
        f"{info['highpass']:.3g}-{info['lowpass']:.4g} Hz."
    )


class Unpaired(NamedTuple):
    """The electrodes' potentials, as far as their differences tell them.

    What they cannot tell, such as the offset between two chains, is projected out. An
    inverse operator then allows for it as for any SSP.
    """

    channels: list[str]
    #: Of the electrodes, with those projectors.
    info: Info
    #: From the channels to the electrodes.
    weights: Array

    @classmethod
    def of(cls, sensors: Recording, forward: Forward) -> Self | None:
        """Return None unless each channel is a difference of a model's electrodes."""
        if (signs := derivation(sensors, forward.ch_names)) is None:
            return None
        rows = np.flatnonzero(signs.any(axis=0))
        signs, names = signs[:, rows], [forward.ch_names[row] for row in rows]
        info = mne.create_info(names, sensors.sfreq, "eeg")
        blank = mne.io.RawArray(np.zeros((len(rows), 1)), info)
        blank.set_eeg_reference(projection=True)
        unseen = linalg.null_space(np.vstack([signs, np.ones(len(rows))]), _RANK).T
        shape = {"nrow": 1, "ncol": len(rows), "row_names": None, "col_names": names}
        for k, field in enumerate(unseen):
            data = {**shape, "data": field[None]}
            blank.add_proj(mne.Projection(data=data, desc=f"unseen {k}"))
        return cls(sensors.names, blank.info, np.linalg.pinv(signs, _RANK))

    def filters(
        self, sensors: Recording, fit: Callable[[Recording], LabelFilters]
    ) -> LabelFilters:
        """Fit filters on the electrodes, and return them for the channels."""
        blank = mne.io.RawArray(np.zeros((len(self.weights), 1)), self.info)
        electrodes = mixed(sensors, self.weights, self.info.ch_names)
        found = fit(replace(electrodes, items=[blank]))
        return LabelFilters(sensors, found.names, found.weights @ self.weights)
