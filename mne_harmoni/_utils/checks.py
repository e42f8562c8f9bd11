"""Checks of arguments and of memory, with errors that name the way out."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from .errors import InputError
from .types import Band, Seed


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote some names for a message."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def check_option(name: str, value: object, options: Collection[object]) -> None:
    """Require one of ``options``."""
    if not (value is None or isinstance(value, str)) or value not in options:
        allowed = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {allowed}; got {value!r}.")


def check_whole(name: str, value: object, least: int) -> int:
    """Require a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < least:
        raise InputError(f"{name} must be at least {least}; got {value!r}.")
    return int(value)


def check_multiples(n: object) -> list[int]:
    """Return one or several harmonics as a list."""
    given = list(n) if isinstance(n, list | tuple | range | np.ndarray) else [n]
    multiples = [check_whole("n", k, 2) for k in given]
    if not multiples or len(set(multiples)) < len(multiples):
        raise InputError(f"n must name each harmonic once; got {n!r}.")
    return multiples


def check_positive(name: str, value: object) -> float:
    """Require a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not 0 < float(value) < np.inf:
        raise InputError(f"{name} must be finite and above 0; got {value!r}.")
    return float(value)


def _two(name: str, value: object, form: str) -> tuple[object, object]:
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(value) != (2,):
        raise TypeError(f"{name} must be {form}; got {value!r}.")
    return value[0], value[1]


def check_band(name: str, value: object) -> Band:
    """Require ``(fmin, fmax)`` with 0 < fmin < fmax."""
    ends = _two(name, value, "(fmin, fmax) in Hz, such as (8, 12)")
    low, high = (check_positive(f"Each limit of {name}", end) for end in ends)
    if low >= high:
        raise InputError(f"{name} must have fmin below fmax; got ({low:g}, {high:g}).")
    return low, high


def check_ratio(value: object) -> tuple[int, int]:
    """Require two whole numbers from 1 up."""
    ends = _two("ratio", value, "two whole numbers, such as (1, 2)")
    m, n = (check_whole("Each side of ratio", end, 1) for end in ends)
    return m, n


def available_memory() -> float:
    """Return the bytes that this process can still take."""
    import psutil

    free = float(psutil.virtual_memory().available)
    try:  # containers and batch jobs have a limit of their own
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return free
    return min(free, limit - psutil.Process().memory_info().rss)


def check_memory(n_bytes: float, what: str, way_out: str) -> None:
    """Refuse a result that cannot fit, before any of it is allocated."""
    if n_bytes > 2**26 and n_bytes > (free := available_memory()):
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
    """Require a number above 0 and at most 1."""
    if (number := check_positive(name, value)) > 1:
        raise InputError(f"{name} must be at most 1; got {value!r}.")
    return number
