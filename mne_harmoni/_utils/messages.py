"""Logging, warnings and progress, following MNE's log level."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeAlias, TypeVar

import mne
from tqdm import tqdm

from .docs import documented

Verbose: TypeAlias = bool | str | int | None
logger: logging.Logger = mne.utils.logger

_PACKAGE = str(Path(__file__).parents[1])
#: Whether progress bars are shown whatever the log level.
_BARS = ContextVar("bars", default=False)
#: Whether messages are worded for the command line.
_FLAGS = ContextVar("flags", default=False)
#: Whether ``warn`` is silenced.
_MUTED = ContextVar("muted", default=False)
#: A list to which ``warn`` also appends its messages.
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_P = ParamSpec("_P")
_R = TypeVar("_R")


def logged(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a function to run at the log level of its keyword ``verbose``.

    The shared entries of its docstring are filled in too.
    """

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if kwargs.get("verbose") is None:
            return function(*args, **kwargs)
        with mne.use_log_level(kwargs["verbose"]):
            return function(*args, **kwargs)

    return documented(wrapper)


def warn(message: str) -> None:
    """Give a RuntimeWarning that points at the first caller outside this package.

    No log level hides it, since these warnings bear on the results.
    """
    if _MUTED.get():
        return
    noted = _NOTED.get()
    if noted is not None:
        noted.append(message)
    frame = inspect.currentframe()
    stacklevel = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        stacklevel += 1
    warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)


def advice(script: str, command: str) -> str:
    """Choose a message's wording: ``command`` on the command line, else ``script``."""
    return command if _FLAGS.get() else script


@contextmanager
def _setting(variable: ContextVar[_R], value: _R) -> Iterator[None]:
    """Set a context variable for the duration of a ``with`` block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def with_flags() -> AbstractContextManager[None]:
    """Return a context in which messages name command-line flags, not Python code."""
    return _setting(_FLAGS, True)


def noting(said: list[str]) -> AbstractContextManager[None]:
    """Return a context in which ``warn`` also appends its messages to ``said``.

    They are appended whatever the warning filters do with them.
    """
    return _setting(_NOTED, said)


@contextmanager
def muted() -> Iterator[None]:
    """Silence ``warn``, where its warnings would be repeated or bear on no result."""
    with _setting(_MUTED, True):
        yield


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect warnings, raised or logged, in the yielded list, and show nothing."""
    messages: list[str] = []

    def keep(message: object, *details: object) -> None:
        text = " ".join(str(message).split())
        if "naming conventions" not in text:  # MNE's wish for names such as _raw.fif
            messages.append(text)

    # catch_warnings does not see what is logged, and a result's record needs that too.
    def divert(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            keep(record.getMessage())
        return False

    with mne.use_log_level("warning"), warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = keep  # type: ignore[assignment]
        logger.filters.insert(0, divert)  # before those of any outer listener
        try:
            yield messages
        finally:
            logger.removeFilter(divert)


def with_bars(on: bool) -> AbstractContextManager[None]:
    """Return a context in which, if ``on``, progress bars show at any log level."""
    return _setting(_BARS, on)


@contextmanager
def quietly() -> Iterator[None]:
    """Log only warnings and errors, but keep any progress bars that would be shown."""
    with (
        with_bars(_BARS.get() or logger.isEnabledFor(logging.INFO)),
        mne.use_log_level(max(logging.WARNING, logger.getEffectiveLevel())),
    ):
        yield


def progress(total: float, title: str) -> tqdm:
    """Return a progress bar that appears once a job has taken two seconds."""
    return tqdm(
        total=total,
        desc=title,
        delay=2,
        leave=False,
        disable=not (_BARS.get() or logger.isEnabledFor(logging.INFO)),
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    )
