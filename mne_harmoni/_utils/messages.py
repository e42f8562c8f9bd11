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
_BARS, _FLAGS = ContextVar("bars", default=False), ContextVar("flags", default=False)
_MUTED = ContextVar("muted", default=False)
_NOTED: ContextVar[list[str] | None] = ContextVar("noted", default=None)
_P = ParamSpec("_P")
_R = TypeVar("_R")


def logged(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run a function at the log level of its keyword ``verbose``, and document it."""

    @wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if kwargs.get("verbose") is None:
            return function(*args, **kwargs)
        with mne.use_log_level(kwargs["verbose"]):
            return function(*args, **kwargs)

    return documented(wrapper)


def warn(message: str) -> None:
    """Warn at the caller's line. No log level hides it: it bears on the numbers."""
    if _MUTED.get():
        return
    if (noted := _NOTED.get()) is not None:
        noted.append(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def advice(script: str, command: str) -> str:
    """Return the way out of an error, for a script or for the command."""
    return command if _FLAGS.get() else script


@contextmanager
def _setting(variable: ContextVar[_R], value: _R) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def with_flags() -> AbstractContextManager[None]:
    """Let messages name the command's flags, and no Python."""
    return _setting(_FLAGS, True)


def noting(said: list[str]) -> AbstractContextManager[None]:
    """Add our warnings to a list too, whatever the warning filters do with them."""
    return _setting(_NOTED, said)


@contextmanager
def muted() -> Iterator[None]:
    """Give no warnings, where they would be repeated or bear on no result."""
    with _setting(_MUTED, True):
        yield


@contextmanager
def overheard() -> Iterator[list[str]]:
    """Collect warnings and log lines, in place of showing them."""
    said: list[str] = []

    def keep(message: object, *details: object) -> None:
        text = " ".join(str(message).split())
        if "naming conventions" not in text:  # MNE's wish for names such as _raw.fif
            said.append(text)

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
            yield said
        finally:
            logger.removeFilter(divert)


def with_bars(on: bool) -> AbstractContextManager[None]:
    """Show progress bars even though the log is quiet."""
    return _setting(_BARS, on)


@contextmanager
def quietly() -> Iterator[None]:
    """Keep the steps' chatter out of the log, but not their progress bars."""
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
