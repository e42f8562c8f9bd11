"""What a worker does: survey a recording, or analyse and save a person's."""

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
from .._utils.messages import overheard, with_bars, with_flags
from .._utils.threads import one_thread
from .._utils.types import Sensors
from ..analysis._folders import Record, TakenError, has_settings, read_record
from ..analysis._options import Protocol
from ..analysis._saving import add_report, lacks_report, write_results
from ..analysis._summary import Account
from ._additions import Added, Finished, Wanted, add_wanted
from ._dispatch import one_line
from ._folders import is_done, is_of, marked_folder, origin_of
from ._inputs import Input, joint_digest
from ._person import Given, Person
from ._protocol import Survey, survey_of
from ._settings import Settings
from ._units import Unit

# Log levels, warning filters and pyplot are global, so threads must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Visit:
    """A recording to survey, and the records of earlier results that may be of it."""

    files: tuple[Input, ...]
    settings: Settings
    earlier: Sequence[Record]
    parent: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Task:
    """One analysis and where its results go."""

    unit: Unit
    folder: Path
    #: Or why it cannot take part.
    protocol: Protocol | str
    survey: Survey | None


@dataclass(frozen=True)
class Job:
    """The analyses that share a model."""

    tasks: Sequence[Task]
    settings: Settings
    overwrite: bool
    report: bool
    in_study: bool
    wanted: Wanted
    parent: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Outcome:
    """``"done"``, ``"skipped"`` or ``"failed"``, and lines to tell the user."""

    task: Task
    status: str
    lines: list[str]
    #: Where the results are, if another command took the task's folder.
    elsewhere: Path | None = None
    #: Whether it failed because the spectrum has no peak to analyse.
    lacks_peak: bool = False
    added: Added = field(default_factory=Added)

    @property
    def folder(self) -> Path:
        """The folder of the results."""
        return self.elsewhere or self.task.folder


@contextmanager
def _turn(parent: int, bars: bool) -> Iterator[None]:
    if os.getpid() != parent:
        import matplotlib

        matplotlib.use("agg")
    # With one thread each, workers do not crowd the cores and all sum in one order.
    with _TURN, one_thread(), with_bars(bars), with_flags():
        yield


def _own_settings(settings: Settings, files: Sequence[Input]) -> Settings:
    own, *others = {settings.of(file) for file in files}
    if others:
        raise InputError("Pooled runs need one head model. Use {subject}, not {name}.")
    return own


def survey(visit: Visit, bars: bool) -> Survey | None:
    """Return a recording's survey, or None if it is going to fail in its own turn."""
    with _turn(visit.parent, bars), overheard():
        try:
            settings = _own_settings(visit.settings, visit.files)
            runs = [file.open([]) for file in visit.files]
            if known := [old for old in visit.earlier if old.get("survey")]:
                marks = map(Input.fingerprint, visit.files, runs)
                now: Record = {
                    "input": joint_digest(marks),
                    "settings": settings.described(),
                }
                for old in known:
                    if old["input"] == now["input"] and has_settings(old, now):
                        return cast(Survey, old["survey"])
            return survey_of(runs, settings.with_head())
        except Exception:  # one broken file must not stop the others
            return None


class _Files:
    """A job's files, each opened once, and the person that they are of."""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.runs: dict[Input, Sensors] = {}
        self.marks: dict[Input, str] = {}
        self.errors: dict[Input, Exception] = {}
        self.accounts = {f: Account() for task in job.tasks for f in task.unit.files}
        for file, account in self.accounts.items():
            with overheard() as account.warnings:
                try:
                    run = file.open(account.notes)
                    self.runs[file], self.marks[file] = run, file.fingerprint(run)
                except Exception as error:  # raised again in this file's own turn
                    self.errors[file] = error

    @cached_property
    def person(self) -> Person:
        """All recordings that open, fitted together."""
        recordings, with_head = {}, cache(Settings.with_head)
        for task in self.job.tasks:
            files = task.unit.files
            if isinstance(task.protocol, str) or self.errors.keys() & set(files):
                continue
            runs = [self.runs[file] for file in files]
            name = task.unit.stem if files[1:] else files[0].path.name
            parts = (t.unit.runs[0] for t in self.job.tasks if t.unit.files == files)
            conditions = [part.condition for part in parts if part.condition]
            given = recordings[files] = Given(name, runs, self.job.settings, conditions)
            with given.stage():
                options = with_head(_own_settings(self.job.settings, files))
                given.options = replace(options, protocol=task.protocol)
        return Person(recordings, self.job.in_study)

    def finished(self, outcome: Outcome) -> Finished:
        """Return what measures and cleaned files are made from."""
        unit = outcome.task.unit
        originals = [self.runs[file] for file in unit.files]
        given = partial(self._given, unit.files)
        return Finished(unit, outcome.folder, given, originals, outcome.added)

    def _given(self, files: tuple[Input, ...]) -> Given:
        if (given := self.person.recordings[files]).error:
            raise given.error
        return given


