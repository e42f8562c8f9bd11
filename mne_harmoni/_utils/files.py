"""Write files and folders so that nobody ever sees half of one."""

import glob
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staged(target: Path, replace_folder: bool = False) -> Iterator[Path]:
    """Yield a path with the name of ``target``; what is made there takes its place.

    A file replaces the target. A folder does so only with ``replace_folder``, and
    raises FileExistsError otherwise. On any error, the target stays as it was.
    """
    stage = target.parent / f".{target.name}.partial-{uuid.uuid4().hex}"
    draft, old = stage / "new" / target.name, stage / "old"
    draft.parent.mkdir(parents=True)
    try:
        yield draft
        if replace_folder and target.is_dir():
            target.rename(old)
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
    """Remove what killed processes left on their way to ``target``."""
    for stage in target.parent.glob(f".{glob.escape(target.name)}.partial-*"):
        _clear(stage, target)
