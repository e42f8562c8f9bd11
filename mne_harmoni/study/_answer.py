"""What a cohort and the tests of its terms show, in sentences that a paper can take."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._utils.canvas import short
from .._utils.types import Array
from ..analysis._answer import chance, count, explain, share
from ._summary import (
    MEASURES,
    NETWORKS,
    QUANTITIES,
    VERSIONS,
    WHOLE,
    Common,
    Contrast,
    Shared,
)

_LEVEL = 0.05  # of one recording's search for partners

_THE_NETWORKS = {key: f"The {title.lower()}" for key, title in NETWORKS.items()}


def group_answer(common: Common) -> list[str]:
    """Return the sentences on what the people have in common."""
    return [
        _who(common),
        *_sources(common),
        *_explained(common),
        *_remaining(common),
        *(_at_level(level, one, common) for level, one in common.by_level.items()),
    ]


def _people(n: int) -> str:
    return "1 person" if n == 1 else f"{n:,} people"


def _who(common: Common) -> str:
    text = (
        f"The group has {count(common.n_recordings, 'recording')} of "
        f"{_people(common.n_people)}, and each person counts once."
    )
    if n := common.n_unknown:
        which = "Who the people are is not known, so each file"
        if n < common.n_people:
            which = f"Whose {n} of the files are is not known, so each of those"
        text += f" {which} was taken for one person. BIDS names or a design table say."
    return text


def _sources(common: Common) -> Iterator[str]:
    if not (n := common.n_fitted):
        return
    table, whole = common.findings, _people(n)
    if n < common.n_people:
        whole = f"the {whole} whose sources could be separated"
    own = table[table.kind.isin(["harmonic", "displaced"])]
    if own.empty:
        yield f"A source of harmonics was found in none of {whole}."
        return
    text = f"Sources of harmonics were found in {own.person.nunique()} of {whole}"
    most = own.groupby("recording").size().max()
    text += f", up to {most} in a recording." if most > 1 else "."
    column, word = ("label", "in") if "label" in own else ("channel", "near")
    places = own.groupby(column).person.nunique()
    if len(places) and places.max() > 1:
        names = [short(name) for name in places.index[places == places.max()]]
        if len(names) <= 3:
            each = " each" * (len(names) > 1)
            text += (
                f" They lie most often {word} {', '.join(names)} "
                f"({_people(places.max())}{each})."
            )
    yield text


def _explained(common: Common) -> Iterator[str]:
    cause = explain({"harmonic", *common.findings.kind}, "harmonics")
    if common.correction != "spatial":
        cause = "correcting each signal on its own removes"
    if n := common.n_apparent:
        yield (
            f"Uncorrected, {count(n, 'pair')} of signals seem{'s' * (n == 1)} coupled "
            f"in single recordings, and {cause} {share(common.n_gone, n)} of that."
        )
    if isinstance(shared := common.shared, Shared) and (n := shared.n_apparent):
        yield (
            f"Uncorrected, the people seem to share {count(n, 'coupled pair')}, and "
            f"{cause} {share(shared.n_gone, n)} of that."
        )


def _bound(shared: Shared) -> str:
    return f"{np.ceil(100 * np.nanmax(shared.test.upper_bound)) / 100:.2f}"


def _strongest(shared: Shared) -> str:
    best = shared.edges.iloc[0]
    return (
        f"most surely the rhythm at {short(best.seed)} with faster activity at "
        f"{short(best.target)} (coherence {best['size']:.2f}, {chance(best.pvalue)})"
    )


def _doubt(common: Common) -> str:
    """Say why shared edges need not be a coupling, if there is a reason."""
    if common.correction != "spatial":
        return (
            f"The {common.correction!r} correction leaves the harmonics of mixed "
            "sources in; use --correction spatial."
        )
    return common.evoked * (
        "The epochs have an evoked response, which couples whatever it reaches; "
        "subtract it first."
    )


def _remaining(common: Common) -> Iterator[str]:
    if isinstance(shared := common.shared, str):
        yield f"Shared coupling was not tested, because {shared}."
    elif (n := len(shared.edges)) and (doubt := _doubt(common)):
        yield (
            f"The people share {count(n, 'pair')} of signals, {_strongest(shared)}, "
            f"but that is no evidence of a coupling. {doubt}"
        )
    elif n:
        yield (
            f"The people share a coupling that no harmonic explains, in "
            f"{count(n, 'pair')} of signals, {_strongest(shared)}."
            + " One coupling leaks into many pairs, so do not count those."
            * (n > 1)
        )
    else:
        text = "No coupling is shared beyond harmonics."
        if not shared.is_testable:
            text = f"{shared.n_people} people are too few to find shared coupling."
        if n := shared.n_faint:
            text += (
                f" {count(n, 'pair')} of signals exceed{'s' * (n == 1)} chance, but no "
                "more than the correction's residual bias can."
            )
        yield (
            f"{text} With 95% confidence, the coupling between any two places is under "
            f"{_bound(shared)} (coherence, as a root mean square over people). That "
            "does not cover coupling within one place, or between places whose rhythms "
            "are coherent."
        )
    partners = common.findings[common.findings.kind == "partner"]
    if n := partners.person.nunique():
        yield (
            f"In {n} of {_people(common.n_fitted)}, a source has a partner of its own; "
            f"see findings.csv. Chance alone can give one in up to {_LEVEL:.0%} of "
            "recordings."
        )


def _at_level(level: str, shared: Shared | str, common: Common) -> str:
    if isinstance(shared, str):
        return f"{level}: not tested on its own."
    text = f"{level}, on its own ({_people(shared.n_people)}): "
    if n := len(shared.edges):
        doubt = ", which may be no coupling" * bool(_doubt(common))
        return f"{text}{count(n, 'shared pair')}{doubt}, {_strongest(shared)}."
    found = "no shared coupling" if shared.is_testable else "too few to test"
    return f"{text}{found}, with a bound of {_bound(shared)}."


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
