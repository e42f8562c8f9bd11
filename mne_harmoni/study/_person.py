"""A person's recordings, treated alike: one set of channels, band, labels and model."""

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
from .._utils.messages import muted, overheard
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

#: The fundamental of a person without a peak, whose other measures count all the same.
WITHOUT_PEAK = 8.0, 12.0
NO_PEAK = "There is no alpha peak, so {:g}-{:g} Hz stands in.".format(*WITHOUT_PEAK)
#: How the notes begin that say what a recording has in common with others.
SHARED = "It shares its band, channels and model"
OWN_MODEL = "It has its own model"
#: In dB. Recordings whose levels lie farther apart are not in one unit.
OTHER_UNIT = 30.0
#: What makes a person's recordings unfit to be joined, and not the data themselves.
_UNFIT = InputError, MemoryError


@dataclass
class Given:
    """One recording, or pooled runs, on the way to their results."""

    name: str
    runs: list[Sensors]
    options: Options
    #: Those that will be measured, if it is not measured whole.
    conditions: Sequence[str] = ()
    account: Account = field(default_factory=Account)
    #: Why it has no results.
    error: Exception | None = None
    route: Route = field(init=False)
    sensors: Recording = field(init=False)
    fitted: Fitted = field(init=False)

    @property
    def band(self) -> Band:
        """The band in which it is compared."""
        options = self.route.options
        return options.band or options.protocol.band or self.fitted.bands[options.n]

    @cached_property
    def model(self) -> HarmonicSources:
        """The person's model, or else its own."""
        return self.fitted.model or self.model_of(self.sensors)

    def model_of(self, sensors: Recording) -> HarmonicSources:
        """Fit a model in the person's bands, as an analysis does."""
        bands = self.fitted.bands
        with muted():
            sensors = holding(sensors.for_bands(bands), bands)
            return HarmonicSources(bands[1], max(bands)).fit(sensors, verbose="error")

    @cached_property
    def head(self) -> Mapping[str, Any]:
        """The person's label filters, or else its own; none if it stays on sensors."""
        if self.fitted.head is not None:
            return self.fitted.head
        bands = self.fitted.bands
        return self.route.head(self.sensors.for_bands(bands), list(bands.values()))

    def part(self, condition: str | None) -> Recording:
        """Return the sensors in a condition, or whole."""
        if condition is None:
            return self.sensors
        runs = in_condition(self.route.runs, condition, [])
        return Recording.open(runs, self.sensors.names)

    @contextmanager
    def stage(self) -> Iterator[None]:
        """Keep a step's warnings and any error, which must not stop the others."""
        with overheard() as said:
            try:
                yield
            except Exception as error:  # raised again in this recording's own turn
                self.error = error
        self.account.warnings += said


