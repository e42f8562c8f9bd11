"""What the people have in common: mean networks, sources and shared coupling."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from pandas import DataFrame, concat

from .._data.containers import mean_container
from .._utils.messages import muted
from .._utils.types import Array
from ..stats import compare_networks, group_significance
from ..stats._tests import edge_rows
from ._results import Saved, counted_once, people_of
from ._summary import Common, GroupSummary, Person, Shared, mean_of

_N_FLIPS = 2000

_CHANGED = [
    "network",
    "seed",
    "target",
    "before",
    "after",
    "t",
    "pvalue",
    "effect_size",
]


def in_common(results: Sequence[Saved], levels: Sequence[str]) -> Common:
    """Gather the findings, and test the networks of everyone and of each level."""
    counted = counted_once(results)
    people = people_of(counted)
    sides = {
        level: people_of(counted_once([r for r in results if r.unit.level == level]))
        for level in levels
    }
    places = [r.places for r in counted if r.places is not None]
    fitted = [result for result in counted if result.findings is not None]
    apparent = gone = 0
    for result in counted:
        before, after = result.graphs["cross"], result.graphs["cross_corrected"]
        if after.threshold is not None:
            seeming = after.mask & (before.strength > after.threshold)
            np.fill_diagonal(seeming, False)
            apparent += int(seeming.sum())
            gone += int(np.sum(seeming & ~after.shown))
    return Common(
        n_recordings=len(counted),
        n_people=len(people),
        n_unknown=len({r.person for r in counted if r.unit.person is None}),
        n_fitted=len({result.person for result in fitted}),
        correction=counted[0].graphs["cross_corrected"].attrs["correction"],
        evoked=any("evoked" in result.graphs["cross"].attrs for result in counted),
        findings=findings_of(counted),
        places=np.hstack(places) if places and len(places) == len(fitted) else None,
        labels=counted[0].labels,
        n_apparent=apparent,
        n_gone=gone,
        n_flips=_N_FLIPS,
        shared=_shared([*people.values()], 0.05),
        by_level={
            level: _shared([*own.values()], 0.05 / len(levels))
            for level, own in sides.items()
        },
    )


def findings_of(results: Sequence[Saved]) -> DataFrame:
    """Return every recording's findings in one table."""
    front = ["recording", "person", "level"]
    tables = [
        r.findings.assign(recording=r.name, person=r.person, level=r.unit.level or "")
        for r in results
        if r.findings is not None
    ]
    rows = [row for table in tables for row in table.to_dict("records")]
    columns = dict.fromkeys([*front, *(name for t in tables for name in t), "kind"])
    return pd.DataFrame(rows, columns=list(columns))


def _shared(people: Sequence[Person], alpha: float) -> Shared | str:
    """Return the tests of the cross networks, or why there are none."""
    before, after = (
        [p.graphs[k] for p in people] for k in ("cross", "cross_corrected")
    )
    if len(people) < 2:
        return "that takes several people"
    if any(graph.floor is None for own in after for graph in own):
        return (
            "some networks carry no noise floor: they are of a few seconds, or of "
            "an older version, which --overwrite renews"
        )
    with muted():  # the answer says when people are too few
        run = partial(group_significance, alpha=alpha, n_permutations=_N_FLIPS)
        plain, test, loose = run(before), run(after), run(after, residual_bias=0)
    columns = {
        "size": np.abs(test.con.get_data("dense")[..., 0]),
        "t": test.t,
        "pvalue": test.pvalues,
        "upper_bound": test.upper_bound,
    }
    apparent = plain.significant & np.isfinite(test.pvalues)
    return Shared(
        test,
        by_pvalue(
            [edge_table("cross_corrected", test.names, test.significant, columns)]
        ),
        n_people=len(people),
        is_testable=0.5 ** len(people) <= alpha,
        n_apparent=int(apparent.sum()),
        n_gone=int(np.sum(apparent & ~test.significant)),
        n_faint=int(np.sum(loose.significant & ~test.significant)),
    )


def summarize_group(people: Sequence[Person]) -> GroupSummary:
    """Average the networks, and compare them before and after correction."""
    means = {
        key: mean_of([one.mean(key) for one in people]) for key in people[0].graphs
    }
    changed = []
    for key in ("harmonic", "cross") if len(people) > 1 else ():
        keys = {"before": key, "after": f"{key}_corrected"}
        sides = ([one.graphs[k] for one in people] for k in keys.values())
        test = compare_networks(*sides, standardize=False)
        columns = {name: means[own] for name, own in keys.items()}
        columns |= {"t": test.t, "pvalue": test.pvalues}
        columns["effect_size"] = np.asarray(test.effect_size)
        changed.append(edge_table(key, test.names, test.significant, columns))

    def by_person(column: str) -> DataFrame | None:
        tables = [one.signals for one in people]
        own = [t[column] for t in tables if t is not None and column in t]
        return pd.DataFrame(own) if len(own) == len(people) else None

    return GroupSummary(
        {
            key: mean_container(mean, [g for one in people for g in one.graphs[key]])
            for key, mean in means.items()
        },
        by_pvalue(changed) if changed else pd.DataFrame(columns=_CHANGED),
        by_person("harmonic_size"),
        by_person("harmonic_share"),
    )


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
