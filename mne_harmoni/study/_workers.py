"""The work of a worker: survey a recording, or analyse and save a person's data."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import cast

from .._data.peaks import NoPeakError
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.files import check_writable
from .._utils.messages import collected_warnings, with_bars, with_flags
from .._utils.threads import one_thread
from .._utils.types import Sensors
from ..analysis._folders import Record, TakenError, has_settings, read_record
from ..analysis._options import Protocol
from ..analysis._saving import add_report, lacks_report, write_results
from ..analysis._summary import Account
from ._additions import Added, Finished, Wanted, add_wanted
from ._dispatch import one_line
from ._folders import is_of, marked_folder, notes_if_done, origin_of
from ._inputs import Input, joint_digest
from ._person import Given, Person
from ._protocol import Survey, survey_of
from ._settings import Settings
from ._units import Unit

# Log levels, warning filters and pyplot are global, so threads must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Visit:
    """A request to survey a recording."""

    files: tuple[Input, ...]
    settings: Settings
    #: The records of earlier results that may hold this recording's survey.
    earlier: Sequence[Record]
    #: The id of the process that made the request.
    parent: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Task:
    """One analysis, with its protocol and the folder for its results."""

    unit: Unit
    folder: Path
    #: The study's protocol, or the reason why the recording cannot take part.
    protocol: Protocol | str
    #: None for a lone recording, and if the survey failed.
    survey: Survey | None


@dataclass(frozen=True)
class Job:
    """The analyses that share a model, and so run on the same worker."""

    tasks: Sequence[Task]
    settings: Settings
    overwrite: bool
    report: bool
    #: Whether the whole run has several analyses, which will be compared.
    in_study: bool
    #: The further measures and cleaned files to make.
    wanted: Wanted
    #: The id of the process that made the job.
    parent: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Outcome:
    """How a task ended."""

    task: Task
    #: ``"done"``, ``"skipped"`` or ``"failed"``.
    status: str
    #: The lines to show the user. After a failure, the first gives the reason.
    lines: list[str]
    #: Where the results are, if another command took the task's folder.
    elsewhere: Path | None = None
    #: Whether it failed because the spectrum has no peak to analyse.
    lacks_peak: bool = False
    #: The further measures, and the errors of measures and cleaned files.
    added: Added = field(default_factory=Added)

    @property
    def folder(self) -> Path:
        """The folder of the results."""
        return self.elsewhere or self.task.folder


@contextmanager
def _turn(parent: int, bars: bool) -> Iterator[None]:
    """Take the lock on global state, and set up threads, progress bars and messages."""
    if os.getpid() != parent:  # the user's own process keeps its backend
        import matplotlib

        matplotlib.use("agg")
    # With one thread each, workers do not compete for cores, and their sums are
    # rounded alike.
    with _TURN, one_thread(), with_bars(bars), with_flags():
        yield


def _settings_for(settings: Settings, files: Sequence[Input]) -> Settings:
    """Return the settings with the head's paths filled in, alike for all ``files``."""
    filled, *conflicting = {settings.of(file) for file in files}
    if conflicting:
        raise InputError("Pooled runs need one head model. Use {subject}, not {name}.")
    return filled


def survey(visit: Visit, bars: bool) -> Survey | None:
    """Return a recording's survey, from earlier results if they still hold.

    After any error this returns None; the analysis itself will report that error.
    """
    with _turn(visit.parent, bars), collected_warnings():
        try:
            settings = _settings_for(visit.settings, visit.files)
            runs = [file.open([]) for file in visit.files]
            surveyed = [record for record in visit.earlier if record.get("survey")]
            if surveyed:
                hashes = map(Input.fingerprint, visit.files, runs)
                current: Record = {
                    "input": joint_digest(hashes),
                    "settings": settings.described(),
                }
                for record in surveyed:
                    if record["input"] == current["input"] and has_settings(
                        record, current
                    ):
                        return cast(Survey, record["survey"])
            return survey_of(runs, settings.with_head())
        except Exception:  # one broken file must not stop the others
            return None


class _Files:
    """A job's files, each opened once, and their joint fit.

    By file, ``runs`` holds the data, ``marks`` the hash, ``errors`` any error in
    opening it, and ``accounts`` the notes and warnings.
    """

    def __init__(self, job: Job) -> None:
        self.job = job
        self.runs: dict[Input, Sensors] = {}
        self.marks: dict[Input, str] = {}
        self.errors: dict[Input, Exception] = {}
        self.accounts = {
            file: Account() for task in job.tasks for file in task.unit.files
        }
        for file, account in self.accounts.items():
            with collected_warnings() as account.warnings:
                try:
                    run = file.open(account.notes)
                    self.marks[file] = file.fingerprint(run)
                    self.runs[file] = run
                except Exception as error:  # _process raises it again
                    self.errors[file] = error

    @cached_property
    def person(self) -> Person:
        """All recordings that open, fitted together when they are first needed."""
        recordings = {}
        # Recordings share label filters only if their operators are the same objects.
        with_head = cache(Settings.with_head)
        for task in self.job.tasks:
            files = task.unit.files
            if isinstance(task.protocol, str) or self.errors.keys() & set(files):
                continue
            runs = [self.runs[file] for file in files]
            name = task.unit.stem if len(files) > 1 else files[0].path.name
            inputs = (
                sibling.unit.runs[0]
                for sibling in self.job.tasks
                if sibling.unit.files == files
            )
            conditions = [run.condition for run in inputs if run.condition]
            given = Given(name, runs, self.job.settings, conditions)
            recordings[files] = given
            with given.stage():
                options = with_head(_settings_for(self.job.settings, files))
                given.options = replace(options, protocol=task.protocol)
        return Person(recordings, self.job.in_study)

    def finished(self, outcome: Outcome) -> Finished:
        """Return what a task's further measures and cleaned files are made from."""
        unit = outcome.task.unit
        originals = [self.runs[file] for file in unit.files]
        get_given = partial(self._given, unit.files)
        return Finished(unit, outcome.folder, get_given, originals, outcome.added)

    def _given(self, files: tuple[Input, ...]) -> Given:
        """Return the prepared recording of some files, or raise its error."""
        given = self.person.recordings[files]
        if given.error:
            raise given.error
        return given


