"""A network in nilearn's glass brain."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.patches import PathPatch

from .._utils.types import Array, AxesLike, NetworkLike
from ._scene import Layout, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import Label

_VIEWS = {"x": [1, 2], "y": [0, 2], "z": [0, 1]}


def _path(places: Array, row: int, column: int) -> Array:
    if row == column:  # local coupling is a ring
        turn = np.linspace(0, 2 * np.pi, 30)
        return places[row, :, None] + 5 * np.array([np.cos(turn), np.sin(turn)])
    return places[[row, column]].T


def _draw(ax: Axes, scene: Scene) -> None:
    from matplotlib.figure import Figure
    from nilearn.plotting import plot_glass_brain as glass

    halves = [
        [one.lh, one.rh] if one.hemi == "both" else [one] for one in scene.labels or []
    ]
    points = [np.vstack([half.pos for half in pair]) for pair in halves]
    if not points or not all(part.any() for part in points):
        raise ValueError("The glass brain needs labels with positions (label.pos).")
    places = 1000 * np.array([part.mean(axis=0) for part in points])
    # nilearn places its own axes, which a layout cannot follow; so take its outlines.
    views = glass(None, display_mode="ortho", figure=Figure(), annotate=False).axes
    for i, (view, plane) in enumerate(_VIEWS.items()):
        inset = ax.inset_axes((i / 3, 0, 1 / 3, 1))
        for patch in views[view].ax.patches:
            outline = PathPatch(
                patch.get_path().transformed(
                    patch.get_transform() - views[view].ax.transData
                ),
                fill=False,
                color="0.75",
                linewidth=patch.get_linewidth() / 2,
            )
            inset.add_patch(outline)
        size = np.clip(1500 / len(places), 5, 40)
        inset.scatter(
            *places[:, plane].T,
            size,
            scene.node_colors(),
            edgecolors="0.3",
            linewidths=0.3,
            zorder=4.5,
        )
        scene.draw_edges(inset, partial(_path, places[:, plane]), arrows=True)
        inset.set(
            aspect="equal",
            xlim=(-112, 78) if view == "x" else (-95, 95),
            ylim=(-112, 78) if view == "z" else (-90, 100),
        )
        for x, text in zip(
            (0.04, 0.96), ("back", "front") if view == "x" else "LR", strict=True
        ):
            inset.text(
                x,
                0.02,
                text,
                transform=inset.transAxes,
                ha="left" if x < 0.5 else "right",
                fontsize=8,
            )
        inset.set_axis_off()
    ax.set_axis_off()


BRAIN = Layout(_draw, (10, 3.7))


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
    con : Connectivity | array, shape (n_nodes, n_nodes)
        The network; absolute values are shown.
    labels, leakage, before, n_edges, vmax, title, axes, show : various
        As in :func:`plot_bipartite`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return BRAIN.plot([scene], [title], axes, show)
