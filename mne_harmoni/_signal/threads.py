"""Control of the linear-algebra libraries' threads."""

from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 - its library must be loaded to be found
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread() -> Any:
    """Return a context in which matrices are multiplied on one thread.

    NumPy and SciPy each bring a pool of threads. In a run of small calls to both,
    the pools fight for the cores and everything takes several times as long.
    """
    return _controller().limit(limits=1, user_api="blas")
