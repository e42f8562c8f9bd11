"""A cross-frequency network as two rows of nodes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._utils.types import AxesLike, NetworkLike
from ._scene import Layout, Scene
from ._style import Declutter, literal, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import Label


def _draw(ax: Axes, scene: Scene) -> None:
    n, groups = len(scene.graph.names), scene.groups()
    x = scene.slots(gap=max(0.5, n / 100))
    depth = 0.15
    for side, (y, outward) in enumerate(((1, 1), (0, -1))):
        ax.bar(
            x,
            outward * depth,
            1 if n > 40 else 0.8,
            y,
            color=scene.node_colors(),
            edgecolor="0.3",
            linewidth=0.4 * (n <= 40),
        )
        look = {
            "rotation": 90 * (n > 3),
            "ha": "center",
            "va": ("bottom", "top")[side],
            **literal(7),
        }
        names = [
            ax.text(
                x[i], y + outward * (depth + 0.02), short(scene.graph.names[i]), **look
            )
            for i in scene.to_name([side], 40)
        ]
        Declutter(ax, names)
    box = {"facecolor": "w", "edgecolor": "none", "pad": 0.6, "alpha": 0.85}
    named = [group for group in sorted(groups, key=lambda g: -len(g[1])) if group[0]]
    titles = [
        ax.text(
            x[nodes].mean(),
            y,
            title,
            ha="center",
            va="center",
            bbox=box,
            **literal(6.5),
        )
        for title, nodes in named
        for y in (1 + 0.65 * depth, -0.65 * depth)
    ]
    Declutter(ax, titles, rooms=[len(nodes) for _, nodes in named for _ in range(2)])
    scene.draw_edges(ax, lambda row, column: np.array([[x[row], x[column]], [1, 0]]))
    ax.set(
        xlim=(-0.7, x.max() + 0.7), ylim=(-depth, 1 + depth), xticks=[], frame_on=False
    )
    ax.set_yticks(
        [1 + depth / 2, -depth / 2], [scene.band(0), scene.band(1)], fontsize=9
    )
    ax.tick_params(length=0)
    # The title goes above the longest name.
    longest = max(
        (len(short(scene.graph.names[i])) for i in scene.to_name([0], 40)), default=0
    )
    if title := ax.get_title("left"):
        pad = 8 + 4.3 * (longest if n > 3 else 2)
        ax.set_title(title, loc="left", pad=pad, fontweight="bold", parse_math=False)


BIPARTITE = Layout(_draw, (10, 3.6), per_letter=0.11)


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
    con : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The network; absolute values are shown. Of a test's result, only the
        significant edges are.
    labels : list of Label | None
        The nodes' labels, for their colours and hemispheres.
    leakage : Connectivity | None
        From :func:`~mne_harmoni.label_leakage`. Bundle peaks are then drawn
        strongly and their probable ghosts faintly.
    before : Connectivity | None
        The uncorrected network. Its strong edges that are gone are then dashed.
    n_edges : int | None
        How many edges; by default the strongest 1%, between 10 and 100.
    vmax : float | None
        The top of the colour scale; by default the strongest edge.
    title : str | None
        The title.
    axes : Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return BIPARTITE.plot([scene], [title], axes, show)
