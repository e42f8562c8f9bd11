"""Checks of arguments and of memory, with errors that name the way out."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from .errors import InputError
from .types import Band, Seed


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote the first ``most`` names for a message, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def check_option(name: str, value: object, options: Collection[object]) -> None:
    """Raise an error unless the argument ``name`` is one of ``options``."""
    if not (value is None or isinstance(value, str)) or value not in options:
        allowed = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {allowed}; got {value!r}.")


def check_whole(name: str, value: object, least: int) -> int:
    """Return the argument ``name``, checked to be an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}; got {value!r}.")
    return int(value)


def check_multiples(n: object) -> list[int]:
    """Return the argument ``n``, one harmonic or several, as a list of multiples."""
    given = list(n) if isinstance(n, list | tuple | range | np.ndarray) else [n]
    multiples = [check_whole("n", k, 2) for k in given]
    if not multiples or len(set(multiples)) < len(multiples):
        raise InputError(f"n must name each harmonic once; got {n!r}.")
    return multiples


def check_positive(name: str, value: object) -> float:
    """Return the argument ``name``, checked to be a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be finite and above 0; got {value!r}.")
    return float(value)


def _check_pair(name: str, value: object, form: str) -> tuple[object, object]:
    """Return the two items of a pair; ``form`` describes the pair in the error."""
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(value) != (2,):
        raise TypeError(f"{name} must be {form}; got {value!r}.")
    return value[0], value[1]


def check_band(name: str, value: object) -> Band:
    """Return the argument ``name``, checked to be a band with 0 < fmin < fmax."""
    ends = _check_pair(name, value, "(fmin, fmax) in Hz, such as (8, 12)")
    low, high = (check_positive(f"Each limit of {name}", end) for end in ends)
    if low >= high:
        raise InputError(f"{name} must have fmin below fmax; got ({low:g}, {high:g}).")
    return low, high


def check_ratio(value: object) -> tuple[int, int]:
    """Return the argument ``ratio``, checked to be two integers of at least 1."""
    ends = _check_pair("ratio", value, "two whole numbers, such as (1, 2)")
    m, n = (check_whole("Each side of ratio", end, 1) for end in ends)
    return m, n


def available_memory() -> float:
    """Return how many more bytes of memory this process can allocate."""
    import psutil

    free = float(psutil.virtual_memory().available)
    try:  # containers and batch jobs have a limit of their own
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)


def check_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Raise a MemoryError if ``n_bytes`` will not fit, before they are allocated.

    In the message, ``what`` names the result and ``way_out`` says how to make it
    smaller.
    """
    if n_bytes > 2**26:  # up to 64 MiB is not worth asking the system
        free = available_memory()
        if n_bytes > free:
            raise MemoryError(
                f"{what} would need about {n_bytes / 1e9:.1f} GB of memory, but "
                f"{free / 1e9:.1f} GB are free. {way_out}"
            )


def as_generator(random_state: Seed) -> np.random.Generator:
    """Turn None, a seed, a Generator or a RandomState into a Generator."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    return np.random.default_rng(random_state)


def check_probability(name: str, value: object) -> float:
    """Return the argument ``name``, checked to be above 0 and at most 1."""
    number = check_positive(name, value)
    if number > 1:
        raise InputError(f"{name} must be at most 1; got {value!r}.")
    return number
