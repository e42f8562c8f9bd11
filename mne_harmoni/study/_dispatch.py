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
    """Why a job did not come back."""

    reason: str


class Workers(NamedTuple):
    """Where jobs run."""

    n_jobs: int | None
    client: Client | None

    def each(
        self, work: Callable[[_Job, bool], _Value], jobs: Sequence[_Job], bars: bool
    ) -> Iterator[tuple[_Job, _Value | Lost]]:
        """Yield each job as it ends; ``work`` is also told whether to show progress."""
        if self.client is not None:
            yield from _on_cluster(work, jobs, self.client)
        elif (n_workers := min(effective_n_jobs(self.n_jobs), len(jobs))) <= 1:
            yield from ((job, work(job, bars)) for job in jobs)
        else:
            yield from _on_cores(work, dict(enumerate(jobs)), n_workers)


@contextmanager
def workers(n_jobs: int | None, client: Client | str | None) -> Iterator[Workers]:
    """Connect to a scheduler's address or a cluster, if one is given."""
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
    """Return an error's message without line breaks."""
    known = isinstance(error, OSError | ValueError | TypeError | MemoryError)
    text = " ".join("".join(c if c.isprintable() else " " for c in str(error)).split())
    return text if known and text else f"{type(error).__name__}: {text}"


def _died(error: BaseException) -> Lost:
    if isinstance(error, PicklingError):
        return Lost(
            "A measure cannot be sent to a worker, as it refers to an open file, a "
            "lock or the like. Make that inside the function, or use n_jobs=1."
        )
    return Lost(f"Its worker died, perhaps out of memory. {one_line(error)[:120]}")


def _on_cluster(
    work: Callable[[_Job, bool], _Value], jobs: Sequence[_Job], client: Client
) -> Iterator[tuple[_Job, _Value | Lost]]:
    """Wait for workers, however long they queue. Dask moves a dead one's tasks."""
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
            except Exception as error:  # as where a worker lacks this package
                line = f"The cluster could not run it. {one_line(error)[:200]}"
                yield futures[future], Lost(line)
    finally:
        client.cancel(list(futures))


def _numbered(
    work: Callable[[_Job, bool], _Value], number: int, job: _Job
) -> tuple[int, _Value]:
    return number, work(job, False)


def _on_cores(
    work: Callable[[_Job, bool], _Value], jobs: dict[int, _Job], n_workers: int
) -> Iterator[tuple[_Job, _Value | Lost]]:
    """Run joblib's pool, which breaks as a whole if a worker dies.

    Halving what is left finds the job to blame, and lets the others finish.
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
            delayed(_numbered)(work, *one) for one in jobs.items()
        ):
            yield unfinished.pop(number), value
    except Exception as error:
        rest = list(unfinished.items())
        if len(jobs) == 1:
            yield rest[0][1], _died(error)
            return
        for half in rest[: len(rest) // 2], rest[len(rest) // 2 :]:
            if half:
                yield from _on_cores(work, dict(half), n_workers)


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
