"""Control of the linear-algebra libraries' threads."""

from __future__ import annotations

from contextlib import AbstractContextManager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    """Return the controller of the thread pools; it is slow to make, so cached."""
    import scipy.linalg  # noqa: F401 - its library must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Return a context in which matrices are multiplied on one thread.

    NumPy and SciPy each bring a pool of threads. In a run of small calls to both,
    the pools fight for the cores and everything takes several times as long.
    """
    return _controller().limit(limits=1, user_api="blas")
