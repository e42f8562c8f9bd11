"""Prepare all recordings of a person with the same channels, band, labels and model.

A choice that differed between a person's recordings could pose as an effect; see "What
is treated alike" in doc/studies.rst.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._data.bands import harmonic_bands
from .._data.objects import kind_of, pick_names
from .._data.peaks import NoPeakError
from .._data.recording import Recording
from .._data.views import holding
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import collected_warnings, muted
from .._utils.types import Band, Sensors
from ..analysis._channels import hold_same_data, in_condition
from ..analysis._head import check_head
from ..analysis._options import Options
from ..analysis._routes import Route
from ..analysis._saving import Results
from ..analysis._stages import (
    Fitted,
    concluded,
    fundamental_of,
    peak_of,
    routed,
    screened,
    summary_of,
)
from ..analysis._summary import Account
from ..sources import HarmonicSources
from ._protocol import share_channels
from ._rhythm import covering

_Thing = TypeVar("_Thing")

#: The fundamental, in Hz, of a person who has no peak but stays in the study.
WITHOUT_PEAK = 8.0, 12.0
NO_PEAK = "There is no alpha peak, so {:g}-{:g} Hz stands in.".format(*WITHOUT_PEAK)
#: The first words of the notes on whether a recording shares its model with others.
SHARED = "It shares its band, channels and model"
OWN_MODEL = "It has its own model"
#: Recordings whose power differs by this many dB are taken to be in different units.
OTHER_UNIT = 30.0
#: The errors of a joint fit after which each recording is fitted on its own.
_JOINT_FIT_ERRORS = InputError, MemoryError


@dataclass
class Given:
    """A recording, or pooled runs, with all that has been prepared for its analysis."""

    name: str
    runs: list[Sensors]
    options: Options
    #: The conditions that will be measured; empty if the recording is measured whole.
    conditions: Sequence[str] = ()
    #: The notes and warnings of the steps so far.
    account: Account = field(default_factory=Account)
    #: The error that stopped the preparation, if any.
    error: Exception | None = None
    #: How the sensors are taken to the nodes. ``Person`` sets this and what follows.
    route: Route = field(init=False)
    #: The screened sensor data.
    sensors: Recording = field(init=False)
    #: The bands, and the model and label filters if the person's are shared.
    fitted: Fitted = field(init=False)

    @property
    def band(self) -> Band:
        """The band in which the recording is compared with others, in Hz."""
        options = self.route.options
        return options.band or options.protocol.band or self.fitted.bands[options.n]

    @cached_property
    def model(self) -> HarmonicSources:
        """The person's source model, or else a model of this recording alone."""
        return self.fitted.model or self.model_of(self.sensors)

    def model_of(self, sensors: Recording) -> HarmonicSources:
        """Fit a source model to sensor data in the person's bands."""
        bands = self.fitted.bands
        with muted():
            sensors = holding(sensors.for_bands(bands), bands)
            return HarmonicSources(bands[1], max(bands)).fit(sensors, verbose="error")

    @cached_property
    def head(self) -> Mapping[str, Any]:
        """The label filters of the person, or else of this recording alone.

        There are none if the analysis stays on the sensors.
        """
        if self.fitted.head is not None:
            return self.fitted.head
        bands = self.fitted.bands
        return self.route.head(self.sensors.for_bands(bands), list(bands.values()))

    def part(self, condition: str | None) -> Recording:
        """Return the sensor data of a condition, or all data for None."""
        if condition is None:
            return self.sensors
        runs = in_condition(self.route.runs, condition, [])
        return Recording.open(runs, self.sensors.names)

    @contextmanager
    def stage(self) -> Iterator[None]:
        """Store the warnings and any error of a step, so other recordings go on."""
        with collected_warnings() as warnings:
            try:
                yield
            except Exception as error:  # Person.results raises it again
                self.error = error
        self.account.warnings += warnings


