"""A study's terms, tested in networks, nodes and regions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np
from pandas import DataFrame

from .._utils.messages import muted
from .._utils.types import Array
from ..analysis._measures import node_means
from ..stats._cohort import Cohort
from ..stats._design import Design, averaged
from ..stats._model import LinearModel, network_model
from ..stats._noise_floor import residual_power
from ..stats._terms import TermTest, Test
from ._design import Plan
from ._shared import by_pvalue, edge_table
from ._summary import COMPARED, MEASURES, NETWORKS, Contrast, Entries, mean_of

N_PERMUTATIONS = 2000


def contrasts(design: Plan, entries: Entries) -> Iterator[Contrast]:
    """Test each term, or each pair of a column's levels, allowing for all pairs."""
    pairs: list[tuple[str, ...]] = [()]
    if not design.formula and (levels := design.levels.get(design.terms[0][0])):
        pairs = list(combinations(levels, 2))
    for pair in pairs:
        table = entries.table
        if pair:
            table = table[table[name := design.terms[0][0]].isin(pair)]
            table = table.assign(**{name: table[name].cat.set_categories(pair)})
        with muted():  # the answer says what cannot be significant
            yield from _tested(design, entries.some(table), len(pairs))


def _tested(design: Plan, entries: Entries, n_pairs: int) -> list[Contrast]:
    table, people = entries.table, entries.names.factorize()[0]
    if design.formula:
        terms = [*design.terms, *((name,) for name in design.covariates)]
        columns = Design.of(table, list(dict.fromkeys(terms)), people)
    else:
        columns = Design.beside(table, design.terms[0][0], people)
    hypotheses = [
        hypothesis
        for hypothesis in columns.hypotheses()
        if hypothesis.variables in design.terms
    ]
    test = Test(n_permutations=N_PERMUTATIONS * min(n_pairs, 5))

    def adjusted(found: TermTest) -> TermTest:
        p = np.minimum(n_pairs * found.pvalues, 1)
        least = n_pairs * found.smallest_pvalue
        return replace(found, pvalues=p, significant=p <= 0.05, smallest_pvalue=least)

    networks, doubts = {}, {}
    for key, measure in zip(
        NETWORKS, ("coupling_corrected", "connectivity_corrected"), strict=True
    ):
        cohort = Cohort.of(
            {key: [one.graphs[key] for one in entries.people]}, key, None
        )
        networks[key] = network_model(cohort, columns, hypotheses, test)
        bias = np.array([node_means(residual_power(one)) for one in cohort.graphs])
        doubts[measure] = [entries.in_regions(averaged(bias, cohort.owners))]
    out, names = [], cohort.nodes.names
    for hypothesis in (one for one in hypotheses if one.name in networks[key]):
        rows = np.isin(people, hypothesis.people)
        nodes: dict[str, TermTest] = {}
        regions: dict[str, TermTest] = {}
        for measure in [*MEASURES, *COMPARED]:
            own, values = nodes, entries.by_node(measure)
            if measure in COMPARED:
                own, values = regions, entries.by_region(measure)
            one = test.of(hypothesis, values, doubts.get(measure, ()))
            if np.isfinite(
                one.pvalues
            ).any():  # else too few have it, which a note says
                own[measure] = adjusted(one)
        tests = {key: adjusted(networks[key][hypothesis.name]) for key in NETWORKS}
        some = entries.some(table[rows])
        edges = [
            edge_table(
                key,
                names,
                one.significant,
                _columns(one, some, hypothesis.variables, some.means(key)),
            )
            for key, one in tests.items()
        ]
        effects = LinearModel(regions, list(entries.regions)).to_data_frame()
        effects = effects.drop(columns="significant")
        effects = effects.rename(columns={"term": "measure", "node": "region"})
        found = Contrast(
            hypothesis.name,
            hypothesis.variables,
            some,
            tests,
            by_pvalue(edges),
            _node_table(nodes, some, hypothesis.variables),
            effects,
            sorted(set(entries.names) - set(some.names)),
            hypothesis.between,
            hypothesis.graded or not hypothesis.between,
            test.n_permutations,
        )
        out.append(found)
    return out


def _columns(
    test: TermTest, entries: Entries, variables: tuple[str, ...], values: Array
) -> dict[str, Array]:
    """Return the mean, or that of each of two levels, and the test's figures."""
    column, out = entries.table[variables[0]], {"mean": mean_of(values)}
    if len(variables) == 1 == len(test.labels) and column.dtype == "category":
        codes = column.cat.remove_unused_categories().cat.codes.to_numpy()
        out = {
            "first": mean_of(values[codes == 0]),
            "second": mean_of(values[codes == 1]),
        }
    figures = {"pvalue": test.pvalues, "effect_size": test.effect_size}
    if len(test.labels) > 1:
        out |= {"t": np.nan * test.statistic, "F": test.statistic, **figures}
    else:
        out |= {"t": test.statistic, **figures, "effect": test.effect}
        out |= zip(("low", "high"), test.interval, strict=True)
    return out | {"dof": test.dof, "n_people": test.n_people}


def _node_table(
    tests: Mapping[str, TermTest], entries: Entries, variables: tuple[str, ...]
) -> DataFrame:
    return by_pvalue(
        [
            DataFrame(
                {"measure": measure, "node": entries.nodes}
                | _columns(test, entries, variables, entries.by_node(measure))
            )
            for measure, test in tests.items()
        ]
    )
