"""Curves and box plots of scores against a known truth."""

from collections.abc import Mapping
from itertools import cycle
from typing import TypeAlias

from matplotlib.figure import Figure
from pandas import DataFrame

from .._utils.canvas import (
    COLORS,
    DASHES,
    canvas,
    finish,
    literal,
    literal_legend,
    short,
)
from .._utils.types import AxesLike
from ..stats import FprCurve, RocCurve

Curve: TypeAlias = RocCurve | FprCurve


def _curves(
    curves: Curve | Mapping[str, Curve], kind: type, axes: AxesLike, show: bool
) -> Figure:
    named = curves if isinstance(curves, Mapping) else {"": curves}
    if not named or not all(isinstance(curve, kind) for curve in named.values()):
        raise TypeError(f"curves must be a {kind.__name__} or a dict of them.")
    figure, (ax,) = canvas(axes, (4.5, 4.2))
    lines = []
    for curve, color, dash in zip(named.values(), cycle(COLORS), cycle(DASHES)):
        if isinstance(curve, RocCurve):
            lines += ax.plot(curve.fpr, curve.tpr, dash, color=color)
        else:
            lines += ax.plot(
                curve.thresholds, curve.fpr, dash, color=color, drawstyle="steps-pre"
            )
    names = [
        f"{short(name)} (area {curve.auc:.3f})".strip() for name, curve in named.items()
    ]
    literal_legend(
        ax, lines, names, loc="lower right" if kind is RocCurve else "upper right"
    )
    words = ["Threshold", "False positive ratio", "True positive ratio"][
        kind is RocCurve :
    ]
    ax.set(xlabel=words[0], ylabel=words[1], xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    return finish(figure, show)


def plot_roc(
    curves: Curve | Mapping[str, Curve], *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw ROC curves with their areas.

    Parameters
    ----------
    curves : RocCurve | dict
        From :func:`~mne_harmoni.stats.roc_curve`; several by name.
    axes : Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    return _curves(curves, RocCurve, axes, show)


def plot_fpr(
    curves: Curve | Mapping[str, Curve], *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw false-positive curves with their areas.

    Parameters
    ----------
    curves : FprCurve | dict
        From :func:`~mne_harmoni.stats.fpr_curve`; several by name.
    axes : Axes | None
        Where to draw.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    return _curves(curves, FprCurve, axes, show)


_SCORES = {
    "roc_auc": "ROC area",
    "fpr_auc": "FPR area",
    "false_edge": "false edge",
    "genuine_edge": "genuine edge",
}


def plot_simulations(
    scores: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw a box for each condition, in a panel for each network and score.

    Parameters
    ----------
    scores : pandas.DataFrame
        From :func:`~mne_harmoni.simulation.run_simulations`, or some of its rows.
    axes : list of Axes | None
        One for each panel.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if (
        not {"network", "score", "condition", "value"}
        <= set(getattr(scores, "columns", ()))
        or scores.empty
    ):
        raise ValueError("scores must hold rows of the result of run_simulations.")
    panels = list(scores.groupby(["network", "score"]))
    n_rows = 2 if len(panels) > 4 and len(panels) % 2 == 0 else 1
    shape = n_rows, len(panels) // n_rows
    figure, flat = canvas(axes, (2.6 * shape[1], 3 * n_rows), shape)
    colors = dict(zip(scores.condition.unique(), cycle(COLORS)))
    for ax, ((network, score), rows) in zip(flat, panels, strict=True):
        groups = {
            name: part.value.dropna()
            for name, part in rows.groupby("condition", sort=False)
        }
        boxes = ax.boxplot(
            list(groups.values()),
            patch_artist=True,
            widths=0.6,
            medianprops={"color": "k"},
            flierprops={"markersize": 3},
        )["boxes"]
        for box, name in zip(boxes, groups, strict=True):
            box.set_facecolor((colors[name], 0.55))
        ax.set_xticks(
            range(1, len(groups) + 1), map(short, groups), rotation=90, **literal(9)
        )
        ax.set_title(f"{network}: {_SCORES.get(score, score)}", **literal(10))
    return finish(figure, show)
