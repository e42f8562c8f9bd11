"""Hand tasks to local cores or a Dask cluster."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, partial
from typing import TYPE_CHECKING, cast

from joblib import Parallel, delayed, effective_n_jobs

from .._utils.messages import logger
from .worker import Outcome, Task, one_line, process

if TYPE_CHECKING:
    from distributed import Client


def _connection(client: Client | str | None) -> AbstractContextManager[Client | None]:
    """Connect to a scheduler's address or a cluster; pass a client through."""
    if client is None or hasattr(client, "submit"):
        return nullcontext(cast("Client | None", client))
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            'A cluster needs the dask extra: pip install "dask[distributed]".'
        ) from error
    return Client(client, timeout=15, set_as_default=False)


def dispatch(
    tasks: Sequence[Task], n_jobs: int | None, client: Client | str | None, bars: bool
) -> Iterator[Outcome]:
    """Yield each task's outcome as it ends, even if a worker dies on the way."""
    with _connection(client) as connected:
        if connected:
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
    """Run a local pool, which breaks as a whole if a worker dies.

    Halving what is left finds the file to blame, and lets the others finish.
    """
    batches = [list(tasks)]
    while batches:
        left = {task.folder: task for task in batches.pop()}
        alone = len(left) == 1
        try:
            run = Parallel(n_workers, return_as="generator_unordered", batch_size=1)
            for outcome in run(
                delayed(_watched)(process, task) for task in [*left.values()]
            ):
                del left[outcome.task.folder]
                yield outcome
        except Exception as error:
            rest = list(left.values())
            if alone:
                yield _died(rest[0], error)
            else:
                halves = rest[len(rest) // 2 :], rest[: len(rest) // 2]
                batches += [half for half in halves if half]


def _watched(work: Callable[[Task, bool], Outcome], task: Task) -> Outcome:
    if os.getpid() != task.parent:
        _end_with(task.parent)
    return work(task, False)


@cache
def _end_with(pid: int) -> None:
    """Let this worker end when the process above it does, however that is killed."""
    import psutil

    def watch(parent: psutil.Process) -> None:
        with suppress(psutil.NoSuchProcess):
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(1)
        os._exit(1)

    # A backend that the user has set may have its workers on other machines.
    for parent in psutil.Process().parents():
        if parent.pid == pid:
            threading.Thread(target=watch, args=[parent], daemon=True).start()
