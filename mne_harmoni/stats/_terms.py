"""The permutation test of one term in many measures (Winkler et al. 2014)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from pandas import DataFrame, concat
from scipy import stats

from .._data.results import Result
from .._utils.canvas import COLORS, canvas, finish, literal, short
from .._utils.checks import as_generator, check_option, check_probability, check_whole
from .._utils.docs import documented
from .._utils.errors import InputError
from .._utils.messages import warn
from .._utils.types import Array, AxesLike, Figure, Seed
from ._design import ROUNDING, Hypothesis, numbered
from ._draws import Draws, all_splits, reaching, shuffles, sign_flips, with_replacement
from ._estimates import Estimate, bounds, fits, least_length
from ._least_squares import Part
from ._redrawn import null_statistics, repeats
from ._skew import unskewed
from ._tests import draw_edges, summed_up

#: Maps the indices of the measures beyond a threshold to their clusters' labels.
Clusters: TypeAlias = Callable[[Array], Array]

#: The adjustments that start from each measure's own p-value, not from a maximum.
_EACH = "bonferroni", "fdr"
_MOST_SHOWN = 25  # intervals in a figure


class UntestableError(InputError):
    """The people and their rows do not allow the test of a term."""


@dataclass(frozen=True, repr=False)
class TermTest(Result):
    """One term of a :class:`LinearModel`.

    Arrays have the shape of one row of the values, and are NaN where not tested.

    Parameters
    ----------
    labels : list of str
        What ``effect`` is, such as ``"closed - open"``. With several, the test is an
        omnibus, and ``effect`` and each limit have a first axis along them.
    effect : array
        The difference, or the slope for one unit of a number. It is averaged over the
        levels of other factors, and taken at the mean of other numbers.
    interval : array, shape (2, ...)
        The effect's lower and upper 95% limits, not corrected for the number of values.
        In networks, they also allow for what noise floors and a correction's residual
        bias could explain.
    statistic : array
        t, or F for an omnibus. Each person keeps their own variance.
    dof : array
        The statistic's degrees of freedom; those of the numerator of F are
        ``len(labels)``.
    n_people : array
        How many people the test of each value rests on.
    effect_size : array
        Cohen's d for one difference between levels, and else the partial correlation.
    pvalues : array
        Two-sided, and corrected for the number of values but not of terms.
    significant : array of bool
        Where the p-value is at most ``alpha``.
    smallest_pvalue : float
        The p-value that even the clearest effect would get with these people and
        permutations.
    names : list | None
        The nodes of networks, or the columns of a table of values.

    See Also
    --------
    linear_model : The function that tests the terms.
    """

    labels: list[str]
    effect: Array
    interval: Array
    statistic: Array
    dof: Array
    n_people: Array
    effect_size: Array
    pvalues: Array
    significant: Array
    smallest_pvalue: float
    names: list[Any] | None = None

    def _found(self) -> str:
        rows = self.to_data_frame()
        first_label = rows[rows.label == self.labels[0]]
        return f"{', '.join(self.labels)}: {summed_up(first_label, 'values')}"

    def to_data_frame(self) -> DataFrame:
        """Return a row for each label and each tested value.

        Returns
        -------
        pandas.DataFrame
            With ``label``, the ``node`` or an edge's ``seed`` and ``target``,
            ``effect``, its limits ``low`` and ``high``, and the test.
        """
        p = self.pvalues
        tested = np.isfinite(p)
        titles = {1: ["node"], 2: ["seed", "target"]}.get(p.ndim, range(p.ndim))
        ends = np.argwhere(tested).T
        ends = ends if self.names is None else np.array(self.names)[ends]
        sizes = np.reshape([self.effect, *self.interval], (3, -1, *p.shape))
        keys = "statistic", "dof", "n_people", "effect_size"
        tables = []
        for k, label in enumerate(self.labels):
            row = {"label": label} | dict(zip(titles, ends, strict=True))
            row |= zip(("effect", "low", "high"), sizes[:, k][:, tested], strict=True)
            row |= {key: getattr(self, key)[tested] for key in keys}
            row |= {"pvalue": p[tested], "significant": self.significant[tested]}
            tables.append(
                DataFrame(row | {"n_people": self.n_people[tested].astype(int)})
            )
        return concat(tables, ignore_index=True)

    @documented
    def plot(self, *, axes: AxesLike = None, show: bool = True) -> Figure:
        """Draw a network's effect sizes as a matrix, or other effects with intervals.

        Of values that are not a square matrix, the 25 with the smallest p-values are
        drawn.

        Parameters
        ----------
        %(axes)s
        %(show_figure)s
        """
        figure, (ax,) = canvas(axes, (5.4, 4.5))
        if self.pvalues.ndim == 2 and np.ptp(self.pvalues.shape) == 0:
            nodes = self.names or range(len(self.pvalues))
            draw_edges(ax, self.effect_size, self.significant, nodes, "Effect size")
        else:
            rows = self.to_data_frame().nsmallest(_MOST_SHOWN, "pvalue").sort_index()
            first = 1 if len(self.labels) == 1 else 0  # a lone label is in the title
            places = rows.iloc[:, first : rows.columns.get_loc("effect")]
            y = range(len(rows))
            faces = np.where(rows.significant, COLORS[1], "w")
            ax.axvline(0, color="0.7", linewidth=0.8)
            ax.hlines(y, rows.low, rows.high, COLORS[1])
            ax.scatter(rows.effect, y, 30, faces, edgecolors=COLORS[1], zorder=3)
            names = (", ".join(map(short, row)) for row in places.to_numpy())
            ax.set_yticks(y, names, **literal())
            ax.set_xlabel("Effect, with its 95% interval; filled if significant")
            ax.invert_yaxis()
        ax.set_title(self._found().replace(": ", "\n"), **literal(9))
        return finish(figure, show)


@dataclass(frozen=True)
class Test:
    """The settings of a permutation test, as ``linear_model`` takes them."""

    adjustment: str = "max"
    alpha: float = 0.05
    threshold: float = 0.01
    n_permutations: int = 1000
    random_state: Seed = 0
    #: What joins measures into clusters, for ``"nbs"``.
    clusters: Clusters | None = None
    #: Whether contrasts are skewed even without an effect, as those with a baseline.
    skewed: bool = False

    def __post_init__(self) -> None:
        check_option("adjustment", self.adjustment, (*_EACH, "max", "nbs"))
        check_probability("alpha", self.alpha)
        check_probability("threshold", self.threshold)
        check_whole("n_permutations", self.n_permutations, 1)

    def of(
        self,
        hypothesis: Hypothesis,
        values: Array,
        doubts: Sequence[Array] = (),
        shaped: Callable[[Array], Array] = np.asarray,
        bias: Array | None = None,
    ) -> TermTest:
        """Test a term in values of shape (n_rows, n_measures), allowing for bias.

        The true effect may lie from ``effect + bias[0]`` to ``effect + bias[1]``, each
        of shape (n_labels, n_measures). It may lie further out by the term's effect in
        each table of ``doubts``, which have the shape of ``values``. ``shaped`` gives
        the last axis of each result, of measures, the shape that the user sees.
        """
        if not any(Part.all_of(hypothesis, np.zeros((len(values), 1)))):
            raise UntestableError(
                f"The effect of {hypothesis.name} cannot be told from the other terms, "
                f"or {len(hypothesis.people)} people are too few. Each group needs "
                "two. Leave out terms that follow from the others."
            )
        parts = list(Part.all_of(hypothesis, values)) if values.size else []
        fit = fits(hypothesis, parts, values.shape[1])
        single = len(hypothesis.labels) == 1
        limits = bounds(hypothesis, values.shape[1], doubts, bias)
        t = fit["length"] / fit["noise"]
        t_beyond_bias = least_length(fit, limits) / fit["noise"]
        p, min_pvalue = self._pvalues(hypothesis, parts, t_beyond_bias, fit["dof"])
        if min_pvalue > self.alpha:
            warn(
                f"With {len(hypothesis.people)} people and {self.n_permutations} "
                f"permutations at most, {hypothesis.name} cannot be significant: its "
                f"smallest possible p-value is {min_pvalue:.2g}."
            )
        effect, _, half_width = Estimate.of(fit)
        effect_size = fit["r"]
        interval = np.array([effect - half_width, effect + half_width]) + limits
        if hypothesis.unit is not None:
            # Cohen's d. Adding 0 * t makes it NaN wherever t is.
            effect_size = effect[0] * hypothesis.unit / (fit["spread"] + 0 * t)
        if single:
            effect, interval = effect[0], interval[:, 0]
        return TermTest(
            labels=hypothesis.labels,
            effect=shaped(effect),
            interval=shaped(interval),
            statistic=shaped(t if single else t**2),
            dof=shaped(fit["dof"]),
            n_people=shaped(fit["n"]),
            effect_size=shaped(effect_size),
            pvalues=shaped(p),
            significant=shaped(p) <= self.alpha,
            smallest_pvalue=min_pvalue,
        )

    def _pvalues(
        self, hypothesis: Hypothesis, parts: list[Part], t: Array, dof: Array
    ) -> tuple[Array, float]:
        """Return the corrected p-values, and the smallest that there could be."""
        p = np.full(len(t), np.nan)
        min_pvalue = 0.0
        tested = np.isfinite(t)
        n_tested = tested.sum()
        if not n_tested:
            return p, min_pvalue
        per_measure = self.adjustment in _EACH
        n_labels = len(hypothesis.labels)
        cutoff = np.sqrt(stats.f.isf(self.threshold, n_labels, np.median(dof[tested])))

        def scores(rows: Array) -> Array:
            """Return each measure's absolute statistic, or its cluster's mass."""
            if self.adjustment != "nbs":
                return np.abs(rows)
            return np.array([_masses(row, cutoff, self.clusters) for row in rows])

        seed = self.random_state
        # Bonferroni's and FDR's p-values never depend on an unset seed.
        rng = as_generator(0 if seed is None and per_measure else seed)
        is_paired_t = not (
            hypothesis.between or any(p.basis.shape[1] > 1 for p in parts)
        )
        nulls = (
            []
            if per_measure and is_paired_t
            else list(self._nulls(hypothesis, parts, rng))
        )
        if not (hypothesis.between or self.skewed):
            t = unskewed(t, parts, rng)
        # Bonferroni's p is the number of values that chance alone takes as far.
        if not nulls:  # the paired t-test of the Harmoni paper
            p = n_tested * 2 * stats.t.sf(np.abs(t), dof)
        (observed,) = scores(np.nan_to_num(t)[None])
        for draws in nulls:
            reached = np.zeros(len(t))
            for null in map(scores, null_statistics(parts, draws, tested)):
                pooled = null[:, tested].ravel() if per_measure else null.max(axis=1)
                reached += reaching(observed, pooled)
            p = np.fmax(p, np.where(tested, draws.share(reached), np.nan))
            min_pvalue = max(
                min_pvalue, float(draws.share(np.array(repeats(parts, draws))))
            )
        if n_labels == 1:
            # With a group of two people, Student's p-value for one degree of freedom is
            # a floor.
            n_tests = n_tested if per_measure else 1
            for part in parts:
                indices = part.measures[
                    np.broadcast_to(part.has_pair, len(part.measures))
                ]
                p[indices] = np.fmax(
                    p[indices], n_tests * 2 * stats.t.sf(abs(t[indices]), 1)
                )
        if self.adjustment == "fdr":
            p[tested] = stats.false_discovery_control(
                np.minimum(p[tested] / n_tested, 1)
            )
        return np.minimum(p, 1), min_pvalue

    def _nulls(
        self, hypothesis: Hypothesis, parts: list[Part], rng: np.random.Generator
    ) -> Iterator[Draws]:
        """Yield each set of draws against which a term must be significant.

        Permuting people leaves a within-people term as it is, and mixes spreads that
        change with a number. Sign flips do neither, but lose the skew. See
        doc/methods.rst, "Its null distribution".
        """
        n = len(hypothesis.people)
        max_draws = int(self.n_permutations)
        if hypothesis.graded or not hypothesis.between:
            yield sign_flips(n, max_draws, rng)
        if not hypothesis.between:
            if self.skewed:
                yield with_replacement(n, max_draws, rng)
            return
        # People with equal rows of the design are exchangeable. Adding 0 turns -0 into
        # 0.
        rows = np.dstack([hypothesis.tested, hypothesis.others]).reshape(n, -1)
        rows = np.round(rows / np.abs(rows).max(axis=0).clip(ROUNDING), 6) + 0.0
        is_complete = all(part.present.all() for part in parts)
        exact = all_splits(numbered(rows) if is_complete else np.arange(n), max_draws)
        sizes = np.bincount(hypothesis.cells)
        if len(sizes) == 1:
            yield exact or shuffles(n, max_draws, rng)
            return
        yield shuffles(n, max_draws, rng)._replace(kind="rescaled")
        if exact and np.ptp(sizes) <= 1:  # so few people tell their spreads poorly
            yield exact


def _masses(t: Array, cutoff: float, clusters: Clusters | None) -> Array:
    """Return for each measure the summed statistic of its cluster, or 0."""
    assert clusters is not None
    masses = np.zeros(len(t))
    for sign in (1, -1):
        members = np.flatnonzero(sign * t > cutoff)
        if len(members):
            labels = clusters(members)
            masses[members] = np.bincount(labels, sign * t[members])[labels]
    return masses
