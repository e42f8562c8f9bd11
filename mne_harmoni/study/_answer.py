"""What a cohort shows, in sentences that begin with the effects that were asked for."""

from collections.abc import Iterator

import numpy as np

from .._utils.canvas import place_name
from ..analysis._answer import chance, count, explain, share
from ._design import Plan
from ._effects import describe_contrast, describe_from_baseline
from ._shared import Shared, Study

_LEVEL = 0.05  # of one recording's search for partners


def group_answer(study: Study, design: Plan) -> Iterator[str]:
    """Yield the sentences with which the group's report opens."""
    for found in study.contrasts:
        yield from describe_contrast(found)
    if (n := len(study.contrasts)) > 1 and design.levels and not design.formula:
        yield f"The p-values allow for there being {n} comparisons."
    elif n > 1:
        yield f"The p-values do not allow for there being {n} terms."
    if study.entries and study.from_baseline is not None:
        yield from describe_from_baseline(study.from_baseline, study.entries)
    has_snr = study.entries and "snr" in study.entries.table
    if any(len(found.edges) for found in study.contrasts) and not has_snr:
        yield "A change of SNR alone can move a corrected edge; try --covariates snr."
    fitted = {r.person for r in study.recordings if r.findings is not None}
    yield _who(study)
    if fitted:
        yield _sources(study, len(fitted))
    yield from _explained(study)
    yield from _remaining(study, len(fitted))
    for level, shared in study.by_level.items():
        yield _at_level(level, shared, study)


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
    own = table[table.kind == "harmonic"]
    if own.empty:
        return f"A source of harmonics was found in none of {whole}."
    text = f"Sources of harmonics were found in {own.person.nunique()} of {whole}"
    most = own.groupby("recording").size().max()
    text += f", up to {most} in a recording." if most > 1 else "."
    column, word = ("label", "in") if "label" in own else ("channel", "near")
    places = own.groupby(column).person.nunique()
    if len(places) and places.max() > 1:
        names = [place_name(name) for name in places.index[places == places.max()]]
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
        f"most surely the rhythm at {place_name(best.seed)} with faster activity at "
        f"{place_name(best.target)} (coherence {best['size']:.2f}, "
        f"{chance(best.pvalue)})"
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
            "does not cover coupling within a few centimetres, or all of it between "
            "places whose rhythms are coherent."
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
