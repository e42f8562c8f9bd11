"""Group a study's files into analyses, and choose among processing stages."""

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
    """One analysis: of a recording or condition, or of a person's pooled runs."""

    runs: tuple[Input, ...]
    #: The name of the folder of results, before any mark that makes it unique.
    stem: str
    #: None if the person is not known.
    person: str | None
    #: The levels, scores and covariates in the design; None if it is in no test.
    member: Member | None
    #: All files that share the person's model; empty if no other file shares it.
    relatives: tuple[Input, ...] = ()
    #: How the study's protocol differs from analysing the recording alone, as JSON.
    departures: str = ""

    @property
    def files(self) -> tuple[Input, ...]:
        """The runs as whole files, without any condition."""
        return tuple(Input(run.path) for run in self.runs)

    @property
    def source(self) -> str:
        """The runs' paths as one string, for the record and the summary table."""
        return "; ".join(str(run.path) for run in self.runs)

    @property
    def band_from(self) -> list[str]:
        """The paths of the files that share the band and model, for the record."""
        return [str(run.path) for run in self.relatives]

    @property
    def level(self) -> str | None:
        """The level at which the analysis is compared, or None."""
        return self.member.level if self.member else None

    @property
    def cell(self) -> tuple[str | float, ...] | None:
        """The levels and scores of the analysis, or None if it is not compared."""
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
        groups = by(
            units,
            lambda unit: (
                unit.person or unit.source,
                unit.cell,
                unit.runs[0].condition,
            ),
        )
        units = [_pooled(group) for group in groups.values()]
    relatives: dict[tuple[Input, ...], tuple[Input, ...]] = {}
    by_person = by((unit for unit in units if unit.person), lambda unit: unit.person)
    for person_units in by_person.values():
        # Two stages of a recording both count if they are what is compared.
        levels = by(person_units, lambda unit: unit.level).values()
        counted = [unit for level in levels for unit in last_stages(level)]
        if len({unit.files for unit in counted}) > 1:
            paths = sorted({run.path for unit in counted for run in unit.runs})
            relatives |= {unit.runs: tuple(map(Input, paths)) for unit in counted}
    return [replace(unit, relatives=relatives.get(unit.runs, ())) for unit in units]


def by(
    things: Iterable[_Thing], key: Callable[[_Thing], Hashable]
) -> dict[Hashable, list[_Thing]]:
    """Group things by a key, keeping the order in which they come."""
    groups: dict[Hashable, list[_Thing]] = {}
    for thing in things:
        groups.setdefault(key(thing), []).append(thing)
    return groups


def last_stages(units: Iterable[Unit]) -> list[Unit]:
    """Keep the last processing stage of each recording, as far as file names tell.

    ``Input.stage`` gives the order of the stages.
    """

    def recording_key(unit: Unit) -> Hashable:
        """Return a key that all runs and stages of a recording share."""
        first = unit.runs[0]
        owner = unit.person or first.path.parent
        return owner, _RUN.sub("", first.unprocessed), first.condition

    kept = []
    for family in by(units, recording_key).values():
        # A file without a run number, such as an epochs file, may hold all the runs.
        # So the runs are treated separately only if every file has a number.
        stage_groups = [family]
        if all(_RUN.search(unit.runs[0].unprocessed) for unit in family):
            stage_groups = list(
                by(family, lambda unit: unit.runs[0].unprocessed).values()
            )
        for stages in stage_groups:
            last_stage = max(unit.runs[0].stage for unit in stages)
            kept += [unit for unit in stages if unit.runs[0].stage == last_stage]
    return kept


def _pooled(given: Sequence[Unit]) -> Unit:
    """Merge analyses into one that pools the last processing stage of each run."""
    units = sorted(last_stages(given), key=lambda unit: unit.source)
    first = units[0]
    runs = tuple(unit.runs[0] for unit in units)
    skipped = [unit.runs[0].path.name for unit in given if unit not in units]
    if skipped:
        warn(f"Not pooled, as other stages of the same recording: {listing(skipped)}.")
    if len(units) == 1:
        return first
    member = mean_member([unit.member for unit in units])
    name_parts = filter(None, (first.person, first.level, runs[0].condition, "pooled"))
    stem = "_".join(map(as_name, dict.fromkeys(name_parts)))
    return Unit(runs, stem, first.person, member)
