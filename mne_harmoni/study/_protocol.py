"""What a study settles before it analyses anything: channels, reference, nodes, band.

Each of these would otherwise be chosen from a recording's own data, and whatever tips
such a choice, as one bad channel can, would look like an effect.
"""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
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

#: The conventional alpha band, whose multiple people are compared in by default.
ALPHA = 8.0, 13.0
#: A band that stops short of this multiple would miss most people's harmonic.
_LOWEST_TOP = 11.0
#: A channel goes for all if more than this share of a level's people lack it.
_OFTEN = 1 / 3


class Survey(TypedDict):
    """What a recording has once it is screened, as ``result.json`` keeps it."""

    channels: list[str]
    #: Those of them that the template head could take.
    placed: list[str]
    has_one_reference: bool
    #: What an analysis of it alone would do.
    on_sensors: bool
    #: The highest whole frequency that its filters and its rate let through.
    lowpass: float


class Surveyed(NamedTuple):
    """A recording, and its place in the study."""

    survey: Survey
    person: Hashable
    level: Hashable


def survey_of(runs: Sequence[Sensors], options: Options) -> Survey:
    """Screen a recording, and say what is left."""
    runs, options = screened(runs, options, Account())
    recording = Recording.open(runs)
    below_nyquist = -(-recording.sfreq // 2) - 1
    return Survey(
        channels=pick_names(runs, None),
        placed=placed_channels(runs[0]),
        has_one_reference=has_one_eeg_reference(runs[0]),
        on_sensors=would_stay_on_sensors(runs[0], options),
        lowpass=float(min(recording.passband[1] // 1, below_nyquist)),
    )


def default_band(options: Options) -> Band | None:
    """Return the band to compare people in, unless they all report one anyway."""
    if options.band or not options.seeks_peak:
        return None
    return options.n * ALPHA[0], options.n * ALPHA[1]


def settle(
    recordings: Mapping[_Key, Surveyed], options: Options
) -> dict[_Key, Protocol | str]:
    """Return how each recording is to be treated, or why it cannot take part."""
    surveys = {key: one.survey for key, one in recordings.items()}
    plain = Protocol(band=_band(list(surveys.values()), options))
    count = Counter(name for one in surveys.values() for name in one["channels"])
    montage = {name for name, n in count.items() if 2 * n >= len(surveys)}
    # Others are of another kind, as each patient's implant is.
    alike = {
        key: one
        for key, one in surveys.items()
        if montage and share_channels(one["channels"], montage)
    }
    protocols: dict[_Key, Protocol | str] = dict.fromkeys(surveys, plain)
    if not alike:
        return protocols

    present = {name for one in alike.values() for name in one["channels"]}
    dropped = _often_lacking(present, [recordings[key] for key in alike])
    if 2 * len(present - dropped) < min(len(one["channels"]) for one in alike.values()):
        dropped = set()
    kept = montage - dropped
    for key, one in list(alike.items()):
        if 2 * len(having := kept.intersection(one["channels"])) < len(kept):
            del alike[key]
            protocols[key] = (
                f"It has only {len(having)} of the study's {len(kept)} channels, so "
                "its signals would not be like the others'. It lacks "
                f"{listing(sorted(kept - having))}."
            )
    common = _way_to_nodes(plain, kept, list(alike.values()), options)
    for key, one in alike.items():
        left_out = tuple(name for name in one["channels"] if name in dropped)
        protocols[key] = replace(common, left_out=left_out)
    return protocols


def share_channels(first: Sequence[str], second: Sequence[str] | set[str]) -> bool:
    """Tell whether the larger of two montages holds half of the smaller."""
    return 2 * len(set(first) & set(second)) >= min(len(first), len(second))


def _band(surveys: Sequence[Survey], options: Options) -> Band | None:
    """Return the default band, as far up as the recordings' own filters allow."""
    if (band := default_band(options)) is None:
        return None
    limits = [one["lowpass"] for one in surveys]
    usable = [limit for limit in limits if limit >= options.n * _LOWEST_TOP] or limits
    return band[0], max(min([band[1], *usable]), band[0] + options.n)


def _often_lacking(channels: set[str], recordings: Sequence[Surveyed]) -> set[str]:
    """Return the channels whose absence could go with a level.

    One person's bad channel cannot make an effect, and so costs the others nothing.
    """
    lacking: dict[Hashable, set[str]] = {}
    levels: dict[Hashable, set[Hashable]] = {}
    for survey, person, level in recordings:
        lacking.setdefault(person, set()).update(channels - set(survey["channels"]))
        levels.setdefault(level, set()).add(person)
    often = set()
    for people in levels.values():
        count = Counter(name for person in people for name in lacking[person])
        often |= {name for name, n in count.items() if n > max(1, _OFTEN * len(people))}
    return often


def _way_to_nodes(
    protocol: Protocol, channels: set[str], surveys: Sequence[Survey], options: Options
) -> Protocol:
    """Choose as for one recording with the study's channels."""
    referential = all(one["has_one_reference"] for one in surveys)
    averaged = referential and len(channels) >= FEWEST_FOR_AVERAGE
    if options.sensors or options.inverse or options.forward:
        return replace(protocol, averaged=averaged)
    unplaced = (set(one["channels"]) - set(one["placed"]) for one in surveys)
    on_template = all(
        one["placed"] and suits_template(len(channels - own), len(channels))
        for one, own in zip(surveys, unplaced, strict=True)
    )
    return replace(protocol, averaged=averaged, on_template=on_template)


def departures(protocol: Protocol, survey: Survey, options: Options) -> dict[str, Any]:
    """Return where a protocol treats a recording otherwise than it would be alone.

    Without any, the results of a command for that file alone serve the study.
    """
    found: dict[str, Any] = {}
    if protocol.band and protocol.band != default_band(options):
        found["band"] = list(protocol.band)
    if protocol.left_out:
        found["left_out"] = list(protocol.left_out)
    if protocol.on_template == survey["on_sensors"]:
        found["on_template"] = protocol.on_template
    on_sensors = survey["on_sensors"] != ("on_template" in found)
    alone = (
        survey["has_one_reference"] and len(survey["channels"]) >= FEWEST_FOR_AVERAGE
    )
    if on_sensors and protocol.averaged not in (None, alone):
        found["averaged"] = protocol.averaged
    return found
