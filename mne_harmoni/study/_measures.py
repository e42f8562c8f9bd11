"""Turn a study's arguments into the further measures that it is to take."""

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
from ..analysis._options import as_names, flag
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
from ._functions import call_measure

#: One measure as a user gives it: a built-in name, or a function.
_Single: TypeAlias = str | Callable[[Any], Any]
MeasureSpec: TypeAlias = _Single | Iterable[_Single] | Mapping[str, _Single] | None

#: The title and the unit of each built-in quantity, but for those of windows.
_TITLES = {
    "wpli": ("The wPLI", "debiased square"),
    "envelope_correlation": ("The envelope correlation", "orthogonalised r"),
    "burst_rate": ("The bursts' rate", "per second"),
    "burst_duration": ("The bursts' duration", "s"),
}


class Events(NamedTuple):
    """What a measure's epochs are cut around, and the times that they must hold."""

    #: The events' names. If it is empty, the condition's annotations are the events.
    names: tuple[str, ...]
    #: The earliest and the latest time of the baseline and the windows, in seconds.
    tmin: float
    tmax: float


@dataclass(frozen=True)
class Measure:
    """A further measure: how it is computed, and how it is described."""

    name: str
    #: Measures one recording or condition, given its nodes and the study's band.
    of_nodes: Callable[[Recording, Band], Any]
    #: Its sentences in the methods. Built-in measures with the same text give the same
    #: numbers, so saved values are recognised by it.
    methods: str
    is_built_in: bool = True
    #: Turns the values of ``of_nodes`` in all of a person's conditions into a table by
    #: node for each. By default they are such tables already.
    finish: Callable[[Sequence[Any]], list[DataFrame]] = list
    #: The epochs that it needs, if it is event-related.
    events: Events | None = None

    def title_and_unit(self, quantity: str) -> tuple[str, str]:
        """Return the title and the unit of one of the measure's quantities."""
        if not self.is_built_in:
            return f"The measure {quantity!r}", "its own unit"
        window = quantity.removeprefix(EVENT_RELATED)
        return _TITLES.get(quantity, (f"The event-related power in {window!r}", "dB"))


_BUILT_IN = {
    measure.name: measure
    for measure in (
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
#: All names that ``measures`` takes. "power_change" is built from its arguments.
NAMES = [*_BUILT_IN, "power_change"]


def measures_of(
    given: MeasureSpec,
    windows: Mapping[str, Band] | None,
    baseline: Band | None,
    events: str | Sequence[str],
) -> tuple[Measure, ...]:
    """Check the arguments of ``run_cohort``, and return the measures they ask for.

    The built-in measures come first, in a fixed order, and then the user's functions.
    Any of ``windows``, ``baseline`` and ``events`` implies "power_change".
    """
    pairs: list[tuple[Any, Any]]  # each measure's name, if it was given, and its spec
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, Iterable) and not isinstance(given, str):
        pairs = [(None, spec) for spec in given]
    else:
        pairs = [] if given is None else [(None, given)]
    built_in_names = set()
    functions = []
    for name, spec in pairs:
        if callable(spec):
            functions.append(_of_function(spec, name))
        elif not isinstance(spec, str) or spec.lower() not in NAMES:
            raise InputError(
                f"{flag('measures')} takes {advice('functions, and ', '')}the names "
                f"{', '.join(NAMES)}; got {spec!r}."
            )
        elif name not in (None, spec):
            raise InputError(f"The built-in {spec!r} cannot be renamed to {name!r}.")
        else:
            built_in_names.add(spec.lower())
    built_in = [
        measure for name, measure in _BUILT_IN.items() if name in built_in_names
    ]
    if "power_change" in built_in_names or windows or baseline is not None or events:
        built_in.append(_power_change(windows, baseline, as_names("events", events)))
    taken = {*QUANTITIES, *SIZE, *(measure.name for measure in built_in)}
    for measure in functions:
        if measure.name in taken or f"{measure.name}_".startswith(EVENT_RELATED):
            raise InputError(
                f"The study keeps the name {measure.name!r} for another measure. Name "
                f"your functions in a dict, such as {{'my_{measure.name}': function}}."
            )
        taken.add(measure.name)
    return *built_in, *functions


def _of_function(function: Callable[[Any], Any], name: object) -> Measure:
    """Wrap a user's function as a measure, by default under the function's name."""
    if name is None:
        unwrapped = getattr(function, "func", function)  # of a partial
        name = getattr(unwrapped, "__name__", type(unwrapped).__name__).strip("<>")
    if not isinstance(name, str) or not name:
        raise TypeError(f"The keys of measures must be names; got {name!r}.")
    methods = f"The measure {name!r} was a function of our own."
    return Measure(
        name, partial(call_measure, function, name), methods, is_built_in=False
    )


def _power_change(
    windows: Mapping[str, Band] | None, baseline: Band | None, events: tuple[str, ...]
) -> Measure:
    """Check the windows and the baseline, and return the event-related measure."""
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
    windows = {
        str(name): _times(f"The window {name!r}", times)
        for name, times in windows.items()
    }
    described = [
        f"{name} ({low:g} to {high:g} s)" for name, (low, high) in windows.items()
    ]
    methods = (
        f"The event-related power was the band's mean power in {', '.join(described)} "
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
    """Check and return ``(tmin, tmax)`` in seconds; ``name`` begins any error."""
    ends = list(given) if isinstance(given, Iterable) else []
    are_numbers = all(isinstance(end, Real) and isfinite(end) for end in ends)
    if len(ends) != 2 or not are_numbers or ends[0] >= ends[1]:
        raise InputError(
            f"{name} must be an earlier and a later time in seconds; got {given!r}."
        )
    return float(ends[0]), float(ends[1])
