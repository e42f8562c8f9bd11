"""Run jobs on local cores or a Dask cluster, even if a worker dies on the way."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pickle import PicklingError
from typing import TYPE_CHECKING, NamedTuple, TypeVar, cast

from joblib import Parallel, delayed, effective_n_jobs

from .._utils.messages import logger

if TYPE_CHECKING:
    from distributed import Client

_Job = TypeVar("_Job")
_Value = TypeVar("_Value")


class Lost(NamedTuple):
    """Stands for a job's value if its worker died or could not run it."""

    reason: str


class Workers(NamedTuple):
    """Where jobs run: on a Dask client if there is one, or else on local cores."""

    n_jobs: int | None
    client: Client | None

    def each(
        self, work: Callable[[_Job, bool], _Value], jobs: Sequence[_Job], bars: bool
    ) -> Iterator[tuple[_Job, _Value | Lost]]:
        """Yield each job with its value, in the order in which the jobs end.

        ``work`` gets a job and whether to show progress bars. It may show them only if
        ``bars`` is true and the jobs run in this process.
        """
        if self.client is not None:
            yield from _on_cluster(work, jobs, self.client)
            return
        n_workers = min(effective_n_jobs(self.n_jobs), len(jobs))
        if n_workers <= 1:
            yield from ((job, work(job, bars)) for job in jobs)
        else:
            yield from _on_cores(work, dict(enumerate(jobs)), n_workers)


@contextmanager
def workers(n_jobs: int | None, client: Client | str | None) -> Iterator[Workers]:
    """Yield the workers, connected to a scheduler's address or a cluster if given.

    A connection that is opened here is closed afterwards. A user's client stays open.
    """
    if client is None or hasattr(client, "submit"):
        yield Workers(n_jobs, cast("Client | None", client))
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            'A cluster needs the dask extra: pip install "dask[distributed]".'
        ) from error
    with Client(client, timeout=15, set_as_default=False) as connected:
        yield Workers(n_jobs, connected)


def one_line(error: BaseException) -> str:
    """Return an error's message on one line, after its type if that is unexpected."""
    is_expected = isinstance(error, OSError | ValueError | TypeError | MemoryError)
    printable = "".join(char if char.isprintable() else " " for char in str(error))
    text = " ".join(printable.split())
    return text if is_expected and text else f"{type(error).__name__}: {text}"


def _died(error: BaseException) -> Lost:
    """Explain an error that came from the workers' pool, and not from the job."""
    if isinstance(error, PicklingError):
        return Lost(
            "A measure cannot be sent to a worker, as it refers to an open file, a "
            "lock or the like. Make that inside the function, or use n_jobs=1."
        )
    return Lost(f"Its worker died, perhaps out of memory. {one_line(error)[:120]}")


def _on_cluster(
    work: Callable[[_Job, bool], _Value], jobs: Sequence[_Job], client: Client
) -> Iterator[tuple[_Job, _Value | Lost]]:
    """Run jobs on a Dask cluster, and yield each with its value as it ends.

    It waits for workers however long they queue. Dask gives the tasks of a dead worker
    to the remaining workers.
    """
    from distributed import KilledWorker, as_completed

    if jobs and not client.nthreads():
        logger.info("Waiting for the cluster's workers")
    # In a partial, since Dask would take a job's fields apart and search them.
    futures = {
        client.submit(partial(work, job, False), pure=False): job for job in jobs
    }
    try:
        for future in as_completed(futures, loop=client.loop):
            try:
                yield futures[future], future.result()
            except KilledWorker as error:
                yield futures[future], _died(error)
            except Exception as error:  # such as a worker that lacks this package
                line = f"The cluster could not run it. {one_line(error)[:200]}"
                yield futures[future], Lost(line)
    finally:
        client.cancel(list(futures))


def _numbered(
    work: Callable[[_Job, bool], _Value], number: int, job: _Job
) -> tuple[int, _Value]:
    """Run a job, and return its value with its number, since jobs end in any order."""
    return number, work(job, False)


def _on_cores(
    work: Callable[[_Job, bool], _Value], jobs: dict[int, _Job], n_workers: int
) -> Iterator[tuple[_Job, _Value | Lost]]:
    """Run numbered jobs in joblib's pool, and yield each with its value as it ends.

    The pool breaks as a whole if a worker dies. The unfinished jobs are then run again
    in two halves, which finds the job to blame and lets the others finish.
    """
    pool = Parallel(
        n_workers,
        return_as="generator_unordered",
        batch_size=1,
        initializer=_end_with,
        initargs=(os.getpid(),),
    )
    unfinished = dict(jobs)
    try:
        for number, value in pool(
            delayed(_numbered)(work, number, job) for number, job in jobs.items()
        ):
            yield unfinished.pop(number), value
    except Exception as error:
        remaining = list(unfinished.items())
        if len(jobs) == 1:
            yield remaining[0][1], _died(error)
            return
        middle = len(remaining) // 2
        for half in (remaining[:middle], remaining[middle:]):
            if half:
                yield from _on_cores(work, dict(half), n_workers)


def _end_with(pid: int) -> None:
    """Make this worker exit when the command's process ``pid`` ends.

    joblib's workers would otherwise outlive a command that is killed.
    """
    import psutil

    def watch() -> None:
        """Wait until the command has ended, and then exit at once."""
        with suppress(psutil.NoSuchProcess):
            command = psutil.Process(pid)
            while command.is_running() and command.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
