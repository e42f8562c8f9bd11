"""A cache on disk that survives interruptions and several processes at once."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._utils.files import staged
from .._utils.messages import logger


def cache_dir() -> Path:
    """Return the folder of the cache; the number changes with the head model."""
    base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    root = os.environ.get("MNE_HARMONI_CACHE") or Path(base) / "mne-harmoni"
    return Path(root).expanduser() / "template-1"


def cached(
    name: str, write: Callable[[Path], object], read: Callable[[Path], Any]
) -> Any:
    """Read a file from the cache, writing it first if it is absent or damaged.

    Two processes may both write it. They write the same, and each file appears
    whole, so no lock is needed and none can be left behind.
    """
    path = cache_dir() / name
    if path.exists():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)  # MNE's "invalid tag"
                return read(path)
        except Exception:  # a reader can fail in any way on a damaged file
            logger.info(f"Making {path.name} again, because it cannot be read")
    try:
        with suppress(FileExistsError), staged(path) as draft:
            write(draft)
    except OSError as error:
        raise OSError(
            f"Cannot write the template cache in {path.parent} ({error}). Set the "
            "environment variable MNE_HARMONI_CACHE to a folder that you can write to."
        ) from error
    return read(path)
