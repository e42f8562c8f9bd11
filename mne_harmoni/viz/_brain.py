"""A network in nilearn's glass brain."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from .._utils.types import Array, AxesLike, NetworkLike
from ._scene import Layout, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import Label

VIEWS = {"x": [1, 2], "y": [0, 2], "z": [0, 1]}


def _path(places: Array, row: int, column: int) -> Array:
    if row == column:  # local coupling is a ring
        turn = np.linspace(0, 2 * np.pi, 30)
        return places[row, :, None] + 5 * np.array([np.cos(turn), np.sin(turn)])
    return places[[row, column]].T


@cache
def _outlines() -> dict[str, list[tuple[Path, float]]]:
    """Return nilearn's outlines; it places its own axes, which no layout can follow."""
    from matplotlib.figure import Figure
    from nilearn.plotting import plot_glass_brain as glass

    views = glass(None, display_mode="ortho", figure=Figure(), annotate=False).axes
    return {
        view: [
            (
                patch.get_path().transformed(
                    patch.get_transform() - views[view].ax.transData
                ),
                patch.get_linewidth() / 2,
            )
            for patch in views[view].ax.patches
        ]
        for view in VIEWS
    }


def draw_outline(ax: Axes, view: str) -> None:
    """Draw the glass brain along one axis, in millimetres."""
    paths, widths = zip(*_outlines()[view], strict=True)
    outline = PathCollection(
        paths, facecolors="none", edgecolors="0.75", linewidths=widths
    )
    ax.add_collection(outline, autolim=False)
    ax.set(
        aspect="equal",
        xlim=(-112, 78) if view == "x" else (-95, 95),
        ylim=(-112, 78) if view == "z" else (-90, 100),
    )
    for x, side, text in zip(
        (0.04, 0.96),
        ("left", "right"),
        ("back", "front") if view == "x" else "LR",
        strict=True,
    ):
        ax.text(x, 0.02, text, transform=ax.transAxes, ha=side, fontsize=8)
    ax.set_axis_off()


def label_places(labels: Sequence[Label]) -> Array:
    """Return the labels' centres in millimetres."""
    halves = [[one.lh, one.rh] if one.hemi == "both" else [one] for one in labels]
    points = [np.vstack([half.pos for half in pair]) for pair in halves]
    if not points or not all(part.any() for part in points):
        raise ValueError("The glass brain needs labels with positions (label.pos).")
    return 1000 * np.array([part.mean(axis=0) for part in points])


def _draw(ax: Axes, scene: Scene) -> None:
    places = label_places(scene.labels or [])
    for i, (view, plane) in enumerate(VIEWS.items()):
        draw_outline(inset := ax.inset_axes((i / 3, 0, 1 / 3, 1)), view)
        inset.scatter(
            *places[:, plane].T,
            np.clip(1500 / len(places), 5, 40),
            scene.node_colors(),
            edgecolors="0.3",
            linewidths=0.3,
            zorder=4.5,
        )
        scene.draw_edges(inset, partial(_path, places[:, plane]), arrows=True)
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
    con : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The network; absolute values are shown. Of a test's result, only the
        significant edges are.
    labels, leakage, before, n_edges, vmax, title, axes, show : various
        As in :func:`plot_bipartite`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return BRAIN.plot([scene], [title], axes, show)
