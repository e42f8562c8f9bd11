"""ROC and false-positive curves of a network against a known truth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle
from typing import TypeAlias

import numpy as np
from pandas import DataFrame

from .._data.graph import as_graph
from .._data.results import Result
from .._utils.canvas import COLORS, DASHES, canvas, finish, literal_legend, short
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, AxesLike, Figure, NetworkLike


@dataclass(frozen=True, repr=False)
class RocCurve(Result):
    """The result of :func:`roc_curve`.

    Parameters
    ----------
    fpr : array, shape (n_thresholds,)
        The false positive ratio at each threshold, rising from 0 to 1.
    tpr : array, shape (n_thresholds,)
        The true positive ratio at each threshold, rising from 0 to 1.
    thresholds : array
        Infinity, then every distinct edge value in falling order.
    auc : float
        The area under the curve: 1 is perfect.

    See Also
    --------
    roc_curve : The function that returns this result.
    """

    fpr: Array
    tpr: Array
    thresholds: Array
    auc: float

    def _found(self) -> str:
        return f"area {self.auc:.3f}, where 1 is perfect"

    def to_data_frame(self) -> DataFrame:
        """Return the curve as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each ``threshold``, with ``fpr`` and ``tpr``.
        """
        return DataFrame(
            {"threshold": self.thresholds, "fpr": self.fpr, "tpr": self.tpr}
        )

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the curve, as :func:`~mne_harmoni.viz.plot_roc` does.

        Parameters
        ----------
        %(axes)s
        %(show_figure)s
        """
        return plot_roc(self, axes=axes, show=show)


@dataclass(frozen=True, repr=False)
class FprCurve(Result):
    """The result of :func:`fpr_curve`.

    Parameters
    ----------
    fpr : array
        The false positive ratio at each threshold. It holds from the previous threshold
        up to this one.
    thresholds : array
        0, every distinct value of a false edge in rising order, and 1.
    auc : float
        The area under this staircase: 0 is perfect.

    See Also
    --------
    fpr_curve : The function that returns this result.
    """

    fpr: Array
    thresholds: Array
    auc: float

    def _found(self) -> str:
        return f"area {self.auc:.3f}, where 0 is perfect"

    def to_data_frame(self) -> DataFrame:
        """Return the curve as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each ``threshold``, with ``fpr``.
        """
        return DataFrame({"threshold": self.thresholds, "fpr": self.fpr})

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the curve, as :func:`~mne_harmoni.viz.plot_fpr` does.

        Parameters
        ----------
        %(axes)s
        %(show_figure)s
        """
        return plot_fpr(self, axes=axes, show=show)


def _edges(
    con: NetworkLike, truth: NetworkLike, directed: bool | None
) -> tuple[Array, Array]:
    """Return each edge's absolute value and whether it is genuine, both (n_edges,)."""
    if directed is None and "ratio" in getattr(truth, "attrs", {}):
        directed = as_graph(truth, "truth").directed
    graph = as_graph(con, directed=directed)
    if not graph.mask.any():
        raise InputError("con has no edges: it is all NaN or has a single node.")
    if truth is None:
        return graph.strength[graph.mask], np.zeros(graph.mask.sum(), bool)
    known = as_graph(truth, "truth", directed=True).aligned(graph, "truth")
    ratios = [list(map(int, g.attrs.get("ratio", ()))) for g in (graph, known)]
    if all(ratios) and ratios[0] != ratios[1]:
        raise InputError(f"con has the ratio {ratios[0]}, but truth has {ratios[1]}.")
    genuine = np.nan_to_num(known.strength)
    if not np.isin(genuine, (0, 1)).all():
        raise InputError("truth must hold only 0 and 1. Are con and truth swapped?")
    genuine = genuine if graph.directed else genuine + genuine.T
    return graph.strength[graph.mask], genuine[graph.mask] > 0


