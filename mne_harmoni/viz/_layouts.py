"""Four ways to draw a network: in two rows, on a circle, as a matrix, in the brain."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.text import Text
from mne import Label

from .._utils.canvas import Declutter, draw_matrix, literal, short
from .._utils.errors import InputError
from .._utils.types import Array
from ._scene import STYLES, Layout, Scene, shown_entries

_RING = 9.0  # the inner radius of the circle's nodes; the outer radius is 10

#: For a view along each axis, the two coordinates that are drawn.
VIEWS = {"x": [1, 2], "y": [0, 2], "z": [0, 1]}


def _draw_nodes(
    ax: Axes, scene: Scene, x: Array, width: float, **extent: float
) -> None:
    """Draw each node as a box at ``x``, with a rim unless there are many nodes."""
    rim = {"edgecolor": "0.3", "linewidth": 0.4 if len(x) <= 40 else 0}
    ax.bar(x, width=width, color=scene.node_colors(), **extent, **rim)


def _draw_rows(ax: Axes, scene: Scene) -> None:
    """Draw the seeds in a row at y = 1, the targets at y = 0, and the edges between."""
    n_nodes = len(scene.graph.names)
    groups = scene.groups()
    x = scene.slots(gap=max(0.5, n_nodes / 100))
    row_height = 0.15
    top_axis = ax.secondary_xaxis("top")
    top_axis.spines["top"].set_visible(False)
    for side, (row, bottom) in enumerate(((top_axis, 1), (ax, -row_height))):
        _draw_nodes(
            ax, scene, x, 1 if n_nodes > 40 else 0.8, height=row_height, bottom=bottom
        )
        nodes = scene.to_name([side], 40)
        names = [short(scene.graph.names[i]) for i in nodes]
        row.set_xticks(x[nodes], names, rotation=90 if n_nodes > 3 else 0, **literal(7))
        row.tick_params(length=0)
        Declutter(row, row.get_xticklabels())
    box = {"facecolor": "w", "edgecolor": "none", "pad": 0.6, "alpha": 0.85}
    text_style = {"ha": "center", "va": "center", "bbox": box, **literal(6.5)}
    titles = []
    rooms = []
    for title, nodes in sorted(groups, key=lambda group: -len(group[1])):
        if title:
            for y in (1 + 0.65 * row_height, -0.65 * row_height):
                titles.append(ax.text(x[nodes].mean(), y, title, **text_style))
                rooms.append(len(nodes))
    Declutter(ax, titles, rooms=rooms)
    scene.draw_edges(ax, lambda row, column: np.array([[x[row], x[column]], [1, 0]]))
    ax.set(
        xlim=(-0.7, x.max() + 0.7), ylim=(-row_height, 1 + row_height), frame_on=False
    )
    bands = scene.band(0), scene.band(1)
    ax.set_yticks([1 + row_height / 2, -row_height / 2], bands, fontsize=9)


BIPARTITE = Layout(_draw_rows, (10, 3.6), per_letter=0.11)


def _draw_circle(ax: Axes, scene: Scene) -> None:
    """Draw the nodes on a circle, and the edges as curves inside it."""
    n_nodes = len(scene.graph.names)
    groups = scene.groups()
    gap = max(0.4, n_nodes / 120) if len(groups) > 1 else 0.0
    width = 360 / (n_nodes + gap * len(groups))
    degrees = (90 + width * (scene.slots(gap) + 0.5 + gap / 2)) % 360
    angles = np.radians(degrees)
    _draw_nodes(ax, scene, angles, np.radians(width), height=1, bottom=_RING)
    ax.set(xticks=[], yticks=[], facecolor="white")
    ax.spines["polar"].set_visible(False)
    places = np.exp(1j * angles)  # on the unit circle of the complex plane
    t = np.linspace(0, 1, 60)  # from the start of an edge to its end

    def path(row: int, column: int) -> Array:
        """Return the angles and radii along an edge, shape (2, n_points)."""
        if row == column:  # local coupling is a loop
            points = places[row] * (_RING - 0.55 + 0.5 * np.exp(2j * np.pi * t))
        else:  # the two directions bend differently, so neither hides the other
            start, end = _RING * places[row], _RING * places[column]
            bend = 0.35 * (start + end) + 0.1j * (end - start)
            points = (1 - t) ** 2 * start + t * (1 - t) * bend + t**2 * end
        return np.array([np.angle(points), np.abs(points)])

    def name(node: int, text: str, **text_style: str) -> Text:
        """Write a text outside a node, pointing away from the centre."""
        on_left = 90 < degrees[node] < 270
        text_style |= {"ha": "right" if on_left else "left", "va": "center"}
        rotation = degrees[node] + 180 if on_left else degrees[node]
        orientation = {"rotation": rotation, "rotation_mode": "anchor"}
        return ax.text(
            angles[node], 10.3, text, **orientation, **text_style, **literal(7)
        )

    scene.draw_edges(ax, path, arrows=True)
    texts = [name(i, short(scene.graph.names[i])) for i in scene.to_name([0, 1], 70)]
    if n_nodes > 70:
        texts[:0] = [
            name(nodes[len(nodes) // 2], title, fontweight="bold")
            for title, nodes in groups
            if title
        ]
    Declutter(ax, texts, radial=True)
    # Room for the names inside the axes keeps them clear of the title and colour bar.
    n_letters = max((len(text.get_text()) for text in texts), default=0)
    ax.set_ylim(0, 10.5 + 0.24 * n_letters)


CIRCLE = Layout(_draw_circle, (8.5, 8), polar=True)


def _draw_matrix(ax: Axes, scene: Scene) -> None:
    """Draw the network as a matrix sorted by group, and ring the scene's edges."""
    graph = scene.graph
    groups = scene.groups()
    order = [i for _, nodes in groups for i in nodes]
    n_nodes = len(order)
    position = np.argsort(order)
    values = graph.values if graph.attrs.get("signed") else graph.strength
    if graph.threshold is not None:
        values = values * shown_entries(graph)
    values = values[np.ix_(order, order)]
    if graph.directed:
        ax.set_ylabel(scene.band(0).replace("\n", ", "))
        ax.set_xlabel(scene.band(1).replace("\n", ", "))
    else:
        ax.set(xlabel="nodes", ylabel="nodes")
        np.fill_diagonal(values, np.nan)
    names = {position[i]: graph.names[i] for i in order}
    if n_nodes > 40 and len(groups) > 1:
        by_size = sorted(groups, key=lambda group: -len(group[1]))
        names = {position[nodes].mean(): title for title, nodes in by_size}
    draw_matrix(ax, values, scene.colors, names)
    for _, nodes in groups[1:]:
        for line in (ax.axhline, ax.axvline):
            line(position[nodes[0]] - 0.5, color="0.4", linewidth=0.4)
    ring = max(0.4, n_nodes / 110) * np.exp(2j * np.pi * np.linspace(0, 1, 24))
    for row, column, _, kind in scene.edges:
        style = STYLES[kind] | {"linewidth": 0.7 * STYLES[kind]["linewidth"]}
        x, y = position[column] + ring.real, position[row] + ring.imag
        ax.add_line(Line2D(x, y, color="k", gid=f"{kind}:{row}:{column}", **style))


