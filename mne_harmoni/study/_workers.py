"""What a worker does with one analysis, on local cores or a Dask cluster."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from joblib import Parallel, delayed, effective_n_jobs

from .._data.peaks import NoPeakError
from .._utils.checks import listing
from .._utils.files import check_writable
from .._utils.messages import logger, overheard, with_bars, with_flags
from .._utils.threads import one_thread
from ..analysis import analyze
from ..analysis._folders import Record, TakenError, read_record
from ..analysis._result import results_of
from ..analysis._saving import add_report, lacks_report, write_results
from ._folders import is_done, is_of, marked_folder, origin_of
from ._settings import Family, Settings
from ._units import Unit

if TYPE_CHECKING:
    from distributed import Client

# Log levels, warning filters and pyplot are global, so threads must take turns.
_TURN = threading.Lock()


@dataclass(frozen=True)
class Task:
    """One analysis and where its results go."""

    unit: Unit
    folder: Path
    settings: Settings
    overwrite: bool
    report: bool
    halves: bool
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

    @property
    def folder(self) -> Path:
        """The folder of the results."""
        return self.elsewhere or self.task.folder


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
    with _TURN, one_thread(), with_bars(bars), with_flags(), overheard() as said:
        try:
            return _process(task, said)
        except Exception as error:  # one broken file must not stop the others
            before = [f"Warning before that: {text}" for text in dict.fromkeys(said)]
            line = " ".join([one_line(error), *before])
            return Outcome(task, "failed", [line], None, isinstance(error, NoPeakError))


def _process(task: Task, said: list[str]) -> Outcome:
    notes: list[str] = []
    runs, unit = [run.open(notes) for run in task.unit.runs], task.unit
    settings, *others = {task.settings.of(run) for run in unit.runs}
    if others:
        raise ValueError("Pooled runs need one head model. Use {subject}, not {name}.")
    family = Family.open(unit.relatives)
    origin = origin_of(unit, runs, family) | {"settings": settings.described()}
    folder, old = _place(task, origin)
    if not task.overwrite and (lines := is_done(folder, old, origin)) is not None:
        return Outcome(task, "skipped", lines + _catch_up(task, folder), folder)
    check_writable(folder.parent)
    if len(runs) > 1:
        names = listing(run.path.name for run in unit.runs)
        notes[:] = [f"Pooled {len(runs)} runs: {names}.", *dict.fromkeys(notes)]
    if settings.inverse:
        notes.append(f"The inverse operator is {Path(settings.inverse).name}.")
    elif settings.forward:
        notes.append(f"The forward model is {Path(settings.forward).name}.")
    arguments = settings.arguments()
    if family:
        arguments["fundamental"] = family.band(settings, notes)
    condition = unit.runs[0].condition
    analysis = analyze(runs, **arguments, condition=condition, halves=task.halves)
    _, account, record = results = results_of(analysis)
    record.update(origin)
    account.notes[:0], account.warnings = notes, list(dict.fromkeys(said))
    try:
        write_results(results, folder, old, task.report)
    except TakenError:  # another command was faster
        folder, old = _place(task, origin)
        if task.overwrite or is_done(folder, old, origin) is None:
            write_results(results, folder, old, task.report)
    cautions = [f"Warning: {text}" for text in analysis.warnings]
    notes = [note for note in analysis.notes if note not in analysis.answer]
    return Outcome(task, "done", [*notes, *analysis.answer, *cautions], folder)


def _place(task: Task, origin: Record) -> tuple[Path, Record | None]:
    """Return the folder and its record, giving way to another recording's results."""
    old = read_record(task.folder)
    if old is None or is_of(old, origin):
        return task.folder, old
    spare = marked_folder(task.unit, task.folder.parent)
    return spare, read_record(spare)


def _catch_up(task: Task, folder: Path) -> list[str]:
    """Draw the report that an earlier run left out, if one is wanted now."""
    old = read_record(folder)
    if not (task.report and old and lacks_report(old)):
        return []
    try:
        add_report(folder)
    except Exception as error:  # the results still stand
        return [f"Cannot add the report ({one_line(error)}). --overwrite makes it."]
    return ["Added the report."]


def dispatch(
    tasks: Sequence[Task], n_jobs: int | None, client: Client | str | None, bars: bool
) -> Iterator[Outcome]:
    """Yield each task's outcome as it ends, even if a worker dies on the way."""
    if hasattr(client, "submit"):
        yield from _on_cluster(tasks, cast("Client", client))
    elif client is not None:  # a scheduler's address or a cluster
        try:
            from distributed import Client
        except ImportError as error:
            raise ImportError(
                'A cluster needs the dask extra: pip install "dask[distributed]".'
            ) from error
        with Client(client, timeout=15, set_as_default=False) as connected:
            yield from _on_cluster(tasks, connected)
    elif (n_workers := min(effective_n_jobs(n_jobs), len(tasks))) == 1:
        yield from (process(task, bars) for task in tasks)
    else:
        yield from _on_cores(tasks, n_workers)


def _died(task: Task, error: BaseException) -> Outcome:
    line = f"Its worker died, perhaps out of memory. {one_line(error)[:120]}"
    return Outcome(task, "failed", [line])


def _on_cluster(tasks: Sequence[Task], client: Client) -> Iterator[Outcome]:
    """Wait for workers, however long they queue. Dask moves a dead one's tasks."""
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        logger.info("Waiting for the cluster's workers")
    # In a partial, since Dask would take a task's fields apart and search them.
    futures = {
        client.submit(partial(process, task, False), pure=False): task for task in tasks
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except KilledWorker as error:
                yield _died(futures[future], error)
            except Exception as error:  # as where a worker lacks this package
                line = f"The cluster could not run it. {one_line(error)[:200]}"
                yield Outcome(futures[future], "failed", [line])
    finally:
        client.cancel(list(futures))


def _on_cores(tasks: Sequence[Task], n_workers: int) -> Iterator[Outcome]:
    """Run joblib's pool, which breaks as a whole if a worker dies.

    Halving what is left finds the file to blame, and lets the others finish.
    """
    pool = Parallel(
        n_workers,
        return_as="generator_unordered",
        batch_size=1,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )
    unfinished = {task.folder: task for task in tasks}
    try:
        for outcome in pool(delayed(process)(task, False) for task in tasks):
            del unfinished[outcome.task.folder]
            yield outcome
    except Exception as error:
        if len(tasks) == 1:
            yield _died(tasks[0], error)
            return
        rest = list(unfinished.values())
        for half in rest[: len(rest) // 2], rest[len(rest) // 2 :]:
            if half:
                yield from _on_cores(half, n_workers)


def _end_with(pid: int) -> None:
    """Let this worker end with the command; joblib's outlive one that is killed."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            command = psutil.Process(pid)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
