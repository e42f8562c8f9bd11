"""Coupling as a course over the epoch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mne_connectivity import SpectroTemporalConnectivity
from xarray import Dataset

from .._data.containers import Courses, Edge
from .._signal.analytic import runs_of
from .._utils.canvas import COLORS, canvas, finish, literal, literal_legend, short
from .._utils.checks import check_probability
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, AxesLike

_Couplings: TypeAlias = (
    "SpectroTemporalConnectivity | Sequence[SpectroTemporalConnectivity]"
)

_MOST_EDGES = 3
_METHODS = dict.fromkeys(("imcoh", "abs_imcoh"), "Absolute imaginary coherence")
_METHODS |= {"plv": "Phase-locking value"}


@documented
def plot_coupling_over_time(
    couplings: _Couplings | Mapping[str, _Couplings],
    *,
    edges: Sequence[Edge] | None = None,
    test: Dataset | None = None,
    alpha: float = 0.05,
    axes: AxesLike = None,
    show: bool = True,
) -> Figure:
    """Draw some edges' absolute values over time, each in a panel.

    Of several people, the line is the mean and the band its standard error. The dotted
    line is the mean that chance gives a typical edge.

    Parameters
    ----------
    couplings : SpectroTemporalConnectivity | list | dict
        From :func:`~mne_harmoni.coupling_over_time`: one, a list with one for each
        person, or either by the name of a condition.
    edges : list of tuple | None
        The (seed, target) names to draw. None takes the three with the smallest
        p-values in ``test``, or else those that change most.
    test : xarray.Dataset | None
        From :func:`~mne_harmoni.stats.time_clusters`, to shade its clusters.
    alpha : float
        The p-value up to which a cluster is shaded.
    axes : list of Axes | None
        One for each edge.
    %(show_figure)s
    """
    check_probability("alpha", alpha)
    named = couplings if isinstance(couplings, Mapping) else {"": couplings}
    sides = [
        list(one) if isinstance(one, Sequence) else [one] for one in named.values()
    ]
    if not sides or not all(sides):
        raise InputError("couplings is empty, or one of its conditions is.")
    everyone = [one for side in sides for one in side]
    edges = _telling(Courses.of(everyone), test) if edges is None else edges
    courses = Courses.of(everyone, edges)
    count, cuts = len(courses.edges), np.cumsum([len(side) for side in sides])[:-1]
    columns = min(count, _MOST_EDGES)
    shape = -(-count // columns), columns
    if axes is None:
        figure, flat = canvas(None, (3.3 * columns + 0.6, 2.8 * shape[0]), shape)
    else:
        figure, flat = canvas(axes, (0, 0), (1, count))
    colors = list(islice(cycle(COLORS[1:]), len(sides)))
    for k, (ax, edge) in enumerate(zip(flat, courses.edges, strict=False)):
        parts = np.split(courses.values[:, k], cuts), np.split(courses.chance, cuts)
        for values, chance, color in zip(*parts, colors, strict=True):
            _draw_side(ax, courses, values, chance[:, 0], color)
        if test is not None:
            _shade(ax, test, edge, alpha)
        ax.set_title(" - ".join(map(short, edge)), **literal(10))
        ax.set(xlabel="Time (s)", xlim=courses.times[[0, -1]])
        ax.spines[["top", "right"]].set_visible(False)
    top = max(ax.get_ylim()[1] for ax in flat[:count])
    for ax in flat[:count]:
        ax.set_ylim(0, 1.15 * top)
    for ax in flat[count:]:
        ax.remove()
    flat[0].set_ylabel(_METHODS.get(courses.method, "Coherence"))
    keys = {
        short(name): Line2D([], [], color=color)
        for name, color in zip(named, colors, strict=True)
        if name != ""
    }
    handles = [*keys.values(), Line2D([], [], color=COLORS[0], linestyle=":")]
    names = [*keys, "chance"]
    if test is not None and (test.pvalue <= alpha).any():
        handles, names = [*handles, Patch(color="0.88")], [*names, f"p ≤ {alpha:g}"]
    literal_legend(flat[0], handles, names, handlelength=1.2, labelspacing=0.2)
    return finish(figure, show)


def _telling(courses: Courses, test: Dataset | None) -> list[Edge]:
    """Return the edges that are most worth a look."""
    if test is None:
        means = np.ma.masked_invalid(courses.values).mean(axis=0)
        order, edges = np.argsort(-means.std(axis=1).filled(-1)), courses.edges
    else:
        p, t = test.pvalue.fillna(2).min("time"), abs(test.t).fillna(0).max("time")
        order, edges = np.lexsort((-t.values, p.values)), _tested(test)
    return [edges[i] for i in order[:_MOST_EDGES]]


def _tested(test: Dataset) -> list[Edge]:
    seeds, targets = test.seed.values.tolist(), test.target.values.tolist()
    return list(zip(seeds, targets, strict=True))


def _draw_side(
    ax: Axes, courses: Courses, values: Array, chance: Array, color: str
) -> None:
    people = np.ma.masked_invalid(values)
    mean = people.mean(axis=0)
    ax.plot(courses.times, mean, color=color)
    if len(values) > 1:
        error = people.std(axis=0) / np.ma.sqrt(people.count(axis=0) - 1)
        ax.fill_between(
            courses.times, mean - error, mean + error, color=color, alpha=0.25, lw=0
        )
    # From a root mean square to a mean, of real or of complex noise.
    factor = np.sqrt(2 / np.pi if "imcoh" in courses.method else np.pi / 4)
    ax.plot(courses.times, factor * chance.mean(axis=0), ":", color=color, linewidth=1)


def _shade(ax: Axes, test: Dataset, edge: Edge, alpha: float) -> None:
    if edge in (tested := _tested(test)):
        inside = test.pvalue.values[tested.index(edge)] <= alpha
        times, half = test.time.values, np.diff(test.time.values).mean() / 2
        for start, stop in runs_of(inside):
            ends = times[start] - half, times[stop - 1] + half
            ax.axvspan(*ends, color="0.88", zorder=0, linewidth=0)
