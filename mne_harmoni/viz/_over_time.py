"""The figure of coupling over the time of an epoch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle, islice
from math import ceil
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

_MOST_EDGES = 3  # panels in a row, and edges that are drawn by default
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
    """Draw the absolute coupling of some edges over time, each in a panel.

    With several people, the line is their mean and the band its standard error. The
    dotted line is the mean that chance gives a typical edge.

    Parameters
    ----------
    couplings : SpectroTemporalConnectivity | list | dict
        A result of :func:`~mne_harmoni.coupling_over_time`, a list with a result for
        each person, or a dict that maps the names of conditions to either.
    edges : list of tuple | None
        The (seed, target) names of the edges to draw. None takes the three with the
        smallest p-values in ``test``, or else the three that change most.
    test : xarray.Dataset | None
        The result of :func:`~mne_harmoni.stats.time_clusters`, whose clusters are
        shaded. None shades nothing.
    alpha : float
        The p-value up to which a cluster is shaded.
    axes : list of Axes | None
        One axes for each edge. None makes a new figure.
    %(show_figure)s

    See Also
    --------
    mne_harmoni.coupling_over_time : Measure the coupling at each time.
    mne_harmoni.stats.time_clusters : Find the times at which people's coupling changes.

    Examples
    --------
    >>> import mne
    >>> import mne_harmoni as mh
    >>> raw = mh.simulation.simulate_pair(4, random_state=0).raw
    >>> epochs = mne.make_fixed_length_epochs(raw, 2, preload=True, verbose=False)
    >>> con = mh.coupling_over_time(epochs, (8, 12), verbose=False)
    >>> figure = mh.viz.plot_coupling_over_time(con, edges=[("z1", "z2")], show=False)
    """
    check_probability("alpha", alpha)
    named = couplings if isinstance(couplings, Mapping) else {"": couplings}
    conditions = [
        list(given) if isinstance(given, Sequence) else [given]
        for given in named.values()
    ]
    if not conditions or not all(conditions):
        raise InputError("couplings is empty, or one of its conditions is.")
    everyone = [person for people in conditions for person in people]
    edges = _default_edges(Courses.of(everyone), test) if edges is None else edges
    courses = Courses.of(everyone, edges)
    n_edges = len(courses.edges)
    boundaries = np.cumsum([len(people) for people in conditions])[:-1]
    n_columns = min(n_edges, _MOST_EDGES)
    shape = ceil(n_edges / n_columns), n_columns
    if axes is None:
        figure, panels = canvas(None, (3.3 * n_columns + 0.6, 2.8 * shape[0]), shape)
    else:
        figure, panels = canvas(axes, (0, 0), (1, n_edges))
    colors = list(islice(cycle(COLORS[1:]), len(conditions)))
    for k, (ax, edge) in enumerate(zip(panels, courses.edges, strict=False)):
        by_condition = (
            np.split(courses.values[:, k], boundaries),
            np.split(courses.chance, boundaries),
        )
        for values, chance, color in zip(*by_condition, colors, strict=True):
            _draw_condition(ax, courses, values, chance[:, 0], color)
        if test is not None:
            _shade(ax, test, edge, alpha)
        ax.set_title(" - ".join(map(short, edge)), **literal(10))
        ax.set(xlabel="Time (s)", xlim=courses.times[[0, -1]])
        ax.spines[["top", "right"]].set_visible(False)
    top = max(ax.get_ylim()[1] for ax in panels[:n_edges])
    for ax in panels[:n_edges]:
        ax.set_ylim(0, 1.15 * top)
    for ax in panels[n_edges:]:
        ax.remove()
    for ax in panels[:n_edges:n_columns]:
        ax.set_ylabel(_METHODS.get(courses.method, "Coherence"))
    condition_lines = {
        short(name): Line2D([], [], color=color)
        for name, color in zip(named, colors, strict=True)
        if name != ""
    }
    chance_line = Line2D([], [], color=COLORS[0], linestyle=":")
    handles: list[Line2D | Patch] = [*condition_lines.values(), chance_line]
    names = [*condition_lines, "chance"]
    if test is not None and (test.pvalue <= alpha).any():
        handles.append(Patch(color="0.88"))
        names.append(f"p ≤ {alpha:g}")
    literal_legend(panels[0], handles, names, handlelength=1.2, labelspacing=0.2)
    return finish(figure, show)


def _default_edges(courses: Courses, test: Dataset | None) -> list[Edge]:
    """Return the edges with the smallest p-values, or else those that vary most."""
    if test is None:
        means = np.ma.masked_invalid(courses.values).mean(axis=0)
        order = np.argsort(-means.std(axis=1).filled(-1))
        edges = courses.edges
    else:
        # Untested edges come last, and the larger t breaks a tie.
        smallest_p = test.pvalue.fillna(2).min("time")
        largest_t = abs(test.t).fillna(0).max("time")
        order = np.lexsort((-largest_t.values, smallest_p.values))
        edges = _tested_edges(test)
    return [edges[i] for i in order[:_MOST_EDGES]]


def _tested_edges(test: Dataset) -> list[Edge]:
    """Return the (seed, target) names of a test's edges."""
    seeds, targets = test.seed.values.tolist(), test.target.values.tolist()
    return list(zip(seeds, targets, strict=True))


def _draw_condition(
    ax: Axes, courses: Courses, values: Array, chance: Array, color: str
) -> None:
    """Draw one condition's mean course, its standard error and its chance level.

    ``values`` and ``chance`` have a row for each person.
    """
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
    """Shade the times at which an edge is in a significant cluster."""
    tested = _tested_edges(test)
    if edge in tested:
        inside = test.pvalue.values[tested.index(edge)] <= alpha
        times = test.time.values
        half_step = np.diff(times).mean() / 2
        for start, stop in runs_of(inside):
            ends = times[start] - half_step, times[stop - 1] + half_step
            ax.axvspan(*ends, color="0.88", zorder=0, linewidth=0)
