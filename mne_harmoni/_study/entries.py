"""Each person at each level: the rows of a study's tests and of its tidy table."""

from __future__ import annotations

from collections.abc import Sequence
from fnmatch import fnmatchcase
from statistics import fmean

from .._report.group_contents import WHOLE, Entries
from .._utils.checks import listing
from .design import Design
from .results import Result, counted_once, person_of
from .units import by


def entries_of(results: Sequence[Result], design: Design) -> Entries:
    """Average a person's recordings that agree in all that is tested."""
    import pandas as pd

    chosen = [r for r in results if r.unit.member or not design.terms]
    if older := [r.name for r in chosen if design.terms and r.signals is None]:
        raise ValueError(f"an older version made {listing(older)}. Pass --overwrite.")
    counted = [
        r
        for own in by(chosen, lambda r: r.unit.level).values()
        for r in counted_once(own)
    ]
    cells = by(
        sorted(counted, key=lambda r: r.person), lambda r: (r.person, r.unit.cell)
    )
    if not cells:
        raise ValueError("no finished recording has a row in the design.")
    people, rows = [person_of(own) for own in cells.values()], []
    for person, own in zip(people, cells.values(), strict=True):
        members = [r.unit.member for r in own if r.unit.member]
        row: dict[str, object] = {}
        for one in members[:1]:
            row |= one.values
            row |= {k: fmean(m.covariates[k] for m in members) for k in one.covariates}
        if "snr" in {*design.covariates, *(n for term in design.terms for n in term)}:
            row.setdefault("snr", person.measures.snr.median())
        rows.append(row)
    table = pd.DataFrame(rows, range(len(rows)))
    for name, levels in design.levels.items():
        table[name] = pd.Categorical(table[name], levels)
    nodes = results[0].graphs["cross"].names
    members_of = {
        name: _matching(name, own, nodes) for name, own in design.regions.items()
    }
    return Entries(table, people, {WHOLE: nodes, **members_of})


def _matching(region: str, patterns: Sequence[str], nodes: list[str]) -> list[str]:
    """Return a region's nodes. A name that is none is a pattern, such as ``O*``."""
    chosen: set[str] = set()
    for one in patterns:
        own = [one] if one in nodes else [n for n in nodes if fnmatchcase(n, one)]
        if not own:
            raise ValueError(
                f"{one!r} of the region {region!r} matches none of {listing(nodes)}."
            )
        chosen.update(own)
    return [node for node in nodes if node in chosen]
