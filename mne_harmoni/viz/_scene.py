"""The content of a network figure: its nodes, its edges and their styles.

A :class:`Scene` says what is drawn, and a :class:`Layout` says where.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType
from mne import Label

from .._data.graph import Graph, as_graph
from .._utils.canvas import canvas, color_scale, finish, short
from .._utils.checks import listing
from .._utils.errors import InputError
from .._utils.types import Array, AxesLike, NetworkLike
from ..connectivity._ghosts import (
    bundle_table,
    change_table,
    readable_count,
    with_threshold,
)

#: The line style of each kind of edge. The higher its zorder, the more it matters.
STYLES: dict[str, dict[str, Any]] = {
    "removed": {"linewidth": 0.8, "linestyle": "--", "alpha": 0.7, "zorder": 2},
    "ghost": {"linewidth": 0.9, "linestyle": "-", "alpha": 0.3, "zorder": 3},
    "edge": {"linewidth": 1.5, "linestyle": "-", "alpha": 0.9, "zorder": 4},
    "peak": {"linewidth": 2.6, "linestyle": "-", "alpha": 1.0, "zorder": 5},
}
_GREY = "0.45"  # the colour of removed edges
_ARROW = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 14}
_MOST_IN_STYLE = 40  # significant edges beyond this number are drawn faintly
_MEANINGS = {
    "peak": "bundle peak",
    "edge": "edge",
    "ghost": "probable ghost",
    "removed": "removed as harmonic",
}
_SIDES = {"lh": "left", "rh": "right", "both": "both"}
_MEASURES = {
    "coh": "coherence",
    "cohy": "coherence",
    "imcoh": "|imag. coherence|",
    "abs_imcoh": "|imag. coherence|",
    "plv": "PLV",
}


@dataclass(frozen=True)
class Scene:
    """A network, ready to be drawn in any layout."""

    graph: Graph
    #: Each edge's row, column, value and key of ``STYLES``, the most important first.
    edges: list[tuple[int, int, float, str]]
    labels: list[Label] | None
    colors: ScalarMappable

    @classmethod
    def of(
        cls,
        con: NetworkLike,
        labels: Sequence[Label] | None,
        leakage: NetworkLike | None,
        before: NetworkLike | None,
        n_edges: int | None,
        vmax: float | None,
    ) -> Scene:
        """Choose the edges to draw and their styles; see ``plot_bipartite``."""
        graph = as_graph(con)
        if before is not None:
            graph = with_threshold(graph, before)
        if n_edges is None:
            n_edges = readable_count(graph)
        strong_kind = "edge" if leakage is None else "peak"
        if before is None:
            table = bundle_table(graph, leakage, n_edges)
            kinds = np.where(table.is_peak, strong_kind, "ghost")
            values = table.value
        else:
            table = change_table(before, graph, leakage, n_edges)
            if graph.threshold is not None:  # show evidence, not its absence
                table = table[table.status != "removed"]
            kinds = np.where(table.status == "retained", strong_kind, table.status)
            values = table.after
        edges = list(zip(table.row, table.column, values, kinds.tolist(), strict=True))
        edges.sort(key=lambda edge: -STYLES[edge[3]]["zorder"])
        colors = color_scale(graph.strength[graph.mask], vmax)
        labels = labels_of(graph, labels)
        if labels and not graph.named:
            graph = replace(graph, names=[label.name for label in labels])
        return cls(graph, edges, labels, colors)

    @property
    def measure(self) -> str:
        """The name of the network's measure, for the colour bar."""
        method = self.graph.attrs.get("method")
        name = _MEASURES.get(str(method), str(method or "edge strength"))
        ratio = self.graph.attrs.get("ratio")
        if ratio is None or not self.graph.directed:
            return name
        return f"{ratio[0]}:{ratio[1]} {name}"

    def band(self, side: int) -> str:
        """Name the seeds (0) or the targets (1), with their band if it is known."""
        role = ("seeds", "targets")[side]
        bands = self.graph.attrs.get("bands")
        if bands is None:
            return role
        return f"{role}\n{bands[2 * side]:.3g}-{bands[2 * side + 1]:.3g} Hz"

    def groups(self) -> list[tuple[str, list[int]]]:
        """Return the nodes by hemisphere and network, each group with its title."""
        keys = [_group_of(name) for name in self.graph.names]
        for i, label in enumerate(self.labels or []):
            keys[i] = label.hemi, keys[i][1]
        # Group by hemisphere alone if the networks are tiny or a hemisphere is unknown.
        if len(set(keys)) > len(keys) / 2 or not all(hemi for hemi, _ in keys):
            keys = [(hemi, "") for hemi, _ in keys]
        groups = []
        for hemi, network in sorted(dict.fromkeys(keys), key=lambda key: key[0]):
            title = f"{hemi[:1].upper()} {network}" if network else _SIDES.get(hemi, "")
            nodes = [i for i, key in enumerate(keys) if key == (hemi, network)]
            groups.append((title, nodes))
        return groups

    def slots(self, gap: float) -> Array:
        """Return each node's place along a line, with ``gap`` between the groups."""
        places = np.empty(len(self.graph.names))
        start = 0.0
        for _, nodes in self.groups():
            places[nodes] = start + np.arange(len(nodes))
            start += len(nodes) + gap
        return places

    def node_colors(self) -> list[ColorType]:
        """Return the labels' colours, or else grey; a node without values is white."""
        colors: list[ColorType] = []
        for node, is_dead in enumerate(self.graph.dead):
            color = getattr(self.labels[node], "color", None) if self.labels else None
            if is_dead:
                color = "w"
            colors.append("0.55" if color is None else color)
        return colors

    def to_name(self, sides: Sequence[int], room: int) -> list[int]:
        """Return up to ``room`` nodes to name, the most important first.

        They are the seeds (side 0) or targets (side 1) of the strong edges, followed by
        all other nodes if every node fits.
        """
        n_nodes = len(self.graph.names)
        strong_edges = [edge for edge in self.edges if edge[3] in ("peak", "edge")]
        nodes = [edge[:2][side] for edge in strong_edges for side in sides]
        if n_nodes <= room:
            nodes.extend(range(n_nodes))
        return list(dict.fromkeys(nodes))[:room]

    def draw_edges(
        self, ax: Axes, path: Callable[[int, int], Array], arrows: bool = False
    ) -> None:
        """Draw each edge along ``path(row, column)``, an array (2, n_points)."""
        n_styled = len(self.edges) if self.graph.threshold is None else _MOST_IN_STYLE
        if len(self.edges) > n_styled:  # one artist is far faster
            faint = [edge for edge in self.edges[n_styled:] if edge[3] != "removed"][
                ::-1
            ]
            lines = [path(row, column).T for row, column, *_ in faint]
            colors = self.colors.to_rgba(np.array([edge[2] for edge in faint]))
            collection = LineCollection(lines, colors=colors, **STYLES["ghost"])
            ax.add_collection(collection, autolim=False)
        arrows = arrows and self.graph.directed
        for row, column, value, kind in reversed(self.edges[:n_styled]):
            points = path(row, column)
            gid = f"{kind}:{row}:{column}"
            color = _GREY if kind == "removed" else self.colors.to_rgba(np.array(value))
            ax.add_line(Line2D(*points, color=color, gid=gid, **STYLES[kind]))
            if arrows and row != column and kind in ("peak", "edge"):
                arrow_style = _ARROW | {"color": color}
                ax.annotate(
                    "", points[:, -1], points[:, -2], arrowprops=arrow_style, zorder=6
                )


