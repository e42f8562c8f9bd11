"""Settle a study's channels, reference, nodes and band before any analysis.

Each of these would otherwise be chosen from a recording's own data. Whatever tips such
a choice, as a single bad channel can, would then look like an effect.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple, TypedDict, TypeVar

from .._data.objects import pick_names
from .._data.recording import Recording
from .._utils.checks import listing
from .._utils.types import Band, Sensors
from ..analysis._options import Options, Protocol
from ..analysis._routes import (
    FEWEST_FOR_AVERAGE,
    has_one_eeg_reference,
    placed_channels,
    suits_template,
    would_stay_on_sensors,
)
from ..analysis._stages import screened
from ..analysis._summary import Account

_Key = TypeVar("_Key", bound=Hashable)

#: The conventional alpha band in Hz. By default, people are compared at n times this.
ALPHA = 8.0, 13.0
#: In Hz. A band that ends below n times this would miss most people's harmonic.
_MIN_ALPHA_FMAX = 11.0
#: A channel is dropped for everyone if over this share of a level's people lack it.
_MAX_SHARE_LACKING = 1 / 3


class Survey(TypedDict):
    """The properties of a screened recording, as ``result.json`` stores them."""

    #: The good channels.
    channels: list[str]
    #: The channels that have a position on the template head.
    placed: list[str]
    #: Whether the data are EEG with a common reference.
    has_one_reference: bool
    #: Whether the recording would stay on the sensors if it were analysed alone.
    on_sensors: bool
    #: The highest whole frequency, in Hz, that its filters and sampling rate pass.
    lowpass: float


class Surveyed(NamedTuple):
    """A recording's survey, with its person and its level in the design."""

    survey: Survey
    person: Hashable
    level: Hashable


