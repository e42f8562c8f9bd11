"""Before, after and their difference on one colour scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from .._utils.checks import check_option
from .._utils.types import AxesLike, NetworkLike
from ..ghosts._bundles import counterpart, strongest
from ._bipartite import BIPARTITE
from ._brain import BRAIN
from ._circle import CIRCLE
from ._matrix import MATRIX, marks_only
from ._scene import Scene
from ._style import SIGNED

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from mne import Label

_LAYOUTS = {"matrix": MATRIX, "bipartite": BIPARTITE, "circle": CIRCLE, "brain": BRAIN}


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
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    check_option("kind", kind, _LAYOUTS)
    new = Scene.of(after, labels, leakage, before, n_edges, None)
    old = Scene.of(counterpart(before, new.graph), labels, leakage, None, n_edges, None)
    scenes = [old, new]
    top = (
        max(scene.graph.strength[scene.graph.mask].max(initial=0) for scene in scenes)
        or 1
    )
    colors = ScalarMappable(Normalize(0, top), new.colors.cmap)
    if difference:
        values = new.graph.strength - old.graph.strength
        if new.graph.threshold is not None:
            either = old.graph.shown | new.graph.shown
            values = values * (either if new.graph.directed else either | either.T)
        change = replace(
            new.graph,
            values=values,
            attrs=new.graph.attrs | {"signed": True},
            threshold=None,
        )
        ends = np.divmod(strongest(change, n_edges or len(old.edges) or 1), len(values))
        edges = [(i, j, values[i, j], "edge") for i, j in zip(*ends, strict=True)]
        scenes.append(replace(new, graph=change, edges=edges))
        colors = ScalarMappable(Normalize(-top, top), SIGNED)
    scenes = [
        replace(marks_only(s) if kind == "matrix" else s, colors=colors) for s in scenes
    ]
    titles = ["Before", "After", "After minus before"][: len(scenes)]
    return _LAYOUTS[kind].plot(scenes, titles, axes, show)