class Person:
    """Prepares all recordings at once, and then measures each when it is asked for."""

    def __init__(self, recordings: Mapping[Any, Given], in_study: bool) -> None:
        self.recordings, self._in_study = recordings, in_study
        for one in _usable(recordings.values()):
            with one.stage():
                check_head(one.options)
                one.runs, one.options = screened(one.runs, one.options, one.account)
        for montage in groups_of(_usable(recordings.values()), _share_channels):
            _leave_out_channels(montage)
            for one in montage:
                with one.stage():
                    one.route = routed(one.runs, one.options, one.account)
                    one.sensors = Recording.open(
                        one.runs, one.route.channels, load=True
                    )
                    if not in_study:
                        one.route = _without_unheld_band(one.route, one.sensors)
            if usable := _usable(montage):
                self._fit(usable)

    def results(self, key: Hashable, condition: str | None, said: list[str]) -> Results:
        """Measure a recording or its condition, and add its warnings to ``said``."""
        one = self.recordings[key]
        said += one.account.warnings
        if one.error:
            raise one.error
        route, account = one.route, deepcopy(one.account)

        def measured(fitted: Fitted, notes: list[str]) -> Results:
            summary = summary_of(
                route, one.sensors, fitted, condition, self._in_study, notes
            )
            return concluded(summary, replace(account, notes=notes), route.options)

        if one.fitted.model is None:
            return measured(one.fitted, account.notes)
        try:
            return measured(one.fitted, list(account.notes))
        except InputError as error:  # as where a condition is too short for all sources
            note = f"{OWN_MODEL}, since the person's was refused: {error}"
            return measured(replace(one.fitted, model=None), [*account.notes, note])

    def _fit(self, recordings: Sequence[Given]) -> None:
        """Give the recordings of one montage their band, labels and model."""
        sets = sorted(
            groups_of(recordings, _can_be_joined), key=_duration, reverse=True
        )
        joined = [_joined(alike) for alike in sets]
        first = recordings[0]
        try:
            with overheard() as said:
                band, is_peak = self._band(
                    [*joined, *(r.sensors for r in recordings)], first
                )
            bands = harmonic_bands(band, [first.options.n])
        except InputError as error:
            for one in recordings:
                one.error = error
            return
        is_auto, is_alone = first.options.seeks_peak, len(recordings) == 1
        if is_peak and (not is_alone or first.conditions[1:]):
            bands = _widened(bands, recordings)
        for one in recordings:
            one.account.warnings += said
            one.fitted = Fitted(bands, at_peak=is_peak and is_alone)
            if is_auto and not is_peak:
                one.account.notes.append(NO_PEAK)
        if is_alone and not first.conditions:
            return
        for alike, whole in zip(sets, joined, strict=True):
            with muted():
                _share_labels(alike, whole)
                why_not = _share_model(alike, whole)
            for one in alike:
                one.account.notes += _shared_note(one, alike, recordings, why_not)

    def _band(self, candidates: Sequence[Recording], one: Given) -> tuple[Band, bool]:
        """Return the fundamental, and whether it is a peak that was found.

        A peak that shows in one condition may be hidden in all together.
        """
        errors: list[InputError] = []
        for recording in {id(each): each for each in candidates}.values():
            try:
                band = fundamental_of(recording, one.route)
                return band, one.options.seeks_peak
            except InputError as error:
                errors.append(error)
        if self._in_study and any(isinstance(error, NoPeakError) for error in errors):
            return WITHOUT_PEAK, False
        raise errors[0]


def _without_unheld_band(route: Route, sensors: Recording) -> Route:
    """Spare a single recording the band of studies, if its filter leaves that out."""
    band = route.options.protocol.band
    if band is None or _holds(sensors, band):
        return route
    protocol = replace(route.options.protocol, band=None)
    return replace(route, options=replace(route.options, protocol=protocol))


def _widened(bands: dict[int, Band], recordings: Sequence[Given]) -> dict[int, Band]:
    """Return bands for the peaks of all recordings, if their filters allow."""
    n = max(bands)
    with muted():
        wider = harmonic_bands(covering(bands[1], _peaks(recordings), n), [n])
    fits = all(_holds(one.sensors, b) for one in recordings for b in wider.values())
    return wider if fits else bands


def _peaks(recordings: Sequence[Given]) -> Iterator[Band]:
    """Yield the peak's band in each recording or condition that has one."""
    for one in recordings:
        conditions: Sequence[str | None] = one.conditions
        for condition in conditions or [None]:
            with suppress(InputError):
                yield peak_of(one.part(condition), one.route)


def _usable(recordings: Iterable[Given]) -> list[Given]:
    return [one for one in recordings if one.error is None]


def groups_of(
    things: Sequence[_Thing], belong: Callable[[_Thing, _Thing], bool]
) -> list[list[_Thing]]:
    """Put each thing into the first group with whose first member it belongs."""
    groups: list[list[_Thing]] = []
    for thing in things:
        group = next((own for own in groups if belong(own[0], thing)), None)
        if group is None:
            groups.append(group := [])
        group.append(thing)
    return groups


def _share_channels(first: Given, second: Given) -> bool:
    return share_channels(*(pick_names(one.runs, None) for one in (first, second)))


def _leave_out_channels(recordings: Sequence[Given]) -> None:
    """Mark the channels as bad that the study leaves out, or any recording lacks."""
    good = [pick_names(one.runs, None) for one in recordings]
    common = set(good[0]).intersection(*good)
    for one, names in zip(recordings, good, strict=True):
        of_study = [name for name in names if name in one.options.protocol.left_out]
        of_person = [n for n in names if n not in common and n not in of_study]
        for lost, whose in (
            (of_study, "too many of the study's people"),
            (of_person, "another of this person's recordings"),
        ):
            if lost:
                note = f"Left out as bad or missing in {whose}: {listing(lost)}."
                one.account.notes.append(note)
        for run in one.runs:
            run.info["bads"] = [*run.info["bads"], *of_study, *of_person]


