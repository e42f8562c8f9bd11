"""The further measures that a study was asked for, from its arguments."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from pandas import DataFrame

from .._data.recording import Recording
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import advice
from .._utils.types import Band
from ..analysis._options import flag, words
from ._built_in import (
    BURST_PERCENTILE,
    EVENT_RELATED,
    SEGMENT,
    SHORTEST_BURST,
    Envelopes,
    bursts,
    envelopes_correlated,
    power_change,
    wpli,
)
from ._entries import QUANTITIES, SIZE
from ._functions import called

_One: TypeAlias = str | Callable[[Any], Any]
MeasureSpec: TypeAlias = _One | Iterable[_One] | Mapping[str, _One] | None

_TITLES = {
    "wpli": ("The wPLI", "debiased square"),
    "envelope_correlation": ("The envelope correlation", "orthogonalised r"),
    "burst_rate": ("The bursts' rate", "per second"),
    "burst_duration": ("The bursts' duration", "s"),
}


class Events(NamedTuple):
    """What a measure's epochs are cut around, and the times that they must hold."""

    #: Without any, the condition.
    names: tuple[str, ...]
    tmin: float
    tmax: float


@dataclass(frozen=True)
class Measure:
    """A function of a recording's nodes and the study's band."""

    name: str
    of_nodes: Callable[[Recording, Band], Any]
    #: For the methods. Built-in measures with the same text give the same numbers.
    methods: str
    is_built_in: bool = True
    #: Makes tables by node of what ``of_nodes`` gave for a person's conditions.
    finish: Callable[[Sequence[Any]], list[DataFrame]] = list
    events: Events | None = None

    def title_and_unit(self, quantity: str) -> tuple[str, str]:
        """Say what one of its columns is."""
        if not self.is_built_in:
            return f"The measure {quantity!r}", "its own unit"
        window = quantity.removeprefix(EVENT_RELATED)
        return _TITLES.get(quantity, (f"The event-related power in {window!r}", "dB"))


_BUILT_IN = {
    one.name: one
    for one in (
        Measure(
            "wpli",
            wpli,
            "The wPLI was mne-connectivity's debiased square, from Hann-tapered "
            f"segments of {SEGMENT:g} s, averaged over the band and each node's edges.",
        ),
        Measure(
            "envelope_correlation",
            envelopes_correlated,
            "The band's envelopes were orthogonalised in pairs and correlated over all "
            "clean time, with their sign (mne-connectivity), and averaged over each "
            "node's edges.",
        ),
        Measure(
            "bursts",
            Envelopes.of,
            f"Bursts were stretches of at least {SHORTEST_BURST:g} s in which the "
            f"band's envelope exceeded its {BURST_PERCENTILE}th percentile over all of "
            "the person's conditions, which was taken anew without the harmonic. Their "
            "rate and duration allow for bursts that an epoch's end cut short.",
            finish=bursts,
        ),
    )
}
NAMES = [*_BUILT_IN, "power_change"]


def measures_of(
    given: MeasureSpec,
    windows: Mapping[str, Band] | None,
    baseline: Band | None,
    events: str | Sequence[str],
) -> tuple[Measure, ...]:
    """Check the arguments of ``run_cohort``."""
    pairs: list[tuple[Any, Any]]
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, Iterable) and not isinstance(given, str):
        pairs = [(None, one) for one in given]
    else:
        pairs = [] if given is None else [(None, given)]
    named, functions = set(), []
    for name, one in pairs:
        if callable(one):
            functions.append(_of_function(one, name))
        elif not isinstance(one, str) or one.lower() not in NAMES:
            raise InputError(
                f"{flag('measures')} takes {advice('functions, and ', '')}the names "
                f"{', '.join(NAMES)}; got {one!r}."
            )
        elif name not in (None, one):
            raise InputError(f"The built-in {one!r} cannot be renamed to {name!r}.")
        else:
            named.add(one.lower())
    found = [one for name, one in _BUILT_IN.items() if name in named]
    if "power_change" in named or windows or baseline is not None or events:
        found.append(_power_change(windows, baseline, words("events", events)))
    taken = {*QUANTITIES, *SIZE, *(one.name for one in found)}
    for one in functions:
        if one.name in taken or f"{one.name}_".startswith(EVENT_RELATED):
            raise InputError(
                f"The study keeps the name {one.name!r} for another measure. Name your "
                f"functions in a dict, such as {{'my_{one.name}': function}}."
            )
        taken.add(one.name)
    return *found, *functions


def _of_function(function: Callable[[Any], Any], name: object) -> Measure:
    if name is None:
        plain = getattr(function, "func", function)  # of a partial
        name = getattr(plain, "__name__", type(plain).__name__).strip("<>")
    if not isinstance(name, str) or not name:
        raise TypeError(f"The keys of measures must be names; got {name!r}.")
    methods = f"The measure {name!r} was a function of our own."
    return Measure(name, partial(called, function, name), methods, is_built_in=False)


def _power_change(
    windows: Mapping[str, Band] | None, baseline: Band | None, events: tuple[str, ...]
) -> Measure:
    if not (windows and isinstance(windows, Mapping)) or baseline is None:
        example = advice(
            "windows={'fall': (0.5, 3.5)}, baseline=(-1.5, -0.5)",
            "--windows fall=0.5,3.5 --baseline -1.5 -0.5",
        )
        raise InputError(
            "The event-related change of power needs named windows and a baseline, in "
            f"seconds: {example}."
        )
    baseline = _times(flag("baseline"), baseline)
    windows = {str(k): _times(f"The window {k!r}", own) for k, own in windows.items()}
    spelt = [f"{name} ({low:g} to {high:g} s)" for name, (low, high) in windows.items()]
    methods = (
        f"The event-related power was the band's mean power in {', '.join(spelt)} "
        f"around {listing(events, 100) or 'each event'}, in dB over that from "
        f"{baseline[0]:g} to {baseline[1]:g} s."
    )
    ends = np.ravel([baseline, *windows.values()])
    return Measure(
        "power_change",
        partial(power_change, windows=windows, baseline=baseline),
        methods,
        events=Events(events, float(ends.min()), float(ends.max())),
    )


def _times(name: str, given: Any) -> Band:
    ends = list(given) if isinstance(given, Iterable) else []
    are_numbers = all(isinstance(end, Real) and isfinite(end) for end in ends)
    if len(ends) != 2 or not are_numbers or ends[0] >= ends[1]:
        raise InputError(
            f"{name} must be an earlier and a later time in seconds; got {given!r}."
        )
    return float(ends[0]), float(ends[1])
