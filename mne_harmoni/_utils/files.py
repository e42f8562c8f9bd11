"""Write files and folders atomically, so that a reader never sees a partial one.

The output is first made in a *stage*, a hidden folder beside its target, and then
renamed into place. A stage's name holds the machine and the process that made it.
"""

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
    """Return a short hash of this machine's host name."""
    return hashlib.sha256(socket.gethostname().encode()).hexdigest()[:8]


def is_litter(path: Path) -> bool:
    """Tell whether a file is one that Finder or Explorer leaves in folders."""
    return path.name.lower() in _LITTER or path.name.startswith("._")


def _prefix(target: Path) -> str:
    """Return the start of the names of a target's stages.

    It holds a short hash in place of the target's name, since Windows limits paths to
    260 characters.
    """
    digest = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:6]
    return f".{digest}.partial-"


@contextmanager
def staged(
    target: Path, replace_folder: bool = False, name: str = ""
) -> Iterator[Path]:
    """Yield a temporary path to write to, and move it to ``target`` on success.

    The path's last part is ``name``, or else the target's name. A file replaces an
    existing target. A folder does so only with ``replace_folder``, and raises
    FileExistsError otherwise. On any error, the target stays as it was.
    """
    owner = f"{_machine()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    stage = target.parent / f"{_prefix(target)}{owner}"
    draft = stage / "new" / (name or target.name)
    old = stage / "old"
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
    """Delete a stage, first restoring the old target if nothing has replaced it."""
    if (stage / "old").exists() and not target.exists():
        (stage / "old").rename(target)
    shutil.rmtree(stage, ignore_errors=True)


def clear_stages(target: Path) -> None:
    """Delete the stages of ``target`` that killed processes left behind."""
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
    """Raise an error early if a folder cannot be made or written to."""
    nearest_existing = next(
        path for path in (folder, *folder.parents) if os.path.lexists(path)
    )
    # tempfile is no use here: on Windows it retries for ever without permission.
    probe = nearest_existing / f".{uuid.uuid4().hex[:12]}.probe"
    with writing_to(folder):
        try:
            probe.write_bytes(b"\0")
        finally:
            with suppress(OSError):
                probe.unlink()


@contextmanager
def writing_to(target: Path) -> Iterator[None]:
    """Add the target's path to errors of the operating system, such as a full disk."""
    try:
        yield
    except OSError as error:
        if not error.errno:
            raise
        raise type(error)(
            f"Cannot write to {target}: {os.strerror(error.errno)}."
        ) from error