def _holds(recording: Recording, band: Band) -> bool:
    return band[1] < recording.sfreq / 2 and recording.passes(band)


def _duration(recordings: Sequence[Given]) -> float:
    return sum(one.sensors.duration for one in recordings)


def _level(recording: Recording) -> float:
    """Return the typical channel's density at 5-25 Hz, in dB."""
    spectrum = recording.spectrum(1.0)
    power = spectrum.power[:, (spectrum.freqs >= 5) & (spectrum.freqs <= 25)]
    density = np.median(power, axis=1) * recording.units**2 / recording.sfreq
    return float(10 * np.log10(np.median(density)))


def _can_be_joined(first: Given, second: Given) -> bool:
    return first.sensors.kind == second.sensors.kind and in_one_scale(first, second)


def in_one_scale(first: Given, second: Given) -> bool:
    """Tell whether two recordings have the same channels, in the same unit."""
    one, other = first.sensors, second.sensors
    same = set(one.names) == set(other.names)
    return same and abs(_level(one) - _level(other)) < OTHER_UNIT


def _joined(recordings: Sequence[Given]) -> Recording:
    """Return recordings as one at their lowest rate; data that two hold count once."""
    if len(recordings) == 1:
        return recordings[0].sensors
    runs = [run for one in recordings for run in one.runs]
    rate = min(run.info["sfreq"] for run in runs)
    runs = [run if run.info["sfreq"] == rate else _resampled(run, rate) for run in runs]
    distinct = [copies[0] for copies in groups_of(runs, hold_same_data)]
    with muted():
        return Recording.open(distinct, recordings[0].sensors.names, load=True)


def _resampled(run: Sensors, rate: float) -> Sensors:
    copy = run.copy().load_data()
    if kind_of(copy) == "raw":  # gaps are marked as bad, and must not spread
        copy.apply_function(lambda row: np.nan_to_num(row), picks="all")
    return copy.resample(rate, method="polyphase")


def _have_one_head(first: Given, second: Given) -> bool:
    """Tell whether the same operator takes both to the same labels."""
    names = first.sensors.names
    here, there = (
        [one.sensors.info["chs"][one.sensors.names.index(n)]["loc"][:3] for n in names]
        for one in (first, second)
    )
    parts = ("inverse", "forward", "labels")
    same = all(getattr(first.options, p) is getattr(second.options, p) for p in parts)
    return same and np.allclose(here, there, atol=1e-4, equal_nan=True)


def _share_labels(recordings: Sequence[Given], whole: Recording) -> None:
    """Fit the labels' components on all data, since each condition would turn them."""
    for alike in groups_of(recordings, _have_one_head):
        with suppress(*_UNFIT):  # each then fits its own, or fails with the cause
            bands = alike[0].fitted.bands
            head = alike[0].route.head(whole.for_bands(bands), list(bands.values()))
            for one in alike:
                one.fitted = replace(one.fitted, head=head)


def _share_model(recordings: Sequence[Given], whole: Recording) -> str:
    """Fit one model for all, or return why there is none."""
    first = recordings[0]
    try:
        model = HarmonicSources(first.fitted.bands[1], first.options.n)
        model.fit(whole, verbose="error")
    except _UNFIT as error:
        return str(error)
    for one in recordings:
        one.fitted = replace(one.fitted, model=model)
    return ""


def _shared_note(
    one: Given, alike: Sequence[Given], everyone: Sequence[Given], why_not: str
) -> list[str]:
    """Say with which recordings one shares what."""
    notes = []
    if others := [other.name for other in alike if other is not one]:
        notes.append(
            f"{OWN_MODEL}, since there is none with {listing(others)}: {why_not}"
            if why_not
            else f"{SHARED} with {listing(others)}."
        )
    if apart := [
        other.name for other in everyone if not any(other is a for a in alike)
    ]:
        notes.append(
            f"{OWN_MODEL} and labels beside {listing(apart)}, whose data are of "
            "another kind or unit."
        )
    return notes
