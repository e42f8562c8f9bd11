"""What the test of a term shows, in sentences that a paper can take."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._utils.types import Array
from .answer import chance, count
from .group_contents import MEASURES, NETWORKS, QUANTITIES, VERSIONS, WHOLE, Contrast

_THE_NETWORKS = {key: f"The {title.lower()}" for key, title in NETWORKS.items()}


def describe_contrast(found: Contrast, covariates: Sequence[str]) -> list[str]:
    """Say what was tested, where it shows, and its size before and after."""
    beside = f", allowing for {', '.join(covariates)}" if covariates else ""
    verb = "goes with it" if found.has_number else "differs"
    regions = found.regions[found.regions.pvalue <= 0.05]
    results = [
        f"{title} {verb} in {count(len(t), noun)}{_way(t.to_numpy(), found)}."
        for table, column, titles, noun in (
            (regions, "measure", MEASURES, "region"),
            (found.edges, "network", _THE_NETWORKS, "edge"),
        )
        for key, title in titles.items()
        if len(t := table.t[table[column] == key])
    ]
    nothing = (
        f"No single node or edge {verb} beyond chance, which is no proof that none "
        "does."
    )
    if (least := found.smallest_pvalue) > 0.05:
        nothing = (
            "These are too few people for anything to be significant: the smallest "
            f"possible p-value is {min(least, 1):.2g}."
        )
    head = " ".join([f"{found.name}: {_what(found)}{beside}.", *(results or [nothing])])
    return [head, *_effects(found)]


def _what(found: Contrast) -> str:
    names = found.entries.names
    who = f"{names.nunique()} people"
    if len(levels := found.levels) != 2:
        what = " and ".join(found.labels)
        if not levels and len(found.variables) == 1:
            what = "a score, " + ("within" if found.within else "between") + " people"
        return f"{what}, in {who}"
    sizes = names.groupby(
        found.entries.table[found.variables[0]], observed=False
    ).nunique()
    who = (
        f"{who}, paired"
        if found.within
        else f"{sizes.iloc[1]} and {sizes.iloc[0]} people"
    )
    return f"{levels[1]} against {levels[0]}, in {who}"


def _way(t: Array, found: Contrast) -> str:
    if np.isnan(t).all():
        return ""
    up, down = ("higher", "lower") if found.levels else ("positive", "negative")
    if (t > 0).all() or (t < 0).all():
        return f" ({up if t[0] > 0 else down})"
    return f" ({np.sum(t > 0)} {up}, {np.sum(t < 0)} {down})"


def _size(row: Any, unit: str, omnibus: bool) -> str:
    """Write an effect to the second digit of its interval's width."""
    digits = int(np.clip(1 - np.floor(np.log10(row.high - row.low)), 0, 8))
    low, high = (f"{end:.{digits}f}" for end in (row.low, row.high))
    text = f"{row.effect:+.{digits}f}{unit} (95% CI {low} to {high}"
    if omnibus:
        return f"{text})"
    biased = row.measure in ("connectivity_corrected", "coupling_corrected")
    beyond = " beyond the correction's residual bias" * biased
    test = f"t({row.dof:.3g}) = {row.statistic:.1f}, {chance(row.pvalue)}{beyond}"
    return f"{text}; {test})"


def _effects(found: Contrast) -> Iterator[str]:
    omnibus, per = len(found.labels) > 1, " per unit" * found.has_number
    for (region, label), rows in found.effects.groupby(["region", "label"], sort=False):
        by_name = {row.measure: row for row in rows.itertuples()}
        where = "Over all nodes" if region == WHOLE else f"In {region}"
        for quantity, (title, unit) in QUANTITIES.items():
            own = [by_name.get(f"{quantity}_{version}") for version in VERSIONS]
            if own[0] is None or own[1] is None:
                continue
            unit = f" {unit}" * (unit == "dB") + per
            sizes = [_size(row, unit, omnibus) if row else "0" for row in own]
            yield (
                f"{where}{f' ({label})' * omnibus}, {title.lower()} changes by "
                f"{sizes[0]}. Without the harmonic it changes by {sizes[1]}. The "
                f"difference is {sizes[2]}."
            )


def cautions(contrasts: Sequence[Contrast], pairs: bool, snr: bool) -> Iterator[str]:
    """Say what holds for all tests; ``pairs`` if they are of pairs of levels."""
    if len(contrasts) > 1 and pairs:
        yield f"The p-values allow for there being {len(contrasts)} comparisons."
    elif len(contrasts) > 1:
        yield f"The p-values do not allow for there being {len(contrasts)} terms."
    if any(len(one.edges) for one in contrasts) and not snr:
        yield "A change of SNR alone can move a corrected edge; try --covariates snr."