MATRIX = Layout(_draw_matrix, (7.4, 6.2), ink="k")


def marks_only(scene: Scene) -> Scene:
    """Keep only the edges that a matrix rings; for the others, the colour says all."""
    plain = ("edge",) if scene.graph.threshold is None else ("edge", "ghost")
    return replace(scene, edges=[edge for edge in scene.edges if edge[3] not in plain])


def _path(places: Array, row: int, column: int) -> Array:
    """Return an edge's path (2, n_points) between ``places`` (n_nodes, 2), in mm."""
    if row == column:  # local coupling is a ring
        angles = np.linspace(0, 2 * np.pi, 30)
        return places[row, :, None] + 5 * np.array([np.cos(angles), np.sin(angles)])
    return places[[row, column]].T


@cache
def _outlines() -> dict[str, list[tuple[Path, float]]]:
    """Return the paths, in mm, and line widths of nilearn's glass brain, by view.

    They are copied out because nilearn places its axes itself, where Matplotlib's
    layout cannot follow them.
    """
    from nilearn.plotting import plot_glass_brain as glass

    views = glass(None, display_mode="ortho", figure=Figure(), annotate=False).axes
    outlines = defaultdict(list)
    for view in VIEWS:
        for patch in views[view].ax.patches:
            to_mm = patch.get_transform() - views[view].ax.transData
            path = patch.get_path().transformed(to_mm)
            outlines[view].append((path, patch.get_linewidth() / 2))
    return outlines


def draw_outline(ax: Axes, view: str) -> None:
    """Draw the glass brain along one axis, in millimetres."""
    paths, widths = zip(*_outlines()[view], strict=True)
    outline = PathCollection(
        paths, facecolors="none", edgecolors="0.75", linewidths=widths
    )
    ax.add_collection(outline, autolim=False)
    ax.set_aspect("equal")
    ax.set_xlim((-112, 78) if view == "x" else (-95, 95))
    ax.set_ylim((-112, 78) if view == "z" else (-90, 100))
    left, right = ("back", "front") if view == "x" else ("L", "R")
    ax.text(0.04, 0.02, left, transform=ax.transAxes, ha="left", fontsize=8)
    ax.text(0.96, 0.02, right, transform=ax.transAxes, ha="right", fontsize=8)
    ax.set_axis_off()


def label_places(labels: Sequence[Label]) -> Array:
    """Return the labels' centres in millimetres, shape (n_labels, 3)."""
    halves = [
        [label.lh, label.rh] if label.hemi == "both" else [label] for label in labels
    ]
    points = [np.vstack([half.pos for half in pair]) for pair in halves]
    if not points or not all(vertices.any() for vertices in points):
        raise InputError("The glass brain needs labels with positions (label.pos).")
    return 1000 * np.array([vertices.mean(axis=0) for vertices in points])


def _draw_brain(ax: Axes, scene: Scene) -> None:
    """Draw the network in three views of the glass brain, as insets of ``ax``."""
    places = label_places(scene.labels or [])
    size = np.clip(1500 / len(places), 5, 40)
    node_style = {"edgecolors": "0.3", "linewidths": 0.3, "zorder": 4.5}
    for i, (view, plane) in enumerate(VIEWS.items()):
        inset = ax.inset_axes((i / 3, 0, 1 / 3, 1))
        draw_outline(inset, view)
        inset.scatter(*places[:, plane].T, size, scene.node_colors(), **node_style)
        scene.draw_edges(inset, partial(_path, places[:, plane]), arrows=True)
    ax.set_axis_off()


BRAIN = Layout(_draw_brain, (10, 3.7))
