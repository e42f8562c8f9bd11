"""What the people have in common: mean networks, sources and shared coupling."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from mne_connectivity import SpectralConnectivity
from pandas import DataFrame

from .._data.containers import mean_container
from .._utils.messages import muted
from .._utils.types import Array
from ..stats import GroupSignificance, compare_networks, group_significance
from ._contrasts import Contrast, by_pvalue, edge_table
from ._entries import Entries
from ._results import Person, Saved, counted_once, mean_of, people_of
from ._units import by

#: The number of sign-flip permutations in the test for shared coupling.
N_FLIPS = 2000


@dataclass(frozen=True)
class Shared:
    """The test of whether people share edges in their corrected cross networks."""

    test: GroupSignificance
    #: The significant edges, with the smallest p-value first.
    edges: DataFrame
    n_people: int
    #: Whether there are enough people for any edge to be significant.
    is_testable: bool
    #: The number of edges that are significant before the correction.
    n_apparent: int
    #: How many of the apparent edges are not significant after the correction.
    n_gone: int
    #: The number of edges that exceed chance, but not the correction's residual bias.
    n_faint: int


@dataclass
class Study:
    """All results of a group analysis."""

    #: The recordings that count, without duplicates and other processing stages.
    recordings: list[Saved]
    people: list[Person]
    #: Each network's mean over people.
    means: dict[str, SpectralConnectivity]
    #: The edges that the correction changed.
    changed: DataFrame
    #: The sources and partners of all recordings.
    findings: DataFrame
    #: The test for shared coupling in all people, or the reason why there is none.
    shared: Shared | str
    #: The same test within each level of the design.
    by_level: dict[str, Shared | str]
    #: Each person at each level: the rows of the tests.
    entries: Entries | None = None
    #: The tests of the design's terms.
    contrasts: list[Contrast] = field(default_factory=list)
    #: The mean event-related changes, if any were measured.
    from_baseline: DataFrame | None = None
    #: The tables to save, by the name of their file.
    tables: dict[str, DataFrame] = field(default_factory=dict)
    #: The message that the power is not compared because units differ, or empty.
    other_units: str = ""
    #: The paragraphs of the methods text, and their references.
    methods: tuple[list[str], list[str]] = ([], [])

    @property
    def correction(self) -> str:
        """The name of the networks' correction."""
        return self.recordings[0].graphs["cross_corrected"].attrs["correction"]


def in_common(
    results: Sequence[Saved], levels: Sequence[str], notes: list[str] | None = None
) -> Study:
    """Compute the group results that need no design: overall, and at each level."""
    counted = counted_once(results, notes)
    people = people_of(counted)
    means = {}
    networks = {}
    for key in people[0].graphs:
        means[key] = mean_of([person.mean(key) for person in people])
        graphs = [graph for person in people for graph in person.graphs[key]]
        networks[key] = mean_container(means[key], graphs)
    changed = _changed(people, means)
    shared = _shared(people, 0.05)
    at_level = by(results, lambda result: result.unit.level)
    levels = [level for level in levels if level in at_level]
    # Alpha is divided among the levels (Bonferroni).
    by_level = {
        level: _shared(people_of(counted_once(at_level[level])), 0.05 / len(levels))
        for level in levels
    }
    return Study(
        counted, people, networks, changed, _findings(counted), shared, by_level
    )


def _findings(results: Sequence[Saved]) -> DataFrame:
    """Return every recording's findings in one table."""
    leading = ["recording", "person", "level"]
    tables = [
        result.findings.assign(
            recording=result.name, person=result.person, level=result.unit.level or ""
        )
        for result in results
        if result.findings is not None
    ]
    rows = [row for table in tables for row in table.to_dict("records")]
    columns = dict.fromkeys(
        [*leading, *(name for table in tables for name in table), "kind"]
    )
    return DataFrame(rows, columns=list(columns))


def _shared(people: Sequence[Person], alpha: float) -> Shared | str:
    """Test for shared cross-frequency coupling, or return why that is impossible."""
    before = [person.graphs["cross"] for person in people]
    after = [person.graphs["cross_corrected"] for person in people]
    if len(people) < 2:
        return "that takes several people"
    if any(graph.floor is None for graphs in after for graph in graphs):
        return (
            "some networks carry no noise floor: they are of a few seconds, or of "
            "an older version, which --overwrite renews"
        )
    with muted():  # the answer says when people are too few
        run_test = partial(group_significance, alpha=alpha, n_permutations=N_FLIPS)
        uncorrected_test = run_test(before)
        test = run_test(after)
        chance_only_test = run_test(after, residual_bias=0)
    columns = {
        "size": np.abs(test.con.get_data("dense")[..., 0]),
        "t": test.t,
        "pvalue": test.pvalues,
        "upper_bound": test.upper_bound,
    }
    apparent = uncorrected_test.significant & np.isfinite(test.pvalues)
    edges = edge_table("cross_corrected", test.names, test.significant, columns)
    return Shared(
        test,
        by_pvalue([edges]),
        n_people=len(people),
        # With n people, sign flips give no p-value below 1 / 2 ** n.
        is_testable=0.5 ** len(people) <= alpha,
        n_apparent=int(apparent.sum()),
        n_gone=int(np.sum(apparent & ~test.significant)),
        n_faint=int(np.sum(chance_only_test.significant & ~test.significant)),
    )


def _changed(people: Sequence[Person], means: dict[str, Array]) -> DataFrame:
    """Return the edges that differ significantly before and after the correction."""
    if len(people) < 2:
        titles = ["before", "after", "t", "pvalue", "effect_size"]
        return DataFrame(columns=["network", "seed", "target", *titles])
    tables = []
    for key in ("harmonic", "cross"):
        keys = {"before": key, "after": f"{key}_corrected"}
        sides = (
            [person.graphs[network] for person in people] for network in keys.values()
        )
        test = compare_networks(*sides, standardize=False)
        columns = {side: means[network] for side, network in keys.items()}
        columns |= {"t": test.t, "pvalue": test.pvalues}
        columns["effect_size"] = np.asarray(test.effect_size)
        tables.append(edge_table(key, test.names, test.significant, columns))
    return by_pvalue(tables)
