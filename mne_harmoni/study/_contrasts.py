"""A study's terms, tested in networks, nodes and regions."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import combinations

import numpy as np
from pandas import DataFrame, concat

from .._utils.messages import muted
from .._utils.types import Array
from ..analysis._measures import node_means
from ..stats._cohort import Cohort
from ..stats._design import Design, Hypothesis, averaged
from ..stats._estimates import estimate
from ..stats._model import network_model
from ..stats._noise_floor import fisher, matched, residual_power
from ..stats._terms import TermTest, Test
from ..stats._tests import edge_rows
from ._design import Plan
from ._entries import DESCRIBED, SHAPE, SIZE, Entries
from ._losses import loss_bias, unequal_losses
from ._results import mean_of
from ._uncertainty import Bias, correction_bias, shape_bias

#: The networks and measures that a group compares, and what a reader calls them.
NETWORKS = {
    "cross_corrected": "Corrected cross-frequency network",
    "harmonic_corrected": "Corrected harmonic-band network",
}
MEASURES = {
    "power_corrected": "The power without the harmonic",
    **{name: (SIZE | DESCRIBED)[name][0] for name in SHAPE},
}
N_PERMUTATIONS = 2000


def tested_by_node(entries: Entries) -> dict[str, str]:
    """Return what is tested in each node, and what a reader calls it."""
    return MEASURES | {
        f"{name}_corrected": f"{title} without the harmonic"
        for name, (title, _) in entries.further.items()
    }


@dataclass(frozen=True)
class Contrast:
    """The tests of one term."""

    term: Hypothesis
    covariates: tuple[str, ...]
    #: Those that count.
    entries: Entries
    networks: dict[str, TermTest]
    #: By network, (entry, node, node): the values that were tested, at one noise floor.
    tested: dict[str, Array]
    #: The significant edges, every node's test of each measure, and the effects
    #: before and after the correction in each region.
    edges: DataFrame
    regions: DataFrame
    effects: DataFrame
    #: The people who lack the sessions for it.
    without: list[str]
    n_permutations: int

    @property
    def variables(self) -> DataFrame:
        """The term's columns of the entries."""
        return self.entries.table[list(self.term.variables)]

    @property
    def has_number(self) -> bool:
        """Whether its effect is a slope."""
        return any(dtype != "category" for dtype in self.variables.dtypes)

    @property
    def levels(self) -> list[str]:
        """Its levels, if it is one factor."""
        if len(self.term.variables) > 1 or self.has_number:
            return []
        return list(self.variables.iloc[:, 0].sort_values().unique())


def contrasts(
    design: Plan, entries: Entries, n_permutations: int = N_PERMUTATIONS
) -> Iterator[Contrast]:
    """Test each term, or each pair of a column's levels, allowing for all pairs."""
    name, table = design.terms[0][0], entries.table
    tables = [table]
    if name in design.levels and not design.formula:
        tables = [
            table.assign(**{name: table[name].cat.set_categories(pair)})
            for pair in combinations(design.levels[name], 2)
        ]
        tables = [pair.dropna(subset=name) for pair in tables]
    test = Test(n_permutations=n_permutations * min(len(tables), 5))
    for table in tables:
        with muted():  # the answer says what cannot be significant
            yield from _tested(design, entries.some(table), test, len(tables))


def _tested(
    design: Plan, entries: Entries, test: Test, n_pairs: int
) -> Iterator[Contrast]:
    table, people = entries.table, entries.names.factorize()[0]
    if design.formula:
        terms = [*design.terms, *((name,) for name in design.covariates)]
        columns = Design.of(table, list(dict.fromkeys(terms)), people)
    else:
        columns = Design.beside(table, design.terms[0][0], people)
    hypotheses = [h for h in columns.hypotheses() if h.variables in design.terms]

    def adjusted(found: TermTest) -> TermTest:
        p = np.minimum(n_pairs * found.pvalues, 1)
        least = n_pairs * found.smallest_pvalue
        return replace(found, pvalues=p, significant=p <= 0.05, smallest_pvalue=least)

    networks, cohorts = {}, {}
    for key in NETWORKS:
        graphs = [person.graphs[key] for person in entries.people]
        cohort = cohorts[key] = Cohort.of({key: graphs}, key, None)
        bias = partial(_edge_bias, cohort) if key == "harmonic_corrected" else None
        networks[key] = network_model(
            cohort, columns, hypotheses, test, bias=bias, may_repeat=True
        )
    cross = cohorts["cross_corrected"]
    residual = np.array([node_means(residual_power(one)) for one in cross.graphs])
    doubt = entries.in_regions(averaged(residual, cross.owners))
    by_node, by_region = cache(entries.by_node), cache(entries.by_region)

    def tests_of(
        term: Hypothesis, measures: Iterable[str], values: Callable[[str], Array]
    ) -> dict[str, TermTest]:
        """Test the measures that enough people have; a note tells of the others."""
        tests, losses = {}, unequal_losses(term, entries.people)
        of_correction = cache(partial(_correction_bias, term, values))
        for measure in (one for one in measures if np.isfinite(values(one)).any()):
            doubts = [doubt] * (
                measure in ("coupling_corrected", "coupling_difference")
            )
            bias = loss_bias(measure, values(measure), losses)
            bias = bias + np.nan_to_num(_bias(term, measure, values, of_correction))
            found = with_zeros(test.of(term, values(measure), doubts, bias=bias))
            if np.isfinite(found.pvalues).any():
                tests[measure] = adjusted(found)
        return tests

    for term in (one for one in hypotheses if one.name in networks[key]):
        counts = np.isin(people, term.people)
        some, nodes = entries.some(table[counts]), []
        for measure, found in tests_of(term, tested_by_node(entries), by_node).items():
            figures = _columns(found, some, term.variables, by_node(measure)[counts])
            nodes.append(DataFrame({"measure": measure, "node": some.nodes} | figures))
        tests, tested, edges = {}, {}, []
        for key, cohort in cohorts.items():
            found = tests[key] = adjusted(networks[key][term.name])
            values = matched(cohort, None if term.between else people, False)[0]
            tested[key] = np.tanh(cohort.square(values[counts]))
            figures = _columns(found, some, term.variables, tested[key])
            edges.append(
                edge_table(key, cohort.nodes.names, found.significant, figures)
            )
        regions = tests_of(term, entries.compared, by_region)
        yield Contrast(
            term,
            design.covariates,
            some,
            tests,
            tested,
            by_pvalue(edges),
            by_pvalue(nodes),
            effects_table(term, regions, by_region, entries),
            sorted(set(entries.names) - set(some.names)),
            test.n_permutations,
        )


