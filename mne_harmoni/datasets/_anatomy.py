"""The template's surfaces and conductor, from files that nilearn and MNE ship."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np
from mne.bem import ConductorModel
from platformdirs.unix import Unix

from .._utils.files import staged
from .._utils.messages import logger
from .._utils.types import Array, Attrs

SUBJECT = "fsaverage5"
HEMIS = {"lh": "left", "rh": "right"}
SURFACES = {
    "white": "white_matter",
    "pial": "pial",
    "inflated": "inflated",
    "sphere": "sphere",
}

_SKULL_SHARE = 0.5  # how far the outer skull lies from the inner skull to the scalp
_THICKEST_SKULL = 0.008  # metres; towards the neck the scalp is far away


def shipped(name: str) -> Path:
    """Return the path of one of MNE's fsaverage files."""
    return Path(mne.__file__).parent / "data" / "fsaverage" / f"fsaverage-{name}.fif"


def _surface(name: str) -> Attrs:
    """Read one of MNE's fsaverage surfaces, in metres."""
    return mne.read_bem_surfaces(shipped(name), verbose=False)[0]


@cache
def cortex(hemi: str, surface: str) -> tuple[Array, Array]:
    """Return the vertices (mm) and triangles of an fsaverage5 surface."""
    from nilearn.datasets import load_fsaverage

    mesh = load_fsaverage(SUBJECT)[SURFACES[surface]].parts[HEMIS[hemi]]
    return np.asarray(mesh.coordinates, float), np.asarray(mesh.faces)


def scalp_along(directions: Array, origin: Array) -> Array:
    """Return the distance in metres from ``origin`` to the scalp along unit vectors."""
    scalp = _surface("head")
    corners = scalp["rr"][scalp["tris"]] - origin
    # A ray meets a triangle if it is a positive mix of the three corners.
    mix = np.tensordot(np.linalg.inv(corners), directions, (1, 1)).swapaxes(0, 1)
    inverse_distances = np.where(mix.min(axis=0) > -1e-9, mix.sum(axis=0), 0)
    return 1 / inverse_distances.max(axis=0)


def onto_scalp(points: Array) -> Array:
    """Move points (MRI coordinates) onto the scalp, along rays from the centre."""
    centre = _surface("inner_skull-bem")["rr"].mean(axis=0)
    rays = (points - centre) / np.linalg.norm(points - centre, axis=1, keepdims=True)
    return centre + rays * scalp_along(rays, centre)[:, None]


def conductor() -> ConductorModel:
    """Solve a three-layer boundary-element model with 1,280 triangles a layer."""
    skull = _surface("inner_skull-bem")
    inner = skull["rr"]
    # In batches, since each ray is tested against every triangle of the scalp.
    scalp = np.vstack([onto_scalp(vertices) for vertices in np.array_split(inner, 20)])
    outward = scalp - inner
    gap = np.linalg.norm(outward, axis=1, keepdims=True)
    share = np.minimum(_SKULL_SHARE, _THICKEST_SKULL / gap)
    layers = {
        "inner_skull": inner,
        "outer_skull": inner + outward * share,
        "outer_skin": inner + outward,
    }
    with TemporaryDirectory() as folder:
        bem = Path(folder, SUBJECT, "bem")
        bem.mkdir(parents=True)
        for name, points in layers.items():
            mne.write_surface(bem / f"{name}.surf", 1000 * points, skull["tris"])
        model = mne.make_bem_model(SUBJECT, ico=3, subjects_dir=folder, verbose=False)
    return mne.make_bem_solution(model, verbose=False)


def cache_dir() -> Path:
    """Return the folder of the cache; the number changes with the head model."""
    # Unix's convention on every system, so that it is ~/.cache/mne-harmoni everywhere.
    root = os.environ.get("MNE_HARMONI_CACHE") or Unix("mne-harmoni").user_cache_dir
    return Path(root).expanduser() / "template-1"


def cached(
    name: str, write: Callable[[Path], object], read: Callable[[Path], Any]
) -> Any:
    """Read a file from the cache, writing it first if it is absent or damaged.

    Two processes may both write it. They write the same contents, and each file appears
    atomically, so no lock is needed and none can be left behind.
    """
    path = cache_dir() / name
    if path.exists():
        try:
            # MNE only warns of an "invalid tag" in a damaged file.
            with warnings.catch_warnings(action="error", category=RuntimeWarning):
                return read(path)
        except (OSError, ValueError, IndexError, RuntimeWarning):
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
