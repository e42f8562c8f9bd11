"""A network as a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.transforms import blended_transform_factory

from .._utils.types import AxesLike, NetworkLike
from ._scene import STYLES, Layout, Scene
from ._style import Declutter, literal, short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import Label


def _draw(ax: Axes, scene: Scene) -> None:
    groups, names = scene.groups(), scene.graph.names
    order = [i for _, nodes in groups for i in nodes]
    n, place = len(order), np.argsort(order)
    signed = scene.graph.attrs.get("signed")
    values = (scene.graph.values if signed else scene.graph.strength)[
        np.ix_(order, order)
    ]
    if scene.graph.threshold is not None and not signed:
        shown = (
            scene.graph.shown
            if scene.graph.directed
            else scene.graph.shown | scene.graph.shown.T
        )
        values = values * shown[np.ix_(order, order)]
    if not scene.graph.directed:
        np.fill_diagonal(values, np.nan)
    ax.imshow(
        values, cmap=scene.colors.cmap, norm=scene.colors.norm, interpolation="none"
    )
    ticks = [(place[i], short(names[i])) for i in order[:: 1 if n <= 40 else n // 30]]
    if n > 40 and len(groups) > 1:
        by_size = sorted(groups, key=lambda group: -len(group[1]))
        ticks = [(place[nodes].mean(), title) for title, nodes in by_size]
    for _, nodes in groups[1:]:
        for line in (ax.axhline, ax.axvline):
            line(place[nodes[0]] - 0.5, color="0.4", linewidth=0.4)
    below = blended_transform_factory(ax.transData, ax.transAxes)
    beside = blended_transform_factory(ax.transAxes, ax.transData)
    texts = [
        ax.text(
            -0.015, at, text, transform=beside, ha="right", va="center", **literal(7)
        )
        for at, text in ticks
    ]
    texts += [
        ax.text(
            at,
            -0.015,
            text,
            transform=below,
            rotation=90,
            ha="center",
            va="top",
            **literal(7),
        )
        for at, text in ticks
    ]
    Declutter(ax, texts)
    ax.set(xticks=[], yticks=[])
    if scene.graph.directed:
        pad = 8 + 4.5 * max(len(text) for _, text in ticks)
        ax.set_ylabel(scene.band(0).replace("\n", ", "), labelpad=pad)
        ax.set_xlabel(scene.band(1).replace("\n", ", "), labelpad=pad)
    ring = max(0.4, n / 110) * np.exp(2j * np.pi * np.linspace(0, 1, 24))
    for row, column, _, kind in scene.edges:
        style = STYLES[kind] | {
            "linewidth": STYLES[kind]["linewidth"] * 0.7,
            "color": "k",
        }
        ax.add_line(
            Line2D(
                place[column] + ring.real,
                place[row] + ring.imag,
                gid=f"{kind}:{row}:{column}",
                **style,
            )
        )


MATRIX = Layout(_draw, (7, 6.3), ink="k")


def marks_only(scene: Scene) -> Scene:
    """Keep the edges whose style says more than their colour in the matrix does."""
    plain = ("edge",) if scene.graph.threshold is None else ("edge", "ghost")
    return replace(scene, edges=[edge for edge in scene.edges if edge[3] not in plain])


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
    scene = marks_only(Scene.of(con, labels, leakage, before, n_edges, vmax))
    return MATRIX.plot([scene], [title], axes, show)
