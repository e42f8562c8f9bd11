"""Maps of one value for each channel on the scalp, or for each label on the cortex."""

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

#: Each view's hemisphere, and the viewer's side: -1 is left and 1 is right.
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

    Use it for a column of any table that has a row for each node. For the diagonal of a
    network, :func:`plot_local_topomap` and :func:`plot_local_cortex` are shorter.

    Parameters
    ----------
    values : pandas.Series | dict | xarray.DataArray | array, shape (n_nodes,)
        One number for each node. Give them by name, such as a column of
        :func:`~mne_harmoni.waveform_shape`, or as an array in the order of ``where``.
        NaN is left out of a topomap, and is grey on the cortex.
    where : Info | list of Label
        The channels with their positions, for a topomap, or the labels, for the cortex.
    title : str | None
        The colour bar's title: the quantity and its unit. None takes the name of
        ``values``, or else "Value".
    vlim : tuple of float | None
        The lower and upper limit of the colour scale. None starts it at 0, or makes it
        symmetric if a value is negative.
    ch_type : str | None
        The type of channel to show. None takes the type of the first channel.
    subjects_dir : path-like | None
        The FreeSurfer subjects' folder, as in :func:`plot_local_cortex`.
    axes : Axes | list of Axes | None
        One axes for a topomap, or four for the cortex. None makes a new figure.
    %(show_figure)s

    See Also
    --------
    plot_local_topomap : A network's local coupling on the scalp.
    plot_local_cortex : A network's local coupling on the cortex.

    Examples
    --------
    >>> import mne
    >>> import mne_harmoni as mh
    >>> info = mne.create_info(["Fz", "C3", "C4", "O1", "O2"], 256, "eeg")
    >>> info = info.set_montage("biosemi16")
    >>> share = {"Fz": 0.1, "C3": 0.3, "C4": 0.3, "O1": 0.6, "O2": 0.5}
    >>> figure = mh.viz.plot_values(share, info, title="Harmonic share", show=False)
    """
    node_names = (
        where.ch_names if isinstance(where, Info) else [label.name for label in where]
    )
    if not isinstance(values, Mapping) and np.ndim(values) != 1:
        raise InputError(
            f"values must hold one number a node; got shape {np.shape(values)}."
        )
    series = values.to_series() if hasattr(values, "to_series") else values
    if not isinstance(series, Series | Mapping):
        if len(series) != len(node_names):
            raise InputError(
                f"There are {len(series)} values for {len(node_names)} nodes."
            )
        series = Series(series, node_names)
    series = Series(series)
    if series.dtype.kind not in "biuf" or not series.index.is_unique:
        raise InputError("values must be real numbers, one for each name.")
    numbers = series.to_numpy(float)
    colors = color_scale(numbers)
    if vlim:
        low, high = vlim
        cmap = SIGNED if low < 0 < high else POSITIVE
        colors = ScalarMappable(Normalize(low, high), cmap)
    names = series.index.tolist()
    title = str(title or series.name or "Value")
    if isinstance(where, Info):
        return draw_scalp(names, numbers, where, ch_type, colors, title, axes, show)
    missing = [name for name in names if name not in node_names]
    if missing:
        raise InputError(f"where lacks the labels {listing(missing)}.")
    labels = [where[node_names.index(name)] for name in names]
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
    """Draw a topomap of the channels of one type that have a position and a value."""
    missing = [name for name in names if name not in info.ch_names]
    if missing:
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
    """Draw a value for each label on both inflated hemispheres, from both sides."""
    subject = labels[0].subject
    surfaces = {
        hemi: inflated_surface(subject, hemi, subjects_dir) for hemi in ("lh", "rh")
    }
    figure, panels = canvas(axes, (10, 2.3), (1, 4))
    for ax, (view, (hemi, eye)) in zip(panels, VIEWS.items(), strict=True):
        points, triangles = surfaces[hemi]
        by_vertex = np.full(len(points), np.nan)
        for label, value in zip(labels, values, strict=True):
            half = getattr(label, hemi) if label.hemi == "both" else label
            if half.hemi == hemi:
                by_vertex[half.vertices[half.vertices < len(points)]] = value
        corners = points[triangles]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
        # The cosine of the angle between a triangle's normal and the line of sight.
        facing = eye * normals[:, 0] / lengths
        visible = np.flatnonzero(facing > 0)
        nearness = eye * corners[visible, :, 0].mean(axis=1)
        visible = visible[np.argsort(nearness)]  # far ones first
        # A triangle takes the middle value of its corners, and is darker when seen at a
        # slant.
        face_colors = colors.to_rgba(
            np.sort(by_vertex[triangles[visible]], axis=1)[:, 1]
        )
        face_colors[:, :3] *= 0.7 + 0.3 * facing[visible, None] ** 0.5
        # Each triangle gets corners of its own, and so one colour. A mesh draws many
        # times faster than as many polygons.
        x, y = (corners[visible, :, 1:] * [eye, 1]).reshape(-1, 2).T
        mesh = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
        collection = TriMesh(
            mesh, facecolors=np.repeat(face_colors, 3, axis=0), rasterized=True
        )
        ax.add_collection(collection, autolim=False)
        ax.update_datalim([(x.min(), y.min()), (x.max(), y.max())])
        ax.autoscale_view()
        ax.set_title(view, fontsize=9)
        ax.set_aspect("equal")
        ax.set_axis_off()
    bar = panels[0].figure.colorbar(colors, ax=panels, shrink=0.8)
    bar.set_label(title, parse_math=False)
    return finish(figure, show)


def on_template(subject: str | None) -> bool:
    """Return whether a subject's first vertices are the template's vertices."""
    return subject in (SUBJECT, "fsaverage", "fsaverage6")


def inflated_surface(
    subject: str | None, hemi: str, subjects_dir: FilePath | None
) -> tuple[Array, Array]:
    """Return the vertices and the triangles of an inflated hemisphere."""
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
    """Return a network, its diagonal, and the diagonal's colour scale and title."""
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

    Local coupling is the network's diagonal: the coupling between the two bands within
    each channel. For a network of labels, use :func:`plot_local_cortex`.

    Parameters
    ----------
    con : Connectivity | array, shape (n_channels, n_channels)
        An uncorrected cross-frequency network. Channels with NaN are left out.
    info : Info
        The measurement info, with the channels' positions.
    ch_type : str | None
        The type of channel to show. None takes the type of the first channel.
    vmax : float | None
        The top of the colour scale. None takes the largest value, but at least 0.1.
    %(axes)s
    %(show_figure)s

    See Also
    --------
    plot_local_cortex : The same for a network of labels.
    plot_values : Any value of channels or labels.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> info = mne.create_info(["Fz", "C3", "C4", "O1", "O2"], 256, "eeg")
    >>> info = info.set_montage("biosemi16")
    >>> con = np.diag([0.1, 0.3, 0.3, 0.6, 0.5])
    >>> figure = mh.viz.plot_local_topomap(con, info, show=False)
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

    Local coupling is the network's diagonal: the coupling between the two bands within
    each label. For a network of sensors, use :func:`plot_local_topomap`.

    Parameters
    ----------
    con : Connectivity | array, shape (n_labels, n_labels)
        An uncorrected cross-frequency network. Labels with NaN are grey, like
        unlabelled cortex.
    labels : list of Label
        The labels of the network's nodes.
    subjects_dir : path-like | None
        The FreeSurfer folder that holds the labels' subject. None needs no folder for
        the template or fsaverage, and otherwise takes MNE's ``SUBJECTS_DIR``.
    vmax : float | None
        The top of the colour scale. None takes the largest value, but at least 0.1.
    axes : list of Axes | None
        Four axes: left lateral, left medial, right medial and right lateral. None makes
        a new figure.
    %(show_figure)s

    See Also
    --------
    plot_local_topomap : The same for a network of sensors.
    plot_values : Any value of channels or labels.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> labels = mh.datasets.template_labels(n_labels=4)
    >>> con = np.diag([0.1, 0.3, 0.6, 0.5])
    >>> figure = mh.viz.plot_local_cortex(con, labels, show=False)
    """
    graph, values, colors, title = _local(con, vmax)
    labels = labels_of(graph, labels) or []
    return draw_cortex(labels, values, subjects_dir, colors, title, axes, show)