class Person:
    """A person's recordings, prepared together and then measured on demand.

    The constructor screens the recordings, gives those of a montage the same good
    channels, and fits what they share. ``in_study`` says whether the results will be
    compared with others.
    """

    def __init__(self, recordings: Mapping[Any, Given], in_study: bool) -> None:
        self.recordings = recordings
        self._in_study = in_study
        for given in _usable(recordings.values()):
            with given.stage():
                check_head(given.options)
                given.runs, given.options = screened(
                    given.runs, given.options, given.account
                )
        for same_montage in groups_of(_usable(recordings.values()), _share_channels):
            _leave_out_channels(same_montage)
            for given in same_montage:
                with given.stage():
                    given.route = routed(given.runs, given.options, given.account)
                    given.sensors = Recording.open(
                        given.runs, given.route.channels, load=True
                    )
                    if not in_study:
                        given.route = _without_missing_band(given.route, given.sensors)
            usable = _usable(same_montage)
            if usable:
                self._fit(usable)

    def results(
        self, key: Hashable, condition: str | None, warnings: list[str]
    ) -> Results:
        """Measure a recording or a condition, and add its warnings to ``warnings``."""
        given = self.recordings[key]
        warnings += given.account.warnings
        if given.error:
            raise given.error
        route = given.route
        account = deepcopy(given.account)  # each condition adds notes of its own

        def measured(fitted: Fitted, notes: list[str]) -> Results:
            summary = summary_of(
                route, given.sensors, fitted, condition, self._in_study, notes
            )
            return concluded(summary, replace(account, notes=notes), route.options)

        if given.fitted.model is None:
            return measured(given.fitted, account.notes)
        try:
            return measured(given.fitted, list(account.notes))
        except InputError as error:  # a condition may be too short for all sources
            note = f"{OWN_MODEL}, since the person's was refused: {error}"
            return measured(replace(given.fitted, model=None), [*account.notes, note])

    def _fit(self, recordings: Sequence[Given]) -> None:
        """Fit the bands, label filters and model of the recordings of one montage."""
        groups = sorted(
            groups_of(recordings, _can_be_joined), key=_duration, reverse=True
        )
        joined = [_joined(group) for group in groups]
        first = recordings[0]
        try:
            with collected_warnings() as warnings:
                band, is_peak = self._band(
                    [*joined, *(given.sensors for given in recordings)], first
                )
            bands = harmonic_bands(band, [first.options.n])
        except InputError as error:
            for given in recordings:
                given.error = error
            return
        seeks_peak = first.options.seeks_peak
        is_alone = len(recordings) == 1
        if is_peak and (not is_alone or len(first.conditions) > 1):
            bands = _widened(bands, recordings)
        for given in recordings:
            given.account.warnings += warnings
            given.fitted = Fitted(bands, at_peak=is_peak and is_alone)
            if seeks_peak and not is_peak:
                given.account.notes.append(NO_PEAK)
        if is_alone and not first.conditions:
            return  # nothing is shared, so the analysis fits labels and model itself
        for group, pooled in zip(groups, joined, strict=True):
            with muted():
                _share_labels(group, pooled)
                model_error = _share_model(group, pooled)
            for given in group:
                given.account.notes += _shared_note(
                    given, group, recordings, model_error
                )

    def _band(self, candidates: Sequence[Recording], given: Given) -> tuple[Band, bool]:
        """Return the fundamental's band, and whether it lies around a detected peak.

        The candidates are tried in turn, because a peak that shows in a single
        recording may be hidden in the pooled data.
        """
        errors: list[InputError] = []
        distinct = {id(candidate): candidate for candidate in candidates}
        for recording in distinct.values():
            try:
                band = fundamental_of(recording, given.route)
                return band, given.options.seeks_peak
            except InputError as error:
                errors.append(error)
        if self._in_study and any(isinstance(error, NoPeakError) for error in errors):
            return WITHOUT_PEAK, False
        raise errors[0]


def _without_missing_band(route: Route, sensors: Recording) -> Route:
    """Drop the default comparison band if a lone recording does not contain it."""
    band = route.options.protocol.band
    if band is None or _contains_band(sensors, band):
        return route
    protocol = replace(route.options.protocol, band=None)
    return replace(route, options=replace(route.options, protocol=protocol))


def _widened(bands: dict[int, Band], recordings: Sequence[Given]) -> dict[int, Band]:
    """Widen the bands to cover every recording's peak, if all filters allow it."""
    n = max(bands)
    with muted():
        wider = harmonic_bands(covering(bands[1], _peaks(recordings), n), [n])
    fits = all(
        _contains_band(given.sensors, band)
        for given in recordings
        for band in wider.values()
    )
    return wider if fits else bands


def _peaks(recordings: Sequence[Given]) -> Iterator[Band]:
    """Yield the band around the peak of each recording or condition that has a peak."""
    for given in recordings:
        conditions: Sequence[str | None] = given.conditions
        for condition in conditions or [None]:
            with suppress(InputError):
                yield peak_of(given.part(condition), given.route)


def _usable(recordings: Iterable[Given]) -> list[Given]:
    """Return the recordings whose preparation has not failed."""
    return [given for given in recordings if given.error is None]


def groups_of(
    things: Sequence[_Thing], belong: Callable[[_Thing, _Thing], bool]
) -> list[list[_Thing]]:
    """Put each thing into the first group whose first member it belongs with.

    ``belong(first_member, thing)`` decides. A thing that fits no group begins a group.
    """
    groups: list[list[_Thing]] = []
    for thing in things:
        for group in groups:
            if belong(group[0], thing):
                group.append(thing)
                break
        else:
            groups.append([thing])
    return groups


def _share_channels(first: Given, second: Given) -> bool:
    """Tell whether two recordings have enough channels in common to be one montage."""
    return share_channels(pick_names(first.runs, None), pick_names(second.runs, None))


def _leave_out_channels(recordings: Sequence[Given]) -> None:
    """Mark as bad the channels that the study drops, or that any recording lacks."""
    good = [pick_names(given.runs, None) for given in recordings]
    common = set(good[0]).intersection(*good)
    for given, names in zip(recordings, good, strict=True):
        bad_in_study = [
            name for name in names if name in given.options.protocol.left_out
        ]
        bad_in_person = [
            name for name in names if name not in common and name not in bad_in_study
        ]
        for lost, where in (
            (bad_in_study, "too many of the study's people"),
            (bad_in_person, "another of this person's recordings"),
        ):
            if lost:
                note = f"Left out as bad or missing in {where}: {listing(lost)}."
                given.account.notes.append(note)
        for run in given.runs:
            run.info["bads"] = [*run.info["bads"], *bad_in_study, *bad_in_person]


