"""Anatomical atlases of fsaverage by name, through MNE's fetchers."""

from pathlib import Path

import mne

from .._utils.messages import warn
from .._utils.types import FilePath

ATLASES = (
    "aparc",
    "aparc.a2009s",
    "aparc_sub",
    "Yeo2011_7Networks_N1000",
    "Yeo2011_17Networks_N1000",
)


def is_atlas(annot: FilePath | None) -> bool:
    """Tell an atlas's name from a path."""
    return isinstance(annot, str) and annot in ATLASES


def atlas_file(name: str) -> Path | None:
    """Return an atlas's left annotation; warn and return None if it cannot be had."""
    data = Path(mne.get_config("MNE_DATA") or Path.home() / "mne_data")
    root = Path(
        mne.get_config("SUBJECTS_DIR") or data / "MNE-fsaverage-data"
    ).expanduser()
    left, right = (
        root / "fsaverage" / "label" / f"{h}.{name}.annot" for h in ("lh", "rh")
    )
    try:
        if not (left.is_file() and right.is_file()):
            root.mkdir(parents=True, exist_ok=True)
            mne.datasets.fetch_fsaverage(root, verbose=False)
            if name == "aparc_sub":
                mne.datasets.fetch_aparc_sub_parcellation(root, verbose=False)
    except (OSError, ValueError, RuntimeError) as error:
        warn(
            f"The atlas {name} is not in {root} and cannot be downloaded "
            f"({type(error).__name__}), so the labels are geometric, not anatomical."
        )
        return None
    return left