def _reaching(values: Array, weights: Array, thresholds: Array) -> Array:
    """Return the share of the weight on values that reach each threshold."""
    order = np.argsort(values)
    above = np.r_[np.cumsum(weights[order][::-1])[::-1], 0]
    total = above[0] if above[0] else 1
    return above[np.searchsorted(values[order], thresholds)] / total


def roc_curve(
    con: NetworkLike,
    truth: NetworkLike,
    *,
    weighted: bool = True,
    directed: bool | None = None,
) -> RocCurve:
    r"""Score a network against a known truth by its ROC curve.

    The curve is exact: every distinct value is a threshold. It needs both true and
    false edges; where there are no true ones, use :func:`fpr_curve`.

    With the absolute network :math:`T`, the truth :math:`G` and the entries
    :math:`T_p` that reach :math:`p`,

    .. math:: \mathrm{TPR} = \sum G T_p / \sum G T,

    and the FPR likewise with :math:`1 - G`, as in the Harmoni paper.

    Parameters
    ----------
    con : Connectivity | array, shape (n_nodes, n_nodes)
        The network. NaN edges are left out.
    truth : Connectivity | array, shape (n_nodes, n_nodes)
        The true network: 1 for a genuine edge and 0 for none. Named nodes are matched
        by name.
    weighted : bool
        Whether each edge counts by its value. False counts edges instead of summing
        them, which is the usual ROC.
    directed : bool | None
        Whether the edge from A to B differs from the edge from B to A. A directed
        (cross) network keeps its diagonal; an undirected one does not. None reads it
        from the container, or takes a symmetric or half-filled matrix as undirected.

    Returns
    -------
    RocCurve
        With ``fpr``, ``tpr``, ``thresholds`` and ``auc``.

    See Also
    --------
    fpr_curve : Score the false edges alone.
    mne_harmoni.viz.plot_roc : Draw several curves together.

    Examples
    --------
    The genuine edge is the strongest, so the area is 1.

    >>> import mne_harmoni as mh
    >>> mh.stats.roc_curve([[0.1, 0.6], [0.2, 0.1]], [[0, 1], [0, 0]]).auc
    1.0
    """
    values, genuine = _edges(con, truth, directed)
    if genuine.all() or not genuine.any():
        raise InputError(
            "A ROC curve needs both true and false edges. Where there are no true "
            "ones, use fpr_curve."
        )
    thresholds = np.r_[np.inf, np.unique(values)[::-1]]
    ratios = []
    for strengths in (values[~genuine], values[genuine]):
        # Edges that are all 0 have no weight, but still pass the last threshold.
        weights = strengths if weighted and strengths.any() else np.ones(len(strengths))
        ratios.append(_reaching(strengths, weights, thresholds))
    fpr, tpr = ratios
    return RocCurve(fpr, tpr, thresholds, float(np.trapezoid(tpr, fpr)))


