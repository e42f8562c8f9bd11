"""Sentences that report the tests of one term, in a form fit for a paper."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pandas import DataFrame

from .._utils.types import Array
from ..analysis._answer import count, format_pvalue
from ._contrasts import NETWORKS, Contrast, tested_by_node
from ._design import WHOLE
from ._entries import VERSIONS, Entries

_THE_NETWORKS = {key: f"The {title.lower()}" for key, title in NETWORKS.items()}


def describe_contrast(contrast: Contrast) -> list[str]:
    """Say what was tested, the effect before and after correction, and where it is."""
    covariates = ""
    if contrast.covariates:
        covariates = f", allowing for {', '.join(contrast.covariates)}"
    verb = "goes with it" if contrast.has_number else "differs"
    significant_nodes = contrast.regions[contrast.regions.pvalue <= 0.05]
    results = []
    for table, column, titles, noun in (
        (significant_nodes, "measure", tested_by_node(contrast.entries), "node"),
        (contrast.edges, "network", _THE_NETWORKS, "edge"),
    ):
        for key, title in titles.items():
            t = table.t[table[column] == key]
            if len(t):
                direction = _direction(t.to_numpy(), contrast)
                results.append(f"{title} {verb} in {count(len(t), noun)}{direction}.")
    nothing = (
        f"No single node or edge {verb} beyond chance, which is no proof that none "
        "does."
    )
    smallest_pvalue = contrast.networks["cross_corrected"].smallest_pvalue
    if smallest_pvalue > 0.05:
        nothing = (
            "These are too few people for anything to be significant: the smallest "
            f"possible p-value is {min(smallest_pvalue, 1):.2g}."
        )
    low, high = contrast.entries.people[0].results[0].band
    heading = (
        f"{contrast.term.name}: {_comparison(contrast)}{covariates}, "
        f"at {low:.4g}-{high:.4g} Hz."
    )
    omnibus = len(contrast.term.labels) > 1
    per = " per unit" if contrast.has_number else ""
    sizes = _effects(contrast.effects, contrast.entries, omnibus, per)
    return [heading, *sizes, " ".join(results) if results else nothing]


def _comparison(contrast: Contrast) -> str:
    """Say what is compared and in whom, such as "b against a, in 12 people, paired"."""
    names = contrast.entries.names
    term = contrast.term
    levels = contrast.levels
    who = f"{names.nunique()} people"
    if len(levels) != 2:
        what = " and ".join(term.labels)
        if not levels and len(term.variables) == 1:
            what = f"a score, {'between' if term.between else 'within'} people"
        return f"{what}, in {who}"
    who += ", paired"
    if term.between:
        sizes = names.groupby(contrast.variables.iloc[:, 0], observed=False).nunique()
        who = f"{sizes.iloc[1]} and {sizes.iloc[0]} people"
    return f"{levels[1]} against {levels[0]}, in {who}"


def _direction(t: Array, contrast: Contrast) -> str:
    """Give the signs of significant t values in brackets; empty for an omnibus test."""
    if np.isnan(t).all():
        return ""
    up, down = ("higher", "lower") if contrast.levels else ("positive", "negative")
    if (t > 0).all() or (t < 0).all():
        return f" ({up if t[0] > 0 else down})"
    return f" ({np.sum(t > 0)} {up}, {np.sum(t < 0)} {down})"


def _size(row: Any, unit: str, omnibus: bool) -> str:
    """Format a row of the effects' table: the effect, its 95% interval and its test.

    Numbers are rounded to the second significant digit of the interval's half-width. A
    row of an omnibus test has no test of its own.
    """
    if row.low == row.high:
        return f"0{unit}"
    digits = int(1 - np.floor(np.log10((row.high - row.low) / 2)))
    # Tiny effects, such as those in V² or T², get an exponent.
    form = f"z.{max(digits, 0)}f" if digits <= 8 else "z.2e"
    text = f"{row.effect:+{form}}{unit} (95% CI {row.low:{form}} to {row.high:{form}}"
    if omnibus:
        return f"{text})"
    # Where the bounds of a bias widen the interval, the p-value does not follow from t,
    # so t is left out.
    is_sampling_only = np.isclose(
        row.high - row.low, row.sampling_high - row.sampling_low, rtol=0.02, atol=0
    )
    t = f"t({row.dof:.3g}) = {row.statistic:z.1f}, " if is_sampling_only else ""
    return f"{text}; {t}{format_pvalue(row.pvalue)})"


def describe_from_baseline(effects: DataFrame, entries: Entries) -> Iterator[str]:
    """Say how large the event-related changes are in each condition."""
    yield "From the baseline, in the mean over people:"
    for label, rows in effects.groupby("label", sort=False):
        for sentence in _effects(rows, entries):
            yield sentence if label == "mean" else f"{label}: {sentence}"


def _effects(
    effects: DataFrame, entries: Entries, omnibus: bool = False, per: str = ""
) -> Iterator[str]:
    """Yield each quantity's effect with and without the harmonic, region by region.

    ``per`` follows the unit, as " per unit" does for a slope. In an ``omnibus`` test,
    each sentence names its label.
    """
    for (region, label), rows in effects.groupby(["region", "label"], sort=False):
        by_measure = {row.measure: row for row in rows.itertuples()}
        where = "Over all nodes" if region == WHOLE else f"In {region}"
        which = f" ({label})" if omnibus else ""
        for quantity, (title, unit) in entries.quantities.items():
            version_rows = [
                by_measure.get(f"{quantity}_{version}") for version in VERSIONS
            ]
            if version_rows[0] is None or version_rows[1] is None:
                continue
            suffix = f" {unit}{per}" if unit in ("dB", "s", "per second") else per
            sizes = [
                _size(row, suffix, omnibus) if row else "0" for row in version_rows
            ]
            place = "Overall" if entries.has_no_nodes(quantity) else where
            yield (
                f"{place}{which}, {title[0].lower()}{title[1:]} changes by {sizes[0]}. "
                f"Without the harmonic it changes by {sizes[1]}. The difference is "
                f"{sizes[2]}."
            )
        size_row = by_measure.get("harmonic_size")
        if size_row:
            change = _size(size_row, per, omnibus)
            yield (
                f"{where}{which}, the harmonic's size changes by "
                f"{change}, as a share of the rhythm's amplitude."
            )
