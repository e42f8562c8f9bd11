"""Write files and folders so that nobody ever sees half of one."""

import hashlib
import os
import shutil
import socket
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_LITTER = (".ds_store", "thumbs.db", "desktop.ini")
_ABANDONED = 24 * 3600  # seconds, after which another machine's stage counts as dead


def _machine() -> str:
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]


def is_litter(path: Path) -> bool:
    """Tell the files that Finder and Explorer leave in folders."""
    return path.name.lower() in _LITTER or path.name.startswith("._")


def _prefix(target: Path) -> str:
    """Return how its stages begin: briefly, since Windows ends paths at 260."""
    mark = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:6]
    return f".{mark}.partial-"


@contextmanager
def staged(
    target: Path, replace_folder: bool = False, name: str = ""
) -> Iterator[Path]:
    """Yield a path named as ``target`` or ``name``; what is made there takes its place.

    A file replaces the target. A folder does so only with ``replace_folder``, and
    raises FileExistsError otherwise. On any error, the target stays as it was.
    """
    owner = f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    stage = target.parent / f"{_prefix(target)}{owner}"
    draft, old = stage / "new" / (name or target.name), stage / "old"
    draft.parent.mkdir(parents=True)
    try:
        yield draft
        if replace_folder and target.is_dir():
            target.rename(old)  # os.replace refuses a folder that has files
        try:
            draft.replace(target)
        except OSError as error:
            if target.exists():
                raise FileExistsError(f"{target} exists already.") from error
            raise
    finally:
        _clear(stage, target)


def _clear(stage: Path, target: Path) -> None:
    if (stage / "old").exists() and not target.exists():
        (stage / "old").rename(target)
    shutil.rmtree(stage, ignore_errors=True)


def clear_stages(target: Path) -> None:
    """Remove what killed processes left on their way to ``target``, and no more."""
    import psutil

    for stage in target.parent.glob(f"{_prefix(target)}*"):
        machine, pid, _ = stage.name.removeprefix(_prefix(target)).split("-", 2)
        with suppress(OSError):  # its owner has just finished
            if machine == _machine():
                dead = not psutil.pid_exists(int(pid))
            else:
                dead = time.time() - stage.stat().st_mtime > _ABANDONED
            if dead:
                _clear(stage, target)


def check_writable(folder: Path) -> None:
    """Raise now what writing into a folder, or making it, would raise later."""
    nearest = next(p for p in (folder, *folder.parents) if os.path.lexists(p))
    # Not by tempfile, which on Windows tries for ever where it has no permission.
    probe = nearest / f".{uuid.uuid4().hex[:12]}.probe"
    with writing_to(folder):
        try:
            probe.write_bytes(b"\0")
        finally:
            with suppress(OSError):
                probe.unlink()


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Let the system's errors, as of a full disk, name the place."""
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        raise type(error)(
            f"Cannot write to {target}: {os.strerror(error.errno)}."
        ) from error
