"""A value for each channel on the scalp, or for each label on the cortex."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import mne
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import TriMesh
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from mne import Info, Label
from pandas import Series
from xarray import DataArray

from .._data.graph import Graph, as_graph
from .._data.objects import has_position
from .._utils.canvas import POSITIVE, SIGNED, canvas, color_scale, finish
from .._utils.checks import listing
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, AxesLike, FilePath, NetworkLike
from ..datasets._anatomy import SUBJECT, cortex
from ._scene import labels_of

#: Each view's hemisphere, and the sign of x at the eye.
VIEWS = {
    "left lateral": ("lh", -1),
    "left medial": ("lh", 1),
    "right medial": ("rh", -1),
    "right lateral": ("rh", 1),
}


@documented
def plot_values(
    values: Mapping[str, float] | DataArray | Array,
    where: Info | Sequence[Label],
    *,
    title: str | None = None,
    vlim: tuple[float, float] | None = None,
    ch_type: str | None = None,
    subjects_dir: FilePath | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw any value of channels as a topomap, or of labels on the cortex.

    Parameters
    ----------
    values : pandas.Series | dict | xarray.DataArray | array, shape (n_nodes,)
        By name, such as a column of :func:`~mne_harmoni.waveform_shape`; or an array
        in the order of ``where``. NaN is left out of a topomap, and grey on the cortex.
    where : Info | list of Label
        The channels with their positions, or the labels.
    title : str | None
        The colour bar's title; by default the values' name.
    vlim : tuple of float | None
        The colour scale; by default from 0, or symmetric if a value is negative.
    ch_type : str | None
        The type of channels to show; by default that of the first.
    subjects_dir : path-like | None
        As in :func:`plot_local_cortex`.
    axes : Axes | list of Axes | None
        One for a topomap, and four for the cortex.
    %(show_figure)s
    """
    known = where.ch_names if isinstance(where, Info) else [one.name for one in where]
    if not isinstance(values, Mapping) and np.ndim(values) != 1:
        raise InputError(
            f"values must hold one number a node; got shape {np.shape(values)}."
        )
    series = values.to_series() if hasattr(values, "to_series") else values
    if not isinstance(series, Series | Mapping):
        if len(series) != len(known):
            raise InputError(f"There are {len(series)} values for {len(known)} nodes.")
        series = Series(series, known)
    series = Series(series)
    if series.dtype.kind not in "biuf" or not series.index.is_unique:
        raise InputError("values must be real numbers, one for each name.")
    numbers = series.to_numpy(float)
    colors = color_scale(numbers)
    if vlim:
        low, high = vlim
        cmap = SIGNED if low < 0 < high else POSITIVE
        colors = ScalarMappable(Normalize(low, high), cmap)
    names, title = series.index.tolist(), str(title or series.name or "")
    if isinstance(where, Info):
        return draw_scalp(names, numbers, where, ch_type, colors, title, axes, show)
    if missing := [name for name in names if name not in known]:
        raise InputError(f"where lacks the labels {listing(missing)}.")
    labels = [where[known.index(name)] for name in names]
    return draw_cortex(labels, numbers, subjects_dir, colors, title, axes, show)


def draw_scalp(
    names: Sequence[str],
    values: Array,
    info: Info,
    ch_type: str | None,
    colors: ScalarMappable,
    title: str,
    axes: AxesLike,
    show: bool,
) -> Figure:
    """Draw the channels of one type that have a position and a value."""
    if missing := [name for name in names if name not in info.ch_names]:
        raise InputError(f"info lacks the channels {listing(missing)}.")
    rows = np.array([info.ch_names.index(name) for name in names])
    types = np.array(info.get_channel_types())[rows]
    keep = (types == (ch_type or types[0])) & np.isfinite(values)
    keep &= np.array([has_position(info["chs"][row]) for row in rows])
    if keep.sum() < 2:
        raise InputError(
            "A scalp map needs two or more channels with positions and values."
        )
    figure, (ax,) = canvas(axes, (4.5, 3.8))
    mne.viz.plot_topomap(
        values[keep],
        mne.pick_info(info, rows[keep], verbose=False),
        axes=ax,
        cmap=colors.cmap,
        vlim=(colors.norm.vmin, colors.norm.vmax),
        contours=0,
        show=False,
    )
    ax.figure.colorbar(colors, ax=ax, shrink=0.7).set_label(title, parse_math=False)
    return finish(figure, show)


