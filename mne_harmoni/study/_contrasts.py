"""Tests of a study's terms, in edges, nodes and regions.

doc/methods.rst describes the linear model (label ``model``), and the bounds for the
correction's error (label ``uncertainty``).
"""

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

#: The networks that are tested in each edge, with their titles.
NETWORKS = {
    "cross_corrected": "Corrected cross-frequency network",
    "harmonic_corrected": "Corrected harmonic-band network",
}
#: The measures that are tested in each node, with their titles.
MEASURES = {
    "power_corrected": "The power without the harmonic",
    **{name: (SIZE | DESCRIBED)[name][0] for name in SHAPE},
}
N_PERMUTATIONS = 2000


def tested_by_node(entries: Entries) -> dict[str, str]:
    """Return the title of each measure that is tested in every node, by its column."""
    return MEASURES | {
        f"{name}_corrected": f"{title} without the harmonic"
        for name, (title, _) in entries.further.items()
    }


@dataclass(frozen=True)
class Contrast:
    """The tests of one term."""

    term: Hypothesis
    covariates: tuple[str, ...]
    #: The entries of the people who take part in the test.
    entries: Entries
    #: The test of the edges, for each key of ``NETWORKS``.
    networks: dict[str, TermTest]
    #: By network, the tested values at one noise floor: (n_entries, n_nodes, n_nodes).
    tested: dict[str, Array]
    #: A row for each significant edge.
    edges: DataFrame
    #: A row for each measure and *node*, significant or not.
    regions: DataFrame
    #: The effects before and after the correction, in each region of interest.
    effects: DataFrame
    #: The people who are left out, as they lack a recording at one of the levels.
    without: list[str]
    n_permutations: int

    @property
    def variables(self) -> DataFrame:
        """The columns of the entries' table that make up the term."""
        return self.entries.table[list(self.term.variables)]

    @property
    def has_number(self) -> bool:
        """Whether the term has a numeric variable, so that its effect is a slope."""
        return any(dtype != "category" for dtype in self.variables.dtypes)

    @property
    def levels(self) -> list[str]:
        """The term's levels in order if it is a single factor, and else empty."""
        if len(self.term.variables) > 1 or self.has_number:
            return []
        return list(self.variables.iloc[:, 0].sort_values().unique())


def contrasts(
    design: Plan, entries: Entries, n_permutations: int = N_PERMUTATIONS
) -> Iterator[Contrast]:
    """Yield the tests of each term of a design.

    Without a formula, the levels of a factor are compared in pairs, and the p-values
    are multiplied by the number of pairs.
    """
    name = design.terms[0][0]
    table = entries.table
    tables = [table]
    if name in design.levels and not design.formula:
        tables = [
            table.assign(**{name: table[name].cat.set_categories(pair)})
            for pair in combinations(design.levels[name], 2)
        ]
        tables = [pair.dropna(subset=name) for pair in tables]
    # Bonferroni's correction needs smaller p-values, and so more permutations.
    test = Test(n_permutations=n_permutations * min(len(tables), 5))
    for table in tables:
        with muted():  # the answer says what cannot be significant
            yield from _tested(design, entries.some(table), test, len(tables))


