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

    The panels share one colour scale, and show absolute values. To mark the removed
    edges in a single panel, give ``before`` to :func:`plot_bipartite` instead.

    Parameters
    ----------
    before : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The uncorrected network.
    after : Connectivity | EdgeSignificance | array, shape (n_nodes, n_nodes)
        The corrected network. If either network is from
        :func:`~mne_harmoni.stats.edge_significance`, both show only the edges beyond
        its threshold.
    kind : "matrix" | "bipartite" | "circle" | "brain"
        The layout: that of :func:`plot_matrix`, :func:`plot_bipartite`,
        :func:`plot_circle` or :func:`plot_glass_brain`.
    labels : list of Label | None
        The nodes' labels, which give their colours and hemispheres. The layout
        ``"brain"`` needs them.
    leakage : Connectivity | None
        The result of :func:`~mne_harmoni.label_leakage`. With it, the strongest edge of
        each bundle is drawn strongly, and its probable ghosts faintly.
    n_edges : int | None
        How many edges to draw. None draws the strongest 1%, but between 10 and 100.
    difference : bool
        Whether to draw the third panel, after minus before.
    axes : list of Axes | None
        One axes for each panel. None makes a new figure.
    %(show_figure)s

    See Also
    --------
    plot_matrix : One network as a matrix.
    mne_harmoni.classify_edges :
        A table of the edges that a correction kept and removed.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_pair(4, duration=30, random_state=0)
    >>> before = mh.mn_connectivity(sim.raw, (8, 12), verbose=False)
    >>> after = mh.mn_connectivity(
    ...     sim.raw, (8, 12), correction="harmoni", verbose=False
    ... )
    >>> figure = mh.viz.plot_comparison(before, after, show=False)
    """
    check_option("kind", kind, _LAYOUTS)
    after_scene = Scene.of(after, labels, leakage, before, n_edges, None)
    before_scene = Scene.of(
        counterpart(before, after_scene.graph), labels, leakage, None, n_edges, None
    )
    scenes = [before_scene, after_scene]
    strengths = np.hstack([scene.graph.strength[scene.graph.mask] for scene in scenes])
    if difference:
        values = after_scene.graph.strength - before_scene.graph.strength
        if after_scene.graph.threshold is not None:
            values = values * (
                shown_entries(before_scene.graph) | shown_entries(after_scene.graph)
            )
        attrs = after_scene.graph.attrs | {"signed": True}
        change = replace(after_scene.graph, values=values, attrs=attrs, threshold=None)
        ends = np.divmod(
            strongest(change, n_edges or len(before_scene.edges) or 1), len(values)
        )
        edges = [(i, j, values[i, j], "edge") for i, j in zip(*ends, strict=True)]
        scenes.append(replace(after_scene, graph=change, edges=edges))
    # A difference can be negative, so with it the scale is symmetric.
    colors = color_scale(np.r_[strengths, -strengths] if difference else strengths)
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

    This layout suits cross-frequency networks, in which the seeds and the targets are
    different bands. A vertical line is local coupling. Nodes are grouped by hemisphere
    and network. Above 40 nodes, only the ends of the strongest edges are named.

    Parameters
    ----------
    %(con)s
    %(scene)s

    See Also
    --------
    plot_circle : The strongest edges on a circle.
    plot_matrix : Every edge, as a matrix.
    plot_glass_brain : The strongest edges in the brain.
    plot_comparison : A network before and after correction.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_pair(4, duration=30, random_state=0)
    >>> con = mh.mn_connectivity(sim.raw, (8, 12), verbose=False)
    >>> figure = mh.viz.plot_bipartite(con, show=False)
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
    """Draw a network on a circle.

    In a cross-frequency network, arrows point from seed to target, and a loop is local
    coupling. If ``axes`` is given, it must be polar. To see every edge and not only the
    strongest, use :func:`plot_matrix`.

    Parameters
    ----------
    %(con)s
    %(scene)s

    See Also
    --------
    plot_bipartite : Seeds and targets in two rows.
    plot_matrix : Every edge, as a matrix.
    plot_glass_brain : The strongest edges in the brain.
    plot_comparison : A network before and after correction.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_pair(4, duration=30, random_state=0)
    >>> con = mh.mn_connectivity(sim.raw, (8, 12), verbose=False)
    >>> figure = mh.viz.plot_circle(con, show=False)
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
    """Draw every edge of a network as a matrix, with the seeds in rows.

    NaN is grey. The peaks of bundles, their ghosts and removed edges are ringed, each
    in its line style. To see where the edges lie, use :func:`plot_glass_brain`.

    Parameters
    ----------
    %(con)s
    %(scene)s

    See Also
    --------
    plot_bipartite : Seeds and targets in two rows.
    plot_circle : The strongest edges on a circle.
    plot_glass_brain : The strongest edges in the brain.
    plot_comparison : A network before and after correction.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> sim = mh.simulation.simulate_pair(4, duration=30, random_state=0)
    >>> con = mh.mn_connectivity(sim.raw, (8, 12), verbose=False)
    >>> figure = mh.viz.plot_matrix(con, show=False)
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
    """Draw a network of labels in the brain, from the side, from behind and from above.

    Nodes lie at their labels' centres, taken as MNI coordinates; that is right for
    fsaverage and rough for other subjects. A ring is local coupling. For a network of
    channels, use :func:`plot_matrix` or :func:`plot_circle`.

    Parameters
    ----------
    %(con)s
    %(scene)s

    See Also
    --------
    plot_bipartite : Seeds and targets in two rows.
    plot_circle : The strongest edges on a circle.
    plot_matrix : Every edge, as a matrix.
    plot_comparison : A network before and after correction.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> labels = mh.datasets.template_labels(n_labels=4)
    >>> con = np.zeros((4, 4))
    >>> con[0, 3] = 0.6
    >>> figure = mh.viz.plot_glass_brain(con, labels, show=False)
    """
    scene = Scene.of(con, labels, leakage, before, n_edges, vmax)
    return BRAIN.plot([scene], [title], axes, show)