def draw_cortex(
    labels: Sequence[Label],
    values: Array,
    subjects_dir: FilePath | None,
    colors: ScalarMappable,
    title: str,
    axes: AxesLike,
    show: bool,
) -> Figure:
    """Draw both hemispheres from both sides."""
    subject = labels[0].subject
    surfaces = {
        hemi: inflated_surface(subject, hemi, subjects_dir) for hemi in ("lh", "rh")
    }
    figure, flat = canvas(axes, (10, 2.3), (1, 4))
    for ax, (view, (hemi, eye)) in zip(flat, VIEWS.items(), strict=True):
        points, triangles = surfaces[hemi]
        by_vertex = np.full(len(points), np.nan)
        for label, value in zip(labels, values, strict=True):
            half = getattr(label, hemi) if label.hemi == "both" else label
            if half.hemi == hemi:
                by_vertex[half.vertices[half.vertices < len(points)]] = value
        corners = points[triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
        facing = eye * normals[:, 0] / lengths
        seen = np.flatnonzero(facing > 0)
        nearness = eye * corners[seen, :, 0].mean(axis=1)
        seen = seen[np.argsort(nearness)]  # far ones first
        shade = colors.to_rgba(np.sort(by_vertex[triangles[seen]], axis=1)[:, 1])
        shade[:, :3] *= 0.7 + 0.3 * facing[seen, None] ** 0.5
        # Each triangle gets corners of its own, and so one colour. A mesh draws many
        # times faster than as many polygons.
        x, y = (corners[seen, :, 1:] * [eye, 1]).reshape(-1, 2).T
        mesh = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
        own = TriMesh(mesh, facecolors=np.repeat(shade, 3, axis=0), rasterized=True)
        ax.add_collection(own, autolim=False)
        ax.update_datalim([(x.min(), y.min()), (x.max(), y.max())])
        ax.autoscale_view()
        ax.set_title(view, fontsize=9)
        ax.set_aspect("equal")
        ax.set_axis_off()
    bar = flat[0].figure.colorbar(colors, ax=flat, shrink=0.8)
    bar.set_label(title, parse_math=False)
    return finish(figure, show)


def on_template(subject: str | None) -> bool:
    """Tell whether a subject's vertices begin with the template's."""
    return subject in (SUBJECT, "fsaverage", "fsaverage6")


def inflated_surface(
    subject: str | None, hemi: str, subjects_dir: FilePath | None
) -> tuple[Array, Array]:
    if subjects_dir is None and on_template(subject):
        return cortex(hemi, "inflated")
    subjects_dir = subjects_dir or mne.get_config("SUBJECTS_DIR")
    if subjects_dir is None or subject is None:
        raise InputError(
            f"To draw labels of the subject {subject!r}, give subjects_dir and set "
            "label.subject."
        )
    return mne.read_surface(Path(subjects_dir, subject, "surf", f"{hemi}.inflated"))


def _local(
    con: NetworkLike, vmax: float | None
) -> tuple[Graph, Array, ScalarMappable, str]:
    graph = as_graph(con)
    ratio = graph.attrs.get("ratio")
    if graph.attrs and not graph.directed:
        raise InputError(
            "Local coupling is the diagonal of a cross network; con is none."
        )
    values = np.diag(graph.strength)
    # A corrected network holds only rounding there, which must not fill the scale.
    colors = color_scale(np.r_[values, 0.1], vmax)
    kind = "local" if ratio is None else f"local {ratio[0]}:{ratio[1]}"
    return graph, values, colors, f"{kind} coupling"


@documented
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
    %(axes)s
    %(show_figure)s
    """
    graph, values, colors, title = _local(con, vmax)
    by_position = not graph.named and len(values) == info["nchan"]
    names = info.ch_names if by_position else graph.names
    return draw_scalp(names, values, info, ch_type, colors, title, axes, show)


@documented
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
    %(show_figure)s
    """
    graph, values, colors, title = _local(con, vmax)
    labels = labels_of(graph, labels) or []
    return draw_cortex(labels, values, subjects_dir, colors, title, axes, show)
