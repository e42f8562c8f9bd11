"""The Harmoni paper's other statistics: asymmetry, change and triangle motifs."""

from dataclasses import dataclass

import numpy as np
from pandas import DataFrame
from scipy import stats

from .._data.graph import Graph, as_graph, network_like
from .._data.results import Result
from .._utils.canvas import COLORS, canvas, finish
from .._utils.checks import check_probability
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.types import Array, AxesLike, Figure, NetworkLike
from ._noise_floor import fisher


def asymmetry_index(con: NetworkLike, diagonal: bool = True) -> float:
    r"""Measure how far a network differs from its transpose.

    For the matrix :math:`A`, the index is :math:`\|A - A^\top\| / (2 \|A\|)`, with
    Frobenius norms.

    The Harmoni paper reports that correction raises this. That is no evidence of
    genuine coupling: it rises as much on channels from different people, and with the
    diagonal, which correction zeroes, even in pure noise.

    Parameters
    ----------
    con : Connectivity | array, shape (n_nodes, n_nodes)
        The network. Complex values count by their modulus, and
        pairs with a NaN in either direction are left out.
    diagonal : bool
        Whether local coupling counts. Leave it out to compare before and after.

    Returns
    -------
    float
        From 0 (symmetric) to 1 (antisymmetric), and at most 0.71 if no value is
        negative. NaN if the network is empty.

    See Also
    --------
    baseline_change_test : Test whether a change in the index depends on its baseline.

    Examples
    --------
    >>> import mne_harmoni as mh
    >>> round(mh.stats.asymmetry_index([[0, 0.5], [0, 0]]), 2)
    0.71
    """
    values = as_graph(con).values
    values = np.abs(values) if np.iscomplexobj(values) else values
    values = np.where(np.isnan(values + values.T), 0, values)
    if not diagonal:
        np.fill_diagonal(values, 0)
    size = np.linalg.norm(values)
    return float(np.linalg.norm(values - values.T) / (2 * size)) if size else np.nan


