"""From a study's analyses to its workers' jobs: survey, settle, and then measure."""

import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from .._utils.messages import logger
from ..analysis._options import Protocol
from ._additions import Wanted
from ._dispatch import Lost, Workers
from ._folders import earlier_results, folders_for
from ._inputs import Input
from ._protocol import Survey, Surveyed, default_band, departures, settle
from ._settings import Settings
from ._units import Unit, by
from ._workers import Job, Outcome, Task, Visit, process, survey


def tasks_of(
    units: Sequence[Unit],
    settings: Settings,
    out: Path,
    overwrite: bool,
    workers: Workers,
) -> list[Task]:
    """Settle the study's protocol, and give each analysis its part and its folder."""
    surveys = _surveys(units, settings, out, overwrite, workers)
    surveyed = {
        number: Surveyed(surveys[unit.files], unit.person or unit.files, unit.level)
        for number, unit in enumerate(units)
        if unit.files in surveys
    }
    settled, alone = settle(surveyed, settings), Protocol(default_band(settings))
    protocols = [settled.get(number, alone) for number in range(len(units))]
    treated = []
    for unit, protocol in zip(units, protocols, strict=True):
        changes = {}
        if unit.files in surveys and isinstance(protocol, Protocol):
            changes = departures(protocol, surveys[unit.files], settings)
        treated.append(replace(unit, departures=json.dumps(changes) if changes else ""))
    parts = zip(treated, folders_for(treated, out), protocols, strict=True)
    return [
        Task(unit, folder, how, surveys.get(unit.files)) for unit, folder, how in parts
    ]


def _surveys(
    units: Sequence[Unit],
    settings: Settings,
    out: Path,
    overwrite: bool,
    workers: Workers,
) -> dict[tuple[Input, ...], Survey]:
    """Return the survey of each recording that opens; a single one needs none."""
    recordings = {unit.files: unit.stem for unit in units}
    if len(recordings) < 2:
        return {}
    earlier = earlier_results(units, out)
    visits = [
        Visit(files, settings, [] if overwrite else list(earlier[stem].values()))
        for files, stem in recordings.items()
    ]
    return {
        visit.files: found
        for visit, found in workers.each(survey, visits, _shows_bars())
        if found and not isinstance(found, Lost)
    }


def carry_out(
    tasks: Sequence[Task],
    settings: Settings,
    overwrite: bool,
    report: bool,
    wanted: Wanted,
    workers: Workers,
) -> Iterator[Outcome]:
    """Yield the tasks' outcomes as each person's are done."""
    people = by(tasks, lambda task: task.unit.relatives or task.unit.files).values()
    jobs = []
    for own in people:
        files = {file for task in own for file in task.unit.files}
        cleaned = {f: wanted.cleaned[f] for f in files if f in wanted.cleaned}
        theirs = Wanted(wanted.measures, cleaned)
        jobs.append(Job(own, settings, overwrite, report, len(tasks) > 1, theirs))
    for job, outcomes in workers.each(process, jobs, _shows_bars()):
        if isinstance(outcomes, Lost):
            yield from (
                Outcome(task, "failed", [outcomes.reason]) for task in job.tasks
            )
        else:
            yield from outcomes


def _shows_bars() -> bool:
    return logger.isEnabledFor(logging.INFO)