def _contains_band(recording: Recording, band: Band) -> bool:
    """Tell whether a band lies below the Nyquist frequency and in the passband."""
    return band[1] < recording.sfreq / 2 and recording.passes(band)


def _duration(recordings: Sequence[Given]) -> float:
    """Return the total length of the recordings in seconds."""
    return sum(given.sensors.duration for given in recordings)


def _power_level(recording: Recording) -> float:
    """Return the power density in dB, as the median over 5-25 Hz and over channels."""
    spectrum = recording.spectrum(1.0)
    power = spectrum.power[:, (spectrum.freqs >= 5) & (spectrum.freqs <= 25)]
    density = np.median(power, axis=1) * recording.units**2 / recording.sfreq
    return float(10 * np.log10(np.median(density)))


def _can_be_joined(first: Given, second: Given) -> bool:
    """Tell whether two recordings are of the same kind, channels and unit."""
    return first.sensors.kind == second.sensors.kind and in_one_scale(first, second)


def in_one_scale(first: Given, second: Given) -> bool:
    """Tell whether two recordings have the same channels, in the same unit."""
    if set(first.sensors.names) != set(second.sensors.names):
        return False
    return abs(_power_level(first.sensors) - _power_level(second.sensors)) < OTHER_UNIT


def _joined(recordings: Sequence[Given]) -> Recording:
    """Pool recordings at their lowest sampling rate, counting identical runs once."""
    if len(recordings) == 1:
        return recordings[0].sensors
    runs = [run for given in recordings for run in given.runs]
    sfreq = min(run.info["sfreq"] for run in runs)
    runs = [
        run if run.info["sfreq"] == sfreq else _resampled(run, sfreq) for run in runs
    ]
    distinct = [copies[0] for copies in groups_of(runs, hold_same_data)]
    with muted():
        return Recording.open(distinct, recordings[0].sensors.names, load=True)


def _resampled(run: Sensors, sfreq: float) -> Sensors:
    """Return a copy of a run at another sampling rate."""
    copy = run.copy().load_data()
    if kind_of(copy) == "raw":  # NaNs are marked as bad, and must not spread
        copy.apply_function(lambda row: np.nan_to_num(row), picks="all")
    return copy.resample(sfreq, method="polyphase")


def _have_one_head(first: Given, second: Given) -> bool:
    """Tell whether two recordings have the same head model and sensor positions."""

    def positions(sensors: Recording) -> list[Any]:
        return [
            sensors.info["chs"][sensors.names.index(name)]["loc"][:3]
            for name in first.sensors.names
        ]

    first_positions = positions(first.sensors)
    second_positions = positions(second.sensors)
    is_same_head = all(
        getattr(first.options, key) is getattr(second.options, key)
        for key in ("inverse", "forward", "labels")
    )
    return is_same_head and np.allclose(
        first_positions, second_positions, atol=1e-4, equal_nan=True
    )


def _share_labels(recordings: Sequence[Given], pooled: Recording) -> None:
    """Fit the label filters on the pooled data, and give them to each recording.

    Fitted separately, a label's component would differ from condition to condition.
    """
    for group in groups_of(recordings, _have_one_head):
        with suppress(*_JOINT_FIT_ERRORS):  # each recording then fits its own, or fails
            bands = group[0].fitted.bands
            head = group[0].route.head(pooled.for_bands(bands), list(bands.values()))
            for given in group:
                given.fitted = replace(given.fitted, head=head)


def _share_model(recordings: Sequence[Given], pooled: Recording) -> str:
    """Fit a source model on the pooled data, and give it to each recording.

    Return the error's message if the fit fails, and else an empty string.
    """
    first = recordings[0]
    try:
        model = HarmonicSources(first.fitted.bands[1], first.options.n)
        model.fit(pooled, verbose="error")
    except _JOINT_FIT_ERRORS as error:
        return str(error)
    for given in recordings:
        given.fitted = replace(given.fitted, model=model)
    return ""


def _shared_note(
    given: Given, group: Sequence[Given], everyone: Sequence[Given], model_error: str
) -> list[str]:
    """Return the notes that say with which recordings ``given`` shares its model.

    ``group`` holds the recordings that were pooled with it, and ``everyone`` all
    recordings of its montage.
    """
    notes = []
    pooled_with = [member.name for member in group if member is not given]
    if pooled_with and model_error:
        notes.append(
            f"{OWN_MODEL}, since there is none with {listing(pooled_with)}: "
            f"{model_error}"
        )
    elif pooled_with:
        notes.append(f"{SHARED} with {listing(pooled_with)}.")
    apart = [
        recording.name
        for recording in everyone
        if not any(recording is member for member in group)
    ]
    if apart:
        notes.append(
            f"{OWN_MODEL} and labels beside {listing(apart)}, whose data are of "
            "another kind or unit."
        )
    return notes