def _tested(
    design: Plan, entries: Entries, test: Test, n_pairs: int
) -> Iterator[Contrast]:
    """Yield the tests of each term, with p-values that allow for ``n_pairs``."""
    table = entries.table
    people = entries.names.factorize()[0]
    if design.formula:
        terms = [*design.terms, *((name,) for name in design.covariates)]
        model = Design.of(table, list(dict.fromkeys(terms)), people)
    else:
        model = Design.beside(table, design.terms[0][0], people)
    hypotheses = [term for term in model.hypotheses() if term.variables in design.terms]

    def adjusted(result: TermTest) -> TermTest:
        """Apply Bonferroni's correction for the number of pairs of levels."""
        pvalues = np.minimum(n_pairs * result.pvalues, 1)
        smallest = n_pairs * result.smallest_pvalue
        return replace(
            result,
            pvalues=pvalues,
            significant=pvalues <= 0.05,
            smallest_pvalue=smallest,
        )

    networks, cohorts = {}, {}
    for key in NETWORKS:
        graphs = [person.graphs[key] for person in entries.people]
        cohort = cohorts[key] = Cohort.of({key: graphs}, key, None)
        bias = partial(_edge_bias, cohort) if key == "harmonic_corrected" else None
        networks[key] = network_model(
            cohort, model, hypotheses, test, bias=bias, may_repeat=True
        )
    # The correction's residual bias widens the intervals of the corrected coupling.
    cross = cohorts["cross_corrected"]
    residual = np.array([node_means(residual_power(graph)) for graph in cross.graphs])
    residual_by_region = entries.in_regions(averaged(residual, cross.owners))
    by_node = cache(entries.by_node)
    by_region = cache(entries.by_region)

    def tests_of(
        term: Hypothesis, measures: Iterable[str], values: Callable[[str], Array]
    ) -> dict[str, TermTest]:
        """Test the measures that enough people have; a note tells of the others."""
        tests = {}
        losses = unequal_losses(term, entries.people)
        of_correction = cache(partial(_correction_bias, term, values))
        for measure in measures:
            if not np.isfinite(values(measure)).any():
                continue
            has_residual = measure in ("coupling_corrected", "coupling_difference")
            doubts = [residual_by_region] if has_residual else []
            bias = loss_bias(measure, values(measure), losses)
            bias = bias + np.nan_to_num(_bias(term, measure, values, of_correction))
            result = with_zeros(test.of(term, values(measure), doubts, bias=bias))
            if np.isfinite(result.pvalues).any():
                tests[measure] = adjusted(result)
        return tests

    for term in hypotheses:
        if term.name not in networks["harmonic_corrected"]:  # it cannot be tested
            continue
        is_included = np.isin(people, term.people)
        included = entries.some(table[is_included])
        node_tables = []
        for measure, result in tests_of(term, tested_by_node(entries), by_node).items():
            values = by_node(measure)[is_included]
            columns = _columns(result, included, term.variables, values)
            node_tables.append(
                DataFrame({"measure": measure, "node": included.nodes} | columns)
            )
        edge_tests = {}
        edge_values = {}
        edge_tables = []
        for key, cohort in cohorts.items():
            result = edge_tests[key] = adjusted(networks[key][term.name])
            values = matched(cohort, None if term.between else people, False)[0]
            # tanh undoes Fisher's transform.
            edge_values[key] = np.tanh(cohort.square(values[is_included]))
            columns = _columns(result, included, term.variables, edge_values[key])
            edge_tables.append(
                edge_table(key, cohort.nodes.names, result.significant, columns)
            )
        region_tests = tests_of(term, entries.compared, by_region)
        yield Contrast(
            term=term,
            covariates=design.covariates,
            entries=included,
            networks=edge_tests,
            tested=edge_values,
            edges=by_pvalue(edge_tables),
            regions=by_pvalue(node_tables),
            effects=effects_table(term, region_tests, by_region, entries),
            without=sorted(set(entries.names) - set(included.names)),
            n_permutations=test.n_permutations,
        )


def with_zeros(result: TermTest) -> TermTest:
    """Give an effect of exactly 0 without any spread the p-value 1, in place of NaN.

    Its interval becomes 0 to 0. That is the case for a measure that changes in nobody.
    """
    effects = result.effect.reshape(len(result.labels), -1)
    is_zero = (effects == 0).all(axis=0) & np.isnan(result.pvalues)
    return replace(
        result,
        interval=np.where(is_zero, 0, result.interval),
        pvalues=np.where(is_zero, 1, result.pvalues),
    )


def _bias(
    term: Hypothesis,
    measure: str,
    values: Callable[[str], Array],
    of_correction: Callable[[str], Bias],
) -> Array:
    """Return how far below and above an effect the correction's error may put it.

    The shape is (2, n_labels, n_places), where places are nodes or regions. A measure
    as recorded gets a single 0.
    """
    if measure in SHAPE:
        # Chance raises the size, which has no sign, but not its two signed parts.
        by_chance = values("chance_size")
        if measure != "harmonic_size":
            by_chance = 0 * by_chance
        causes = values("noise_factor"), by_chance, values("power_around_rhythm")
        return shape_bias(term, values(measure), *causes)
    quantity, _, version = measure.rpartition("_")
    if version == "uncorrected":
        return np.zeros(())
    return getattr(of_correction(quantity), version)


