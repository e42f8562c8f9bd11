"""The tests of one term, in sentences that a paper can take."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from .._utils.types import Array
from ..analysis._answer import chance, count
from ._contrasts import NETWORKS, Contrast, tested_by_node
from ._design import WHOLE
from ._entries import VERSIONS, Entries

_THE_NETWORKS = {key: f"The {title.lower()}" for key, title in NETWORKS.items()}


def describe_contrast(found: Contrast) -> list[str]:
    """Say what was tested, its size before and after, and where it shows."""
    beside = f", allowing for {', '.join(found.covariates)}" if found.covariates else ""
    verb = "goes with it" if found.has_number else "differs"
    regions = found.regions[found.regions.pvalue <= 0.05]
    results = [
        f"{title} {verb} in {count(len(t), noun)}{_way(t.to_numpy(), found)}."
        for table, column, titles, noun in (
            (regions, "measure", tested_by_node(found.entries), "node"),
            (found.edges, "network", _THE_NETWORKS, "edge"),
        )
        for key, title in titles.items()
        if len(t := table.t[table[column] == key])
    ]
    nothing = (
        f"No single node or edge {verb} beyond chance, which is no proof that none "
        "does."
    )
    if (least := found.networks["cross_corrected"].smallest_pvalue) > 0.05:
        nothing = (
            "These are too few people for anything to be significant: the smallest "
            f"possible p-value is {min(least, 1):.2g}."
        )
    low, high = found.entries.people[0].results[0].band
    head = f"{found.term.name}: {_what(found)}{beside}, at {low:.4g}-{high:.4g} Hz."
    omnibus, per = len(found.term.labels) > 1, " per unit" * found.has_number
    sizes = _effects(found.effects, found.entries, omnibus, per)
    return [head, *sizes, " ".join(results or [nothing])]


def _what(found: Contrast) -> str:
    names, term, levels = found.entries.names, found.term, found.levels
    who = f"{names.nunique()} people"
    if len(levels) != 2:
        what = " and ".join(term.labels)
        if not levels and len(term.variables) == 1:
            what = f"a score, {'between' if term.between else 'within'} people"
        return f"{what}, in {who}"
    who += ", paired"
    if term.between:
        sizes = names.groupby(found.variables.iloc[:, 0], observed=False).nunique()
        who = f"{sizes.iloc[1]} and {sizes.iloc[0]} people"
    return f"{levels[1]} against {levels[0]}, in {who}"


def _way(t: Array, found: Contrast) -> str:
    if np.isnan(t).all():
        return ""
    up, down = ("higher", "lower") if found.levels else ("positive", "negative")
    if (t > 0).all() or (t < 0).all():
        return f" ({up if t[0] > 0 else down})"
    return f" ({np.sum(t > 0)} {up}, {np.sum(t < 0)} {down})"


def _size(row: Any, unit: str, omnibus: bool) -> str:
    """Write an effect to the second digit of half its interval's width."""
    if row.low == row.high:
        return f"0{unit}"
    digits = int(1 - np.floor(np.log10((row.high - row.low) / 2)))
    form = f"z.{max(digits, 0)}f" if digits <= 8 else "z.2e"  # as in V² or T²
    text = f"{row.effect:+{form}}{unit} (95% CI {row.low:{form}} to {row.high:{form}}"
    if omnibus:
        return f"{text})"
    # Where the correction's uncertainty counts, t is not what the p-value is of.
    is_plain = np.isclose(
        row.high - row.low, row.sampling_high - row.sampling_low, 0.02, 0
    )
    t = f"t({row.dof:.3g}) = {row.statistic:z.1f}, " * bool(is_plain)
    return f"{text}; {t}{chance(row.pvalue)})"


def describe_from_baseline(effects: DataFrame, entries: Entries) -> Iterator[str]:
    """Say how large the event-related changes are in each condition."""
    yield "From the baseline, in the mean over people:"
    for label, rows in effects.groupby("label", sort=False):
        for sentence in _effects(rows, entries):
            yield sentence if label == "mean" else f"{label}: {sentence}"


def _effects(
    effects: DataFrame, entries: Entries, omnibus: bool = False, per: str = ""
) -> Iterator[str]:
    for (region, label), rows in effects.groupby(["region", "label"], sort=False):
        by_name = {row.measure: row for row in rows.itertuples()}
        where = "Over all nodes" if region == WHOLE else f"In {region}"
        which = f" ({label})" if omnibus else ""
        for quantity, (title, unit) in entries.quantities.items():
            own = [by_name.get(f"{quantity}_{version}") for version in VERSIONS]
            if own[0] is None or own[1] is None:
                continue
            unit = f" {unit}" * (unit in ("dB", "s", "per second")) + per
            sizes = [_size(row, unit, omnibus) if row else "0" for row in own]
            place = "Overall" if entries.has_no_nodes(quantity) else where
            yield (
                f"{place}{which}, {title[0].lower()}{title[1:]} changes by {sizes[0]}. "
                f"Without the harmonic it changes by {sizes[1]}. The difference is "
                f"{sizes[2]}."
            )
        if shape := by_name.get("harmonic_size"):
            yield (
                f"{where}{which}, the harmonic's size changes by "
                f"{_size(shape, per, omnibus)}, as a share of the rhythm's amplitude."
            )