def process(job: Job, bars: bool) -> list[Outcome]:
    """Analyse a person's recordings unless that is done already. It never raises."""
    outcomes = []
    with _turn(job.parent, bars):
        files = _Files(job)
        for task in job.tasks:
            with overheard() as said:
                try:
                    outcomes.append(_process(task, files, said))
                except Exception as error:  # one broken file must not stop the others
                    before = [
                        f"Warning before that: {one}" for one in dict.fromkeys(said)
                    ]
                    line = " ".join([one_line(error), *before])
                    lacks_peak = isinstance(error, NoPeakError)
                    outcomes.append(Outcome(task, "failed", [line], None, lacks_peak))
        if any(job.wanted):
            done = [files.finished(one) for one in outcomes if one.status != "failed"]
            add_wanted(done, job.wanted, job.overwrite)
    return outcomes


def _process(task: Task, files: _Files, said: list[str]) -> Outcome:
    unit, job = task.unit, files.job
    for file in unit.files:
        said += files.accounts[file].warnings
        if error := files.errors.get(file):
            raise error
    if isinstance(task.protocol, str):
        raise InputError(task.protocol)
    settings = _own_settings(job.settings, unit.files)
    origin = origin_of(unit, files.marks) | {"settings": settings.described()}
    folder, old = _place(task, origin)
    if not job.overwrite and (lines := is_done(folder, old, origin)) is not None:
        return Outcome(task, "skipped", lines + _catch_up(job, folder), folder)
    check_writable(folder.parent)
    results = files.person.results(unit.files, unit.runs[0].condition, said)
    _, account, record = results
    record.update(origin)
    if task.survey:
        record["survey"] = task.survey
    account.notes[:0] = _notes(unit, files.accounts, settings)
    account.warnings = list(dict.fromkeys(said))
    try:
        write_results(results, folder, old, job.report)
    except TakenError:  # another command was faster
        folder, old = _place(task, origin)
        if job.overwrite or is_done(folder, old, origin) is None:
            write_results(results, folder, old, job.report)
    cautions = [f"Warning: {text}" for text in account.warnings]
    notes = [note for note in account.notes if note not in record["answer"]]
    return Outcome(task, "done", [*notes, *record["answer"], *cautions], folder)


def _notes(
    unit: Unit, accounts: Mapping[Input, Account], settings: Settings
) -> list[str]:
    """Say how the files and the head were read."""
    notes = list(dict.fromkeys(n for file in unit.files for n in accounts[file].notes))
    if len(unit.runs) > 1:
        names = listing(run.path.name for run in unit.runs)
        notes.insert(0, f"Pooled {len(unit.runs)} runs: {names}.")
    if settings.inverse:
        notes.append(f"The inverse operator is {Path(settings.inverse).name}.")
    elif settings.forward:
        notes.append(f"The forward model is {Path(settings.forward).name}.")
    return notes


def _place(task: Task, origin: Record) -> tuple[Path, Record | None]:
    """Return the folder and its record, giving way to another recording's results."""
    old = read_record(task.folder)
    if old is None or is_of(old, origin):
        return task.folder, old
    spare = marked_folder(task.unit, task.folder.parent)
    return spare, read_record(spare)


def _catch_up(job: Job, folder: Path) -> list[str]:
    """Draw the report that an earlier run left out, if one is wanted now."""
    old = read_record(folder)
    if not (job.report and old and lacks_report(old)):
        return []
    try:
        add_report(folder)
    except Exception as error:  # the results still stand
        return [f"Cannot add the report ({one_line(error)}). --overwrite makes it."]
    return ["Added the report."]