def _correction_bias(
    term: Hypothesis, values: Callable[[str], Array], quantity: str
) -> Bias:
    """Return the bias bounds of a quantity's corrected effect and of its difference."""
    parts = values(f"{quantity}_corrected"), values(f"{quantity}_difference")
    background = values("power_background") if quantity == "power" else 0.0
    around = values("power_around_rhythm")
    doubt = values(f"{quantity}_doubt")
    return correction_bias(term, *parts, background, around, doubt)


def _edge_bias(cohort: Cohort, term: Hypothesis, values: Array) -> Array:
    """Return the bias bounds of each edge of the corrected harmonic-band network."""
    before = cohort.table([graph.uncorrected for graph in cohort.graphs])
    if before is None:
        removed = 0 * cohort.values
    else:
        removed = fisher(before) - fisher(cohort.values)
    return correction_bias(term, values, averaged(removed, cohort.owners)).corrected


def effects_table(
    term: Hypothesis,
    tests: Mapping[str, TermTest],
    values: Callable[[str], Array],
    entries: Entries,
) -> DataFrame:
    """Return a term's effects, with a row for each measure, label and region.

    ``low`` and ``high`` include the bounds of any bias, while ``sampling_low`` and
    ``sampling_high`` are the 95% interval of the sampling error alone.
    """
    regions = list(entries.regions)
    tables = []
    for measure, result in tests.items():
        table = replace(result, names=regions).to_data_frame()
        table = table.drop(columns="significant")
        half_width = estimate(term, values(measure)).reach[
            :, np.isfinite(result.pvalues)
        ]
        half_width = np.nan_to_num(half_width)
        table["sampling_low"] = table.effect - half_width.ravel()
        table["sampling_high"] = table.effect + half_width.ravel()
        table.insert(0, "measure", measure)
        tables.append(table.assign(unit=entries.compared[measure][1]))
    table = concat(tables, ignore_index=True) if tables else DataFrame()
    return table.rename(columns={"node": "region"})


def _columns(
    test: TermTest, entries: Entries, variables: tuple[str, ...], values: Array
) -> dict[str, Array]:
    """Return the columns of a table of nodes or edges: means, and the test's results.

    ``values`` has the entries on its first axis. A factor of two levels gets the mean
    at each level, and any other term the mean of all entries.
    """
    variable = entries.table[variables[0]]
    columns = {"mean": mean_of(values)}
    if len(variables) == 1 and len(test.labels) == 1 and variable.dtype == "category":
        codes = variable.cat.remove_unused_categories().cat.codes.to_numpy()
        first, second = (mean_of(values[codes == code]) for code in (0, 1))
        columns = {"first": first, "second": second}
    common = {"pvalue": test.pvalues, "effect_size": test.effect_size}
    if len(test.labels) > 1:  # an omnibus test has an F, and no single effect
        columns |= {"t": np.nan * test.statistic, "F": test.statistic, **common}
    else:
        columns |= {"t": test.statistic, **common, "effect": test.effect}
        columns |= zip(("low", "high"), test.interval, strict=True)
    return columns | {"dof": test.dof, "n_people": test.n_people}


def by_pvalue(tables: Sequence[DataFrame]) -> DataFrame:
    """Join tables, with the smallest p-values and then the largest t first."""
    table = concat(tables, ignore_index=True)
    return table.iloc[np.lexsort((-table.t.abs(), table.pvalue))]


def edge_table(
    key: str, names: Sequence[str], chosen: Array, columns: Mapping[str, Array]
) -> DataFrame:
    """Return a row for each edge of a network that is true in ``chosen``.

    ``chosen`` and the values of ``columns`` have shape (n_nodes, n_nodes). Only the
    cross-frequency networks are directed; any other lists each pair once.
    """
    rows = edge_rows(names, chosen if "cross" in key else np.triu(chosen), columns)
    rows.insert(0, "network", key)
    return rows
