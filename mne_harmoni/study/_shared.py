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

N_FLIPS = 2000


@dataclass(frozen=True)
class Shared:
    """The test of some people's corrected cross networks."""

    test: GroupSignificance
    edges: DataFrame
    n_people: int
    #: Whether they are enough for any edge to be significant.
    is_testable: bool
    #: The edges that they share uncorrected, and those of them that go.
    n_apparent: int
    n_gone: int
    #: The edges beyond chance that the correction's residual bias could explain.
    n_faint: int


@dataclass
class Study:
    """All that is computed of a group."""

    #: Those that count.
    recordings: list[Saved]
    people: list[Person]
    means: dict[str, SpectralConnectivity]
    #: The edges that the correction changed.
    changed: DataFrame
    findings: DataFrame
    #: Each is a test, or why there is none.
    shared: Shared | str
    by_level: dict[str, Shared | str]
    entries: Entries | None = None
    contrasts: list[Contrast] = field(default_factory=list)
    #: The mean event-related changes, if any were measured.
    from_baseline: DataFrame | None = None
    #: By the name of each one's file.
    tables: dict[str, DataFrame] = field(default_factory=dict)
    #: Why the power is not compared, if that is for its units.
    other_units: str = ""
    #: The paragraphs and their references.
    methods: tuple[list[str], list[str]] = ([], [])

    @property
    def correction(self) -> str:
        """The name of the networks' correction."""
        return self.recordings[0].graphs["cross_corrected"].attrs["correction"]


def in_common(
    results: Sequence[Saved], levels: Sequence[str], notes: list[str] | None = None
) -> Study:
    """Begin a study with what needs no model: of everyone, and of each level."""
    counted = counted_once(results, notes)
    people = people_of(counted)
    means, networks = {}, {}
    for key in people[0].graphs:
        means[key] = mean_of([person.mean(key) for person in people])
        graphs = [graph for person in people for graph in person.graphs[key]]
        networks[key] = mean_container(means[key], graphs)
    changed, shared = _changed(people, means), _shared(people, 0.05)
    at_level = by(results, lambda result: result.unit.level)
    levels = [level for level in levels if level in at_level]
    by_level = {
        level: _shared(people_of(counted_once(at_level[level])), 0.05 / len(levels))
        for level in levels
    }
    return Study(
        counted, people, networks, changed, _findings(counted), shared, by_level
    )


def _findings(results: Sequence[Saved]) -> DataFrame:
    """Return every recording's findings in one table."""
    front = ["recording", "person", "level"]
    tables = [
        r.findings.assign(recording=r.name, person=r.person, level=r.unit.level or "")
        for r in results
        if r.findings is not None
    ]
    rows = [row for table in tables for row in table.to_dict("records")]
    columns = dict.fromkeys([*front, *(name for t in tables for name in t), "kind"])
    return DataFrame(rows, columns=list(columns))


def _shared(people: Sequence[Person], alpha: float) -> Shared | str:
    """Return the tests of the cross networks, or why there are none."""
    before = [person.graphs["cross"] for person in people]
    after = [person.graphs["cross_corrected"] for person in people]
    if len(people) < 2:
        return "that takes several people"
    if any(graph.floor is None for own in after for graph in own):
        return (
            "some networks carry no noise floor: they are of a few seconds, or of "
            "an older version, which --overwrite renews"
        )
    with muted():  # the answer says when people are too few
        run = partial(group_significance, alpha=alpha, n_permutations=N_FLIPS)
        plain, test, loose = run(before), run(after), run(after, residual_bias=0)
    columns = {
        "size": np.abs(test.con.get_data("dense")[..., 0]),
        "t": test.t,
        "pvalue": test.pvalues,
        "upper_bound": test.upper_bound,
    }
    apparent = plain.significant & np.isfinite(test.pvalues)
    edges = edge_table("cross_corrected", test.names, test.significant, columns)
    return Shared(
        test,
        by_pvalue([edges]),
        n_people=len(people),
        is_testable=0.5 ** len(people) <= alpha,
        n_apparent=int(apparent.sum()),
        n_gone=int(np.sum(apparent & ~test.significant)),
        n_faint=int(np.sum(loose.significant & ~test.significant)),
    )


def _changed(people: Sequence[Person], means: dict[str, Array]) -> DataFrame:
    """Compare the networks before and after correction."""
    if len(people) < 2:
        titles = ["before", "after", "t", "pvalue", "effect_size"]
        return DataFrame(columns=["network", "seed", "target", *titles])
    changed = []
    for key in ("harmonic", "cross"):
        keys = {"before": key, "after": f"{key}_corrected"}
        sides = ([one.graphs[k] for one in people] for k in keys.values())
        test = compare_networks(*sides, standardize=False)
        columns = {name: means[own] for name, own in keys.items()}
        columns |= {"t": test.t, "pvalue": test.pvalues}
        columns["effect_size"] = np.asarray(test.effect_size)
        changed.append(edge_table(key, test.names, test.significant, columns))
    return by_pvalue(changed)