def survey_of(runs: Sequence[Sensors], options: Options) -> Survey:
    """Screen a recording, and describe what is left of it."""
    runs, options = screened(runs, options, Account())
    recording = Recording.open(runs)
    below_nyquist = ceil(recording.sfreq / 2) - 1
    return Survey(
        channels=pick_names(runs, None),
        placed=placed_channels(runs[0]),
        has_one_reference=has_one_eeg_reference(runs[0]),
        on_sensors=would_stay_on_sensors(runs[0], options),
        lowpass=float(min(recording.passband[1] // 1, below_nyquist)),
    )


def default_band(options: Options) -> Band | None:
    """Return the default comparison band, or None if the options fix a band."""
    if options.band or not options.seeks_peak:
        return None
    return options.n * ALPHA[0], options.n * ALPHA[1]


def settle(
    recordings: Mapping[_Key, Surveyed], options: Options
) -> dict[_Key, Protocol | str]:
    """Return each recording's protocol, or the reason why it cannot take part."""
    surveys = {key: recording.survey for key, recording in recordings.items()}
    band_only = Protocol(band=_comparison_band(list(surveys.values()), options))

    # The study's montage is the channels that at least half of the recordings have.
    counts = Counter(name for survey in surveys.values() for name in survey["channels"])
    montage = {name for name, count in counts.items() if 2 * count >= len(surveys)}
    # Recordings with another montage, such as patients' implants, share only the band.
    matching = {
        key: survey
        for key, survey in surveys.items()
        if montage and share_channels(survey["channels"], montage)
    }
    protocols: dict[_Key, Protocol | str] = dict.fromkeys(surveys, band_only)
    if not matching:
        return protocols

    present = {name for survey in matching.values() for name in survey["channels"]}
    dropped = _often_lacking(present, [recordings[key] for key in matching])
    # Nothing is dropped if that would leave under half of the smallest recording.
    fewest_channels = min(len(survey["channels"]) for survey in matching.values())
    if 2 * len(present - dropped) < fewest_channels:
        dropped = set()
    kept = montage - dropped
    for key, survey in list(matching.items()):
        available = kept.intersection(survey["channels"])
        if 2 * len(available) < len(kept):
            del matching[key]
            protocols[key] = (
                f"It has only {len(available)} of the study's {len(kept)} channels, so "
                "its signals would not be like the others'. It lacks "
                f"{listing(sorted(kept - available))}."
            )
    common = _with_reference_and_nodes(
        band_only, kept, list(matching.values()), options
    )
    for key, survey in matching.items():
        left_out = tuple(name for name in survey["channels"] if name in dropped)
        protocols[key] = replace(common, left_out=left_out)
    return protocols


def share_channels(first: Sequence[str], second: Sequence[str] | set[str]) -> bool:
    """Tell whether the larger of two montages holds half of the smaller."""
    return 2 * len(set(first) & set(second)) >= min(len(first), len(second))


def _comparison_band(surveys: Sequence[Survey], options: Options) -> Band | None:
    """Return the default comparison band, cut at the recordings' low-pass limits."""
    band = default_band(options)
    if band is None:
        return None
    limits = [survey["lowpass"] for survey in surveys]
    # A recording that was filtered too low must not narrow the band for all others.
    usable = [
        limit for limit in limits if limit >= options.n * _MIN_ALPHA_FMAX
    ] or limits
    fmax = min([band[1], *usable])
    return band[0], max(fmax, band[0] + options.n)  # at least n Hz wide


def _often_lacking(channels: set[str], recordings: Sequence[Surveyed]) -> set[str]:
    """Return the channels that many people at some level of the design lack.

    Their absence could be confounded with that level. A single person's bad channel
    cannot make an effect, and so is kept for the others.
    """
    lacking_by_person: dict[Hashable, set[str]] = {}
    people_by_level: dict[Hashable, set[Hashable]] = {}
    for survey, person, level in recordings:
        lacking_by_person.setdefault(person, set()).update(
            channels - set(survey["channels"])
        )
        people_by_level.setdefault(level, set()).add(person)
    often_lacking = set()
    for people in people_by_level.values():
        counts = Counter(
            name for person in people for name in lacking_by_person[person]
        )
        often_lacking |= {
            name
            for name, count in counts.items()
            if count > max(1, _MAX_SHARE_LACKING * len(people))
        }
    return often_lacking


def _with_reference_and_nodes(
    protocol: Protocol, channels: set[str], surveys: Sequence[Survey], options: Options
) -> Protocol:
    """Add the choice of reference, and of template head or sensors, to a protocol.

    The rules are those for a single recording that has the study's ``channels``.
    """
    referential = all(survey["has_one_reference"] for survey in surveys)
    averaged = referential and len(channels) >= FEWEST_FOR_AVERAGE
    if options.sensors or options.inverse or options.forward:
        return replace(protocol, averaged=averaged)
    unplaced = (set(survey["channels"]) - set(survey["placed"]) for survey in surveys)
    on_template = all(
        survey["placed"]
        and suits_template(len(channels - without_position), len(channels))
        for survey, without_position in zip(surveys, unplaced, strict=True)
    )
    return replace(protocol, averaged=averaged, on_template=on_template)


def departures(protocol: Protocol, survey: Survey, options: Options) -> dict[str, Any]:
    """Return the ways in which a protocol differs from analysing a recording alone.

    If there are none, the results of a command for that file alone serve the study.
    """
    changes: dict[str, Any] = {}
    if protocol.band and protocol.band != default_band(options):
        changes["band"] = list(protocol.band)
    if protocol.left_out:
        changes["left_out"] = list(protocol.left_out)
    # The two flags are opposites, so equal values mean that the choices differ.
    if protocol.on_template == survey["on_sensors"]:
        changes["on_template"] = protocol.on_template
    on_sensors = survey["on_sensors"] != ("on_template" in changes)
    averaged_if_alone = (
        survey["has_one_reference"] and len(survey["channels"]) >= FEWEST_FOR_AVERAGE
    )
    if on_sensors and protocol.averaged not in (None, averaged_if_alone):
        changes["averaged"] = protocol.averaged
    return changes