def with_zeros(found: TermTest) -> TermTest:
    """Report a measure that changes in nobody as no effect, though it has no spread."""
    effects = found.effect.reshape(len(found.labels), -1)
    is_zero = (effects == 0).all(axis=0) & np.isnan(found.pvalues)
    return replace(
        found,
        interval=np.where(is_zero, 0, found.interval),
        pvalues=np.where(is_zero, 1, found.pvalues),
    )


def _bias(
    term: Hypothesis,
    measure: str,
    values: Callable[[str], Array],
    of_correction: Callable[[str], Bias],
) -> Array:
    """Return how far the correction may have moved an effect."""
    if measure in SHAPE:
        by_chance = values("chance_size") * (measure == "harmonic_size")
        causes = values("noise_factor"), by_chance, values("power_around_rhythm")
        return shape_bias(term, values(measure), *causes)
    quantity, _, version = measure.rpartition("_")
    if version == "uncorrected":
        return np.zeros(())
    return getattr(of_correction(quantity), version)


def _correction_bias(
    term: Hypothesis, values: Callable[[str], Array], quantity: str
) -> Bias:
    parts = values(f"{quantity}_corrected"), values(f"{quantity}_difference")
    background = values("power_background") if quantity == "power" else 0.0
    around, doubt = values("power_around_rhythm"), values(f"{quantity}_doubt")
    return correction_bias(term, *parts, background, around, doubt)


def _edge_bias(cohort: Cohort, term: Hypothesis, values: Array) -> Array:
    """Return the same for each edge of the corrected harmonic-band network."""
    before = cohort.table([graph.uncorrected for graph in cohort.graphs])
    removed = (
        0 * cohort.values if before is None else fisher(before) - fisher(cohort.values)
    )
    return correction_bias(term, values, averaged(removed, cohort.owners)).corrected


def effects_table(
    term: Hypothesis,
    tests: Mapping[str, TermTest],
    values: Callable[[str], Array],
    entries: Entries,
) -> DataFrame:
    """Return a row for each measure, label and region."""
    tables, regions = [], list(entries.regions)
    for measure, found in tests.items():
        table = (
            replace(found, names=regions).to_data_frame().drop(columns="significant")
        )
        reach = estimate(term, values(measure)).reach[:, np.isfinite(found.pvalues)]
        reach = np.nan_to_num(reach)
        table["sampling_low"] = table.effect - reach.ravel()
        table["sampling_high"] = table.effect + reach.ravel()
        table.insert(0, "measure", measure)
        tables.append(table.assign(unit=entries.compared[measure][1]))
    table = concat(tables, ignore_index=True) if tables else DataFrame()
    return table.rename(columns={"node": "region"})


def _columns(
    test: TermTest, entries: Entries, variables: tuple[str, ...], values: Array
) -> dict[str, Array]:
    """Return the mean, or that of each of two levels, and the test's figures."""
    column, out = entries.table[variables[0]], {"mean": mean_of(values)}
    if len(variables) == 1 == len(test.labels) and column.dtype == "category":
        codes = column.cat.remove_unused_categories().cat.codes.to_numpy()
        first, second = (mean_of(values[codes == code]) for code in (0, 1))
        out = {"first": first, "second": second}
    figures = {"pvalue": test.pvalues, "effect_size": test.effect_size}
    if len(test.labels) > 1:
        out |= {"t": np.nan * test.statistic, "F": test.statistic, **figures}
    else:
        out |= {"t": test.statistic, **figures, "effect": test.effect}
        out |= zip(("low", "high"), test.interval, strict=True)
    return out | {"dof": test.dof, "n_people": test.n_people}


def by_pvalue(tables: Sequence[DataFrame]) -> DataFrame:
    """Join tables, with the smallest p-values and then the largest t first."""
    table = concat(tables, ignore_index=True)
    return table.iloc[np.lexsort((-table.t.abs(), table.pvalue))]


def edge_table(
    key: str, names: Sequence[str], chosen: Array, columns: Mapping[str, Array]
) -> DataFrame:
    """Return a row for each chosen edge of a network, with some matrices' values."""
    rows = edge_rows(names, chosen if "cross" in key else np.triu(chosen), columns)
    rows.insert(0, "network", key)
    return rows