def fpr_curve(
    con: NetworkLike,
    truth: NetworkLike | None = None,
    *,
    weighted: bool = True,
    directed: bool | None = None,
) -> FprCurve:
    r"""Score a network's false edges: their ratio against a threshold from 0 to 1.

    Unlike :func:`roc_curve`, this needs no true edges.

    The ratio is that of :func:`roc_curve`. Its exact area is
    :math:`\sum T^2 / \sum T` over the false edges, or their mean if unweighted.

    Parameters
    ----------
    con : Connectivity | array, shape (n_nodes, n_nodes)
        The network, with absolute values up to 1. NaN edges are left out.
    truth : Connectivity | array, shape (n_nodes, n_nodes) | None
        The true network: 1 for a genuine edge and 0 for none. None takes every edge as
        false.
    weighted : bool
        Whether each edge counts by its value. False counts edges instead of summing
        them.
    directed : bool | None
        Whether the edge from A to B differs from the edge from B to A. None infers it,
        as in :func:`roc_curve`.

    Returns
    -------
    FprCurve
        With ``fpr``, ``thresholds`` and ``auc``.

    See Also
    --------
    roc_curve : Score true against false edges.
    mne_harmoni.viz.plot_fpr : Draw several curves together.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> curve = mh.stats.fpr_curve([[0.1, 0.6], [0.2, 0.1]], weighted=False)
    >>> round(curve.auc, 2)
    0.25
    """
    values, genuine = _edges(con, truth, directed)
    false_values = values[~genuine]
    if not len(false_values):
        raise InputError("truth leaves no false edges.")
    if false_values.max() > 1 + 1e-6:
        raise InputError(
            f"con must not exceed 1; its largest value is {false_values.max():g}."
        )
    false_values = np.minimum(false_values, 1)
    thresholds = np.unique(np.r_[0, false_values, 1])
    fpr = _reaching(
        false_values,
        false_values if weighted else np.ones(len(false_values)),
        thresholds,
    )
    return FprCurve(fpr, thresholds, float(np.diff(thresholds) @ fpr[1:]))


Curve: TypeAlias = RocCurve | FprCurve


def _curves(
    curves: Curve | Mapping[str, Curve], kind: type, axes: AxesLike, show: bool
) -> Figure:
    """Draw one curve or a dict of curves, which must all be of the class ``kind``."""
    named = curves if isinstance(curves, Mapping) else {"": curves}
    if not named or not all(isinstance(curve, kind) for curve in named.values()):
        raise TypeError(f"curves must be a {kind.__name__} or a dict of them.")
    figure, (ax,) = canvas(axes, (4.5, 4.2))
    lines, names = [], []
    for (name, curve), color, dash in zip(named.items(), cycle(COLORS), cycle(DASHES)):
        if isinstance(curve, RocCurve):
            lines += ax.plot(curve.fpr, curve.tpr, dash, color=color)
        else:
            points = curve.thresholds, curve.fpr
            lines += ax.plot(*points, dash, color=color, drawstyle="steps-pre")
        names.append(f"{short(name)} (area {curve.auc:.3f})".strip())
    if kind is RocCurve:
        literal_legend(ax, lines, names, loc="lower right")
        ax.set(xlabel="False positive ratio", ylabel="True positive ratio")
    else:
        literal_legend(ax, lines, names, loc="upper right")
        ax.set(xlabel="Threshold on the edges' size", ylabel="False positive ratio")
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return finish(figure, show)


@documented
def plot_roc(
    curves: Curve | Mapping[str, Curve], *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw ROC curves with their areas.

    Parameters
    ----------
    curves : RocCurve | dict
        A result of :func:`~mne_harmoni.stats.roc_curve`, or several in a dict by their
        names in the legend.
    %(axes)s
    %(show_figure)s

    See Also
    --------
    mne_harmoni.stats.roc_curve : Compute a curve.
    plot_fpr : Draw false-positive curves.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> curve = mh.stats.roc_curve([[0.1, 0.6], [0.2, 0.1]], [[0, 1], [0, 0]])
    >>> figure = mh.viz.plot_roc({"corrected": curve}, show=False)
    """
    return _curves(curves, RocCurve, axes, show)


@documented
def plot_fpr(
    curves: Curve | Mapping[str, Curve], *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw false-positive curves with their areas.

    Parameters
    ----------
    curves : FprCurve | dict
        A result of :func:`~mne_harmoni.stats.fpr_curve`, or several in a dict by their
        names in the legend.
    %(axes)s
    %(show_figure)s

    See Also
    --------
    mne_harmoni.stats.fpr_curve : Compute a curve.
    plot_roc : Draw ROC curves.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> curve = mh.stats.fpr_curve([[0.1, 0.6], [0.2, 0.1]])
    >>> figure = mh.viz.plot_fpr({"corrected": curve}, show=False)
    """
    return _curves(curves, FprCurve, axes, show)
