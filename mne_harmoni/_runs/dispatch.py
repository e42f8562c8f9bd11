"""Hand tasks to local cores or a Dask cluster, through joblib."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, cast

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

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
        n_workers = -1 if connected else min(effective_n_jobs(n_jobs), len(tasks))
        if n_workers == 1:
            yield from (process(task, bars) for task in tasks)
            return
        backend = {"backend": "dask", "client": connected} if connected else {}
        # Dask moves a dead worker's tasks itself, but local pools break as a whole.
        # Halving what is left finds the file to blame, and lets the others finish.
        batches = [list(tasks)]
        while batches:
            left = {task.folder: task for task in batches.pop()}
            alone = len(left) == 1
            try:
                with parallel_config(**backend):
                    run = Parallel(
                        n_workers, return_as="generator_unordered", batch_size=1
                    )
                    for outcome in run(
                        delayed(process)(task, False) for task in list(left.values())
                    ):
                        del left[outcome.task.folder]
                        yield outcome
            except Exception as error:
                rest = list(left.values())
                if alone:
                    yield Outcome(
                        rest[0],
                        "failed",
                        [
                            "Its worker died, perhaps out of memory. "
                            f"{one_line(error)[:120]}"
                        ],
                    )
                else:
                    batches += [
                        half
                        for half in (rest[len(rest) // 2 :], rest[: len(rest) // 2])
                        if half
                    ]
