"""A study's terms, tested in networks, nodes and regions."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from pandas import DataFrame, concat

from .._utils.messages import muted
from .._utils.types import Array
from ..analysis._measures import node_means
from ..stats._cohort import Cohort
from ..stats._design import Design, Hypothesis, averaged
from ..stats._model import LinearModel, network_model
from ..stats._noise_floor import residual_power
from ..stats._terms import TermTest, Test
from ..stats._tests import edge_rows
from ._design import Plan
from ._entries import COMPARED, Entries
from ._results import mean_of

#: The networks and measures that a group compares, and what a reader calls them.
NETWORKS = {
    "cross_corrected": "Corrected cross-frequency network",
    "harmonic_corrected": "Corrected harmonic-band network",
}
MEASURES = {
    "harmonic_size": "Harmonic size",
    "crest_sharpness": "Crest sharpness",
    "rise_steepness": "Rise steepness",
    "power_left": "Power beside the harmonic",
}
_N_PERMUTATIONS = 2000


@dataclass(frozen=True)
class Contrast:
    """The tests of one term."""

    term: Hypothesis
    covariates: tuple[str, ...]
    #: Those that count.
    entries: Entries
    networks: dict[str, TermTest]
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


def contrasts(design: Plan, entries: Entries) -> Iterator[Contrast]:
    """Test each term, or each pair of a column's levels, allowing for all pairs."""
    name, table = design.terms[0][0], entries.table
    tables = [table]
    if name in design.levels and not design.formula:
        tables = [
            table.assign(**{name: table[name].cat.set_categories(pair)})
            for pair in combinations(design.levels[name], 2)
        ]
        tables = [pair.dropna(subset=name) for pair in tables]
    for table in tables:
        with muted():  # the answer says what cannot be significant
            yield from _tested(design, entries.some(table), len(tables))


def _tested(design: Plan, entries: Entries, n_pairs: int) -> Iterator[Contrast]:
    table, people = entries.table, entries.names.factorize()[0]
    if design.formula:
        terms = [*design.terms, *((name,) for name in design.covariates)]
        columns = Design.of(table, list(dict.fromkeys(terms)), people)
    else:
        columns = Design.beside(table, design.terms[0][0], people)
    hypotheses = [h for h in columns.hypotheses() if h.variables in design.terms]
    test = Test(n_permutations=_N_PERMUTATIONS * min(n_pairs, 5))

    def adjusted(found: TermTest) -> TermTest:
        p = np.minimum(n_pairs * found.pvalues, 1)
        least = n_pairs * found.smallest_pvalue
        return replace(found, pvalues=p, significant=p <= 0.05, smallest_pvalue=least)

    networks, doubts = {}, {}
    biased = "coupling_corrected", "connectivity_corrected"
    for key, measure in zip(NETWORKS, biased, strict=True):
        graphs = [person.graphs[key] for person in entries.people]
        cohort = Cohort.of({key: graphs}, key, None)
        networks[key] = network_model(cohort, columns, hypotheses, test)
        bias = np.array([node_means(residual_power(one)) for one in cohort.graphs])
        doubts[measure] = [entries.in_regions(averaged(bias, cohort.owners))]

    def tests_of(term: Hypothesis, values: Mapping[str, Array]) -> dict[str, TermTest]:
        """Test the measures that enough people have; a note tells of the others."""
        tests = {}
        for measure, rows in values.items():
            found = test.of(term, rows, doubts.get(measure, ()))
            if np.isfinite(found.pvalues).any():
                tests[measure] = adjusted(found)
        return tests

    by_node = {measure: entries.by_node(measure) for measure in MEASURES}
    by_region = {measure: entries.by_region(measure) for measure in COMPARED}
    for term in (one for one in hypotheses if one.name in networks[key]):
        some = entries.some(table[np.isin(people, term.people)])
        nodes = []
        for measure, found in tests_of(term, by_node).items():
            figures = _columns(found, some, term.variables, some.by_node(measure))
            nodes.append(DataFrame({"measure": measure, "node": some.nodes} | figures))
        tests, edges, names = {}, [], cohort.nodes.names
        for network, model in networks.items():
            found = tests[network] = adjusted(model[term.name])
            figures = _columns(found, some, term.variables, some.means(network))
            edges.append(edge_table(network, names, found.significant, figures))
        regions = LinearModel(tests_of(term, by_region), list(entries.regions))
        effects = regions.to_data_frame().drop(columns="significant")
        yield Contrast(
            term,
            design.covariates,
            some,
            tests,
            by_pvalue(edges),
            by_pvalue(nodes),
            effects.rename(columns={"term": "measure", "node": "region"}),
            sorted(set(entries.names) - set(some.names)),
            test.n_permutations,
        )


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
