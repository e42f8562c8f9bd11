"""Where the harmonics are: local 1:n coherence on the scalp and on the cortex."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from .._graphs.graph import Graph, as_graph
from .._utils.checks import check_positive
from .._utils.types import Array, AxesLike, NetworkLike
from ._maps import draw_cortex, draw_scalp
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
    return draw_scalp(names, values, info, ch_type, colors, title, axes, show)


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
    return draw_cortex(labels, values, subjects_dir, colors, title, axes, show)
