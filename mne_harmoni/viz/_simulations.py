"""Box plots of scores against a known truth."""

from itertools import cycle

from matplotlib.figure import Figure
from pandas import DataFrame

from .._utils.canvas import COLORS, canvas, finish, literal, short
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import AxesLike

_SCORES = {
    "roc_auc": "ROC area",
    "fpr_auc": "FPR area",
    "false_edge": "false edge",
    "genuine_edge": "genuine edge",
}
#: What each score's axis shows. None of them has a unit.
_QUANTITIES = {
    "roc_auc": "Area under the ROC curve",
    "fpr_auc": "Area under the FPR curve",
    "false_edge": "Mean edge strength",
    "genuine_edge": "Mean edge strength",
}


@documented
def plot_simulations(
    scores: DataFrame, *, axes: AxesLike = None, show: bool = True
) -> Figure:
    """Draw the scores of many simulations as box plots.

    There is a panel for each network and score, and in it a box for each condition.

    Parameters
    ----------
    scores : pandas.DataFrame
        The result of :func:`~mne_harmoni.simulation.run_simulations`, or some of its
        rows.
    axes : list of Axes | None
        One axes for each panel. None makes a new figure.
    %(show_figure)s

    See Also
    --------
    mne_harmoni.simulation.run_simulations : Compute the scores.
    plot_roc : The ROC curve of a single network.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> scores = mh.simulation.run_simulations(
    ...     mh.simulation.simulate_pair,
    ...     n_runs=3,
    ...     conditions=["before", "harmoni"],
    ...     duration=20,
    ...     random_state=0,
    ...     verbose=False,
    ... )
    >>> figure = mh.viz.plot_simulations(scores, show=False)
    """
    needed = {"network", "score", "condition", "value"}
    if not needed <= set(getattr(scores, "columns", ())) or scores.empty:
        raise InputError("scores must hold rows of the result of run_simulations.")
    panels = list(scores.groupby(["network", "score"]))
    n_rows = 2 if len(panels) > 4 and len(panels) % 2 == 0 else 1
    shape = n_rows, len(panels) // n_rows
    figure, panel_axes = canvas(axes, (2.6 * shape[1], 3 * n_rows), shape)
    colors = dict(zip(scores.condition.unique(), cycle(COLORS)))
    for ax, ((network, score), rows) in zip(panel_axes, panels, strict=True):
        groups = dict(list(rows.groupby("condition", sort=False).value))
        boxes = ax.boxplot(
            [values.dropna() for values in groups.values()],
            patch_artist=True,
            widths=0.6,
            medianprops={"color": "k"},
            flierprops={"markersize": 3},
        )["boxes"]
        for box, name in zip(boxes, groups, strict=True):
            box.set_facecolor((colors[name], 0.55))
        ticks = range(1, len(groups) + 1)
        ax.set_xticks(ticks, map(short, groups), rotation=90, **literal(9))
        ax.set_xlabel("Condition", fontsize=9)
        ax.set_ylabel(_QUANTITIES.get(score, "Score"), fontsize=9)
        ax.set_title(f"{network}: {_SCORES.get(score, score)}", **literal(10))
    return finish(figure, show)