def process(job: Job, bars: bool) -> list[Outcome]:
    """Analyse and save a person's recordings, skipping those that are finished.

    An error in an analysis is not raised, but returned as a failed outcome.
    """
    outcomes = []
    with _turn(job.parent, bars):
        files = _Files(job)
        for task in job.tasks:
            with collected_warnings() as warnings:
                try:
                    outcomes.append(_process(task, files, warnings))
                except Exception as error:  # one broken file must not stop the others
                    warning_lines = [
                        f"Warning before that: {text}"
                        for text in dict.fromkeys(warnings)
                    ]
                    line = " ".join([one_line(error), *warning_lines])
                    lacks_peak = isinstance(error, NoPeakError)
                    outcomes.append(
                        Outcome(task, "failed", [line], lacks_peak=lacks_peak)
                    )
        if any(job.wanted):
            done = [
                files.finished(outcome)
                for outcome in outcomes
                if outcome.status != "failed"
            ]
            add_wanted(done, job.wanted, job.overwrite)
    return outcomes


def _process(task: Task, files: _Files, warnings: list[str]) -> Outcome:
    """Analyse and save one task, or skip it if its results are saved already."""
    unit, job = task.unit, files.job
    for file in unit.files:
        warnings += files.accounts[file].warnings
        error = files.errors.get(file)
        if error:
            raise error
    if isinstance(task.protocol, str):
        raise InputError(task.protocol)
    settings = _settings_for(job.settings, unit.files)
    origin = origin_of(unit, files.marks) | {"settings": settings.described()}
    folder, old_record = _choose_folder(task, origin)
    if not job.overwrite:
        lines = notes_if_done(folder, old_record, origin)
        if lines is not None:
            return Outcome(
                task, "skipped", lines + _add_missing_report(job, folder), folder
            )
    check_writable(folder.parent)
    results = files.person.results(unit.files, unit.runs[0].condition, warnings)
    _, account, record = results
    record.update(origin)
    if task.survey:
        record["survey"] = task.survey
    account.notes[:0] = _notes(unit, files.accounts, settings)
    account.warnings = list(dict.fromkeys(warnings))
    try:
        write_results(results, folder, old_record, job.report)
    except TakenError:  # another command wrote into the folder meanwhile
        folder, old_record = _choose_folder(task, origin)
        if job.overwrite or notes_if_done(folder, old_record, origin) is None:
            write_results(results, folder, old_record, job.report)
    warning_lines = [f"Warning: {text}" for text in account.warnings]
    notes = [note for note in account.notes if note not in record["answer"]]
    return Outcome(task, "done", [*notes, *record["answer"], *warning_lines], folder)


def _notes(
    unit: Unit, accounts: Mapping[Input, Account], settings: Settings
) -> list[str]:
    """Return the notes on how the files and the head model were read."""
    notes = list(
        dict.fromkeys(note for file in unit.files for note in accounts[file].notes)
    )
    if len(unit.runs) > 1:
        names = listing(run.path.name for run in unit.runs)
        notes.insert(0, f"Pooled {len(unit.runs)} runs: {names}.")
    if settings.inverse:
        notes.append(f"The inverse operator is {Path(settings.inverse).name}.")
    elif settings.forward:
        notes.append(f"The forward model is {Path(settings.forward).name}.")
    return notes


def _choose_folder(task: Task, origin: Record) -> tuple[Path, Record | None]:
    """Return the folder for a task's results, and any record that it holds.

    If the task's folder holds another recording's results, a marked folder is used.
    """
    old_record = read_record(task.folder)
    if old_record is None or is_of(old_record, origin):
        return task.folder, old_record
    marked = marked_folder(task.unit, task.folder.parent)
    return marked, read_record(marked)


def _add_missing_report(job: Job, folder: Path) -> list[str]:
    """Draw the report if an earlier run left it out, and return lines for the user."""
    record = read_record(folder)
    if not (job.report and record and lacks_report(record)):
        return []
    try:
        add_report(folder)
    except Exception as error:  # the results still stand
        return [f"Cannot add the report ({one_line(error)}). --overwrite makes it."]
    return ["Added the report."]
