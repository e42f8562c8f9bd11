"""The figures of one network, and of one before and after its correction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure
from mne import Label

from .._utils.canvas import color_scale
from .._utils.checks import check_option
from .._utils.docs import documented
from .._utils.types import AxesLike, NetworkLike
from ..connectivity._ghosts import counterpart, strongest
from ._layouts import BIPARTITE, BRAIN, CIRCLE, MATRIX, marks_only
from ._scene import Scene, shown_entries

_LAYOUTS = {"matrix": MATRIX, "bipartite": BIPARTITE, "circle": CIRCLE, "brain": BRAIN}


@documented
def plot_comparison(
    before: NetworkLike,
    after: NetworkLike,
    *,
    kind: str = "matrix",
    labels: Sequence[Label] | None = None,
    leakage: NetworkLike | None = None,
    n_edges: int | None = None,
    difference: bool = True,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a network before and after correction, and after minus before.

    Parameters
    ----------
    before, after : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        One network without and with correction; absolute values are shown. If either
        is from :func:`~mne_harmoni.stats.edge_significance`, both show only the edges
        beyond its threshold.
    kind : "matrix" | "bipartite" | "circle" | "brain"
        The layout.
    labels, leakage, n_edges : various
        As in :func:`plot_bipartite`.
    difference : bool
        Whether to draw the third panel.
    axes : list of Axes | None
        One for each panel.
    %(show_figure)s
    """
    check_option("kind", kind, _LAYOUTS)
    new = Scene.of(after, labels, leakage, before, n_edges, None)
    old = Scene.of(counterpart(before, new.graph), labels, leakage, None, n_edges, None)
    scenes = [old, new]
    sizes = np.hstack([scene.graph.strength[scene.graph.mask] for scene in scenes])
    if difference:
        values = new.graph.strength - old.graph.strength
        if new.graph.threshold is not None:
            values = values * (shown_entries(old.graph) | shown_entries(new.graph))
        attrs = new.graph.attrs | {"signed": True}
        change = replace(new.graph, values=values, attrs=attrs, threshold=None)
        ends = np.divmod(strongest(change, n_edges or len(old.edges) or 1), len(values))
        edges = [(i, j, values[i, j], "edge") for i, j in zip(*ends, strict=True)]
        scenes.append(replace(new, graph=change, edges=edges))
    colors = color_scale(np.r_[sizes, -sizes] if difference else sizes)
    scenes = [replace(scene, colors=colors) for scene in scenes]
    if kind == "matrix":
        scenes = [marks_only(scene) for scene in scenes]
    titles = ["Before", "After", "After minus before"][: len(scenes)]
    return _LAYOUTS[kind].plot(scenes, titles, axes, show)


@documented
def plot_bipartite(
    con: NetworkLike,
    *,
    labels: Sequence[Label] | None = None,
    leakage: NetworkLike | None = None,
    before: NetworkLike | None = None,
    n_edges: int | None = None,
    vmax: float | None = None,
    title: str | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw the seeds in an upper row and the targets in a lower one.

    A vertical line is local coupling. Nodes are grouped by hemisphere and network.
    Above 40 nodes, only the ends of the strongest edges are named.

    Parameters
    ----------
    %(con)s
    %(scene)s
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return BIPARTITE.plot([scene], [title], axes, show)


@documented
def plot_circle(
    con: NetworkLike,
    *,
    labels: Sequence[Label] | None = None,
    leakage: NetworkLike | None = None,
    before: NetworkLike | None = None,
    n_edges: int | None = None,
    vmax: float | None = None,
    title: str | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a network on a circle; ``axes`` must be polar.

    In a cross network, arrows point from seed to target and a loop is local coupling.

    Parameters
    ----------
    %(con)s
    %(scene)s
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return CIRCLE.plot([scene], [title], axes, show)


@documented
def plot_matrix(
    con: NetworkLike,
    *,
    labels: Sequence[Label] | None = None,
    leakage: NetworkLike | None = None,
    before: NetworkLike | None = None,
    n_edges: int | None = None,
    vmax: float | None = None,
    title: str | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw every edge, with seeds in rows; NaN is grey.

    Peaks, ghosts and removed edges are ringed in their line styles.

    Parameters
    ----------
    %(con)s
    %(scene)s
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return MATRIX.plot([marks_only(scene)], [title], axes, show)


@documented
def plot_glass_brain(
    con: NetworkLike,
    labels: Sequence[Label],
    *,
    leakage: NetworkLike | None = None,
    before: NetworkLike | None = None,
    n_edges: int | None = None,
    vmax: float | None = None,
    title: str | None = None,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw a network from the side, from behind and from above.

    Nodes lie at their labels' centres, taken as MNI coordinates; that is right for
    fsaverage and rough for other subjects. A ring is local coupling.

    Parameters
    ----------
    %(con)s
    %(scene)s
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return BRAIN.plot([scene], [title], axes, show)
