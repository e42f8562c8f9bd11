"""A network on mne-connectivity's circle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.types import Array, AxesLike, NetworkLike
from ._scene import Layout, Scene
from ._style import Declutter, literal, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import Label

_RING = 9.0  # where mne-connectivity's nodes begin; they end at 10


def _draw(ax: Axes, scene: Scene) -> None:
    from mne_connectivity.viz import plot_connectivity_circle

    n, groups = len(scene.graph.names), scene.groups()
    gap = max(0.4, n / 120) * (len(groups) > 1)
    width = 360 / (n + gap * len(groups))
    degrees = (90 + width * (scene.slots(gap) + 0.5 + gap / 2)) % 360
    # It draws the ring. Its own edges and names cannot take our styles, so they go.
    old = {*ax.patches, *ax.texts}
    plot_connectivity_circle(
        np.ones(1),
        [""] * n,
        (np.zeros(1, int), np.zeros(1, int)),
        node_angles=degrees,
        node_width=width,
        node_colors=scene.node_colors(),
        facecolor="white",
        vmin=0,
        vmax=1,
        node_edgecolor="0.3",
        node_linewidth=0.4 * (n <= 40),
        colorbar=False,
        interactive=False,
        ax=ax,
        show=False,
    )
    for artist in {*ax.patches, *ax.texts} - old - {*ax.containers[-1]}:
        artist.remove()
    places, t = np.exp(1j * np.radians(degrees)), np.linspace(0, 1, 60)

    def path(row: int, column: int) -> Array:
        if row == column:  # local coupling is a loop
            points = places[row] * (_RING - 0.55 + 0.5 * np.exp(2j * np.pi * t))
        else:  # the two directions bend differently, so neither hides the other
            a, b = _RING * places[row], _RING * places[column]
            points = (
                (1 - t) ** 2 * a
                + t * (1 - t) * (0.35 * (a + b) + 0.1j * (b - a))
                + t**2 * b
            )
        return np.array([np.angle(points), np.abs(points)])

    def name(angle: float, text: str, **look: Any) -> Any:
        left = 90 < angle % 360 < 270
        return ax.text(
            np.radians(angle),
            10.3,
            text,
            rotation=angle + 180 * left,
            va="center",
            ha="right" if left else "left",
            rotation_mode="anchor",
            **literal(7),
            **look,
        )

    scene.draw_edges(ax, path, arrows=True)
    texts = [
        name(degrees[i], short(scene.graph.names[i])) for i in scene.to_name([0, 1], 70)
    ]
    if n > 70:
        texts[:0] = [
            name(degrees[nodes[len(nodes) // 2]], title, fontweight="bold")
            for title, nodes in groups
            if title
        ]
    Declutter(ax, texts, radial=True)
    # Room for the names inside the axes keeps them clear of the title and colour bar.
    ax.set_ylim(
        0, 10.5 + 0.24 * max((len(text.get_text()) for text in texts), default=0)
    )


CIRCLE = Layout(_draw, (8.5, 8), polar=True)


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
    return CIRCLE.plot([scene], [title], axes, show)