def shown_entries(graph: Graph) -> Array:
    """Return the mask of the matrix entries to show; symmetric if undirected."""
    return graph.shown if graph.directed else graph.shown | graph.shown.T


def _group_of(name: str) -> tuple[str, str]:
    """Read the hemisphere and network from a name like ``7Networks_LH_Vis_1-lh``."""
    hemi = name[-2:] if name.endswith(("-lh", "-rh")) else ""
    network = re.match(r"(?:\d+Networks_[LR]H_)?([A-Za-z]+)_.*\d", name)
    return hemi, network[1] if network else ""


def labels_of(graph: Graph, labels: Sequence[Label] | None) -> list[Label] | None:
    """Return the labels in the order of the network's nodes, or None without labels."""
    if labels is None:
        return None
    if not all(hasattr(label, "hemi") for label in labels):
        raise TypeError("labels must be a list of mne.Label.")
    if not graph.named and len(labels) == len(graph.names):
        return list(labels)
    by_name = {label.name: label for label in labels}
    missing = [name for name in graph.names if name not in by_name]
    if missing:
        raise InputError(f"labels lacks the nodes {listing(missing)}.")
    return [by_name[name] for name in graph.names]


@dataclass(frozen=True)
class Layout:
    """One way to draw a scene, and the axes that it needs."""

    draw: Callable[[Axes, Scene], None]
    #: The width and height of one panel, in inches.
    size: tuple[float, float]
    #: Inches of height to add for each letter of the longest name.
    per_letter: float = 0.0
    polar: bool = False
    #: The colour of the edges in the legend.
    ink: str = "#83201d"

    def plot(
        self,
        scenes: Sequence[Scene],
        titles: Sequence[str | None],
        axes: AxesLike,
        show: bool,
    ) -> Figure:
        """Draw scenes next to each other, with one colour bar and one legend."""
        wide = self.size[0] > 1.5 * self.size[1]
        shape = (len(scenes), 1) if wide else (1, len(scenes))
        n_letters = max(len(short(name)) for name in scenes[0].graph.names)
        height = self.size[1] + self.per_letter * n_letters
        size = (self.size[0] * shape[1] ** 0.85, height * shape[0] ** 0.95)
        figure, panels = canvas(axes, size, shape, polar=self.polar)
        if any((ax.name == "polar") != self.polar for ax in panels):
            verb = "must" if self.polar else "must not"
            raise InputError(f"axes {verb} be polar for this plot.")
        for ax, scene, title in zip(panels, scenes, titles, strict=True):
            if title:
                ax.set_title(title, loc="left", fontweight="bold", parse_math=False)
            self.draw(ax, scene)
            if scene.graph.threshold is not None and not scene.graph.shown.any():
                box = {"facecolor": "w", "edgecolor": "0.6", "pad": 5}
                placement = {"transform": ax.transAxes, "ha": "center", "va": "center"}
                note = "No edge is beyond chance"
                ax.text(0.5, 0.5, note, bbox=box, zorder=9, **placement)
        bar = panels[0].figure.colorbar(
            scenes[0].colors, ax=panels, shrink=0.6, fraction=0.04, pad=0.02
        )
        bar.set_label(scenes[0].measure, parse_math=False)
        handles = self._legend_entries(scenes)
        empty = not any(
            scene.edges or scene.graph.strength[scene.graph.mask].any()
            for scene in scenes
        )
        if handles or empty:
            options = {"handles": handles, "frameon": False, "fontsize": 9}
            options["title"] = "no edges" if empty else None
            if axes is None:
                figure.legend(loc="outside lower center", ncols=4, **options)
            else:  # the figure is the caller's, so stay with the colour bar
                bar.ax.legend(loc="upper left", bbox_to_anchor=(0, -0.04), **options)
        return finish(figure, show)

    def _legend_entries(self, scenes: Sequence[Scene]) -> list[Line2D]:
        """Return a legend handle for each style of edge that the scenes use."""
        lines = {}
        for scene, (kind, meaning) in product(scenes, _MEANINGS.items()):
            if any(edge[3] == kind for edge in scene.edges):
                color = _GREY if kind == "removed" else self.ink
                lines[kind] = Line2D([], [], color=color, label=meaning, **STYLES[kind])
        return list(lines.values())
