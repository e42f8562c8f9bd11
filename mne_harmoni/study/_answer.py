"""What a cohort and the tests of its terms show, in sentences that a paper can take."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._utils.canvas import short
from .._utils.types import Array
from ..analysis._answer import chance, count, explain, share
from ._contrasts import MEASURES, NETWORKS, Contrast
from ._design import WHOLE, Plan
from ._entries import QUANTITIES, VERSIONS
from ._shared import Shared, Study

_LEVEL = 0.05  # of one recording's search for partners

_THE_NETWORKS = {key: f"The {title.lower()}" for key, title in NETWORKS.items()}


def group_answer(study: Study, design: Plan) -> Iterator[str]:
    """Yield the sentences with which the group's report opens."""
    fitted = {r.person for r in study.recordings if r.findings is not None}
    yield _who(study)
    if fitted:
        yield _sources(study, len(fitted))
    yield from _explained(study)
    yield from _remaining(study, len(fitted))
    for level, shared in study.by_level.items():
        yield _at_level(level, shared, study)
    for found in study.contrasts:
        yield from describe_contrast(found)
    if (n := len(study.contrasts)) > 1 and design.levels and not design.formula:
        yield f"The p-values allow for there being {n} comparisons."
    elif n > 1:
        yield f"The p-values do not allow for there being {n} terms."
    has_snr = study.entries and "snr" in study.entries.table
    if any(len(found.edges) for found in study.contrasts) and not has_snr:
        yield "A change of SNR alone can move a corrected edge; try --covariates snr."


def _people(n: int) -> str:
    return "1 person" if n == 1 else f"{n:,} people"


def _who(study: Study) -> str:
    text = (
        f"The group has {count(len(study.recordings), 'recording')} of "
        f"{_people(len(study.people))}, and each person counts once."
    )
    if n := len({r.person for r in study.recordings if r.unit.person is None}):
        which = "Who the people are is not known, so each file"
        if n < len(study.people):
            which = f"Whose {n} of the files are is not known, so each of those"
        text += f" {which} was taken for one person. BIDS names or a design table say."
    return text


def _sources(study: Study, n_fitted: int) -> str:
    table, whole = study.findings, _people(n_fitted)
    if n_fitted < len(study.people):
        whole = f"the {whole} whose sources could be separated"
    own = table[table.kind.isin(["harmonic", "displaced"])]
    if own.empty:
        return f"A source of harmonics was found in none of {whole}."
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
    return text


def _explained(study: Study) -> Iterator[str]:
    cause = explain({"harmonic", *study.findings.kind}, "harmonics")
    if study.correction != "spatial":
        cause = "correcting each signal on its own removes"
    n = n_gone = 0
    for result in study.recordings:
        before, after = result.graphs["cross"], result.graphs["cross_corrected"]
        if after.threshold is not None:
            seeming = after.mask & (before.strength > after.threshold)
            np.fill_diagonal(seeming, False)
            n += int(seeming.sum())
            n_gone += int(np.sum(seeming & ~after.shown))
    if n:
        yield (
            f"Uncorrected, {count(n, 'pair')} of signals seem{'s' * (n == 1)} coupled "
            f"in single recordings, and {cause} {share(n_gone, n)} of that."
        )
    if isinstance(shared := study.shared, Shared) and (n := shared.n_apparent):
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


def _doubt(study: Study) -> str:
    """Say why shared edges need not be a coupling, if there is a reason."""
    if study.correction != "spatial":
        return (
            f"The {study.correction!r} correction leaves the harmonics of mixed "
            "sources in; use --correction spatial."
        )
    if any("evoked" in result.graphs["cross"].attrs for result in study.recordings):
        return (
            "The epochs have an evoked response, which couples whatever it reaches; "
            "subtract it first."
        )
    return ""


def _remaining(study: Study, n_fitted: int) -> Iterator[str]:
    if isinstance(shared := study.shared, str):
        yield f"Shared coupling was not tested, because {shared}."
    elif (n := len(shared.edges)) and (doubt := _doubt(study)):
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
    partners = study.findings[study.findings.kind == "partner"]
    if n := partners.person.nunique():
        yield (
            f"In {n} of {_people(n_fitted)}, a source has a partner of its own; "
            f"see findings.csv. Chance alone can give one in up to {_LEVEL:.0%} of "
            "recordings."
        )


def _at_level(level: str, shared: Shared | str, study: Study) -> str:
    if isinstance(shared, str):
        return f"{level}: not tested on its own."
    text = f"{level}, on its own ({_people(shared.n_people)}): "
    if n := len(shared.edges):
        doubt = ", which may be no coupling" * bool(_doubt(study))
        return f"{text}{count(n, 'shared pair')}{doubt}, {_strongest(shared)}."
    found = "no shared coupling" if shared.is_testable else "too few to test"
    return f"{text}{found}, with a bound of {_bound(shared)}."


def describe_contrast(found: Contrast) -> list[str]:
    """Say what was tested, where it shows, and its size before and after."""
    beside = f", allowing for {', '.join(found.covariates)}" if found.covariates else ""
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
    if (least := found.networks["cross_corrected"].smallest_pvalue) > 0.05:
        nothing = (
            "These are too few people for anything to be significant: the smallest "
            f"possible p-value is {min(least, 1):.2g}."
        )
    head = f"{found.term.name}: {_what(found)}{beside}."
    return [" ".join([head, *(results or [nothing])]), *_effects(found)]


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
    omnibus, per = len(found.term.labels) > 1, " per unit" * found.has_number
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
