"""Turn a study's analyses into jobs for the workers.

All recordings are surveyed first. The protocol is settled from the surveys, and then
each person's recordings are analysed in one job.
"""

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
    """Settle the study's protocol, and give each analysis its protocol and folder."""
    surveys = _surveys(units, settings, out, overwrite, workers)
    surveyed = {
        index: Surveyed(surveys[unit.files], unit.person or unit.files, unit.level)
        for index, unit in enumerate(units)
        if unit.files in surveys
    }
    settled = settle(surveyed, settings)
    default_protocol = Protocol(default_band(settings))
    protocols = [settled.get(index, default_protocol) for index in range(len(units))]
    settled_units = []
    for unit, protocol in zip(units, protocols, strict=True):
        changes = {}
        if unit.files in surveys and isinstance(protocol, Protocol):
            changes = departures(protocol, surveys[unit.files], settings)
        settled_units.append(
            replace(unit, departures=json.dumps(changes) if changes else "")
        )
    folders = folders_for(settled_units, out)
    return [
        Task(unit, folder, protocol, surveys.get(unit.files))
        for unit, folder, protocol in zip(
            settled_units, folders, protocols, strict=True
        )
    ]


def _surveys(
    units: Sequence[Unit],
    settings: Settings,
    out: Path,
    overwrite: bool,
    workers: Workers,
) -> dict[tuple[Input, ...], Survey]:
    """Return the survey of each recording that opens; a lone recording needs none."""
    stems = {unit.files: unit.stem for unit in units}
    if len(stems) < 2:
        return {}
    earlier = earlier_results(units, out)
    visits = [
        Visit(files, settings, [] if overwrite else list(earlier[stem].values()))
        for files, stem in stems.items()
    ]
    return {
        visit.files: reply
        for visit, reply in workers.each(survey, visits, _shows_bars())
        if reply and not isinstance(reply, Lost)
    }


def carry_out(
    tasks: Sequence[Task],
    settings: Settings,
    overwrite: bool,
    report: bool,
    wanted: Wanted,
    workers: Workers,
) -> Iterator[Outcome]:
    """Run the tasks in one job for each person, and yield outcomes as the jobs end."""
    tasks_by_person = by(
        tasks, lambda task: task.unit.relatives or task.unit.files
    ).values()
    in_study = len(tasks) > 1
    jobs = []
    for person_tasks in tasks_by_person:
        files = {file for task in person_tasks for file in task.unit.files}
        cleaned = {
            file: wanted.cleaned[file] for file in files if file in wanted.cleaned
        }
        person_wanted = Wanted(wanted.measures, cleaned)
        jobs.append(
            Job(person_tasks, settings, overwrite, report, in_study, person_wanted)
        )
    for job, outcomes in workers.each(process, jobs, _shows_bars()):
        if isinstance(outcomes, Lost):
            yield from (
                Outcome(task, "failed", [outcomes.reason]) for task in job.tasks
            )
        else:
            yield from outcomes


def _shows_bars() -> bool:
    """Tell whether the log level allows progress bars."""
    return logger.isEnabledFor(logging.INFO)