@dataclass(frozen=True, repr=False)
class BaselineTest(Result):
    """The result of :func:`baseline_change_test`.

    Parameters
    ----------
    r : float
        The correlation of the baseline with its relative change.
    r_null : float
        The correlation that the arithmetic alone would give.
    z : float
        The difference of the two, after Fisher's transform, over its standard error.
    pvalue : float
        The two-sided p-value of ``z``.

    See Also
    --------
    baseline_change_test : The function that returns this result.
    """

    r: float
    r_null: float
    z: float
    pvalue: float

    def _found(self) -> str:
        return f"r = {self.r:.2f} against {self.r_null:.2f}, p = {self.pvalue:.2g}"

    def to_data_frame(self) -> DataFrame:
        """Return the result as a table.

        Returns
        -------
        pandas.DataFrame
            One row, with ``r``, ``r_null``, ``z`` and ``pvalue``.
        """
        return DataFrame([vars(self)])

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw the statistic on its null distribution.

        Parameters
        ----------
        %(axes)s
        %(show_figure)s
        """
        figure, (ax,) = canvas(axes, (4.5, 3))
        z = np.linspace(min(-4, self.z - 1), max(4, self.z + 1), 400)
        ax.fill_between(z, stats.norm.pdf(z), color="0.8", label="null distribution")
        ax.axvline(self.z, color=COLORS[2], label="observed")
        ax.set(xlabel="z", ylabel="Density", ylim=(0, None), title=self._found())
        ax.legend(frameon=False)
        return finish(figure, show)


def baseline_change_test(before: NetworkLike, after: NetworkLike) -> BaselineTest:
    r"""Test whether the relative change depends on the baseline.

    :math:`(y - x) / x` contains :math:`x`, so the two correlate even by chance. As
    in the Harmoni paper (after Tu 2016), the correlation is tested with Fisher's z
    against :math:`-\sqrt{(1 - r_{xy}) / 2}`, not against 0.

    Parameters
    ----------
    before : array-like, shape (n_people,)
        The baseline :math:`x`: one number for each of 4 or more people or runs, such as
        the asymmetry index (whose rise is no evidence of genuine coupling). None of
        them may be 0.
    after : array-like, shape (n_people,)
        The later values :math:`y`, in the same order.

    Returns
    -------
    BaselineTest
        With ``r``, ``r_null``, ``z`` and ``pvalue``.

    See Also
    --------
    asymmetry_index : The measure to which the Harmoni paper applies this test.

    Examples
    --------
    The change falls with the baseline here, but no more than arithmetic makes it.

    >>> import mne_harmoni as mh
    >>> result = mh.stats.baseline_change_test([3, 4, 5, 6, 7], [5, 8, 4, 7, 6])
    >>> result.r < -0.5, result.pvalue < 0.05
    (True, False)
    """
    x, y = np.asarray(before, float), np.asarray(after, float)
    if x.ndim != 1 or x.shape != y.shape or len(x) < 4:
        raise InputError(
            "before and after must each hold the same 4 or more numbers; got shapes "
            f"{x.shape} and {y.shape}."
        )
    if not np.isfinite([x, y]).all() or not x.all():
        raise InputError("before and after must be finite, and before never 0.")
    change = (y - x) / x
    if any(np.ptp(values) <= 1e-12 * np.abs(values).max() for values in (x, y, change)):
        raise InputError("before, after and the relative change must each vary.")
    r = np.corrcoef(x, change)[0, 1]
    r_null = -np.sqrt((1 - np.corrcoef(x, y)[0, 1]) / 2)
    z = (fisher(r) - fisher(r_null)) * np.sqrt(len(x) - 3)
    return BaselineTest(*map(float, (r, r_null, z, 2 * stats.norm.sf(abs(z)))))


def drop_triangle_motifs(
    cross: NetworkLike,
    fundamental: NetworkLike,
    harmonic: NetworkLike,
    *,
    threshold: float | None = None,
) -> NetworkLike:
    """Zero each cross edge that local coupling and a within-band edge could explain.

    The edge from i to j goes if i has local coupling and a harmonic-band edge to
    j, or j has local coupling and a fundamental edge to i. Local coupling goes too.
    This is the rule of Siebenhühner et al. (2020) as the Harmoni paper describes
    it. It also drops genuine edges that close such a triangle.

    Parameters
    ----------
    cross : Connectivity | array, shape (n_nodes, n_nodes)
        The uncorrected 1:n network of :func:`~mne_harmoni.harmonic_networks`, with the
        fundamental in its rows.
    fundamental : Connectivity | array, shape (n_nodes, n_nodes)
        The network within the fundamental's band.
    harmonic : Connectivity | array, shape (n_nodes, n_nodes)
        The uncorrected network within the harmonic's band.
    threshold : float | None
        The value from which an edge counts as present. None takes about the one
        that chance exceeds once in 100, from each network's duration and bands.

    Returns
    -------
    Connectivity | array
        A copy of ``cross`` with those edges at 0.

    See Also
    --------
    mne_harmoni.harmonic_networks : Remove the harmonics from the signals instead.

    Examples
    --------
    Node 0 has local coupling and a harmonic-band edge to node 1, so its cross edge to
    node 1 goes.

    >>> import numpy as np
    >>> import mne_harmoni as mh
    >>> cross = np.array([[0.6, 0.4], [0.3, 0.0]])
    >>> harmonic = np.array([[0.0, 0.5], [0.5, 0.0]])
    >>> mh.stats.drop_triangle_motifs(cross, np.zeros((2, 2)), harmonic, threshold=0.2)
    array([[0. , 0. ],
           [0.3, 0. ]])
    """
    graph = as_graph(cross, "cross", directed=True)
    has_fundamental, has_harmonic = (
        _present(as_graph(con, name, directed=False).aligned(graph, name), threshold)
        for name, con in (("fundamental", fundamental), ("harmonic", harmonic))
    )
    local = np.diag(_present(graph, threshold))
    drop = (
        (local[:, None] & has_harmonic)
        | (local & has_fundamental)
        | np.eye(len(local), dtype=bool)
    )
    values = np.where(drop, 0 * graph.values, graph.values)
    return network_like(cross, values, correction="triangle")


def _present(graph: Graph, threshold: float | None) -> Array:
    """Mark the edges that reach the threshold; None is the 1% level of chance."""
    if threshold is not None:
        return graph.strength >= check_probability("threshold", threshold)
    if "duration" not in graph.attrs:
        raise InputError(
            "threshold is needed for networks that do not carry a duration."
        )
    # By chance, coherency is complex Gaussian with variance 1 / (duration bandwidth).
    width = np.diff(np.reshape(graph.attrs["bands"], (2, 2))).max()
    signed = "imcoh" in graph.attrs["method"]
    factor = 2.576 / np.sqrt(2) if signed else np.sqrt(np.log(100))
    return graph.strength >= factor / np.sqrt(graph.attrs["duration"] * width)
