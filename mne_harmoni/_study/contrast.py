"""Two groups or conditions of a study, compared in what has a meaning."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._report.group_contents import MEASURES, NETWORKS, Contrast, Person
from .._utils.checks import listing
from ..stats import compare_groups, compare_networks
from ..stats._chance import chance_level
from ..stats._people.linear import Model
from .means import Result, mean_values, significant_edges

_N_PERMUTATIONS = 2000


def person_of(
    own: Sequence[tuple[Result, Mapping[str, float]]],
    covariates: Sequence[str],
) -> Person:
    """Average recordings, each with its covariates."""
    from pandas import concat

    if older := [result.name for result, _ in own if result.signals is None]:
        raise ValueError(f"an older version made {listing(older)}. Pass --overwrite.")
    graphs = {}
    for key in NETWORKS:
        stack = [result.graphs[key] for result, _ in own]
        # The mean of some networks has the mean of their chance levels.
        ratio = chance_level(stack[0]) / np.mean([chance_level(g) for g in stack])
        attrs = stack[0].attrs | {"duration": stack[0].attrs["duration"] * ratio**2}
        graphs[key] = replace(stack[0], values=mean_values(stack), attrs=attrs)
    tables = concat([result.signals for result, _ in own]).drop(columns="node")
    signals = tables.groupby(level=0, sort=False).mean()
    numbers = [
        signals.snr.median()
        if name == "snr"
        else float(np.mean([c[name] for _, c in own]))
        for name in covariates
    ]
    return Person(graphs, signals, numbers)


def contrast(
    column: str,
    sides: Mapping[str, Mapping[str, Person]],
    covariates: tuple[str, ...],
    notes: list[str],
) -> Contrast:
    """Compare two levels, each with its people by name; pair those who have both."""
    import pandas as pd

    (first, a), (second, b) = sides.items()
    if both := [name for name in a if name in b]:
        if single := [name for name in (*a, *b) if name not in both]:
            notes.append(
                f"Left out of the pairs, as they lack a level: {listing(single)}."
            )
        a, b = ({name: side[name] for name in both} for side in (a, b))
    if min(len(a), len(b)) < 2:
        raise ValueError(
            f"{first!r} has {len(a)} and {second!r} {len(b)} people; each needs 2."
        )
    people = list(a.values()), list(b.values())
    own = [np.array([person.covariates for person in side]) for side in people]
    if both:
        # Age is the same at both levels, and SNR is not.
        values, groups = own[1] - own[0], None
        values = np.where(values.any(axis=0), values, own[0] - own[0].mean(axis=0))
        given = np.zeros_like(values), values
    else:
        values, groups = np.vstack(own), np.repeat([0, 1], [len(a), len(b)])
        given = own[0], own[1]
    compare = compare_networks if both else compare_groups
    tests, edges, regions = {}, [], []
    for key in NETWORKS:
        graphs = [[person.graphs[key] for person in side] for side in people]
        tests[key] = compare(
            *graphs,
            standardize=False,
            correction="max",
            covariates=given,
            n_permutations=_N_PERMUTATIONS,
            random_state=0,
        )
        edges.append(
            significant_edges(
                key, tests[key], dict(zip(("first", "second"), graphs, strict=True))
            )
        )
    for measure in MEASURES:
        one, other = (
            pd.DataFrame([person.signals[measure] for person in side])
            for side in people
        )
        table = other.to_numpy() - one.to_numpy() if both else np.vstack([one, other])
        effects = Model(table, groups, values).test(
            "max", _N_PERMUTATIONS, np.random.default_rng(0)
        )
        columns = {
            "measure": measure,
            "node": one.columns,
            "first": one.mean(),
            "second": other.mean(),
        }
        regions.append(
            pd.DataFrame(
                columns
                | {
                    "t": effects.t,
                    "pvalue": effects.pvalues,
                    "effect_size": effects.size,
                }
            )
        )
    tables = (
        pd.concat(parts, ignore_index=True).sort_values("pvalue", kind="stable")
        for parts in (edges, regions)
    )
    return Contrast(
        column, (first, second), bool(both), covariates, people, tests, *tables
    )
