"""What a worker does with one path."""

import os
import threading
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mne

from .._mne.graphs import as_graph
from .._mne.messages import with_bars
from .._signal.threads import one_thread
from ..report import add_to_report, describe_bands, describe_harmonics
from .analysis import Analysis, Settings, analyse
from .folders import check_format, is_whole, read_record, writing
from .inputs import Input

# Log levels, warning filters and pyplot are global, so threads must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Task:
    """One recording and where its results go."""

    source: Input
    folder: Path
    settings: Settings
    #: The settings as they are recorded, with files by their contents.
    described: dict[str, Any]
    overwrite: bool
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


def save(analysis: Analysis, folder: Path, record: dict[str, Any]) -> None:
    """Write a recording's networks, report and record."""
    report = mne.Report(title=f"mne-harmoni: {folder.name}", verbose=False)
    add_to_report(
        report,
        analysis.networks,
        inst=analysis.signals,
        labels=analysis.labels,
        leakage=analysis.leakage,
        notes=analysis.notes,
        warnings=analysis.warnings,
        methods=analysis.methods,
    )
    said = {"notes": analysis.notes, "warnings": analysis.warnings}
    with writing(folder, analysis.networks, report, record | said):
        pass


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
    raw = task.source.open()
    record = {
        "source": str(task.source.path),
        "input": task.source.fingerprint(raw),
        "settings": task.described,
    }
    if (old := read_record(task.folder)) and not task.overwrite:
        check_format(task.folder, old)
        for key, what in (
            ("input", "an earlier version of this file"),
            ("settings", "other settings"),
        ):
            if old.get(key) != record[key]:
                raise FileExistsError(
                    f"{task.folder} holds results of {what}. Use another --out, or "
                    "--overwrite."
                )
        if is_whole(task.folder, old):
            return Outcome(task, "skipped", [])
    analysis = analyse(raw, task.settings)
    said = (" ".join(str(one.message).split()) for one in caught)
    analysis.warnings = [
        text for text in dict.fromkeys(said) if "naming conventions" not in text
    ]
    save(analysis, task.folder, record)
    cross = as_graph(analysis.networks["cross"])
    found = [describe_bands(cross), describe_harmonics(cross)]
    return Outcome(
        task,
        "done",
        [*analysis.notes, *found, *(f"Warning: {w}" for w in analysis.warnings)],
    )
