"""What a network figure shows: its nodes, its edges and their one visual code."""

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

STYLES: dict[str, dict[str, Any]] = {
    "removed": {"linewidth": 0.8, "linestyle": "--", "alpha": 0.7, "zorder": 2},
    "ghost": {"linewidth": 0.9, "linestyle": "-", "alpha": 0.3, "zorder": 3},
    "edge": {"linewidth": 1.5, "linestyle": "-", "alpha": 0.9, "zorder": 4},
    "peak": {"linewidth": 2.6, "linestyle": "-", "alpha": 1.0, "zorder": 5},
}
_GREY = "0.45"  # of removed edges
_ARROW = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 14}
_MOST_IN_STYLE = 40  # of the significant edges; the others are drawn faintly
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
    #: Row, column, value and style of each edge, the most telling first.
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
        """Choose the edges and their styles."""
        graph = as_graph(con)
        if before is not None:
            graph = with_threshold(graph, before)
        if n_edges is None:
            n_edges = readable_count(graph)
        strong = "edge" if leakage is None else "peak"
        if before is None:
            table = bundle_table(graph, leakage, n_edges)
            kinds, values = np.where(table.is_peak, strong, "ghost"), table.value
        else:
            table = change_table(before, graph, leakage, n_edges)
            if graph.threshold is not None:  # show evidence, not its absence
                table = table[table.status != "removed"]
            kinds = np.where(table.status == "retained", strong, table.status)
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
        """What the colour bar shows."""
        method = self.graph.attrs.get("method")
        name = _MEASURES.get(str(method), str(method or "value"))
        ratio = self.graph.attrs.get("ratio")
        if ratio is None or not self.graph.directed:
            return name
        return f"{ratio[0]}:{ratio[1]} {name}"

    def band(self, side: int) -> str:
        """Name the seeds (0) or the targets (1), with their band if it is known."""
        role, bands = ("seeds", "targets")[side], self.graph.attrs.get("bands")
        if bands is None:
            return role
        return f"{role}\n{bands[2 * side]:.3g}-{bands[2 * side + 1]:.3g} Hz"

    def groups(self) -> list[tuple[str, list[int]]]:
        """Return the nodes by hemisphere and network, each group with its title."""
        keys = [_group_of(name) for name in self.graph.names]
        for i, label in enumerate(self.labels or []):
            keys[i] = label.hemi, keys[i][1]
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
        places, start = np.empty(len(self.graph.names)), 0.0
        for _, nodes in self.groups():
            places[nodes] = start + np.arange(len(nodes))
            start += len(nodes) + gap
        return places

    def node_colors(self) -> list[ColorType]:
        """Return the labels' colours; nodes without a value are white."""
        dead = self.graph.dead
        own = [getattr(label, "color", None) for label in self.labels or dead]
        return [
            "w" if gone else "0.55" if c is None else c
            for c, gone in zip(own, dead, strict=True)
        ]

    def to_name(self, sides: Sequence[int], room: int) -> list[int]:
        """Return the nodes to name, best first: ends of edges, and all if they fit."""
        n = len(self.graph.names)
        telling = [edge for edge in self.edges if edge[3] in ("peak", "edge")]
        ends = [edge[:2][side] for edge in telling for side in sides]
        return list(dict.fromkeys([*ends, *range(n if n <= room else 0)]))[:room]

    def draw_edges(
        self, ax: Axes, path: Callable[[int, int], Array], arrows: bool = False
    ) -> None:
        """Draw each edge along ``path(row, column)``, an array (2, n_points)."""
        many = len(self.edges) if self.graph.threshold is None else _MOST_IN_STYLE
        if len(self.edges) > many:  # one artist is far faster
            faint = [edge for edge in self.edges[many:] if edge[3] != "removed"][::-1]
            lines = [path(row, column).T for row, column, *_ in faint]
            colors = self.colors.to_rgba(np.array([edge[2] for edge in faint]))
            collection = LineCollection(lines, colors=colors, **STYLES["ghost"])
            ax.add_collection(collection, autolim=False)
        arrows = arrows and self.graph.directed
        for row, column, value, kind in reversed(self.edges[:many]):
            points, gid = path(row, column), f"{kind}:{row}:{column}"
            color = _GREY if kind == "removed" else self.colors.to_rgba(np.array(value))
            ax.add_line(Line2D(*points, color=color, gid=gid, **STYLES[kind]))
            if arrows and row != column and kind in ("peak", "edge"):
                head = _ARROW | {"color": color}
                ax.annotate("", points[:, -1], points[:, -2], arrowprops=head, zorder=6)


def shown_entries(graph: Graph) -> Array:
    """Return where a matrix shows an edge; within a band, that is in both halves."""
    return graph.shown if graph.directed else graph.shown | graph.shown.T


def _group_of(name: str) -> tuple[str, str]:
    """Read the hemisphere and network from a name like ``7Networks_LH_Vis_1-lh``."""
    hemi = name[-2:] if name.endswith(("-lh", "-rh")) else ""
    network = re.match(r"(?:\d+Networks_[LR]H_)?([A-Za-z]+)_.*\d", name)
    return hemi, network[1] if network else ""


def labels_of(graph: Graph, labels: Sequence[Label] | None) -> list[Label] | None:
    """Return the label of each node."""
    if labels is None:
        return None
    if not all(hasattr(label, "hemi") for label in labels):
        raise TypeError("labels must be a list of mne.Label.")
    if not graph.named and len(labels) == len(graph.names):
        return list(labels)
    by_name = {label.name: label for label in labels}
    if missing := [name for name in graph.names if name not in by_name]:
        raise InputError(f"labels lacks the nodes {listing(missing)}.")
    return [by_name[name] for name in graph.names]


@dataclass(frozen=True)
class Layout:
    """One way to draw a scene, and the axes that it needs."""

    draw: Callable[[Axes, Scene], None]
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
        letters = max(len(short(name)) for name in scenes[0].graph.names)
        height = self.size[1] + self.per_letter * letters
        size = (self.size[0] * shape[1] ** 0.85, height * shape[0] ** 0.95)
        figure, flat = canvas(axes, size, shape, polar=self.polar)
        if any((ax.name == "polar") != self.polar for ax in flat):
            need = "must" if self.polar else "must not"
            raise InputError(f"axes {need} be polar for this plot.")
        for ax, scene, title in zip(flat, scenes, titles, strict=True):
            if title:
                ax.set_title(title, loc="left", fontweight="bold", parse_math=False)
            self.draw(ax, scene)
            if scene.graph.threshold is not None and not scene.graph.shown.any():
                box = {"facecolor": "w", "edgecolor": "0.6", "pad": 5}
                place = {"transform": ax.transAxes, "ha": "center", "va": "center"}
                note = "No edge is beyond chance"
                ax.text(0.5, 0.5, note, bbox=box, zorder=9, **place)
        bar = flat[0].figure.colorbar(
            scenes[0].colors, ax=flat, shrink=0.6, fraction=0.04, pad=0.02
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
        """Return one for each style in use."""
        lines = {}
        for scene, (kind, meaning) in product(scenes, _MEANINGS.items()):
            if any(edge[3] == kind for edge in scene.edges):
                color = _GREY if kind == "removed" else self.ink
                lines[kind] = Line2D([], [], color=color, label=meaning, **STYLES[kind])
        return list(lines.values())
