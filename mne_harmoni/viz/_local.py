"""Where the harmonics are: local 1:n coherence on the scalp and on the cortex."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import mne
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from .._graphs.graph import Graph, as_graph
from .._recording.objects import has_position
from .._utils.canvas import canvas, finish
from .._utils.checks import check_positive, listing
from .._utils.types import Array, AxesLike, FilePath, NetworkLike
from ..datasets._anatomy import SUBJECT, cortex
from ._scene import labels_of
from ._style import POSITIVE

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Info, Label


def _local(
    con: NetworkLike, vmax: float | None
) -> tuple[Graph, Array, ScalarMappable, str]:
    graph = as_graph(con)
    ratio = graph.attrs.get("ratio")
    if graph.attrs and not graph.directed:
        raise ValueError(
            "Local coupling is the diagonal of a cross network; con is none."
        )
    values = np.diag(graph.strength)
    # A corrected network holds only rounding there, which must not fill the scale.
    top = (
        max(np.nan_to_num(values).max(), 0.1)
        if vmax is None
        else check_positive("vmax", vmax)
    )
    title = (
        "local coupling" if ratio is None else f"local {ratio[0]}:{ratio[1]} coupling"
    )
    return graph, values, ScalarMappable(Normalize(0, top), POSITIVE), title


def plot_local_topomap(
    con: NetworkLike,
    info: Info,
    *,
    ch_type: str | None = None,
    vmax: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the local coupling of a cross network of sensors on the scalp.

    Parameters
    ----------
    con : Connectivity | array, shape (n_channels, n_channels)
        An uncorrected cross network. NaN channels are left out.
    info : Info
        With the channels' positions.
    ch_type : str | None
        The type of channels to show; by default that of the first.
    vmax : float | None
        The top of the colour scale.
    axes : Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    graph, values, colors, title = _local(con, vmax)
    names = (
        graph.names if graph.named or len(values) != info["nchan"] else info.ch_names
    )
    if missing := [name for name in names if name not in info.ch_names]:
        raise ValueError(f"info lacks the channels {listing(missing)}.")
    rows = np.array([info.ch_names.index(name) for name in names])
    types = np.array(info.get_channel_types())[rows]
    keep = (types == (ch_type or types[0])) & np.isfinite(values)
    keep &= np.array([has_position(info["chs"][row]) for row in rows])
    if keep.sum() < 2:
        raise ValueError(
            "A scalp map needs two or more channels with positions and values."
        )
    figure, (ax,) = canvas(axes, (4.5, 3.8))
    mne.viz.plot_topomap(
        values[keep],
        mne.pick_info(info, rows[keep], verbose=False),
        axes=ax,
        cmap=POSITIVE,
        vlim=(0, colors.norm.vmax),
        contours=0,
        show=False,
    )
    ax.figure.colorbar(colors, ax=ax, label=title, shrink=0.7)
    return finish(figure, show)


def plot_local_cortex(
    con: NetworkLike,
    labels: Sequence[Label],
    *,
    subjects_dir: str | PathLike[str] | None = None,
    vmax: float | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the local coupling of a cross network of labels on the inflated cortex.

    Parameters
    ----------
    con : Connectivity | array, shape (n_labels, n_labels)
        An uncorrected cross network. NaN labels are grey, like unlabelled cortex.
    labels : list of Label
        Its labels.
    subjects_dir : path-like | None
        Where the labels' subject is. Not needed for the template or fsaverage.
    vmax : float | None
        The top of the colour scale.
    axes : list of Axes | None
        Four: left lateral, left medial, right medial, right lateral.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    graph, values, colors, title = _local(con, vmax)
    labels = labels_of(graph, labels) or []
    surfaces = {
        hemi: _inflated(labels[0].subject, hemi, subjects_dir) for hemi in ("lh", "rh")
    }
    figure, flat = canvas(axes, (10, 2.3), (1, 4))
    for ax, hemi, eye in zip(
        flat, ("lh", "lh", "rh", "rh"), (-1, 1, -1, 1), strict=True
    ):
        points, triangles = surfaces[hemi]
        by_vertex = np.full(len(points), np.nan)
        for label, value in zip(labels, values, strict=True):
            half = getattr(label, hemi) if label.hemi == "both" else label
            if half.hemi == hemi:
                by_vertex[half.vertices[half.vertices < len(points)]] = value
        corners = points[triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = (
            eye * normals[:, 0] / np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
        )
        seen = np.flatnonzero(facing > 0)
        seen = seen[
            np.argsort(eye * corners[seen, :, 0].mean(axis=1))
        ]  # far ones first
        shade = colors.to_rgba(np.sort(by_vertex[triangles[seen]], axis=1)[:, 1])
        shade[:, :3] *= 0.7 + 0.3 * facing[seen, None] ** 0.5
        flat_corners = corners[seen, :, 1:] * [eye, 1]
        ax.add_collection(
            PolyCollection(flat_corners, color=shade, linewidths=0.2, rasterized=True)
        )
        ax.autoscale_view()
        side = "lateral" if (hemi == "lh") == (eye < 0) else "medial"
        ax.set_title(f"{'left' if hemi == 'lh' else 'right'} {side}", fontsize=9)
        ax.set_aspect("equal")
        ax.set_axis_off()
    flat[0].figure.colorbar(colors, ax=flat, label=title, shrink=0.8)
    return finish(figure, show)


def on_template(subject: str | None) -> bool:
    """Tell whether a subject's vertices begin with the template's."""
    return subject in (SUBJECT, "fsaverage", "fsaverage6")


def _inflated(
    subject: str | None, hemi: str, subjects_dir: FilePath | None
) -> tuple[Array, Array]:
    if subjects_dir is None and on_template(subject):
        return cortex(hemi, "inflated")
    subjects_dir = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if subjects_dir is None or subject is None:
        raise ValueError(
            f"To draw labels of the subject {subject!r}, give subjects_dir and set "
            "label.subject."
        )
    return mne.read_surface(Path(subjects_dir, subject, "surf", f"{hemi}.inflated"))
