"""Write files and folders so that nobody ever sees half of one."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """Yield a path with the name of ``target``; what is made there takes its place.

    A file replaces the target. A folder is moved only where none exists, and
    raises FileExistsError otherwise. On any error, the target stays as it was.
    """
    stage = target.parent / f".partial-{uuid.uuid4().hex}"
    stage.mkdir(parents=True)
    try:
        draft = stage / target.name
        yield draft
        try:
            draft.replace(target)
        except OSError as error:
            if target.exists():
                raise FileExistsError(f"{target} exists already.") from error
            raise
    finally:
        shutil.rmtree(stage, ignore_errors=True)
