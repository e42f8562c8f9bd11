"""What a worker does with one path."""

import os
import threading
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import mne

from .._summary.recording import Account
from .._utils.messages import with_bars
from .._utils.threads import one_thread
from .analysis import analyse
from .folders import Record, check_format, is_older, is_whole, older_note, read_record
from .inputs import Input
from .pending import PENDING, read_pending
from .routes import read_inverse, take_route
from .saving import add_report, save
from .screening import screen
from .settings import Settings

# Log levels, warning filters and pyplot are global, so threads must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Task:
    """One recording and where its results go."""

    source: Input
    folder: Path
    settings: Settings
    overwrite: bool
    report: bool = True
    parent: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Outcome:
    """``"done"``, ``"skipped"`` or ``"failed"``, and lines to tell the user."""

    task: Task
    status: str
    lines: list[str]


def one_line(error: BaseException) -> str:
    """Return an error's message without line breaks."""
    known = isinstance(error, OSError | ValueError | TypeError | MemoryError)
    text = " ".join("".join(c if c.isprintable() else " " for c in str(error)).split())
    return text if known and text else f"{type(error).__name__}: {text}"


def process(task: Task, bars: bool) -> Outcome:
    """Analyse a recording unless that is done already. It never raises."""
    if os.getpid() != task.parent:
        import matplotlib

        matplotlib.use("agg")
    # With one thread each, workers do not crowd the cores and all sum in one order.
    with (
        _TURN,
        one_thread(),
        mne.use_log_level("warning"),
        with_bars(bars),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", RuntimeWarning)
        try:
            return _process(task, caught)
        except Exception as error:  # one broken file must not stop the others
            return Outcome(task, "failed", [one_line(error)])


def _process(task: Task, caught: list[warnings.WarningMessage]) -> Outcome:
    account, settings = Account(), task.settings.of(task.source.fields)
    inst = task.source.open(account.notes)
    record: Record = {
        "source": str(task.source.path),
        "input": task.source.fingerprint(inst),
        "settings": settings.described(),
    }
    if not task.overwrite and (lines := _is_done(task.folder, record)) is not None:
        return Outcome(task, "skipped", lines + _catch_up(task))
    inverse = read_inverse(settings)
    inst = screen(inst, settings, inverse, account.notes)
    route = take_route(inst, settings, inverse, account)
    if condition := task.source.condition:
        route = route.within(condition)
        account.notes.append(f"Only the condition {condition!r} is measured.")
    summary = analyse(route, settings)
    said = dict.fromkeys(" ".join(str(one.message).split()) for one in caught)
    account.warnings = [text for text in said if "naming conventions" not in text]
    answer = save(summary, account, task.folder, record, task.report)
    cautions = [f"Warning: {text}" for text in account.warnings]
    return Outcome(task, "done", [*dict.fromkeys([*account.notes, *answer, *cautions])])


def _catch_up(task: Task) -> list[str]:
    """Draw the report that an earlier run left out, if one is wanted now."""
    old = read_record(task.folder)
    if not (task.report and old and PENDING in old["files"]):
        return []
    try:
        summary, account = read_pending(task.folder, old)
    except Exception as error:  # the results still stand
        return [f"Cannot add the report ({one_line(error)}). --overwrite makes it."]
    add_report(summary, account, task.folder, old)
    return ["Added the report."]


def _is_done(folder: Path, record: Record) -> list[str] | None:
    """Return what to say if the folder holds these results; refuse other ones."""
    if (old := read_record(folder)) is None:
        return None
    check_format(folder, old)
    # An older release had fewer settings, and hashed other sidecars.
    same = old["settings"].items() <= record["settings"].items()
    if is_older(old) and same:
        return [older_note(old)]
    if not same or old["input"] != record["input"]:
        what = "an earlier version of this file" if same else "other settings"
        raise FileExistsError(
            f"{folder} holds results of {what}. Use another --out, or --overwrite."
        )
    return [] if is_whole(folder, old) else None
