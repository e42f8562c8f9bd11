"""What is analysed together, and what counts towards the group."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.messages import warn
from ..analysis._options import flag
from ._design import Member, Plan, mean_member
from ._inputs import Input, as_name

_Thing = TypeVar("_Thing")
_RUN = re.compile(r"_run-[^_]+")


@dataclass(frozen=True)
class Unit:
    """One analysis: of a recording, or of a person's runs at one level."""

    runs: tuple[Input, ...]
    stem: str
    #: None if it is not known.
    person: str | None
    member: Member | None
    #: All of the person's recordings, if there are more that it is fitted with.
    relatives: tuple[Input, ...] = ()
    #: Where the study treats it otherwise than it would be alone, as JSON.
    departures: str = ""

    @property
    def files(self) -> tuple[Input, ...]:
        """Its runs, whole."""
        return tuple(Input(run.path) for run in self.runs)

    @property
    def source(self) -> str:
        """The paths, as the record and the summary have them."""
        return "; ".join(str(run.path) for run in self.runs)

    @property
    def band_from(self) -> list[str]:
        """The relatives' paths, as the record has them."""
        return [str(run.path) for run in self.relatives]

    @property
    def level(self) -> str | None:
        """The level at which it is compared, if it is."""
        return self.member.level if self.member else None

    @property
    def cell(self) -> tuple[str | float, ...] | None:
        """Its levels and scores, if it is compared."""
        return tuple(self.member.values.values()) if self.member else None


def units_of(inputs: Sequence[Input], design: Plan, pool: bool) -> list[Unit]:
    """Return the analyses, each with the recordings that it shares a model with."""
    units = [
        Unit((run,), run.stem, design.people.get(run), design.members.get(run))
        for run in inputs
    ]
    if pool and not design.people:
        raise InputError(
            f"{flag('pool')} needs to know whose each file is. Give BIDS names, or a "
            f"table with the columns recording and participant_id as {flag('design')}."
        )
    if pool:
        parts = by(units, lambda u: (u.person or u.source, u.cell, u.runs[0].condition))
        units = [_pooled(part) for part in parts.values()]
    related: dict[tuple[Input, ...], tuple[Input, ...]] = {}
    for theirs in by((u for u in units if u.person), lambda u: u.person).values():
        # Two stages of a recording both count if they are what is compared.
        levels = by(theirs, lambda unit: unit.level).values()
        counted = [unit for level in levels for unit in last_stages(level)]
        if len({unit.files for unit in counted}) > 1:
            paths = sorted({run.path for unit in counted for run in unit.runs})
            related |= {unit.runs: tuple(map(Input, paths)) for unit in counted}
    return [replace(unit, relatives=related.get(unit.runs, ())) for unit in units]


def by(
    things: Iterable[_Thing], key: Callable[[_Thing], Hashable]
) -> dict[Hashable, list[_Thing]]:
    """Return the things by a key, in the order in which they come."""
    out: dict[Hashable, list[_Thing]] = {}
    for thing in things:
        out.setdefault(key(thing), []).append(thing)
    return out


def last_stages(units: Iterable[Unit]) -> list[Unit]:
    """Return one processing stage of each recording, as far as names tell."""

    def whole(unit: Unit) -> Hashable:
        first, whose = unit.runs[0], unit.person or unit.runs[0].path.parent
        return whose, _RUN.sub("", first.unprocessed), first.condition

    kept = []
    for family in by(units, whole).values():
        # A file without a run, as of epochs, may hold all the runs.
        parts = [family]
        if all(_RUN.search(unit.runs[0].unprocessed) for unit in family):
            parts = list(by(family, lambda unit: unit.runs[0].unprocessed).values())
        for stages in parts:
            last = max(unit.runs[0].stage for unit in stages)
            kept += [unit for unit in stages if unit.runs[0].stage == last]
    return kept


def _pooled(given: Sequence[Unit]) -> Unit:
    first, *rest = units = sorted(last_stages(given), key=lambda unit: unit.source)
    runs = tuple(unit.runs[0] for unit in units)
    if others := [unit.runs[0].path.name for unit in given if unit not in units]:
        warn(f"Not pooled, as other stages of the same recording: {listing(others)}.")
    if not rest:
        return first
    member = mean_member([unit.member for unit in units])
    parts = filter(None, (first.person, first.level, runs[0].condition, "pooled"))
    stem = "_".join(map(as_name, dict.fromkeys(parts)))
    return Unit(runs, stem, first.person, member)
